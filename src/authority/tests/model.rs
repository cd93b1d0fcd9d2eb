//! The merge and the decision, against a model that says `docs/reference/authority.md` and `docs/reference/policy.md` plainly.
//!
//! The model reads JSON and shares no code with them. Extensions are dated after every base, so it
//! leaves out what a later base does to an earlier one.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use super::*;
use crate::decide::{Action, Request, Snapshot};
use crate::event::Event;

const ACTORS: [&str; 7] = ["@olga", "@otto", "@adam", "@ada", "@mia", "@una", "@bo"];
const KINDS: [u16; 3] = [1, 7, 9];
/// Only owners write a rule for it.
const RANGE: &str = "7-9";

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

/// The kind's own rule in a policy or a tier, or else its range's.
fn rule_for(policy: &Value, kind: u16) -> &Value {
    let own = &policy["rules"][kind.to_string()];
    if own.is_null() && kind != 1 { &policy["rules"][RANGE] } else { own }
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

    /// What the admins and the relay key have in force.
    fn additions(&self) -> Vec<&Value> {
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
        signed.chain(parts.map(|(.., added)| added)).collect()
    }

    fn tier(&self, author: &str) -> Option<&Value> {
        let (base, owners) = self.succession();
        let is_staff = owners.contains(&author) || has(&base["policy_admins"], author);
        let is_allowed =
            self.additions().into_iter().chain([base]).any(|policy| has(&policy["global"]["write_allow"], author));
        let is_member = is_allowed || (has(&base["policy_admins"], "@adam") && self.follows.contains(&author));
        let takes = |who: &Value| who.is_null() || has(&who["keys"], author) || (who["members"] == true && is_member);
        base["tiers"].as_array()?.iter().find(|tier| is_staff || takes(&tier["who"]))
    }

    /// Whether the author's tier and the rules let an event of the kind have one tag.
    fn allows_a_tag(&self, author: &str, kind: u16) -> bool {
        let (base, _) = self.succession();
        let tier = self.tier(author).unwrap_or(&Value::Null);
        let rules = [rule_for(tier, kind), rule_for(base, kind), &tier["global"], &base["global"]];
        rules.iter().find_map(|rule| rule["max_tags"].as_u64()) != Some(0)
    }

    fn admits(&self, author: &str, kind: u16) -> bool {
        let (base, owners) = self.succession();
        let is_staff = |key: &str| owners.contains(&key) || has(&base["policy_admins"], key);
        let added = self.additions();
        let everyone = || added.iter().copied().chain([base]);
        let name = kind.to_string();
        let own = rule_for(base, kind);
        let global = &base["global"];
        let on_adams = |list: &[&str], flag: &str| {
            base[flag] == true && has(&base["policy_admins"], "@adam") && list.contains(&author)
        };

        let bans = |policy: &Value| {
            [&policy["global"], rule_for(policy, kind)].iter().any(|rule| has(&rule["write_deny"], author))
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

/// A tier's rules, which only set `max_tags`.
fn tag_limits() -> impl Strategy<Value = Value> {
    let rule = || option::weighted(0.4, (0..2u64).prop_map(|most| json!({"max_tags": most})));
    (rule(), rule(), rule())
        .prop_map(|(global, seven, range)| json!({"global": global, "rules": {"7": seven, RANGE: range}}))
}

fn tiers() -> impl Strategy<Value = Value> {
    let who = option::weighted(0.8, (any::<bool>(), subsequence(&ACTORS[4..], 0..2)));
    let tier = (who, tag_limits()).prop_map(|(who, limits)| {
        with(limits, json!({"who": who.map(|(members, keys)| json!({"members": members, "keys": keys}))}))
    });
    let named = |(number, tier): (usize, Value)| with(tier, json!({"name": format!("tier{number}")}));
    vec(tier, 0..3).prop_map(move |tiers| tiers.into_iter().enumerate().map(named).collect())
}

fn base(owners: Vec<Value>) -> impl Strategy<Value = Value> {
    let tag_limit = || option::weighted(0.3, 0..2u64);
    (base_without_tiers(owners), tiers(), option::weighted(0.4, rule(true)), tag_limit(), tag_limit()).prop_map(
        |(mut base, tiers, range, global_limit, range_limit)| {
            base["tiers"] = tiers;
            base["global"]["max_tags"] = json!(global_limit);
            base["rules"][RANGE] = json!(range.map(|rule| with(rule, json!({"max_tags": range_limit}))));
            base
        },
    )
}

fn base_without_tiers(owners: Vec<Value>) -> impl Strategy<Value = Value> {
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
            let tier = world.tier(author).and_then(|tier| tier["name"].as_str());
            for (tags, is_allowed) in [(json!([]), true), (json!([["t", "x"]]), world.allows_a_tag(author, kind))] {
                let json = scene::unsigned(&author[1..], kind, 9, &tags, "");
                let request = Request::new(Event::parse(&json).unwrap(), 9);
                let placed = snapshots[0].place(&request, |_| 0);
                prop_assert_eq!(placed.as_ref().map(|placed| placed.name.as_str()), tier, "{}", author);
                let admits = |snapshot: &Snapshot| snapshot.decide(&request, snapshot.place(&request, |_| 0)).action == Action::Accept;
                let expected = is_allowed && world.admits(author, kind);
                prop_assert_eq!(snapshots.each_ref().map(admits), [expected; 2], "{} writing kind {}", author, kind);
            }
        }
    }
}
