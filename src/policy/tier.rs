//! Tiers: other limits and checks for people who are more or less trusted.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::field::{Field, record};
use super::groups::Groups;
use super::reader::{Node, Reader};
use super::{Condition, ListName, Place, Policy, Rule, Rules, Scope, Warning, ZeroIsOff};
use crate::event::{KeySet, first_kinds_of_rows};
use crate::limits;

const NAME_BYTES: usize = 24;

/// These fields say who may write or read, or which rule applies, and a tier does neither.
const NOT_IN_A_TIER: &[&str] = &[
    "_copies_global",
    "clients_only",
    "falls_back_to_global",
    "tier_by_recipient",
    "write_deny",
    "event_deny",
    "write_deny_lists",
    "skip_global_bans",
    "write_allow",
    "write_allow_follows",
    "follows_whitelist_admins",
    "write_follows_whitelist",
    "write_allow_if_tagged",
    "write_allow_lists",
    "write_allow_if_member_tagged",
    "write_allow_if_any_member_tagged",
    "write_allow_permissive",
    "read_allow",
    "read_allow_members",
    "read_deny",
    "read_follows_whitelist",
    "read_allow_permissive",
    "privileged",
    "privileged_author_only",
    "script_reads",
];

record! {
    /// Limits, requirements and checks for some authors. It never grants or bans.
    pub struct Tier {
        /// What refusals, logs and metrics call it.
        name: TierName,
        /// A note for people.
        description: Option<String>,
        /// Who is in it, unless they are in an earlier tier. Without this, everyone who is left.
        who: Option<Who>,
        /// Its rule for every kind.
        global: Rule,
        /// Its rules for groups of kinds, such as "reactions" and "lists".
        groups: Groups,
        /// Its rules for single kinds, and for ranges of kinds.
        rules: Rules,
    }
}

record! {
    /// Who is in a tier. Any one of these is enough.
    pub struct Who {
        /// The admins' follows, invited people, and the keys in the global write_allow.
        members: Option<bool>,
        /// These keys.
        keys: KeySet,
        /// Those in these follow sets and starter packs.
        lists: BTreeSet<ListName>,
        /// Whoever this many of the admins' follows follow.
        min_followers: Option<u64>,
        /// Whoever has had a write accepted here on this many earlier days.
        active_days: Option<u64>,
        /// An event with this much proof of work, in bits (NIP-13).
        min_pow: Option<ZeroIsOff>,
    }
}

/// Short and plain, so that it is safe in any message or label, and a verdict can carry it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TierName([u8; NAME_BYTES]);

impl TierName {
    /// With zeros after it.
    pub fn padded(&self) -> &[u8; NAME_BYTES] {
        &self.0
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0')
    }
}

impl Field for TierName {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let expected = format!("a name of up to {NAME_BYTES} letters from a to z, digits, \"-\" and \"_\"");
        let name = reader.string(node, &expected)?.trim().to_ascii_lowercase();
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        if !is_plain || !(1..=NAME_BYTES).contains(&name.len()) {
            return reader.mismatch(node, &expected);
        }
        Some(Self(std::array::from_fn(|at| name.as_bytes().get(at).copied().unwrap_or(0))))
    }

    fn schema() -> Value {
        json!({"type": "string", "pattern": format!("^[A-Za-z0-9_-]{{1,{NAME_BYTES}}}$")})
    }
}

impl Serialize for TierName {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

impl fmt::Display for TierName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.as_str())
    }
}

impl fmt::Debug for TierName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(out)
    }
}

impl Tier {
    pub(crate) fn all_rules(&self) -> impl Iterator<Item = (Scope, &Rule)> {
        let groups = self.groups.iter().map(|(group, rule)| (Scope::Group(*group), rule));
        std::iter::once((Scope::Global, &self.global)).chain(groups).chain(self.rules.iter())
    }

