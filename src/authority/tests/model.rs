//! The merge and the decision, against a model that says `docs/authority.md` and `docs/policy.md` plainly.
//!
//! The model reads JSON and shares no code with them. Extensions are dated after every base, so it
//! leaves out what a later base does to an earlier one.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use super::*;
use crate::decide::{Action, Request};
use crate::event::Event;

const ACTORS: [&str; 7] = ["@olga", "@otto", "@adam", "@ada", "@mia", "@una", "@bo"];
const KINDS: [u16; 3] = [1, 7, 9];

fn has(list: &Value, entry: impl Into<Value>) -> bool {
    list.as_array().is_some_and(|list| list.contains(&entry.into()))
}

fn is_set(list: &Value) -> bool {
    list.as_array().is_some_and(|list| !list.is_empty())
}

fn has_grants(rule: &Value) -> bool {
    is_set(&rule["write_allow"]) || rule["write_allow_follows"] == true
}

fn rules(policy: &Value) -> impl Iterator<Item = &Value> {
    policy["rules"].as_object().unwrap().values().chain([&policy["global"]])
}

#[derive(Debug)]
struct World {
    file: Value,
    /// Each with its author, from old to new.
    bases: Vec<(&'static str, Value)>,
    extensions: Vec<(&'static str, Value)>,
    /// Each with its staff member and its part, from old to new. Rex signs them.
    delegated: Vec<(&'static str, u16, Value)>,
    /// Adam's.
    follows: Vec<&'static str>,
    mutes: Vec<&'static str>,
}

impl World {
    /// The base and the owners, by seniority.
    fn succession(&self) -> (&Value, Vec<&'static str>) {
        let named = |base: &Value| Vec::from_iter(ACTORS.into_iter().filter(|actor| has(&base["owners"], *actor)));
        let mut base = &self.file;
        let mut owners = vec!["@olga"];
        let mut newer = &self.bases[..];
        while let Some(at) = newer.iter().rposition(|(author, next)| {
            let keeps_appointed = owners.iter().all(|owner| *owner == "@olga" || named(next).contains(owner));
            owners.contains(author) && is_set(&next["owners"]) && keeps_appointed
        }) {
            base = &newer[at].1;
            newer = &newer[at + 1..];
            owners.extend(named(base));
        }
        (base, owners)
    }

    fn admits(&self, author: &str, kind: u16) -> bool {
        let (base, owners) = self.succession();
        let is_staff = |key: &str| owners.contains(&key) || has(&base["policy_admins"], key);
        let is_legal = |added: &Value| {
            rules(added).all(|rule| ACTORS.iter().all(|key| !(is_staff(key) && has(&rule["write_deny"], *key))))
        };
        let admins = ACTORS.into_iter().filter(|admin| has(&base["policy_admins"], *admin));
        let signed = admins
            .filter_map(|admin| self.extensions.iter().rfind(|(author, added)| *author == admin && is_legal(added)))
            .map(|(_, added)| added);
        let parts = ACTORS
            .into_iter()
            .filter(|key| is_staff(key) && has(&base["relay_keys"], "@rex"))
            .flat_map(|key| [(key, 0), (key, 1)]);
        let parts = parts.filter_map(|slot| self.delegated.iter().rfind(|(staff, part, _)| (*staff, *part) == slot));
        let added: Vec<&Value> = signed.chain(parts.map(|(.., added)| added)).collect();
        let everyone = || added.iter().copied().chain([base]);
        let name = kind.to_string();
        let own = &base["rules"][&name];
        let global = &base["global"];
        let on_adams = |list: &[&str], flag: &str| {
            base[flag] == true && has(&base["policy_admins"], "@adam") && list.contains(&author)
        };

        let bans = |policy: &Value| {
            [&policy["global"], &policy["rules"][&name]].iter().any(|rule| has(&rule["write_deny"], author))
        };
        let is_banned = bans(base)
            || (!is_staff(author) && added.iter().any(|added| bans(added)))
            || (on_adams(&self.mutes, "policy_mute_blacklist_enabled") && !is_staff(author));
        let is_shut_out = is_set(&base["kind"]["whitelist"]) && !has(&base["kind"]["whitelist"], kind);
        let is_refused_kind = everyone().any(|policy| has(&policy["kind"]["blacklist"], kind))
            || (is_shut_out && !added.iter().any(|added| has(&added["kind"]["whitelist"], kind)));
        if is_banned || is_refused_kind {
            return false;
        }

        let is_followed = on_adams(&self.follows, "policy_follow_whitelist_enabled");
        let names =
            |rule: &Value| has(&rule["write_allow"], author) || (rule["write_allow_follows"] == true && is_followed);
        let denies = base["default_policy"] == "deny";
        let follows_join = base["policy_follow_whitelist_enabled"] == true
            && rules(base).all(|rule| rule["write_allow_follows"] != true);
        let ruling = if has_grants(own) { own } else { global };
        let has_audience = has_grants(ruling) || (denies && follows_join);
        let base_is_open = match has_audience {
            true => has(&ruling["write_allow"], "*"),
            false => !denies || !own.is_null() || has(&base["kind"]["whitelist"], kind),
        };
        let an_admin_opens =
            added.iter().any(|added| has(&added["kind"]["whitelist"], kind) && !has_grants(&added["rules"][&name]));
        if (base_is_open && !is_shut_out) || (an_admin_opens && (base_is_open || !has_audience)) {
            return true;
        }
        let uses_global = base_is_open || !has_grants(own);
        let by_base = !base_is_open && (names(ruling) || (uses_global && follows_join && is_followed));
        let by_admins =
            added.iter().any(|added| names(&added["rules"][&name]) || (uses_global && names(&added["global"])));
        by_base || by_admins || is_staff(author)
    }

    fn scene(&self) -> Scene {
        let bare = |names: &[&'static str]| Vec::from_iter(names.iter().map(|name| &name[1..]));
        let bases = (1..).zip(&self.bases).map(|(at, (author, base))| policy(&author[1..], at, base));
        let extensions =
            (9000..).zip(&self.extensions).map(|(at, (author, added))| extension(&author[1..], at, added.clone()));
        let lists = [list("adam", 3, 1, &bare(&self.follows)), list("adam", 10_000, 1, &bare(&self.mutes))];
        let parts = (9000..).zip(&self.delegated).map(|(at, (staff, part, added))| {
            scene::delegated("rex", &staff[1..], *part, at, &with(added.clone(), json!({"extend": true})))
        });
        bases.chain(extensions).chain(parts).chain(lists).fold(Scene::new(self.file.clone()), Scene::with)
    }
}

fn rule(may_open: bool) -> impl Strategy<Value = Value> {
    let keys = |chance| option::weighted(chance, subsequence(&ACTORS[3..], 1..3));
    (keys(0.4), keys(0.15), prop::bool::weighted(0.15), option::weighted(0.15, Just(true))).prop_map(
        move |(allowed, banned, is_open, follows)| {
            let allowed = if is_open && may_open { Some(vec!["*"]) } else { allowed };
            json!({"write_allow": allowed, "write_deny": banned, "write_allow_follows": follows})
        },
    )
}

fn body(is_base: bool) -> impl Strategy<Value = Value> {
    let kinds = |chance| option::weighted(chance, subsequence(&KINDS[..], 1..3));
    (rule(is_base), option::of(rule(is_base)), option::of(rule(is_base)), kinds(0.6), kinds(0.1)).prop_map(
        |(global, one, seven, white, black)| {
            json!({"global": global, "rules": {"1": one, "7": seven}, "kind": {"whitelist": white, "blacklist": black}})
        },
    )
}

fn base(owners: Vec<Value>) -> impl Strategy<Value = Value> {
    let admins = select(vec![json!(["@adam", "@ada"]), json!(["@adam"]), json!(["@ada"])]);
    (body(true), select(owners), admins, any::<[bool; 4]>()).prop_map(
        |(body, owners, admins, [deny, follows, mutes, has_key])| {
            let top = json!({
                "owners": owners, "policy_admins": admins, "default_policy": if deny { "deny" } else { "allow" },
                "policy_follow_whitelist_enabled": follows, "policy_mute_blacklist_enabled": mutes,
                "relay_keys": has_key.then_some(["@rex"]),
            });
            with(body, top)
        },
    )
}

fn world() -> impl Strategy<Value = World> {
    let owners = vec![json!(["@olga"]), json!(["@olga", "@otto"]), json!(["@otto", "@bo"]), json!([])];
    let bases = vec((select(&["@olga", "@otto", "@bo"][..]), base(owners)), 0..4);
    let extensions = vec((select(&["@adam", "@ada", "@mia"][..]), body(false)), 0..4);
    let keys = || subsequence(&ACTORS[..], 0..3);
    let delegated = vec((select(&["@olga", "@ada", "@mia"][..]), 0..2u16, body(false)), 0..4);
    (base(vec![json!([])]), bases, extensions, delegated, keys(), keys()).prop_map(
        |(file, bases, extensions, delegated, follows, mutes)| World {
            file,
            bases,
            extensions,
            delegated,
            follows,
            mutes,
        },
    )
}

proptest! {
    #![proptest_config(crate::testing::seeded(600))]

    #[test]
    fn the_code_and_its_flattened_document_admit_whom_the_model_does(world in world()) {
        let scene = world.scene();
        let mut flat = Scene { ledger: scene.ledger.clone(), ..Scene::new(json!(scene.authority().flatten())) };
        flat.ledger.policies = Policies::default();
        let snapshots = [scene.snapshot(), flat.snapshot()];
        for (author, kind) in ACTORS.into_iter().flat_map(|author| KINDS.map(|kind| (author, kind))) {
            let json = scene::unsigned(&author[1..], kind, 9, &json!([]), "");
            let request = Request::new(Event::parse(&json).unwrap(), 9);
            let admitted = snapshots.each_ref().map(|snapshot| snapshot.decide(&request).action == Action::Accept);
            prop_assert_eq!(admitted, [world.admits(author, kind); 2], "{} writing kind {}", author, kind);
        }
    }
}
