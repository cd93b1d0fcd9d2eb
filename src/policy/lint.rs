//! Things that a policy may say, but that its author is unlikely to mean.

use std::fmt;

use serde::Serialize;

use super::advice::APP_DATA;
use super::field::Field;
use super::{PRIVATE_KINDS, Place, Policy, Rule, Scope};
use crate::event::{EPHEMERAL_GIFT_WRAP, GIFT_WRAP, KeySet, REPORT};
use crate::util::text::excerpt;

/// The size of a signed event with no tags and no content, rounded down.
const SMALLEST_EVENT_BYTES: u64 = 340;
/// Keys or kinds that get a warning each, in one list.
const NAMED: usize = 20;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Warning {
    /// The field concerned, or empty if the warning is about no one field.
    pub path: String,
    pub message: String,
}

impl Warning {
    pub fn new(path: impl Into<String>, message: impl Into<String>) -> Self {
        Self { path: path.into(), message: message.into() }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let colon = if self.path.is_empty() { "" } else { ": " };
        write!(out, "{}{colon}{}", self.path, self.message)
    }
}

impl Policy {
    /// Whether it keeps some kind of private message to its parties.
    pub(crate) fn guards_mail(&self) -> bool {
        PRIVATE_KINDS.into_iter().any(|kind| !self.read_rule(Scope::Kind(kind)).privileged.is_off())
    }

    /// Fields that only the gateway enforces.
    ///
    /// Whether strfry guards private messages depends on its build, so the doctor tries that, and `status` tells of it.
    pub(crate) fn unenforced(&self, is_strfry: bool) -> Vec<Warning> {
        let fields = self.all_rules().flat_map(|(scope, rule)| rule.read_fields().map(move |field| (scope, field)));
        let warning = |(scope, field): (Scope, _)| {
            let is_mail = field == "privileged" && scope.kind().is_some_and(|kind| PRIVATE_KINDS.contains(&kind));
            let message = match (is_mail, is_strfry) {
                (true, true) => return None,
                // Every preset has these rules. Apps encrypt what they store, and a call is never stored.
                _ if field == "privileged" && matches!(scope, Scope::Kind(APP_DATA | EPHEMERAL_GIFT_WRAP)) => {
                    return None;
                }
                (true, false) if scope == Scope::Kind(GIFT_WRAP) => {
                    "not enforced: nostr-rs-relay shows gift wraps to anyone, even with nip42_dms; the gateway guards them"
                }
                (true, false) => "not enforced: without the gateway, set nip42_auth and nip42_dms in nostr-rs-relay",
                (false, _) => "not enforced: a write plugin never sees reads, only the gateway does",
            };
            Some(Warning::new(scope.path(field), message))
        };
        fields.filter_map(warning).collect()
    }

    /// Rules of a base policy that can never match, or that admit more or fewer than they seem to.
    pub(crate) fn warnings(&self, staff: &KeySet) -> Vec<Warning> {
        let mut lint = Lint { policy: self, staff, warnings: Vec::new() };
        lint.flags();
        for (scope, rule) in self.all_rules() {
            lint.reach(scope, rule);
            lint.bans(scope, rule);
        }
        for (place, rule) in self.rules_with_tiers() {
            lint.requirements(place, rule);
        }
        lint.warnings.extend(self.unreachable_tiers());
        lint.warnings
    }
}

struct Lint<'p> {
    policy: &'p Policy,
    staff: &'p KeySet,
    warnings: Vec<Warning>,
}