    pub(crate) fn rule_mut(&mut self, scope: Scope) -> &mut Rule {
        match scope {
            Scope::Global => &mut self.global,
            Scope::Kind(kind) => self.rules.own_mut(kind),
            Scope::Range(range) => self.rules.ranges.entry(range).or_default(),
            Scope::Group(group) => self.groups.entry(group).or_default(),
        }
    }
}

impl Who {
    pub(crate) fn takes_members(&self) -> bool {
        !self.members.is_off()
    }

    pub(crate) fn work(&self) -> Option<u64> {
        self.min_pow?.get()
    }

    /// Whether it takes everyone whom `other` takes.
    fn includes(&self, other: &Self) -> bool {
        let is_at_most = |ours: Option<u64>, theirs: u64| ours.is_some_and(|ours| ours <= theirs);
        other.conditions().all(|condition| match condition {
            Condition::Members => self.takes_members(),
            Condition::Keys(keys) => keys.without(&self.keys).next().is_none(),
            Condition::Lists(lists) => lists.is_subset(&self.lists),
            Condition::Followers(least) => is_at_most(self.min_followers, least),
            Condition::ActiveDays(least) => is_at_most(self.active_days, least),
            Condition::Work(least) => is_at_most(self.work(), least),
        })
    }

    /// Makes it take everyone whom `more` takes too.
    pub(crate) fn add(&mut self, more: &Self) {
        let least = |ours: Option<u64>, theirs: u64| Some(ours.map_or(theirs, |ours| ours.min(theirs)));
        for condition in more.conditions() {
            match condition {
                Condition::Members => self.members = Some(true),
                Condition::Keys(keys) => self.keys = self.keys.union(keys),
                Condition::Lists(lists) => self.lists.extend(lists.iter().cloned()),
                Condition::Followers(followers) => self.min_followers = least(self.min_followers, followers),
                Condition::ActiveDays(days) => self.active_days = least(self.active_days, days),
                Condition::Work(bits) => self.min_pow = least(self.work(), bits).map(ZeroIsOff),
            }
        }
    }
}

impl Policy {
    pub(crate) fn numbered_tiers(&self) -> impl Iterator<Item = (u8, &Tier)> {
        (0..=u8::MAX).zip(&self.tiers)
    }

    /// The policy's own rules, and then each tier's.
    pub(crate) fn rules_with_tiers(&self) -> impl Iterator<Item = (Place, &Rule)> {
        let own = self.all_rules().map(|(scope, rule)| (Place { tier: None, scope }, rule));
        let of_tiers = self.numbered_tiers().flat_map(|(index, tier)| {
            tier.all_rules().map(move |(scope, rule)| (Place { tier: Some(index), scope }, rule))
        });
        own.chain(of_tiers)
    }

    /// The rules from which a place takes its fields. The first of them that sets a field decides it.
    pub(crate) fn rules_for(&self, place: Place) -> impl Iterator<Item = (Place, &Rule)> {
        let tier = place.tier.and_then(|index| self.tiers.get(usize::from(index)));
        let of_group = place.scope.group().and_then(|group| Some((Scope::Group(group), tier?.groups.get(&group)?)));
        let found = [
            (place.tier, tier.and_then(|tier| tier.rules.find(place.scope))),
            (None, self.rules.find(place.scope)),
            (place.tier, of_group),
            (place.tier, tier.map(|tier| (Scope::Global, &tier.global))),
            (None, Some((Scope::Global, &self.global))),
        ];
        found.into_iter().filter_map(|(tier, found)| found.map(|(scope, rule)| (Place { tier, scope }, rule)))
    }

    /// The rules and the table of kinds cut the kinds into spans, within which all kinds are treated alike.
    pub(crate) fn first_kinds_of_spans(&self) -> BTreeSet<u16> {
        let ruled = self.rules_with_tiers().filter_map(|(place, _)| place.scope.range());
        ruled.flat_map(|range| [range.first, range.last.wrapping_add(1)]).chain(first_kinds_of_rows()).collect()
    }

