//! What the policy asks of the stateful checks, which the core only passes on.

use std::collections::BTreeSet;

use super::Cause;
use crate::authority::Base;
use crate::policy::{Field, LocalName, OnError, RateLimits, RatePenalty, Scope, ScriptProtocol};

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
    pub gates: Setting<BTreeSet<LocalName>>,
    pub gates_ask_recipient: bool,
    pub gates_skip_staff: bool,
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
    pub cause: Cause,
}

impl StatefulChecks {
    /// `None` if there is nothing on it.
    pub fn compile(base: &Base, scope: Scope) -> Option<Self> {
        let min_length =
            setting!(base, scope, duplicate_min_length).map_or(DEFAULT_DUPLICATE_MIN_LENGTH, |(length, _)| length);
        let gates = setting!(base, scope, gates);
        let stateful_checks = Self {
            rate_limits: setting!(base, scope, rate_limits),
            bytes_per_second: setting!(base, scope, rate_limit).map(|(rate, cause)| (rate.0, cause)),
            penalty: setting!(base, scope, rate_penalty),
            duplicates: setting!(base, scope, duplicate_window).map(|(window, cause)| ((window.0, min_length), cause)),
            gates_ask_recipient: gates.is_some() && setting!(base, scope, gates_ask_recipient).is_some(),
            gates_skip_staff: gates.is_some() && setting!(base, scope, gates_skip_staff).is_some(),
            gates,
            nip05_domains: setting!(base, scope, nip05_domains),
            scripts: scripts(base, scope),
        };
        (stateful_checks != Self::default()).then_some(stateful_checks)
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
        ];
        causes.into_iter().flatten().chain(self.scripts.iter().map(|script| script.cause))
    }
}

fn scripts(base: &Base, scope: Scope) -> Vec<Script> {
    // A kind that sets its script to "" is spared the global one too.
    if setting!(base, scope, script).is_none() {
        return Vec::new();
    }
    let script = |at| {
        Some(Script {
            path: base.policy.rule(at)?.script.clone().filter(|path| !path.is_off())?,
            protocol: setting!(base, at, script_protocol).map_or(ScriptProtocol::Orly, |(protocol, _)| protocol),
            on_error: base.policy.script_on_error(scope),
            sees_reads: setting!(base, at, script_reads).and(setting!(base, scope, script_reads)).is_some(),
            cause: Cause::rule(base.origin, at, "script"),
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
