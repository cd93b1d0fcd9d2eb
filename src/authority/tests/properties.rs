//! What must hold for any mix of control events, valid or not.

use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use super::*;
use crate::decide::{Action, Reason, Request, Verdict};
use crate::event::Event;

const ACTORS: [&str; 7] = ["olga", "otto", "adam", "ada", "mia", "una", "bo"];
const KINDS: [u16; 3] = [1, 7, 9];

fn some_keys() -> impl Strategy<Value = Value> {
    let few = subsequence(&ACTORS[..], 1..3).prop_map(|names| names.iter().map(|name| format!("@{name}")).collect());
    prop_oneof![Just(json!([])), few]
}

fn grants() -> impl Strategy<Value = Value> {
    (some_keys(), option::weighted(0.2, some_keys()), option::weighted(0.2, Just(true))).prop_map(
        |(named, curators, follows)| json!({"write_allow": named, "write_follows_whitelist": curators, "write_allow_follows": follows}),
    )
}

fn rule() -> BoxedStrategy<Value> {
    (grants(), option::weighted(0.4, some_keys()), conditions())
        .prop_map(|(grants, banned, conditions)| with(with(grants, conditions), json!({"write_deny": banned})))
        .boxed()
}

/// What both admins and tiers may set. The events of these tests say "abc".
fn conditions() -> impl Strategy<Value = Value> {
    (option::weighted(0.15, 2..5u64), option::weighted(0.1, select(&[["b"], ["z"]][..])))
        .prop_map(|(limit, words)| json!({"content_limit": limit, "deny_words": words}))
}

fn tiers_and_range() -> impl Strategy<Value = (Value, Option<Value>)> {
    let tier = |name: &'static str| {
        (conditions(), conditions(), conditions()).prop_map(
            move |(global, one, range)| json!({"name": name, "global": global, "rules": {"1": one, "8-9": range}}),
        )
    };
    let tiers = option::of((tier("members"), tier("rest")))
        .prop_map(|tiers| json!(tiers.map(|(members, rest)| [with(members, json!({"who": {"members": true}})), rest])));
    (tiers, option::weighted(0.3, rule())).boxed()
}

fn body() -> impl Strategy<Value = Value> {
    let kinds = || option::weighted(0.2, subsequence(&KINDS[..], 1..3));
    (rule(), option::of(rule()), option::weighted(0.3, rule()), kinds(), kinds()).prop_map(|(global, one, seven, white, black)| {
        json!({"global": global, "rules": {"1": one, "7": seven}, "kind": {"whitelist": white, "blacklist": black}})
    })
}

fn base() -> impl Strategy<Value = Value> {
    let owners = select(vec![json!(["@olga"]), json!(["@olga", "@otto"]), json!(["@otto", "@bo"]), json!([])]);
    let admins = select(vec![json!(["@adam", "@ada"]), json!(["@adam", "@otto"])]);
    (body(), owners, admins, any::<[bool; 4]>(), tiers_and_range()).prop_map(
        |(mut body, owners, admins, [deny, follows, mutes, web], (tiers, range))| {
            body["tiers"] = tiers;
            body["rules"]["7-9"] = json!(range);
            with(
                body,
                json!({
                    "owners": owners, "policy_admins": admins, "default_policy": if deny { "deny" } else { "allow" },
                    "policy_follow_whitelist_enabled": follows, "policy_mute_blacklist_enabled": mutes,
                    "relay_keys": ["@rex"], "web_of_trust": web.then(|| json!({"min_followers": 1})),
                }),
            )
        },
    )
}

fn event_by(authors: &'static [&'static str]) -> impl Strategy<Value = Control> {
    let by = move || (select(authors), 1..6u64);
    prop_oneof![
        (by(), base()).prop_map(|((author, at), document)| policy(author, at, &document)),
        (by(), body()).prop_map(|((author, at), additions)| extension(author, at, additions)),
        (by(), select(&[3, 10_000][..]), subsequence(&ACTORS[..], 0..4))
            .prop_map(|((author, at), kind, members)| list(author, kind, at, &members)),
    ]
}

