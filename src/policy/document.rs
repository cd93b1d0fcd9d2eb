//! The whole document.

use std::collections::{BTreeMap, BTreeSet};

use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::field::{Field, record};
use super::key_runs::KeyRuns;
use super::reader::{self, Node, Reader};
use super::values::{DefaultPolicy, Kinds, whole_number};
use super::{OnError, PolicyError, Rule, Scope, TrustedSource, Warning};
use crate::event::KeySet;
use crate::limits;

record! {
    /// A relay's policy, as kept in a local file or in the content of a kind-12345 event.
    ///
    /// It serializes as strict JSON with keys in hex.
    pub struct Policy {
        /// Marks an admin's extension, which holds only additions.
        extend: Option<bool>,
        /// Who may write where no rule names an audience: everyone ("allow") or the staff ("deny").
        default_policy: Option<DefaultPolicy>,
        /// Keys that may replace the policy.
        owners: KeySet,
        /// Keys that may add grants and bans, and whose lists the policy can read.
        policy_admins: KeySet,
        /// Whether the admins' follow lists grant access.
        policy_follow_whitelist_enabled: Option<bool>,
        /// Whether the admins' mute lists are write bans.
        policy_mute_blacklist_enabled: Option<bool>,
        /// Whether a report (kind 1984) by the staff bans what it names.
        policy_reports_enabled: Option<bool>,
        /// Keys that a server holds, to record what the staff do by NIP-86 and by reports.
        relay_keys: KeySet,
        /// Lets people join by an invite. {} is for the staff's invites only.
        invites: Option<InviteSettings>,
        /// Whether a ban from the whole relay also stops the key from reading.
        bans_stop_reading: Option<bool>,
        /// Extends the admins' follows to keys that enough of those follows follow.
        web_of_trust: Option<TrustSettings>,
        /// Ways of copying events in that skip the audience and the age limits, never the bans.
        trusted_sources: BTreeSet<TrustedSource>,
        /// Which kinds the relay takes.
        kind: KindFilter,
        /// The rule for every kind.
        global: Rule,
        /// Rules for single kinds, by kind number.
        rules: BTreeMap<u16, Rule>,
    }
}

record! {
    /// Which kinds the relay takes.
    pub struct KindFilter {
        /// If not empty, the only kinds taken.
        whitelist: Kinds,
        /// Kinds refused, even if whitelisted.
        blacklist: Kinds,
    }
}

record! {
    /// Who is trusted for being followed by the admins' follows.
    pub struct TrustSettings {
        /// How many of the admins' follows must follow a key: 1 or more.
        min_followers: Option<u64>,
    }
}

record! {
    /// Who may invite, beside the staff.
    pub struct InviteSettings {
        /// How many people each member may bring in.
        per_member: Option<u64>,
    }
}

impl Policy {
    /// Reads a policy as people write one: JSON, with comments and trailing commas allowed.
    ///
    /// ```
    /// let error = charter::Policy::parse(r#"{"global": {"write_alow": []}}"#).unwrap_err();
    /// assert!(error.to_string().contains("did you mean `write_allow`?"));
    /// ```
    pub fn parse(text: &str) -> Result<Self, PolicyError> {
        reader::read(text, &mut KeyRuns::default(), Self::out_of_bounds)
    }

    /// The same for a large file, in much less memory. `None` if it takes [`parse`](Self::parse) to tell.
    pub(crate) fn parse_large(input: impl std::io::Read) -> std::io::Result<Option<Self>> {
        let (mut runs, text) = KeyRuns::take_from(input)?;
        let values = runs.keys() + memchr::memchr3_iter(b',', b'[', b'{', &text).count();
        let text = String::from_utf8(text).ok().filter(|_| values <= limits::POLICY_VALUES);
        let policy = text.and_then(|text| reader::read(&text, &mut runs, Self::out_of_bounds).ok());
        Ok(policy.filter(|_| runs.keys() == 0))
    }

    /// Reads the content of an event, which other programs read too and so must be strict JSON.
    pub(crate) fn parse_published(content: &str) -> Result<Self, PolicyError> {
        let policy = Self::parse(content)?;
        serde_json::from_str::<IgnoredAny>(content).map_err(|error| {
            let help = "comments and trailing commas are for local files only";
            PolicyError::at(content, 0, format!("not strict JSON: {error}"), Some(help))
        })?;
        Ok(policy)
    }

