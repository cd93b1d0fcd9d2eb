//! What the policy asks of the stateful checks, which the core only passes on.

use std::collections::BTreeSet;

use super::conditions::Inherited;
use super::{Cause, Snapshot};
use crate::event::Key;
use crate::policy::{Field, Per, Policy, RateLimit};
use crate::policy::{LocalName, OnError, RateLimits, RatePenalty, RepeatLimit, Scope, ScriptProtocol};

/// A field's value for one kind, and where it was set.
pub type Setting<T> = Option<(T, Cause)>;

const DEFAULT_DUPLICATE_MIN_LENGTH: u64 = 50;

#[derive(Debug, Default, PartialEq)]
pub struct StatefulChecks {
    pub rate_limits: Setting<RateLimits>,
    pub bytes_per_second: Setting<u64>,
    pub penalty: Setting<RatePenalty>,
    /// The window in seconds, and the least length that counts.
    pub duplicates: Setting<(u64, u64)>,
    pub near_duplicate_window: Setting<u64>,
    /// Whether any tier compares its texts of this kind with accepted ones.
    pub remembers_texts: bool,
    /// Whether this is the first tier, whose links make a site free of some budget.
    pub vouches_for_sites: bool,
    pub repeat_limit: Setting<RepeatLimit>,
    /// For how long the passages of trusted people are remembered, if any rule limits repeats.
    pub remembers_passages_for: Option<u64>,
    pub counts_all_links: bool,
    /// Whether this is the first tier, and some budget grows with what it writes.
    pub sizes_budgets: bool,
    pub checks_copied_within: Option<u64>,
    pub gates: Setting<BTreeSet<LocalName>>,
    pub gates_ask_recipient: bool,
    pub gates_ask_writer_or_recipient: bool,
    pub gates_skip_staff: bool,
    pub gates_skip_members: bool,
    pub nip05_domains: Setting<BTreeSet<LocalName>>,
    /// The global script, then the kind's.
    pub scripts: Vec<Script>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Script {
    pub path: String,
    pub protocol: ScriptProtocol,
    pub on_error: OnError,
    pub sees_reads: bool,
    /// Whether the local policy file names it too, so that it may be any command.
    pub is_the_operators: bool,
    pub cause: Cause,
}

impl StatefulChecks {
    /// `None` if there is nothing on it.
    pub(super) fn compile(inherited: Inherited<'_>) -> Option<Self> {
        let min_length =
            setting!(inherited, duplicate_min_length).map_or(DEFAULT_DUPLICATE_MIN_LENGTH, |(length, _)| length);
        let gates = setting!(inherited, gates);
        let policy = inherited.policy();
        let is_first_tier = inherited.place.tier == Some(0);
        let repeat_limits = policy.rules_with_tiers().filter_map(|(_, rule)| rule.repeat_limit);
        let stateful_checks = Self {
            rate_limits: setting!(inherited, rate_limits),
            bytes_per_second: setting!(inherited, rate_limit).map(|(rate, cause)| (rate.0, cause)),
            penalty: setting!(inherited, rate_penalty),
            duplicates: setting!(inherited, duplicate_window).map(|(window, cause)| ((window.0, min_length), cause)),
            near_duplicate_window: setting!(inherited, near_duplicate_window).map(|(window, cause)| (window.0, cause)),
            remembers_texts: inherited.in_every_tier().any(|other| setting!(other, near_duplicate_window).is_some()),
            vouches_for_sites: is_first_tier && rate_limits(policy).any(|limit| limit.per == Per::Site),
            repeat_limit: setting!(inherited, repeat_limit),
            remembers_passages_for: repeat_limits.filter(|limit| !limit.is_off()).map(|limit| limit.seconds).max(),
            counts_all_links: setting!(inherited, count_all_links).is_some(),
            sizes_budgets: is_first_tier && rate_limits(policy).any(|limit| limit.grows_from.is_some()),
            checks_copied_within: setting!(inherited, check_copied_within).map(|(seconds, _)| seconds.0),
            gates_skip_members: gates.is_some() && setting!(inherited, gates_skip_members).is_some(),
            gates_ask_writer_or_recipient: gates.is_some()
                && setting!(inherited, gates_ask_writer_or_recipient).is_some(),
            gates_ask_recipient: gates.is_some() && setting!(inherited, gates_ask_recipient).is_some(),
            gates_skip_staff: gates.is_some() && setting!(inherited, gates_skip_staff).is_some(),
            gates,
            nip05_domains: setting!(inherited, nip05_domains),
            scripts: scripts(inherited),
        };
        (stateful_checks != Self::default()).then_some(stateful_checks)
    }

    pub fn use_addresses(&self) -> bool {
        let uses_one =
            |limit: &RateLimit| matches!(limit.per, Per::Ip | Per::Network) || limit.network_percent.is_some();
        self.penalty.is_some() || self.rate_limits.iter().flat_map(|(limits, _)| &limits.0).any(uses_one)
    }

    /// The fields that have a gate, a domain or a script asked about the author's writes.
    pub fn asked_about<'a>(&'a self, author: &Key, snapshot: &Snapshot) -> impl Iterator<Item = Cause> + use<'a> {
        let is_let_past = (self.gates_skip_staff && snapshot.is_staff(author))
            || (self.gates_skip_members && snapshot.membership(author).is_some());
        let gates = self.gates.iter().filter(move |_| !is_let_past || self.gates_ask_recipient);
        gates.chain(&self.nip05_domains).map(|(_, cause)| *cause).chain(self.scripts.iter().map(|script| script.cause))
    }

    /// The fields that are in use.
    pub fn causes(&self) -> impl Iterator<Item = Cause> {
        fn cause<T>(setting: &Setting<T>) -> Option<Cause> {
            setting.as_ref().map(|(_, cause)| *cause)
        }
        let causes = [
            cause(&self.rate_limits),
            cause(&self.bytes_per_second),
            cause(&self.penalty),
            cause(&self.gates),
            cause(&self.nip05_domains),
            cause(&self.duplicates),
            cause(&self.near_duplicate_window),
            cause(&self.repeat_limit),
        ];
        causes.into_iter().flatten().chain(self.scripts.iter().map(|script| script.cause))
    }
}

fn rate_limits(policy: &Policy) -> impl Iterator<Item = &RateLimit> {
    policy.rules_with_tiers().flat_map(|(_, rule)| &rule.rate_limits).flat_map(|limits| &limits.0)
}

pub(super) fn scripts(inherited: Inherited<'_>) -> Vec<Script> {
    // A kind that sets its script to "" is spared the global one too.
    if setting!(inherited, script).is_none() {
        return Vec::new();
    }
    let scope = inherited.place.scope;
    let script = |at| {
        let there = inherited.for_scope(at);
        let is_set_there = |cause: &Cause| (cause.scope == Some(Scope::Global)) == (at == Scope::Global);
        let (path, cause) = setting!(there, script).filter(|(_, cause)| is_set_there(cause))?;
        Some(Script {
            is_the_operators: inherited.authority.operators_scripts.contains(&path),
            path,
            protocol: setting!(there, script_protocol).map_or(ScriptProtocol::Orly, |(protocol, _)| protocol),
            on_error: inherited.policy().script_on_error(inherited.place),
            sees_reads: setting!(there, script_reads).and(setting!(inherited, script_reads)).is_some(),
            cause,
        })
    };
    let mut scripts: Vec<Script> = [Scope::Global, scope].into_iter().filter_map(script).collect();
    scripts.dedup_by(|own, global| {
        let is_same = own.path == global.path;
        global.sees_reads |= is_same && own.sees_reads;
        is_same
    });
    scripts
}
