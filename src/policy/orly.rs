//! Where ORLY's code would refuse a write that the same document admits here. `docs/reference/orly.md` lists the rest.

use super::field::Field;
use super::{Policy, Rule, Scope, Warning};

/// The fields that ORLY knows, at the top level and in rules.
const ORLY_FIELDS: &[&str] = &[
    "default_policy",
    "owners",
    "policy_admins",
    "policy_follow_whitelist_enabled",
    "kind",
    "global",
    "rules",
    "description",
    "script",
    "write_allow",
    "write_deny",
    "read_allow",
    "read_deny",
    "write_allow_follows",
    "follows_whitelist_admins",
    "read_follows_whitelist",
    "write_follows_whitelist",
    "write_allow_if_tagged",
    "read_allow_permissive",
    "write_allow_permissive",
    "max_expiry",
    "max_expiry_duration",
    "size_limit",
    "content_limit",
    "rate_limit",
    "max_age_of_event",
    "max_age_event_in_future",
    "protected_required",
    "privileged",
    "must_have_tags",
    "tag_validation",
    "identifier_regex",
    "allowed_tags",
];

impl Policy {
    /// Empty for a document with a field of charter's own, since that was not written for ORLY.
    pub(crate) fn orly_differences(&self) -> Vec<Warning> {
        let of_rules = self.all_rules().flat_map(|(_, rule)| rule.changes_from(&Rule::default()));
        if !self.rules.ranges.is_empty()
            || !self
                .changes_from(&Self::default())
                .into_iter()
                .chain(of_rules)
                .all(|field| ORLY_FIELDS.contains(&field))
        {
            return Vec::new();
        }
        let mut warnings = Vec::new();
        let mut warn = |path: &str, there: &str, here: &str| {
            warnings.push(Warning::new(path, format!("ORLY {there}, but here {here}")));
        };
        let has_global = self
            .global
            .changes_from(&Rule::default())
            .iter()
            .any(|field| !matches!(*field, "description" | "rate_limit"));
        let whitelist = &self.kind.whitelist;
        let blacklist = &self.kind.blacklist;
        let takes_other_kinds = self.admits_everyone(Scope::Global) || self.has_global_audience();
        if whitelist.is_empty() && takes_other_kinds && self.global.write_allow_permissive.is_off() {
            let there = "takes only the kinds that have a rule";
            let here = "others pass too; to refuse them, set kind.whitelist";
            if !blacklist.is_empty() {
                warn("kind.blacklist", there, here);
            } else if !self.rules.is_empty() && !has_global && self.default_policy.is_none() {
                warn("rules", there, here);
            }
        }
        if self.denies_by_default() && !has_global {
            if self.follows_join_by_themselves() {
                warn(
                    "policy_follow_whitelist_enabled",
                    "admits the admins' follows only by write_allow_follows",
                    "this flag is enough",
                );
            }
            if let Some(kind) = whitelist.difference(blacklist).find(|kind| !self.rules.single.contains_key(kind)) {
                warn(
                    "kind.whitelist",
                    &format!("refuses a whitelisted kind with no rule, such as {kind}"),
                    "it is taken",
                );
            }
        }
        let first_with =
            |is_set: fn(&Rule) -> bool| self.all_rules().find(|(_, rule)| is_set(rule)).map(|(scope, _)| scope);
        if let Some(scope) = first_with(|rule| !rule.write_allow.keys.is_empty()) {
            warn(
                &scope.path("write_allow"),
                "admits a listed key only once it has authenticated",
                "its signature is enough, and the staff are admitted too; to demand AUTH, set auth_required",
            );
        }
        if let Some(scope) = first_with(|rule| !rule.follows_whitelist_admins.is_empty()) {
            warn(
                &scope.path("follows_whitelist_admins"),
                "admits only those whom these keys follow",
                "the keys themselves may write too",
            );
        }
        warnings
    }
}
