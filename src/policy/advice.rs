//! What a base policy lacks for its members' clients to work and their mail to stay private.
//!
//! Where the advice is to set a flag, `false` says that the owner means it, and ends the advice.

use super::field::Field;
use super::{Limit, Policy, RateUnit, Rule, Scope, Warning};
use crate::event::{DELETION, GIFT_WRAP, VANISH, ZAP_RECEIPT};
use crate::util::clock::DAY;

/// Direct messages (NIP-04) and gift wraps (NIP-59).
pub const PRIVATE_KINDS: [u16; 2] = [4, GIFT_WRAP];
/// Gift wraps are dated up to two days back (NIP-59).
const GIFT_WRAP_AGE: u64 = 2 * DAY;
const MAIL: [(u16, &str); 2] = [(GIFT_WRAP, "private messages"), (ZAP_RECEIPT, "zap receipts")];
const CLIENT_BASICS: [(u16, &str); 3] = [(0, "profiles"), (5, "deletions"), (10_002, "relay lists")];
/// Deletions (NIP-09) and requests to vanish (NIP-62).
const REMOVALS: [u16; 2] = [DELETION, VANISH];
/// NIP-46.
const REMOTE_SIGNING: u16 = 24_133;
/// NIP-78.
pub(super) const APP_DATA: u16 = 30_078;
/// Marmot's group messages.
const GROUP_MESSAGE: u16 = 445;

impl Policy {
    pub(crate) fn advice(&self) -> Vec<Warning> {
        let mail = MAIL.into_iter().filter_map(|(kind, name)| self.mail_advice(kind, name));
        let others = [
            self.unsaid_readers(),
            self.exposed_mail(),
            self.banned_readers(),
            self.removals(),
            self.remote_signers(),
            self.gated_signers(),
            self.gated_staff(),
            self.gated_members(),
            self.unbounded_mail(),
            self.fake_receipts(),
            self.floods(),
        ];
        self.client_basics().into_iter().chain(mail).chain(others.into_iter().flatten()).collect()
    }

    /// What an owner may want to add, though nothing is wrong without it.
    pub(crate) fn notes(&self) -> Vec<Warning> {
        [self.group_messages(), self.exposed_app_data()].into_iter().flatten().collect()
    }

    fn group_messages(&self) -> Option<Warning> {
        let scope = Scope::Kind(GROUP_MESSAGE);
        let is_gated = self.is_on(GROUP_MESSAGE, |rule| &rule.gates);
        let must_tag = self.is_on(GROUP_MESSAGE, |rule| &rule.must_tag_staff);
        let untagged = if must_tag { ", \"must_tag_staff\": false" } else { "" };
        let is_shut = is_gated || must_tag || self.refuses_kind(GROUP_MESSAGE) || !self.admits_everyone(scope);
        let gates = if is_gated { ", \"gates\": []" } else { "" };
        let whitelist = if self.refuses_kind(GROUP_MESSAGE) { ", and whitelist the kind" } else { "" };
        let message = format!(
            "Marmot's group messages will bounce, as each is signed by a new key and names no member; to carry them, \
             set \"write_allow\": [\"*\"], \"clients_only\": true, \"must_have_tags\": [\"h\"]{gates}{untagged}, \
             and rate_limits in bytes for each ip and for the tier{whitelist}"
        );
        (is_shut && !self.kind.blacklist.contains(&GROUP_MESSAGE)).then(|| Warning::new(scope.path(""), message))
    }

    fn exposed_app_data(&self) -> Option<Warning> {
        let message = "behind the gateway, others can read what apps store for a person; \
                       set privileged and privileged_author_only";
        self.is_exposed(APP_DATA).then(|| Warning::new(Scope::Kind(APP_DATA).path(""), message))
    }

    fn client_basics(&self) -> Vec<Warning> {
        let mut warnings = Vec::new();
        let mut warn = |path, message: &str| warnings.push(Warning::new(path, message));
        let refused = CLIENT_BASICS.iter().filter(|(kind, _)| self.refuses_kind(*kind));
        let refused: Vec<String> = refused.map(|(kind, name)| format!("{name} (kind {kind})")).collect();
        if !refused.is_empty() {
            warn("kind", &format!("members cannot publish {}", refused.join(", ")));
        }
        if self.is_on(0, |rule| &rule.identifier_regex) {
            warn("global.identifier_regex", "demands a d tag of every kind, and notes and profiles have none");
        }
        if !self.refuses_kind(3)
            && let Some((Scope::Global, _)) = self.inherited(Scope::Kind(3), |rule| rule.max_mentions.or(rule.max_tags))
        {
            warn(
                "global",
                "max_mentions and max_tags also cap follow lists; set them on kind 1, or raise them for kind 3",
            );
        }
        let has_members = self.has_global_audience() || !self.rules.is_empty() || !self.kind.whitelist.is_empty();
        if !has_members && !self.admits_everyone(Scope::Global) {
            warn("default_policy", "nothing grants access, so only the staff may write");
        }
        warnings
    }

