//! A rule: `global`, or one kind's entry under `rules`.

use std::collections::{BTreeMap, BTreeSet};

use super::duration::IsoDuration;
use super::field::{Field, record};
use super::values::{Allowed, ZeroIsOff};
use super::{
    Cidr, EventList, KeyList, ListName, LocalName, Messages, OnError, Passages, Pattern, RateLimits, RatePenalty,
    ReasonName, RepeatLimit, Samples, ScriptProtocol, Sites, Words,
};
use crate::event::KeySet;

record! {
    /// Who may write and read events, and what those events must look like.
    pub struct Rule {
        /// A note for people.
        description: Option<String>,
        /// Set by an edit: the grants began as a copy of the global ones, so later edits of those reach it.
        _copies_global: Option<bool>,

        /// Whether the rule is only for clients' writes, so that copied events of its kind are judged by global.
        clients_only: Option<bool>,
        /// Whether an event that this rule refuses is judged again as if its kind had no rule.
        falls_back_to_global: Option<bool>,
        /// Whether the tier goes by the key in the event's only p tag, instead of the author.
        tier_by_recipient: Option<bool>,

        /// Keys that may not write. A ban beats every grant.
        write_deny: KeyList,
        /// In global: events, by id or address, that may not be written, reposted or read. No ban reaches a control event.
        event_deny: EventList,
        /// Follow sets and starter packs whose keys may not write, staff excepted.
        write_deny_lists: BTreeSet<ListName>,
        /// Whether keys that are banned from the whole relay may still write this kind.
        skip_global_bans: Option<bool>,

        /// Keys that may write, or "*" for everyone.
        write_allow: Allowed,
        /// Whether those whom the admins follow may write.
        write_allow_follows: Option<bool>,
        /// Curators: they and those they follow may write and read.
        follows_whitelist_admins: KeySet,
        /// Curators: they and those they follow may write.
        write_follows_whitelist: KeySet,
        /// Anyone may write an event that p-tags one of these keys.
        write_allow_if_tagged: KeySet,
        /// Follow sets and starter packs whose keys may write.
        write_allow_lists: BTreeSet<ListName>,
        /// Whether the global audience may write, and anyone whose only p tag names one of them.
        write_allow_if_member_tagged: Option<bool>,
        /// Whether the global audience may write, and anyone who p-tags at least one of them.
        write_allow_if_any_member_tagged: Option<bool>,

        /// The most bytes in the minified event.
        size_limit: Option<u64>,
        /// The most bytes in the content.
        content_limit: Option<u64>,
        /// The most seconds that an event may be dated back, or 0 for no bound.
        max_age_of_event: Option<ZeroIsOff>,
        /// The most seconds that an event may be dated ahead, or 0 for no bound.
        max_age_event_in_future: Option<ZeroIsOff>,

        /// Events must expire within this ISO 8601 duration, such as "P7D".
        max_expiry_duration: Option<IsoDuration>,
        /// Events must expire within this many seconds. max_expiry_duration comes first.
        max_expiry: Option<ZeroIsOff>,
        /// Whether events must carry the "-" tag (NIP-70).
        protected_required: Option<bool>,
        /// Events must have a d tag, and every d tag must match.
        identifier_regex: Option<Pattern>,
        /// For each tag name, the pattern that its values must match.
        tag_validation: Option<BTreeMap<String, Pattern>>,
        /// Tags that events must have.
        must_have_tags: Option<BTreeSet<String>>,
        /// Whether events must p-tag an owner or an admin. The staff's own, deletions and requests to vanish need not.
        must_tag_staff: Option<bool>,
        /// The only tags that events may have.
        allowed_tags: Option<BTreeSet<String>>,

        /// Keys that may read, or "*" for everyone.
        read_allow: Allowed,
        /// Whether those whom the global grants let write may read.
        read_allow_members: Option<bool>,
        /// Keys that may not read.
        read_deny: KeyList,
        /// Curators: they and those they follow may read.
        read_follows_whitelist: KeySet,
        /// Whether only an event's author and the keys it p-tags may read it.
        privileged: Option<bool>,
        /// With privileged: whether the keys that an event p-tags are left out, so that only its author may read it.
        privileged_author_only: Option<bool>,

        /// A program that judges each event.
        script: Option<String>,
        /// How the script is spoken to: "orly" or "strfry".
        script_protocol: Option<ScriptProtocol>,
        /// What a failed script counts as, instead of what default_policy says.
        script_on_error: Option<OnError>,
        /// Whether the script also judges reads.
        script_reads: Option<bool>,