    fn out_of_bounds(&self) -> Vec<Warning> {
        let rules = || self.all_rules().map(|(_, rule)| rule);
        let curators = rules().flat_map(Rule::curators).collect::<KeySet>().len();
        let lists = rules().flat_map(Rule::named_lists).collect::<BTreeSet<_>>().len();
        let counts = [
            ("owners", "owners", self.owners.len(), limits::STAFF),
            ("policy_admins", "policy_admins", self.policy_admins.len(), limits::STAFF),
            ("relay_keys", "relay_keys", self.relay_keys.len(), limits::RELAY_KEYS),
            ("", "scripts", self.scripts().collect::<BTreeSet<_>>().len(), limits::SCRIPTS),
            ("", "curators and named lists", curators + lists, limits::CURATORS),
        ];
        let excesses =
            counts.into_iter().filter(|(.., count, limit)| count > limit).map(|(path, what, count, limit)| {
                Warning::new(path, format!("the policy has {count} {what}, and the limit is {limit}"))
            });
        let trusts_anyone = self.web_of_trust.is_some() && self.min_followers().unwrap_or(0) == 0;
        let misplaced = self.all_rules().skip(1).filter(|(_, rule)| !rule.event_deny.is_empty());
        excesses
            .chain(misplaced.map(|(scope, _)| Warning::new(scope.path("event_deny"), "it belongs in `global`")))
            .chain(trusts_anyone.then(|| Warning::new("web_of_trust.min_followers", "it must be 1 or more")))
            .collect()
    }

    /// What governs a relay that has owners but no policy yet.
    pub(crate) fn staff_only() -> Self {
        Self { default_policy: Some(DefaultPolicy::Deny), ..Self::default() }
    }

    pub(crate) fn empty_extension() -> Self {
        Self { extend: Some(true), ..Self::default() }
    }

    pub(crate) fn is_extension(&self) -> bool {
        !self.extend.is_off()
    }

    pub(crate) fn denies_by_default(&self) -> bool {
        !self.default_policy.is_off()
    }

    pub(crate) fn reads_follows(&self) -> bool {
        !self.policy_follow_whitelist_enabled.is_off()
    }

    pub(crate) fn reads_mutes(&self) -> bool {
        !self.policy_mute_blacklist_enabled.is_off()
    }

    pub(crate) fn acts_on_reports(&self) -> bool {
        !self.policy_reports_enabled.is_off() && !self.relay_keys.is_empty()
    }

    pub(crate) fn min_followers(&self) -> Option<u64> {
        self.web_of_trust.as_ref()?.min_followers
    }

    pub(crate) fn rule(&self, scope: Scope) -> Option<&Rule> {
        match scope {
            Scope::Global => Some(&self.global),
            Scope::Kind(kind) => self.rules.get(&kind),
        }
    }

    pub(crate) fn rule_mut(&mut self, scope: Scope) -> &mut Rule {
        match scope {
            Scope::Global => &mut self.global,
            Scope::Kind(kind) => self.rules.entry(kind).or_default(),
        }
    }

    /// The global rule, then each kind's.
    pub(crate) fn all_rules(&self) -> impl Iterator<Item = (Scope, &Rule)> {
        let kinds = self.rules.iter().map(|(kind, rule)| (Scope::Kind(*kind), rule));
        std::iter::once((Scope::Global, &self.global)).chain(kinds)
    }

    pub(crate) fn scripts(&self) -> impl Iterator<Item = &str> {
        self.all_rules().filter_map(|(_, rule)| rule.script.as_deref()).filter(|path| !path.is_empty())
    }

    /// What a failed script counts as in `scope`.
    pub(crate) fn script_on_error(&self, scope: Scope) -> OnError {
        let by_default = if self.denies_by_default() { OnError::Reject } else { OnError::Accept };
        self.inherited(scope, |rule| rule.script_on_error).map_or(by_default, |(_, outcome)| outcome)
    }

    /// A field as `scope` sees it: from its own rule if set there, else from `global`.
    pub(crate) fn inherited<'p, T>(
        &'p self,
        scope: Scope,
        field: impl Fn(&'p Rule) -> Option<T>,
    ) -> Option<(Scope, T)> {
        [scope, Scope::Global].into_iter().find_map(|scope| Some((scope, field(self.rule(scope)?)?)))
    }