    fn mail_advice(&self, kind: u16, name: &str) -> Option<Warning> {
        let scope = Scope::Kind(kind);
        let is_gated = self.is_on(kind, |rule| &rule.gates);
        let (path, message) = if self.kind.blacklist.contains(&kind) {
            return None; // Refused on purpose.
        } else if self.refuses_kind(kind) {
            ("kind.whitelist".into(), format!("{name} (kind {kind}) will bounce, as they are not whitelisted"))
        } else if !self.admits_by_tag(kind) && !self.admits_everyone(scope) {
            let fix = scope.path("write_allow_if_member_tagged");
            (scope.path(""), format!("{name} will bounce, as members do not sign them; set {fix}"))
        } else if kind == GIFT_WRAP
            && let Some((at, ..GIFT_WRAP_AGE)) = self.inherited(scope, |rule| Limit::Age.of(rule))
        {
            let fix = format!("set {} to {GIFT_WRAP_AGE} or more", scope.path(Limit::Age.field()));
            (at.path(Limit::Age.field()), format!("{name} will bounce, as they are dated up to two days back; {fix}"))
        } else if !self.global.gates.is_off() && self.inherited(scope, |rule| rule.gates_ask_recipient).is_none() {
            let fix = scope.path("gates_ask_recipient");
            let message = match (is_gated, self.admits_everyone(scope)) {
                (true, _) => format!("{name} may bounce, as their authors cannot pass the gates; set {fix}"),
                (false, true) => format!("{name} are stored for anyone; keep the gates for this kind, and set {fix}"),
                (false, false) => return None,
            };
            (scope.path(""), message)
        } else {
            return None;
        };
        Some(Warning::new(path, message))
    }

    /// What a policy that was written only for writes does to readers.
    pub(crate) fn unsaid_readers(&self) -> Option<Warning> {
        let is_unsaid = self.denies_by_default() && !self.global.has_read_grant() && !self.follows_join_by_themselves();
        let message = "is not set, so behind the gateway the members cannot read, while anyone can read a kind that is \
                       whitelisted or has a rule; set global.read_allow_members, or put \"*\" here";
        (is_unsaid && self.global.has_write_grant()).then(|| Warning::new("global.read_allow", message))
    }

    /// Whether the kind is in use, and the policy does not say whether it is private.
    fn is_exposed(&self, kind: u16) -> bool {
        let scope = Scope::Kind(kind);
        let is_said = self.read_rule(scope).privileged.or(self.rule(scope).and_then(|rule| rule.privileged));
        // Where only the staff write and read, a rule for the kind would open it.
        let is_in_use =
            self.has_global_audience() || self.admits_everyone(scope) || self.rules.for_kind(kind).is_some();
        is_in_use && is_said.is_none() && !self.kind.blacklist.contains(&kind) && !self.whitelist_refuses_reads(kind)
    }

    fn exposed_mail(&self) -> Option<Warning> {
        let fields = fields_of(PRIVATE_KINDS.into_iter().filter(|kind| self.is_exposed(*kind)), "privileged")?;
        let message = format!("behind the gateway, others than their parties can read private messages; set {fields}");
        Some(Warning::new("rules", message))
    }

    fn banned_readers(&self) -> Option<Warning> {
        let has_members = self.has_global_audience() || self.global.has_read_grant();
        let is_needed = self.bans_stop_reading.is_none() && has_members && !self.shows_everyone(Scope::Global);
        let message = "is not set, so behind the gateway a banned member can still read; set it to true";
        is_needed.then(|| Warning::new("bans_stop_reading", message))
    }

    fn removals(&self) -> Option<Warning> {
        let can_ban = !(self.policy_admins.is_empty()
            && self.global.write_deny.is_off()
            && self.global.write_deny_lists.is_off());
        let is_shut = |kind: &u16| {
            let is_said = self.rules.for_kind(*kind).and_then(|rule| rule.skip_global_bans);
            let is_open = self.admits_everyone(Scope::Kind(*kind)) && !self.is_on(*kind, |rule| &rule.gates);
            !self.refuses_kind(*kind) && is_said != Some(false) && (!is_open || (can_ban && is_said.is_none()))
        };
        let rules = fields_of(REMOVALS.into_iter().filter(is_shut), "")?;
        let gates = if self.global.gates.is_off() { "" } else { ", \"gates\": []" };
        let message = format!(
            "former members cannot delete their events; give {rules} \"write_allow\": [\"*\"], \
             \"skip_global_bans\": true, \"clients_only\": true{gates}, a size_limit and rate_limits"
        );
        Some(Warning::new("rules", message))
    }

    fn remote_signers(&self) -> Option<Warning> {
        let is_unsaid = self.rules.for_kind(REMOTE_SIGNING).is_none() && !self.refuses_kind(REMOTE_SIGNING);
        let is_shut =
            self.has_global_audience() && !self.admits_everyone(Scope::Global) && !self.admits_by_tag(REMOTE_SIGNING);
        let message = "members' remote signers cannot use this relay; set write_allow_if_member_tagged, and \
                       \"read_allow\": [\"*\"]";
        (is_unsaid && is_shut).then(|| Warning::new(Scope::Kind(REMOTE_SIGNING).path(""), message))
    }