    pub(crate) fn rule_at_mut(&mut self, place: Place) -> &mut Rule {
        match place.tier.map(usize::from).filter(|index| *index < self.tiers.len()) {
            Some(index) => self.tiers[index].rule_mut(place.scope),
            None => self.rule_mut(place.scope),
        }
    }

    pub(crate) fn tier_conditions(&self) -> impl Iterator<Item = &Who> {
        self.tiers.iter().filter_map(|tier| tier.who.as_ref())
    }

    /// Whether the admins' follow lists are read, to grant or to place people in tiers.
    pub(crate) fn needs_admins_follows(&self) -> bool {
        self.reads_follows() || self.conditions().any(Condition::needs_admins_follows)
    }

    pub(crate) fn tiers_count_followers(&self) -> bool {
        self.conditions().any(Condition::needs_web_of_trust)
    }

    pub(crate) fn tiers_count_days(&self) -> bool {
        self.conditions().any(Condition::needs_active_days)
    }

    pub(crate) fn asks_for_retention(&self) -> bool {
        self.rules_with_tiers().any(|(_, rule)| !rule.keep_for.is_off())
    }

    /// Whether the members' follow lists are read.
    pub(crate) fn needs_web_of_trust(&self) -> bool {
        (self.min_followers().is_some() && self.reads_follows()) || self.tiers_count_followers()
    }

    /// Whether being a member counts for something even where everyone may write.
    pub(crate) fn favours_members(&self) -> bool {
        self.has_outside_bans()
            || self.tier_conditions().any(Who::takes_members)
            || self.rules_with_tiers().any(|(_, rule)| !rule.gates_skip_members.is_off())
    }

    pub(super) fn mistakes_in_tiers(&self) -> Vec<Warning> {
        let mut mistakes = Vec::new();
        for (index, tier) in self.tiers.iter().enumerate() {
            let mut report =
                |field: &str, message| mistakes.push(Warning::new(format!("tiers[{index}]{field}"), message));
            if tier.name == TierName::default() {
                report(".name", "a tier needs a name".to_owned());
            } else if self.tiers[..index].iter().any(|earlier| earlier.name == tier.name) {
                report(".name", format!("two tiers are called \"{}\"", tier.name));
            }
            let who = tier.who.clone().unwrap_or_default();
            if who.min_followers == Some(0) {
                report(".who.min_followers", "it must be 1 or more".to_owned());
            }
            if who.active_days.is_some_and(|days| !(1..=limits::ACTIVE_DAYS).contains(&days)) {
                report(".who.active_days", format!("it must be from 1 to {}", limits::ACTIVE_DAYS));
            }
            for (scope, rule) in tier.all_rules() {
                for field in
                    rule.changes_from(&Rule::default()).into_iter().filter(|field| NOT_IN_A_TIER.contains(field))
                {
                    let message =
                        format!("a tier sets only limits, requirements and checks; move this to {}", scope.path(field));
                    report(&format!(".{}", scope.path(field)), message);
                }
            }
        }
        mistakes
    }

    /// The staff are in the first tier, so that one is always reached.
    pub(super) fn unreachable_tiers(&self) -> Vec<Warning> {
        let mut warnings = Vec::new();
        let mut taken = Who::default();
        let mut takes_the_rest = None;
        for (index, tier) in self.tiers.iter().enumerate() {
            let why = match (&tier.who, takes_the_rest) {
                (_, Some(earlier)) => Some(format!("\"{earlier}\" has no `who`, and so takes everyone before it")),
                (Some(who), None) if index > 0 && Who::default().includes(who) => Some("its `who` names nobody".into()),
                (Some(who), None) if index > 0 && taken.includes(who) => {
                    Some("earlier tiers take all whom it names".into())
                }
                _ => None,
            };
            if let Some(why) = why {
                warnings.push(Warning::new(
                    format!("tiers[{index}]"),
                    format!("nobody can reach \"{}\": {why}", tier.name),
                ));
            }
            match &tier.who {
                Some(who) => taken.add(who),
                None => takes_the_rest = takes_the_rest.or(Some(tier.name)),
            }
        }
        warnings
    }
}
