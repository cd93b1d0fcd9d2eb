//! The whole document.

use std::collections::BTreeSet;

use serde::de::IgnoredAny;

use super::field::{Field, record};
use super::key_runs::KeyRuns;
use super::reader::{self};
use super::values::{DefaultPolicy, Kinds};
use super::{
    ListName, MemberBans, OnError, OutsideBan, Place, PolicyError, Rule, Rules, Scope, Tier, TrustedSource, Warning,
};
use crate::event::KeySet;
use crate::limits;
use crate::net::url::RelayUrl;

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
        /// Relays on which lists, relay lists and profiles are also looked for. Nothing is published to them.
        lookup_relays: BTreeSet<RelayUrl>,
        /// Keys that a server holds, to record what the staff do by NIP-86 and by reports.
        relay_keys: KeySet,
        /// Those of the staff whom the relay key tells of reports, waves and warnings, by private message.
        notify: KeySet,
        /// Lets people join by an invite. {} is for the staff's invites only.
        invites: Option<InviteSettings>,
        /// Whether a ban from the whole relay also stops the key from reading.
        bans_stop_reading: Option<bool>,
        /// Whether the gateway withholds the stored events of a banned key.
        bans_hide_events: Option<bool>,
        /// Other people's lists and other relays' keys, whose bans count unless the staff have chosen the person.
        outside_bans: BTreeSet<OutsideBan>,
        /// Shuts out a key that so many members have muted or reported, unless the staff have chosen the person.
        member_bans: Option<MemberBans>,
        /// Whether the relay key publishes this relay's bans and blocks, for other relays to follow.
        share_bans: Option<bool>,
        /// Extends the admins' follows to keys that enough of those follows follow.
        web_of_trust: Option<TrustSettings>,
        /// Ways of copying events in that skip the audience and the age limits, never the bans.
        trusted_sources: BTreeSet<TrustedSource>,
        /// Which kinds the relay takes.
        kind: KindFilter,
        /// The rule for every kind.
        global: Rule,
        /// Rules for single kinds, by kind number, and for ranges such as "20000-29999".
        rules: Rules,
        /// Other limits and checks for more and less trusted authors. Each is in the first tier that takes them.
        tiers: Vec<Tier>,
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
        /// How many people a code admits that a client has made by NIP-86. Without this, one.
        client_code_uses: Option<u64>,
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
        let lists = self.named_lists();
        let rank_sources = lists.iter().filter_map(|list| match list {
            ListName::Ranked(source, _) => Some(source),
            ListName::Published(_) | ListName::Local(_) => None,
        });
        let counts = [
            ("owners", "owners", self.owners.len(), limits::STAFF),
            ("policy_admins", "policy_admins", self.policy_admins.len(), limits::STAFF),
            ("relay_keys", "relay_keys", self.relay_keys.len(), limits::RELAY_KEYS),
            ("notify", "keys in notify", self.notify.len(), limits::NOTIFIED),
            ("lookup_relays", "lookup_relays", self.lookup_relays.len(), limits::LOOKUP_RELAYS),
            ("tiers", "tiers", self.tiers.len(), limits::TIERS),
            ("tiers", "rules in tiers", self.tiers.iter().map(|tier| tier.rules.len()).sum(), limits::RULES),
            ("", "scripts", self.scripts().collect::<BTreeSet<_>>().len(), limits::SCRIPTS),
            ("", "curators and named lists", curators + lists.len(), limits::CURATORS),
            ("", "kinds of rank", BTreeSet::from_iter(rank_sources).len(), limits::RANK_SOURCES),
        ];
        let excesses =
            counts.into_iter().filter(|(.., count, limit)| count > limit).map(|(path, what, count, limit)| {
                Warning::new(path, format!("the policy has {count} {what}, and the limit is {limit}"))
            });
        let trusts_anyone = self.web_of_trust.is_some() && self.min_followers().unwrap_or(0) == 0;
        let misplaced = self.all_rules().skip(1).filter(|(_, rule)| !rule.event_deny.is_empty());
        excesses
            .chain(misplaced.map(|(scope, _)| Warning::new(scope.path("event_deny"), "it belongs in `global`")))
            .chain(self.mistakes_in_tiers())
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
            Scope::Kind(_) | Scope::Range(_) | Scope::Group(_) => self.rules.find(scope).map(|(_, rule)| rule),
        }
    }

    pub(crate) fn rule_mut(&mut self, scope: Scope) -> &mut Rule {
        match scope {
            Scope::Global | Scope::Group(_) => &mut self.global,
            Scope::Kind(kind) => self.rules.own_mut(kind),
            Scope::Range(range) => self.rules.ranges.entry(range).or_default(),
        }
    }

    /// The name under which the rule for `scope` stands: its range's, for a kind that has no rule of its own.
    pub(crate) fn name_of_rule(&self, scope: Scope) -> Scope {
        self.rules.find(scope).map_or(scope, |(name, _)| name)
    }

    /// The global rule, then each kind's and each range's. The tiers' are not among them.
    pub(crate) fn all_rules(&self) -> impl Iterator<Item = (Scope, &Rule)> {
        std::iter::once((Scope::Global, &self.global)).chain(self.rules.iter())
    }

    pub(crate) fn scripts(&self) -> impl Iterator<Item = &str> {
        self.rules_with_tiers().filter_map(|(_, rule)| rule.script.as_deref()).filter(|path| !path.is_empty())
    }

    /// What a failed script counts as there.
    pub(crate) fn script_on_error(&self, place: Place) -> OnError {
        let by_default = if self.denies_by_default() { OnError::Reject } else { OnError::Accept };
        self.rules_for(place).find_map(|(_, rule)| rule.script_on_error).unwrap_or(by_default)
    }

    /// A field as `scope` sees it outside any tier: from its own rule if set there, else from `global`.
    pub(crate) fn inherited<'p, T>(
        &'p self,
        scope: Scope,
        field: impl Fn(&'p Rule) -> Option<T>,
    ) -> Option<(Scope, T)> {
        self.rules_for(Place { tier: None, scope }).find_map(|(place, rule)| Some((place.scope, field(rule)?)))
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
        !self.denies_by_default() || self.names(scope)
    }

    /// Whether the kinds of `scope` have a rule or are whitelisted, which opens them where there is no audience.
    fn names(&self, scope: Scope) -> bool {
        self.rules.find(scope).is_some() || scope.kind().is_some_and(|kind| self.kind.whitelist.contains(&kind))
    }

    /// Whether this policy alone lets everyone write the kinds of `scope`, the kind lists aside.
    pub(crate) fn admits_everyone(&self, scope: Scope) -> bool {
        match self.rules.find(scope) {
            Some((_, rule)) if rule.has_write_grant() => {
                rule.write_allow.everyone || (rule.admits_mail_to_members() && self.admits_everyone(Scope::Global))
            }
            _ if self.has_global_audience() => self.global.write_allow.everyone,
            _ => !self.denies_by_default() || !self.global.script.is_off() || self.names(scope),
        }
    }
}