/// Rex is the relay key that bases name, and Roy is one that they do not.
fn part() -> impl Strategy<Value = Control> {
    let document = prop_oneof![4 => body().prop_map(|body| with(body, json!({"extend": true}))), 1 => base()];
    (select(&["rex", "rex", "roy"][..]), select(&ACTORS[..5]), 0..2u16, 1..6u64, document)
        .prop_map(|(relay_key, staff, part, at, document)| scene::delegated(relay_key, staff, part, at, &document))
}

fn any_event(authors: &'static [&'static str]) -> impl Strategy<Value = Control> {
    prop_oneof![2 => event_by(authors).boxed(), 1 => part().boxed()]
}

fn scene() -> impl Strategy<Value = Scene> {
    (base(), vec(any_event(&ACTORS), 0..12))
        .prop_map(|(file, events)| events.into_iter().fold(Scene::new(file), Scene::with))
}

/// The verdict on each actor writing each kind.
fn verdicts(scene: &Scene) -> Vec<(&'static str, Verdict)> {
    let snapshot = scene.snapshot();
    let writes = ACTORS.into_iter().flat_map(|actor| KINDS.map(|kind| (actor, kind)));
    writes
        .map(|(actor, kind)| {
            let json = scene::unsigned(actor, kind, 9, &json!([]), "abc");
            let request = Request::new(Event::parse(&json).unwrap(), 9);
            (actor, snapshot.decide(&request, snapshot.place(&request, |_| 0)))
        })
        .collect()
}

