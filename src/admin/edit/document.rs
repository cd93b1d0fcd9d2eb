//! One edit of a document, made so that nobody but the keys in it is affected.

use super::{EditRequest, Standing};
use crate::authority::Authority;
use crate::decide::{Action, Reason};
use crate::event::KeySet;
use crate::policy::{Edit, Field, Policy, Rule, Scope};

impl Edit {
    /// Lifting something globally also lifts it for single kinds, and a global grant reaches the copies.
    pub(super) fn apply(self, policy: &mut Policy, request: &EditRequest, authority: &Authority) {
        let EditRequest { scope, ref keys, .. } = *request;
        for event in &request.events {
            policy.edit_event(self, event, &request.terms);
        }
        let is_reached = |rule: &Rule| match self {
            Self::Unban | Self::Disallow => true,
            Self::Allow => rule.is_copy(),
            Self::Ban => false,
        };
        let kinds = policy.rules.iter().filter(|(_, rule)| scope == Scope::Global && is_reached(rule));
        // An owner's grant for a kind replaces the global audience, so it starts from a copy of that.
        let mut merged = authority.flatten();
        merged.spell_out_follows();
        let is_for_one_kind = scope != Scope::Global;
        for scope in Vec::from_iter(kinds.map(|(scope, _)| scope).chain([scope])) {
            let before = policy.rule(scope).cloned();
            let is_owners_kind = !policy.is_extension() && scope != Scope::Global;
            let inherits = is_owners_kind && policy.has_global_audience();
            if is_owners_kind
                && self == Self::Allow
                && merged.has_global_audience()
                && !before.as_ref().is_some_and(Rule::has_write_grant)
            {
                policy.spell_out_follows();
                copy_audience(policy.rule_mut(scope), &merged.global);
            }
            self.change_rule(policy, scope, request, &authority.base.policy);
            // Once it leaves out someone whom the global audience has, it is the owner's own rule.
            let is_narrowed = is_for_one_kind && keys.iter().any(|key| merged.global.write_allow.keys.contains(&key));
            if self == Self::Disallow && is_narrowed && policy.rule(scope).is_some_and(Rule::is_copy) {
                policy.rule_mut(scope).unmark_copy();
            }
            if inherits && self == Self::Disallow && (is_for_one_kind || policy.rule(scope) != before.as_ref()) {
                drop_needless_copy(policy.rule_mut(scope), &merged.global);
            }
            // An owner's rule that says nothing still opens its kind, unless there is a global audience.
            let is_needless = inherits || policy.is_extension();
            if let Scope::Kind(kind) = scope
                && policy.rule(scope) == Some(&Rule::default())
                && policy.rules.of_range_with(kind).is_none()
                && before.is_none_or(|before| is_needless && before != Rule::default())
            {
                policy.rules.single.remove(&kind);
            }
            if let Scope::Kind(kind) = scope
                && policy.rules.of_range_with(kind).is_some_and(|(_, of_range)| Some(of_range) == policy.rule(scope))
            {
                policy.rules.single.remove(&kind);
            }
        }
    }

    fn change_rule(self, policy: &mut Policy, scope: Scope, request: &EditRequest, base: &Policy) {
        let is_base = !policy.is_extension();
        let had_grant = policy.rule(scope).is_some_and(Rule::has_write_grant);
        policy.edit_keys(self, scope, &request.keys, &request.terms, base);
        if matches!(self, Self::Ban | Self::Unban) {
            return;
        }
        let rule = policy.rule_mut(scope);
        // A rule that loses its last grant would stop restricting. Staff are in every audience anyway.
        let staff = || KeySet::from_iter([request.author]).into();
        if had_grant && !rule.has_write_grant() && (is_base || *rule != Rule::default()) {
            rule.write_allow.keys = staff();
        }
        if is_base && base.rule(scope).is_some_and(Rule::has_one_member_list) && rule.read_allow.is_off() {
            rule.write_allow.keys = staff();
            rule.read_allow.keys = staff();
        }
    }

    pub(super) fn is_achieved(self, standing: &Standing) -> bool {
        let verdict = &standing.verdict;
        match self {
            Self::Ban => matches!(verdict.reason, Reason::Banned | Reason::BannedEvent),
            Self::Unban => !Self::Ban.is_achieved(standing),
            Self::Allow => verdict.action == Action::Accept,
            Self::Disallow => {
                verdict.action != Action::Accept || (standing.is_about_trust && verdict.reason == Reason::Open)
            }
        }
    }
}

fn copy_audience(rule: &mut Rule, global: &Rule) {
    let had_readers = rule.has_read_grant();
    rule.add_write_grants(global);
    // Some grants make a read audience as well, which then replaces the global one too.
    if !had_readers && rule.has_read_grant() {
        rule.read_allow = global.read_allow.clone();
        rule.privileged = global.privileged;
        rule.read_follows_whitelist = global.read_follows_whitelist.clone();
        rule.read_allow_members = global.read_allow_members;
    }
    rule.mark_copy();
}

/// Lets the kind inherit again, once its copy grants nothing that the global audience does not.
fn drop_needless_copy(rule: &mut Rule, global: &Rule) {
    let mut widened = global.clone();
    widened.add_write_grants(rule);
    if !rule.is_copy() || widened != *global {
        return;
    }
    *rule = rule.without_write_grants();
    rule.unmark_copy();
    let readers = |rule: &Rule| {
        (rule.read_allow.clone(), rule.read_allow_members, rule.read_follows_whitelist.clone(), rule.privileged)
    };
    if readers(rule) == readers(global) {
        (rule.read_allow, rule.read_allow_members, rule.read_follows_whitelist, rule.privileged) = Default::default();
    }
}
