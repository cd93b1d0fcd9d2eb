//! One edit of a document, made so that nobody but the keys in it is affected.

use crate::authority::Authority;
use crate::decide::{Action, Reason, Verdict};
use crate::event::{Key, KeySet};
use crate::policy::{Allowed, Field, Policy, Rule, Scope};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Edit {
    Ban,
    Unban,
    Allow,
    Disallow,
}

impl Edit {
    /// Lifting something globally also lifts it for single kinds.
    pub fn apply(self, policy: &mut Policy, scope: Scope, keys: &KeySet, author: Key, authority: &Authority) {
        let is_everywhere = scope == Scope::Global && matches!(self, Self::Unban | Self::Disallow);
        let kinds = policy.rules.keys().filter(|_| is_everywhere).map(|kind| Scope::Kind(*kind));
        // An owner's grant for a kind replaces the global audience, so it starts from a copy of that.
        let mut merged = authority.flatten();
        merged.spell_out_follows();
        for scope in Vec::from_iter(kinds.chain([scope])) {
            let before = policy.rule(scope).cloned();
            let inherits = !policy.is_extension() && scope != Scope::Global && policy.has_global_audience();
            if inherits && self == Self::Allow && !before.as_ref().is_some_and(Rule::has_write_grant) {
                policy.spell_out_follows();
                copy_audience(policy.rule_mut(scope), &merged.global);
            }
            self.change_rule(policy, scope, keys, author, authority.base.policy.rule(scope));
            if inherits && self == Self::Disallow && policy.rule(scope) != before.as_ref() {
                drop_copied_audience(policy.rule_mut(scope), &merged.global);
            }
            // An owner's rule that says nothing still opens its kind, unless there is a global audience.
            let is_needless = inherits || policy.is_extension();
            if let Scope::Kind(kind) = scope
                && policy.rule(scope) == Some(&Rule::default())
                && before.is_none_or(|before| is_needless && before != Rule::default())
            {
                policy.rules.remove(&kind);
            }
        }
    }

    fn change_rule(self, policy: &mut Policy, scope: Scope, keys: &KeySet, author: Key, owners_rule: Option<&Rule>) {
        let is_base = !policy.is_extension();
        let rule = policy.rule_mut(scope);
        let had_grant = rule.has_write_grant();
        let change = |list: &mut KeySet| match self {
            Self::Ban | Self::Allow => *list = list.union(keys),
            Self::Unban | Self::Disallow => *list = list.without(keys).collect(),
        };
        if matches!(self, Self::Ban | Self::Unban) {
            return change(&mut rule.write_deny);
        }
        change(&mut rule.write_allow.keys);
        // Where the owners keep one list of members for writing and reading, it stays one.
        let is_read_too =
            owners_rule.is_some_and(|rule| !rule.read_allow.is_off() && rule.read_allow == rule.write_allow);
        if is_read_too {
            change(&mut rule.read_allow.keys);
        }
        // A rule that loses its last grant would stop restricting. Staff are in every audience anyway.
        if had_grant && !rule.has_write_grant() && (is_base || *rule != Rule::default()) {
            rule.write_allow.keys = [author].into_iter().collect();
            if is_read_too && is_base {
                rule.read_allow = rule.write_allow.clone();
            }
        }
    }

    pub fn is_achieved(self, verdict: &Verdict) -> bool {
        match self {
            Self::Ban => verdict.reason == Reason::Banned,
            Self::Unban => verdict.reason != Reason::Banned,
            Self::Allow => verdict.action == Action::Accept,
            Self::Disallow => verdict.action != Action::Accept,
        }
    }
}

fn copy_audience(rule: &mut Rule, global: &Rule) {
    let had_readers = rule.has_read_grant();
    rule.add_write_grants(global);
    // Some grants make a read audience as well, which then replaces the global one too.
    if !had_readers && rule.has_read_grant() {
        (rule.read_allow, rule.privileged) = (global.read_allow.clone(), global.privileged);
        rule.read_follows_whitelist = global.read_follows_whitelist.clone();
    }
}

/// Lets the kind inherit again, if its audience is no more than a copy of the global one.
fn drop_copied_audience(rule: &mut Rule, global: &Rule) {
    let bare = rule.without_write_grants();
    let unread = Rule {
        read_allow: Allowed::default(),
        read_follows_whitelist: KeySet::default(),
        privileged: None,
        ..bare.clone()
    };
    let original = [unread, bare].into_iter().find(|candidate| {
        let mut copy = candidate.clone();
        copy_audience(&mut copy, global);
        copy == *rule
    });
    original.into_iter().for_each(|original| *rule = original);
}