proptest! {
    #![proptest_config(crate::testing::seeded(200))]

    #[test]
    fn order_and_repeats_do_not_matter(
        file in base(),
        (events, shuffled) in vec(any_event(&ACTORS), 1..18)
            .prop_flat_map(|events| (Just(events.clone()), Just([&events[..], &events[..]].concat()).prop_shuffle())),
    ) {
        let [a, b] = [events, shuffled].map(|events| events.into_iter().fold(Scene::new(file.clone()), Scene::with));
        prop_assert!(a.authority().layers().eq(b.authority().layers()));
        prop_assert_eq!(a.authority().staff, b.authority().staff);
        prop_assert_eq!(verdicts(&a), verdicts(&b));
    }

    #[test]
    fn the_flattened_document_decides_alike(
        file in base(),
        events in vec(any_event(&["adam", "ada", "mia"]), 0..10),
    ) {
        let scene = events.into_iter().fold(Scene::new(file), Scene::with);
        let mut flat = Scene { ledger: scene.ledger.clone(), ..Scene::new(json!(scene.authority().flatten())) };
        flat.ledger.policies = Policies::default();
        // An admin's words spare the staff, which one document cannot say.
        let authority = scene.authority();
        let adds_words = authority.contributions.iter().any(|own| own.additions.all_rules().any(|(_, rule)| rule.deny_words.is_some()));
        let spared = Vec::from_iter(ACTORS.into_iter().filter(|actor| adds_words && authority.staff.contains(&key(actor))));
        let actions = |scene| verdicts(scene).into_iter().filter(|(actor, _)| !spared.contains(actor)).map(|(actor, verdict)| (actor, verdict.action)).collect::<Vec<_>>();
        prop_assert_eq!(actions(&flat), actions(&scene));
    }

    #[test]
    fn no_admin_or_relay_key_changes_the_staff_bans_them_or_lifts_a_ban_of_the_base(
        before in scene(),
        events in vec(any_event(&["adam", "ada"]), 1..5),
    ) {
        let after = events.into_iter().fold(before.clone(), Scene::with);
        let authority = before.authority();
        prop_assert_eq!(&after.authority().staff, &authority.staff);
        let base = &authority.base.policy;
        for ((actor, verdict), kind) in verdicts(&after).into_iter().zip(KINDS.into_iter().cycle()) {
            let mut rules = [&base.global].into_iter().chain(base.rules.for_kind(kind));
            if rules.any(|rule| rule.write_deny.contains(&key(actor))) {
                prop_assert_eq!(verdict.reason, Reason::Banned);
            } else if authority.staff.contains(&key(actor)) {
                prop_assert_ne!(verdict.reason, Reason::Banned);
            }
        }
    }

    /// Even for an owner: whatever a part adds, an admin's own extension can, and it then decides alike.
    #[test]
    fn the_relay_key_does_only_what_an_admin_could(file in base(), staff in select(&["olga", "adam"][..]), part in body()) {
        let before = Scene::new(file);
        let delegated = before.clone().with(scene::delegated("rex", staff, 0, 1, &with(part, json!({"extend": true}))));
        let added = json!(delegated.authority().delegated().next().unwrap().as_extension());
        prop_assert_eq!(before.answer(policy("adam", 1, &added)), "");
        let actions = |scene: &Scene| Vec::from_iter(verdicts(scene).into_iter().map(|(_, verdict)| verdict.action));
        prop_assert_eq!(actions(&delegated), actions(&before.with(policy("adam", 1, &added))));
    }

    #[test]
    fn no_admins_grant_removes_anyones_access(
        file in base(),
        others in vec(event_by(&["olga", "otto", "ada", "mia"]), 0..8),
        (global, one, nine) in (grants(), grants(), grants()),
    ) {
        let before = others.into_iter().fold(Scene::new(file), Scene::with);
        let after = before.clone().with(extension("adam", 9, json!({"global": global, "rules": {"1": one, "9": nine}})));
        prop_assert!(after.authority().contribution(key("adam")).is_some());
        for ((actor, was), (_, is)) in verdicts(&before).into_iter().zip(verdicts(&after)) {
            // It may move them to a tier that the owners have made stricter.
            let has_moved = was.tier.map(|tier| tier.index) != is.tier.map(|tier| tier.index);
            let keeps_access = is.action == Action::Accept || (has_moved && matches!(is.reason, Reason::Size | Reason::Content));
            prop_assert!(was.action != Action::Accept || keeps_access, "{} lost access: {}", actor, is);
        }
    }

    #[test]
    fn the_web_updated_step_by_step_is_plain_set_arithmetic(
        lists in vec((select(&ACTORS[2..]), 1..9u64, subsequence(&ACTORS[..], 0..6), prop::bool::weighted(0.2)), 1..20),
    ) {
        let mut scene = Scene::new(with(closed(), json!({"policy_follow_whitelist_enabled": true, "web_of_trust": {"min_followers": 2}})));
        let authority = scene.authority();
        let mut web = WebOfTrust::default();
        // The same lists, which now and then move into an index.
        let mut ledger = Ledger::default();
        let mut from_index = WebOfTrust::default();
        let slots = authority.slots(false);
        for (author, created_at, members, is_indexed) in lists {
            ledger.insert(list(author, 3, created_at, &members));
            scene = scene.with(list(author, 3, created_at, &members));
            if is_indexed {
                let mut builder = WebIndexBuilder::default();
                let authors = BTreeSet::from(ACTORS.map(key));
                for list in authors.iter().filter_map(|author| scene.ledger.list(&Slot::new(3, *author))) {
                    builder.add(list);
                }
                let index = WebIndex::read(builder.finish().concat().into()).unwrap();
                ledger.set_index(index, BTreeSet::new(), &BTreeSet::new());
            }
            ledger.hold_lists(&slots);
            web.update(&authority, &scene.ledger, 0);
            from_index.update(&authority, &ledger, 0);
        }
        let follows = |author| scene.ledger.list(&Slot::new(3, author)).map(|list| list.keys.clone()).unwrap_or_default();
        let members: BTreeSet<Key> = follows(key("adam")).iter().chain(follows(key("ada")).iter()).collect();
        for actor in ACTORS.map(key) {
            let followers = members.iter().filter(|member| follows(**member).contains(&actor)).count();
            for web in [&web, &from_index] {
                prop_assert_eq!(web.trusted.followers(&actor), followers as u64);
                prop_assert_eq!(web.vouching_for(actor).count(), followers);
                prop_assert_eq!(web.trusted.keys(2).filter(|key| *key == actor).count(), usize::from(followers >= 2));
            }
        }
    }
}