        /// Whether the connection must have authenticated (NIP-42).
        auth_required: Option<bool>,
        /// The connection must have authenticated as one of these keys. "*" switches that off.
        auth_allow: Allowed,
        /// HTTP gates, named in the local settings, that must all say yes.
        gates: Option<BTreeSet<LocalName>>,
        /// Whether the gates are asked about the key in the event's only p tag, instead of the writer.
        gates_ask_recipient: Option<bool>,
        /// Whether a yes for either the writer or the key in the only p tag is enough for the gates.
        gates_ask_writer_or_recipient: Option<bool>,
        /// Whether the staff pass the gates without being asked about.
        gates_skip_staff: Option<bool>,
        /// Whether members pass the gates without being asked about.
        gates_skip_members: Option<bool>,
        /// The author must have a NIP-05 name at one of these domains.
        nip05_domains: Option<BTreeSet<LocalName>>,

        /// The most bytes a second from one author, or 0 for no bound.
        rate_limit: Option<ZeroIsOff>,
        /// The most events or bytes in a span of time, for each address, network, author, site, recipient or tier.
        rate_limits: Option<RateLimits>,
        /// For how long an address is refused once it keeps going over the rate limits.
        rate_penalty: Option<RatePenalty>,
        /// The only addresses and ranges from which clients may write.
        ip_allow: Option<BTreeSet<Cidr>>,
        /// Addresses and ranges from which clients may not write.
        ip_deny: Option<BTreeSet<Cidr>>,
        /// The least proof of work, in bits (NIP-13).
        min_pow: Option<ZeroIsOff>,
        /// The most p tags.
        max_mentions: Option<u64>,
        /// The most tags.
        max_tags: Option<u64>,
        /// The most links in the content.
        max_links: Option<u64>,
        /// For each tag name, the values that it may not have, in any case.
        deny_tags: Option<BTreeMap<String, BTreeSet<String>>>,
        /// Sites that events may not link to.
        deny_sites: Option<Sites>,
        /// Samples that the content may not be much like.
        deny_like: Option<Samples>,
        /// Passages and links that nothing a reader sees may have, however they are spaced or spelt.
        deny_passages: Option<Passages>,
        /// Text that the content may not contain, in any case.
        deny_words: Option<Words>,
        /// Whether deny_words also see through look-alike letters, accents and invisible characters.
        deny_lookalikes: Option<bool>,
        /// Tags, such as "title", "summary" and "t", in whose values deny_words are looked for too.
        deny_words_in_tags: Option<BTreeSet<String>>,
        /// Patterns that the content may not match.
        deny_patterns: Option<Vec<Pattern>>,
        /// For how many seconds the same content is refused again, or 0 for none.
        duplicate_window: Option<ZeroIsOff>,
        /// The fewest characters in content that can count as a duplicate.
        duplicate_min_length: Option<u64>,
        /// For how many seconds a text is refused that is much like an accepted one, or 0 for none.
        near_duplicate_window: Option<ZeroIsOff>,
        /// How many keys that are not trusted may send the same passage or link, in anything that people read.
        repeat_limit: Option<RepeatLimit>,
        /// Whether the budgets of sites count every link that a reader sees, and not only those in the content.
        count_all_links: Option<bool>,
        /// A copied event that is dated within this many seconds meets repeat_limit and its author's budgets.
        check_copied_within: Option<ZeroIsOff>,

        /// For how long stored events are kept, as an ISO 8601 duration such as "P30D". It needs --min-retention.
        keep_for: Option<IsoDuration>,

        /// For each reason, what the author is told.
        messages: Option<Messages>,
        /// The reasons for which an event is dropped without telling its author.
        shadow: Option<BTreeSet<ReasonName>>,

        /// In global: whether kinds outside the whitelist may be written.
        write_allow_permissive: Option<bool>,
        /// In global: whether kinds outside the whitelist may be read.
        read_allow_permissive: Option<bool>,
    }
}