    fn gated_signers(&self) -> Option<Warning> {
        let is_unsaid = self.rules.for_kind(REMOTE_SIGNING).is_none() && !self.refuses_kind(REMOTE_SIGNING);
        let message = "the apps of those who pass the gates cannot call their remote signers; \
                       set gates_ask_writer_or_recipient";
        (is_unsaid && !self.global.gates.is_off()).then(|| Warning::new(Scope::Kind(REMOTE_SIGNING).path(""), message))
    }

    fn gated_staff(&self) -> Option<Warning> {
        let message = "is not set, so the staff must pass the gates too; set it to true";
        (!self.global.gates.is_off() && self.global.gates_skip_staff.is_none())
            .then(|| Warning::new("global.gates_skip_staff", message))
    }

    fn gated_members(&self) -> Option<Warning> {
        let message = "is not set, so `charter allow` lets nobody past the gates; set it to true";
        (!self.global.gates.is_off() && self.global.gates_skip_members.is_none())
            .then(|| Warning::new("global.gates_skip_members", message))
    }

    /// Whether strangers may write the kind only because it is for a member.
    fn takes_as_mail(&self, kind: u16) -> bool {
        let by_gate = self.is_on(kind, |rule| &rule.gates) && self.is_on(kind, |rule| &rule.gates_ask_recipient);
        !self.refuses_kind(kind) && (by_gate || (self.admits_by_tag(kind) && !self.admits_everyone(Scope::Global)))
    }

    fn unbounded_mail(&self) -> Option<Warning> {
        let is_unbounded = |kind: &u16| {
            let limits = self.inherited(Scope::Kind(*kind), |rule| rule.rate_limits.as_ref());
            let counts_bytes =
                limits.is_some_and(|(_, limits)| limits.0.iter().any(|limit| limit.unit == RateUnit::Bytes));
            self.takes_as_mail(*kind) && !counts_bytes
        };
        let fields = fields_of(MAIL.into_iter().map(|(kind, _)| kind).filter(is_unbounded), "rate_limits")?;
        let message = format!(
            "a stranger can fill the disk with events for a member; add to {fields} \
             {{\"per\": \"ip\", \"bytes\": 20000000, \"seconds\": 86400}} and \
             {{\"per\": \"recipient\", \"bytes\": 100000000, \"seconds\": 86400}}"
        );
        Some(Warning::new("rules", message))
    }

    fn fake_receipts(&self) -> Option<Warning> {
        let scope = Scope::Kind(ZAP_RECEIPT);
        let is_unsaid = self.inherited(scope, |rule| rule.must_have_tags.as_ref()).is_none();
        let message = "is not set, so any event can pass for a zap receipt; set it to [\"bolt11\", \"description\"]";
        (is_unsaid && self.takes_as_mail(ZAP_RECEIPT)).then(|| Warning::new(scope.path("must_have_tags"), message))
    }

    fn floods(&self) -> Option<Warning> {
        const NOTE: u16 = 1;
        let rule = self.rules.for_kind(NOTE).map_or_else(|| self.global.clone(), |rule| rule.or(&self.global));
        let has_a_hurdle = rule.rate_limits.is_some()
            || !(self.tiers.is_empty()
                && rule.gates.is_off()
                && rule.nip05_domains.is_off()
                && rule.auth_allow.is_off()
                && rule.ip_allow.is_off()
                && rule.min_pow.is_off()
                && rule.script.is_off());
        let message = "anyone may write, and this policy stops no flood; take the tiers of the `public` preset, \
                       or set global.rate_limits";
        (self.admits_everyone(Scope::Kind(NOTE)) && !self.refuses_kind(NOTE) && !has_a_hurdle)
            .then(|| Warning::new("tiers", message))
    }

    fn admits_by_tag(&self, kind: u16) -> bool {
        let granting = self.rules.for_kind(kind).filter(|rule| rule.has_write_grant()).unwrap_or(&self.global);
        granting.admits_mail_to_members() || !granting.write_allow_if_tagged.is_off()
    }

    /// Whether the field is in use for the kind, by its own rule or by `global`.
    fn is_on<'p, T: Field + 'p>(&'p self, kind: u16, field: impl Fn(&'p Rule) -> &'p Option<T>) -> bool {
        self.inherited(Scope::Kind(kind), |rule| field(rule).as_ref()).is_some_and(|(_, value)| !value.is_off())
    }
}

/// Such as "rules.4.privileged and rules.1059.privileged". `None` if there are no kinds.
fn fields_of(kinds: impl Iterator<Item = u16>, field: &str) -> Option<String> {
    kinds.map(|kind| Scope::Kind(kind).path(field)).reduce(|all, next| format!("{all} and {next}"))
}
