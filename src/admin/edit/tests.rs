use nostr_sdk::JsonUtil;
use serde_json::{Value, json};

use super::Edit::{Allow, Ban, Disallow, Unban};
use super::*;
use crate::admin::Purpose;
use crate::admin::testing::under;
use crate::authority::Refusal;
use crate::relays::RelayError;
use crate::testing::{expand, key, keys};

const ARTICLES: Scope = Scope::Kind(30023);

fn members() -> Value {
    json!({"default_policy": "deny", "policy_admins": ["@adam"], "global": {"write_allow": ["@mia"]}})
}

fn prepare(loaded: &LoadedState, author: &str, edit: Edit, scope: Scope, name: &str) -> Result<Prepared, AdminError> {
    EditRequest { scope, ..EditRequest::new(edit, [key(name)].into_iter().collect(), key(author)) }.prepare(loaded)
}

fn publish(loaded: &mut LoadedState, author: &str, update: PendingUpdate) -> Vec<AdminWarning> {
    loaded.add(update.event.sign_with_keys(&keys(author)).unwrap().as_json());
    loaded.state.refresh();
    update.warnings
}

fn apply(loaded: &mut LoadedState, author: &str, edit: Edit, scope: Scope, name: &str) -> Vec<AdminWarning> {
    match prepare(loaded, author, edit, scope, name).unwrap() {
        Prepared::Update(update) => publish(loaded, author, *update),
        Prepared::Unchanged(unchanged) => panic!("{unchanged:?}"),
    }
}

fn writers<const N: usize>(loaded: &LoadedState, scope: Scope, names: [&str; N]) -> [bool; N] {
    names.map(|name| loaded.state.snapshot().access(key(name), &[], scope).action == Action::Accept)
}

#[test]
fn an_owner_edits_the_base_and_an_admin_their_additions() {
    let mut loaded = under(members());
    for (author, purpose, name) in [("olga", Purpose::Base, "nia"), ("adam", Purpose::Additions, "ned")] {
        let Ok(Prepared::Update(update)) = prepare(&loaded, author, Allow, Scope::Global, name) else { panic!() };
        assert_eq!((&update.purpose, update.changes.len()), (&purpose, 1));
        assert_eq!(publish(&mut loaded, author, *update), []);
    }
    assert_eq!(writers(&loaded, Scope::Global, ["mia", "nia", "ned", "sam"]), [true, true, true, false]);
}

#[test]
fn only_the_staff_edit_and_only_within_their_rights() {
    let loaded = under(members());
    assert!(matches!(
        prepare(&loaded, "mia", Ban, Scope::Global, "bo"),
        Err(AdminError::Moderation(ModerationError::NotStaff(_)))
    ));
    let refused = prepare(&loaded, "adam", Ban, Scope::Global, "olga");
    assert!(
        matches!(refused, Err(AdminError::NotAllowed { refusal, .. }) if matches!(*refusal, Refusal::Violation(_)))
    );
}

#[test]
fn nothing_is_edited_while_a_relay_may_have_something_newer() {
    let mut loaded = under(members());
    let relay = loaded.state.settings.configured(&"ws://127.0.0.1:1".parse().unwrap());
    loaded.fetched.insert(relay, Some(RelayError::Lost.into()));
    assert!(matches!(prepare(&loaded, "olga", Ban, Scope::Global, "bo"), Err(AdminError::Unfetched { .. })));
}

#[test]
fn a_grant_on_an_open_relay_does_not_shut_the_rest_out() {
    let loaded = under(json!({"default_policy": "allow"}));
    let prepared = prepare(&loaded, "olga", Allow, Scope::Global, "mia");
    assert!(matches!(prepared, Ok(Prepared::Unchanged(Unchanged { is_achieved: true, .. }))));
}

#[test]
fn taking_back_the_last_grant_does_not_open_the_relay() {
    let mut loaded = under(json!({"default_policy": "allow", "global": {"write_allow": ["@mia"]}}));
    apply(&mut loaded, "olga", Disallow, Scope::Global, "mia");
    assert_eq!(writers(&loaded, Scope::Global, ["mia", "sam"]), [false, false]);
}