impl Rule {
    /// The fields that say who may write, which are set and so make an audience.
    pub fn write_grants(&self) -> impl Iterator<Item = &'static str> + use<> {
        in_use([
            ("write_allow", self.write_allow.is_off()),
            ("write_allow_follows", self.write_allow_follows.is_off()),
            ("follows_whitelist_admins", self.follows_whitelist_admins.is_off()),
            ("write_follows_whitelist", self.write_follows_whitelist.is_off()),
            ("write_allow_if_tagged", self.write_allow_if_tagged.is_off()),
            ("write_allow_lists", self.write_allow_lists.is_off()),
            ("write_allow_if_member_tagged", self.write_allow_if_member_tagged.is_off()),
            ("write_allow_if_any_member_tagged", self.write_allow_if_any_member_tagged.is_off()),
        ])
    }

    /// Whether the audience is the global one, and those who write to it.
    pub fn admits_mail_to_members(&self) -> bool {
        !(self.write_allow_if_member_tagged.is_off() && self.write_allow_if_any_member_tagged.is_off())
    }

    /// Whether the same keys are named for writing and for reading, so that an edit should keep them the same.
    pub fn has_one_member_list(&self) -> bool {
        !self.read_allow.is_off() && self.read_allow == self.write_allow
    }

    pub fn has_read_grant(&self) -> bool {
        let curators = [&self.read_follows_whitelist, &self.follows_whitelist_admins];
        !(self.read_allow.is_off()
            && self.read_allow_members.is_off()
            && self.write_allow_follows.is_off()
            && self.privileged.is_off()
            && curators.iter().all(|keys| keys.is_empty()))
    }

    pub fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        let of_tags = self.tag_validation.iter().flat_map(BTreeMap::values);
        self.identifier_regex.iter().chain(of_tags).chain(self.deny_patterns.iter().flatten())
    }

    pub fn has_write_grant(&self) -> bool {
        self.write_grants().next().is_some()
    }

    /// The fields that are set, and that mean nothing unless reads are governed.
    pub fn read_fields(&self) -> impl Iterator<Item = &'static str> + use<> {
        in_use([
            ("read_allow", self.read_allow.is_off() || self.read_allow.everyone),
            ("read_deny", self.read_deny.is_off()),
            ("read_follows_whitelist", self.read_follows_whitelist.is_off()),
            ("privileged", self.privileged.is_off()),
            ("read_allow_permissive", self.read_allow_permissive.is_off()),
            ("script_reads", self.script_reads.is_off()),
        ])
    }

    /// The keys whose follow lists this rule reads.
    pub fn curators(&self) -> impl Iterator<Item = crate::Key> + '_ {
        [&self.follows_whitelist_admins, &self.write_follows_whitelist, &self.read_follows_whitelist]
            .into_iter()
            .flat_map(KeySet::iter)
    }

    pub fn named_lists(&self) -> impl Iterator<Item = &ListName> {
        self.write_allow_lists.iter().chain(&self.write_deny_lists)
    }

    /// The field that settles expiry in this rule, with its bound unless it switches expiry off.
    pub fn expiry(&self) -> Option<(&'static str, Option<u64>)> {
        let duration = self.max_expiry_duration.as_ref().map(|duration| ("max_expiry_duration", duration.seconds));
        let seconds = self.max_expiry.map(|seconds| ("max_expiry", seconds.get()));
        let (field, bound) = duration.filter(|(_, bound)| bound.is_some()).or(seconds).or(duration)?;
        Some((field, bound.filter(|seconds| *seconds > 0)))
    }
}

fn in_use<const N: usize>(fields: [(&'static str, bool); N]) -> impl Iterator<Item = &'static str> {
    fields.into_iter().filter_map(|(name, is_off)| (!is_off).then_some(name))
}

/// The four bounds that an admin may raise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Size,
    Content,
    Age,
    Future,
}

impl Limit {
    pub const ALL: [Self; 4] = [Self::Size, Self::Content, Self::Age, Self::Future];
    /// The value of a limit that is switched off, and so is higher than any other.
    pub const NONE: u64 = u64::MAX;

    pub fn field(self) -> &'static str {
        match self {
            Self::Size => "size_limit",
            Self::Content => "content_limit",
            Self::Age => "max_age_of_event",
            Self::Future => "max_age_event_in_future",
        }
    }

    /// The value that `rule` itself gives.
    pub fn of(self, rule: &Rule) -> Option<u64> {
        let age = |seconds: Option<ZeroIsOff>| seconds.map(|seconds| seconds.get().unwrap_or(Self::NONE));
        match self {
            Self::Size => rule.size_limit,
            Self::Content => rule.content_limit,
            Self::Age => age(rule.max_age_of_event),
            Self::Future => age(rule.max_age_event_in_future),
        }
    }

    pub fn set(self, rule: &mut Rule, value: u64) {
        let age = Some(ZeroIsOff(if value == Self::NONE { 0 } else { value }));
        match self {
            Self::Size => rule.size_limit = Some(value),
            Self::Content => rule.content_limit = Some(value),
            Self::Age => rule.max_age_of_event = age,
            Self::Future => rule.max_age_event_in_future = age,
        }
    }
}