    /// Whether the admins' follows join the global audience without any rule asking for them.
    pub(crate) fn follows_join_by_themselves(&self) -> bool {
        self.reads_follows() && self.all_rules().all(|(_, rule)| rule.write_allow_follows.is_off())
    }

    pub(crate) fn has_global_audience(&self) -> bool {
        self.global.has_write_grant() || (self.denies_by_default() && self.follows_join_by_themselves())
    }

    /// Whether a whitelist keeps the kind from being written.
    pub(crate) fn whitelist_refuses_writes(&self, kind: u16) -> bool {
        self.is_unlisted(kind) && self.global.write_allow_permissive.is_off()
    }

    /// Whether a whitelist keeps the kind from being read.
    pub(crate) fn whitelist_refuses_reads(&self, kind: u16) -> bool {
        self.is_unlisted(kind) && self.global.read_allow_permissive.is_off()
    }

    fn is_unlisted(&self, kind: u16) -> bool {
        !self.kind.whitelist.is_empty() && !self.kind.whitelist.contains(&kind)
    }

    /// Whether either kind list keeps the kind from being written.
    pub(crate) fn refuses_kind(&self, kind: u16) -> bool {
        self.kind.blacklist.contains(&kind) || self.whitelist_refuses_writes(kind)
    }

    /// The rule that gives `scope` its read audience, if any does.
    pub(crate) fn read_rule(&self, scope: Scope) -> &Rule {
        self.rule(scope).filter(|rule| rule.has_read_grant()).unwrap_or(&self.global)
    }

    /// Whether this policy alone lets everyone read the kinds of `scope`, the kind lists aside.
    pub(crate) fn shows_everyone(&self, scope: Scope) -> bool {
        let rule = self.read_rule(scope);
        if rule.has_read_grant() || (self.denies_by_default() && self.follows_join_by_themselves()) {
            let are_all_members = rule.privileged.is_off() && self.admits_everyone(Scope::Global);
            return rule.read_allow.everyone || (!rule.read_allow_members.is_off() && are_all_members);
        }
        let is_named = |kind| self.rules.contains_key(&kind) || self.kind.whitelist.contains(&kind);
        !self.denies_by_default() || scope.kind().is_some_and(is_named)
    }

    /// Whether this policy alone lets everyone write the kinds of `scope`, the kind lists aside.
    pub(crate) fn admits_everyone(&self, scope: Scope) -> bool {
        match (scope, self.rule(scope)) {
            (Scope::Kind(_), Some(rule)) if rule.has_write_grant() => {
                rule.write_allow.everyone || (rule.admits_mail_to_members() && self.admits_everyone(Scope::Global))
            }
            _ if self.has_global_audience() => self.global.write_allow.everyone,
            _ if !self.denies_by_default() || !self.global.script.is_off() => true,
            (Scope::Kind(kind), rule) => rule.is_some() || self.kind.whitelist.contains(&kind),
            (Scope::Global, _) => false,
        }
    }
}

impl Field for BTreeMap<u16, Rule> {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let mut rules = Self::new();
        reader.entries(node, |entry, reader| match whole_number(entry.name.as_str()) {
            None if reader::is_comment(entry.name.as_str()) => {}
            None => reader.report(entry, "a rule's name must be a kind from 0 to 65535", None),
            Some(_) if entry.value.as_null_keyword().is_some() => {}
            Some(kind) if rules.contains_key(&kind) => {
                reader.report(entry, format_args!("kind {kind} has two rules"), None)
            }
            Some(_) if rules.len() == limits::RULES => {
                reader.report(entry, format_args!("a policy may have {} rules", limits::RULES), None);
            }
            Some(kind) => rules.extend(Rule::read(&entry.value, reader).map(|rule| (kind, rule))),
        })?;
        Some(rules)
    }

    fn schema() -> Value {
        let rule = json!({"anyOf": [Rule::schema(), {"type": "null"}]});
        json!({"type": "object", "patternProperties": {"^[0-9]{1,5}$": rule, "^[_$]": true}, "additionalProperties": false})
    }
}