#[test]
fn an_edit_that_would_open_a_kind_to_everyone_is_refused() {
    // An owner's rule for a kind opens it, where there is no audience.
    let loaded = under(json!({"default_policy": "deny"}));
    let effect = SideEffect { scope: ARTICLES, opens: true, is_about_reading: false };
    assert!(
        matches!(prepare(&loaded, "olga", Ban, ARTICLES, "bo"), Err(AdminError::SideEffect(found)) if found == effect)
    );
}

#[test]
fn lifting_a_ban_everywhere_lifts_it_for_single_kinds() {
    let mut loaded = under(members());
    apply(&mut loaded, "olga", Ban, ARTICLES, "mia");
    assert_eq!([Scope::Global, ARTICLES].map(|scope| writers(&loaded, scope, ["mia"])), [[true], [false]]);
    apply(&mut loaded, "olga", Unban, Scope::Global, "mia");
    assert!(loaded.state.authority.base.policy.rules.is_empty());
}

#[test]
fn what_an_edit_leaves_undone_is_said() {
    let mut base = members();
    base["global"]["write_deny"] = json!(["@bo"]);
    base["rules"] = json!({"30023": {"write_allow": ["@mia"]}});
    let mut loaded = under(base);
    let warnings = apply(&mut loaded, "adam", Allow, Scope::Global, "bo");
    assert!(matches!(&warnings[..], [AdminWarning::NoEffect(standing)] if standing.verdict.reason == Reason::Banned));
    assert_eq!(
        apply(&mut loaded, "olga", Allow, Scope::Global, "nia"),
        [AdminWarning::StillClosed(key("nia"), vec![30023])]
    );
    let warnings = apply(&mut loaded, "olga", Ban, Scope::Global, "sam");
    assert_eq!(warnings, [AdminWarning::StillReads(key("sam"), WhyReadable::Public)]);
    let prepared = prepare(&loaded, "adam", Unban, Scope::Global, "sam");
    assert!(matches!(prepared, Ok(Prepared::Unchanged(Unchanged { is_achieved: false, .. }))));
}

#[test]
fn a_grant_for_one_kind_keeps_its_writers_and_leaves_no_trace_when_taken_back() {
    let mut loaded = under(members());
    let before = loaded.state.authority.base_document();
    assert!(apply(&mut loaded, "olga", Allow, ARTICLES, "wes").contains(&AdminWarning::OwnAudience(ARTICLES)));
    assert_eq!(writers(&loaded, ARTICLES, ["mia", "wes", "sam"]), [true, true, false]);
    assert_eq!(writers(&loaded, Scope::Global, ["wes"]), [false]);
    apply(&mut loaded, "olga", Disallow, ARTICLES, "wes");
    assert_eq!(loaded.state.authority.base_document(), before);
}

#[test]
fn a_later_global_grant_reaches_a_copy_however_it_is_described() {
    let mut published = members();
    let description = "The global audience, and more by `charter allow --kind`";
    published["rules"] = json!({"30023": {"description": description, "write_allow": ["@mia", "@wes"]}});
    let mut made_now = under(members());
    apply(&mut made_now, "olga", Allow, ARTICLES, "wes");
    for mut loaded in [made_now, under(published)] {
        apply(&mut loaded, "olga", Allow, Scope::Global, "nia");
        let mut reworded = json!(loaded.state.authority.base_document());
        reworded["rules"]["30023"]["description"] = "Our writers".into();
        let reworded = Policy::parse(&expand(&reworded.to_string())).unwrap();
        let update = PendingUpdate::of_policy(&loaded, key("olga"), &reworded).unwrap();
        publish(&mut loaded, "olga", update);
        apply(&mut loaded, "olga", Allow, Scope::Global, "ned");
        assert_eq!(writers(&loaded, ARTICLES, ["nia", "ned", "sam"]), [true, true, false]);
    }
}

#[test]
fn only_the_very_event_that_was_prepared_is_submitted() {
    let loaded = under(members());
    let [first, second] = ["bo", "sam"].map(|name| match prepare(&loaded, "olga", Ban, Scope::Global, name) {
        Ok(Prepared::Update(update)) => update,
        other => panic!("{other:?}"),
    });
    let mut signed = first.event.clone().sign_with_keys(&keys("olga")).unwrap();
    assert_eq!([first.verify(&signed).is_ok(), second.verify(&signed).is_ok()], [true, false]);
    signed.sig = second.event.sign_with_keys(&keys("olga")).unwrap().sig;
    assert!(matches!(first.verify(&signed), Err(AdminError::WronglySigned)));
}
