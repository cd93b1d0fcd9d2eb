//! Who gains and who loses by an update.

use std::collections::BTreeSet;

use super::replay::Trial;
use crate::decide::STRANGER;
use crate::decide::{Action, Reason, Request, Snapshot, Verdict, Visibility};
use crate::event::{Event, Key, KeySet};
use crate::policy::{Kinds, Scope};
use crate::state::PolicyState;

/// Kinds in which each person is looked at. Everyone else is looked at in all of them.
const KINDS_COMPARED: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Write(Scope),
    Read,
    /// Whether the relay takes a kind at all. `None` stands for those that nothing names.
    Kind(Option<u16>),
}

#[derive(Debug, PartialEq, Eq)]
pub struct AccessChange {
    pub access: Access,
    pub is_gain: bool,
    /// `None` for everyone whom the policy does not name.
    pub keys: Option<Vec<Key>>,
}

pub struct Impact {
    before: Trial,
    after: Trial,
    pub changes: Vec<AccessChange>,
}

impl Impact {
    /// Reading counts only where a gateway governs it.
    pub fn of(before: &PolicyState, after: &PolicyState) -> Self {
        let states = [before, after];
        let trials = states.map(Trial::stateless);
        let snapshots = trials.each_ref().map(|trial| &trial.snapshot);
        let named = snapshots.iter().flat_map(|snapshot| {
            snapshot.granted_keys().chain(snapshot.banned_keys()).chain(snapshot.keys_in_outside_bans())
        });
        let trusted =
            states.map(|state| (&state.web.trusted, state.authority.base.policy.min_followers().unwrap_or(u64::MAX)));
        let is_trusted = |key: &Key| trusted.map(|(web, least)| web.followers(key) >= least);
        let moved = trusted.iter().flat_map(|(web, least)| web.keys(*least)).filter(|key| is_trusted(key) != [true; 2]);
        let keys: KeySet = named.chain(moved).collect();

        let has = |key, access| {
            snapshots.each_ref().map(|snapshot| match access {
                Access::Write(scope) => snapshot.access(key, &[], scope).action == Action::Accept,
                _ => snapshot.visibility(Scope::Global, &[key], false) == Visibility::All,
            })
        };
        let rules =
            |state: &PolicyState, scope| Vec::from_iter(state.authority.rules_of(scope).map(|(.., rule)| rule.clone()));
        let scopes = BTreeSet::from_iter(states.iter().flat_map(|state| state.authority.ruled_scopes()));
        let changed = scopes.into_iter().filter(|scope| rules(before, *scope) != rules(after, *scope));
        let general = Access::Write(Scope::Global);
        let accesses = [general].into_iter().chain(after.settings.sees_reads.then_some(Access::Read));
        let accesses = accesses.chain(changed.map(Access::Write));

        let mut changes = kind_changes(states, &snapshots);
        for (index, access) in accesses.enumerate() {
            // What follows from the general change is not told again for each kind.
            let is_news = |key| access == general || access == Access::Read || has(key, access) != has(key, general);
            for is_gain in [true, false] {
                let moves = |key: &Key| has(*key, access) == [!is_gain, is_gain] && is_news(*key);
                if moves(&STRANGER) {
                    changes.push(AccessChange { access, is_gain, keys: None });
                } else if index < KINDS_COMPARED {
                    let keys = Vec::from_iter(keys.iter().filter(moves));
                    changes.extend((!keys.is_empty()).then_some(AccessChange { access, is_gain, keys: Some(keys) }));
                }
            }
        }
        let [before, after] = trials;
        Self { before, after, changes }
    }

    /// The verdict of the new policy on an event, as of when it is dated, if that is a refusal.
    pub fn refusal(&self, event: &Event<'_>) -> Option<Verdict> {
        refusal(&self.after, event)
    }

    pub fn was_refused(&self, event: &Event<'_>) -> bool {
        refusal(&self.before, event).is_some()
    }
}

fn refusal(trial: &Trial, event: &Event<'_>) -> Option<Verdict> {
    Some(trial.verdict(&Request::new(event.clone(), event.created_at())))
        .filter(|verdict| verdict.action != Action::Accept)
}

fn kind_changes(states: [&PolicyState; 2], snapshots: &[&Snapshot; 2]) -> Vec<AccessChange> {
    let layers = states.iter().flat_map(|state| state.authority.layers());
    let listed: Kinds =
        layers.flat_map(|(_, policy)| policy.kind.whitelist.iter().chain(&policy.kind.blacklist)).copied().collect();
    let is_ruled = |kind: &u16| {
        states.iter().any(|state| state.authority.layers().any(|(_, policy)| policy.rules.for_kind(*kind).is_some()))
    };
    let other = (0..u16::MAX).find(|kind| !listed.contains(kind) && !is_ruled(kind));
    let change = |(kind, name)| {
        let [was_taken, is_gain] = snapshots
            .each_ref()
            .map(|snapshot| snapshot.access(STRANGER, &[], Scope::Kind(kind)).reason != Reason::Kind);
        (was_taken != is_gain).then_some(AccessChange { access: Access::Kind(name), is_gain, keys: None })
    };
    listed.iter().map(|kind| (*kind, Some(*kind))).chain(other.map(|kind| (kind, None))).filter_map(change).collect()
}

#[test]
fn a_change_of_the_kind_lists_is_told() {
    let [before, after] = [serde_json::json!({"blacklist": [1]}), serde_json::json!({"whitelist": [1, 7]})]
        .map(|kind| super::testing::under(serde_json::json!({"kind": kind})));
    let change = |kind, is_gain| AccessChange { access: Access::Kind(kind), is_gain, keys: None };
    assert_eq!(Impact::of(&before.state, &after.state).changes, [change(Some(1), true), change(None, false)]);
}

#[test]
fn each_gain_and_loss_is_told_once() {
    use super::testing::under;
    use crate::testing::key;
    use serde_json::json;
    let before = under(json!({"global": {"write_allow": ["@mia", "@max"]}}));
    let after = under(
        json!({"global": {"write_allow": ["@mia", "@nia"]}, "rules": {"7": {"write_allow": ["*"]}, "9": {"min_pow": 1}}}),
    );
    let change = |scope, is_gain, name: Option<&str>| AccessChange {
        access: Access::Write(scope),
        is_gain,
        keys: name.map(|name| vec![key(name)]),
    };
    let expected = [
        change(Scope::Global, true, Some("nia")),
        change(Scope::Global, false, Some("max")),
        change(Scope::Kind(7), true, None),
    ];
    assert_eq!(Impact::of(&before.state, &after.state).changes, expected);
}