impl Lint<'_> {
    fn warn(&mut self, path: impl Into<String>, message: impl Into<String>) {
        self.warnings.push(Warning::new(path, message));
    }

    fn flags(&mut self) {
        let policy = self.policy;
        for (field, is_on) in [
            ("policy_follow_whitelist_enabled", policy.reads_follows()),
            ("policy_mute_blacklist_enabled", policy.reads_mutes()),
        ] {
            if is_on && policy.policy_admins.is_empty() {
                self.warn(field, "there are no policy_admins, so no list is read (an owner may be an admin too)");
            }
        }
        if policy.policy_admins.is_empty() && policy.tiers_count_followers() {
            self.warn("tiers", "there are no policy_admins, so nobody has followers (an owner may be an admin too)");
        }
        if policy.web_of_trust.is_some() && !policy.reads_follows() {
            self.warn("web_of_trust", "grants nobody while policy_follow_whitelist_enabled is off");
        }
        if !policy.policy_reports_enabled.is_off() && policy.relay_keys.is_empty() {
            self.warn("policy_reports_enabled", "no report acts while relay_keys is empty");
        } else if policy.acts_on_reports() && policy.refuses_kind(REPORT) {
            self.warn("policy_reports_enabled", "the kind lists refuse reports (kind 1984), so none can be sent here");
        }
        if !policy.notify.is_empty() && policy.relay_keys.is_empty() {
            self.warn("notify", "nobody is told anything while relay_keys is empty");
        }
        for key in policy.notify.without(self.staff).take(NAMED) {
            self.warn("notify", format!("{} is not staff, so they are told nothing", key.to_npub()));
        }
        if policy.invites.is_some() && policy.relay_keys.is_empty() {
            self.warn("invites", "nobody can join while relay_keys is empty");
        } else if policy.invites.is_some() && !(policy.global.gates.is_off() && policy.global.nip05_domains.is_off()) {
            self.warn("invites", "an invited person must still pass the gates and have a name at nip05_domains");
        }
        for kind in policy.kind.whitelist.intersection(&policy.kind.blacklist).take(NAMED) {
            self.warn("kind.whitelist", format!("kind {kind} is also blacklisted, so it is refused"));
        }
    }

    fn reach(&mut self, scope: Scope, rule: &Rule) {
        let policy = self.policy;
        if !rule.write_allow_follows.is_off() && !policy.reads_follows() {
            self.warn(scope.path("write_allow_follows"), "grants nobody while policy_follow_whitelist_enabled is off");
        }
        if scope == Scope::Global {
            for (field, flag) in [("skip_global_bans", rule.skip_global_bans), ("clients_only", rule.clients_only)] {
                if !flag.is_off() {
                    self.warn(scope.path(field), "has an effect only in a kind's rule");
                }
            }
            return;
        }
        if scope.kind().is_some_and(|kind| policy.refuses_kind(kind)) {
            if rule.messages.is_none() && rule.shadow.is_none() {
                self.warn(scope.path(""), format!("never matches, because the kind lists refuse {scope}"));
            }
        } else if policy.denies_by_default()
            && !rule.has_write_grant()
            && !policy.has_global_audience()
            && policy.global.script.is_off()
            && scope.kind().is_none_or(|kind| !policy.kind.whitelist.contains(&kind))
        {
            self.warn(scope.path(""), format!("has no grant, so it lets everyone write {scope} despite \"deny\""));
        }
        for (field, flag) in [
            ("write_allow_permissive", rule.write_allow_permissive),
            ("read_allow_permissive", rule.read_allow_permissive),
        ] {
            if !flag.is_off() {
                self.warn(scope.path(field), "has an effect only in global");
            }
        }
    }

    fn bans(&mut self, scope: Scope, rule: &Rule) {
        for key in self.staff.iter().filter(|key| rule.write_deny.contains(key)) {
            self.warn(scope.path("write_deny"), format!("bans {}, who is staff", key.to_npub()));
        }
        let banned = rule.write_deny.iter().chain(self.policy.global.write_deny.iter());
        let also_allowed: KeySet = banned.filter(|key| rule.write_allow.keys.contains(key)).collect();
        for key in also_allowed.iter().take(NAMED) {
            self.warn(scope.path("write_allow"), format!("{} is also banned, and the ban wins", key.to_npub()));
        }
    }

    fn requirements(&mut self, place: Place, rule: &Rule) {
        if rule.size_limit.is_some_and(|bytes| bytes < SMALLEST_EVENT_BYTES) {
            self.warn(
                place.path("size_limit"),
                format!("refuses everything: an empty event has over {SMALLEST_EVENT_BYTES} bytes"),
            );
        }
        if rule.min_pow.is_some_and(|bits| bits.0 > 64) {
            self.warn(place.path("min_pow"), "refuses everything: nobody can mine that many bits");
        }
        let rule = self.policy.rules_for(place).fold(rule.clone(), |rule, (_, parent)| rule.or(parent));
        let Some(allowed) = rule.allowed_tags.as_ref().filter(|tags| !tags.is_empty()) else { return };
        let expires =
            self.policy.rules_for(place).find_map(|(_, rule)| rule.expiry()).is_some_and(|(_, bound)| bound.is_some());
        let implied =
            [("-", !rule.protected_required.is_off()), ("d", !rule.identifier_regex.is_off()), ("expiration", expires)];
        let implied = implied.into_iter().filter_map(|(tag, is_required)| is_required.then_some(tag));
        let mut required = rule.must_have_tags.iter().flatten().map(String::as_str).chain(implied);
        if let Some(tag) = required.find(|tag| !allowed.contains(*tag)) {
            self.warn(
                place.path("allowed_tags"),
                format!("refuses everything: it leaves out \"{}\", which is required", excerpt(tag)),
            );
        }
    }
}
