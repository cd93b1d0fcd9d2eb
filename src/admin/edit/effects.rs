//! What an edit achieves for the keys in it, and what it does to everyone else.

use super::document::Edit;
use crate::admin::loaded::LoadedState;
use crate::cli::failure::Failure;
use crate::cli::output;
use crate::decide::{Action, Reason, Snapshot, Verdict, Visibility};
use crate::event::Key;
use crate::policy::{Scope, Warning};
use crate::state::PolicyState;

/// A key that nothing names, to stand for everyone else.
pub const STRANGER: Key = Key([0xff; 32]);

/// The key's verdict in `scope`, unless a single kind still has what the edit was to lift everywhere.
pub fn outcome(edit: Edit, state: &PolicyState, snapshot: &Snapshot, key: Key, scope: Scope) -> Verdict {
    let verdict = snapshot.access(key, &[], scope);
    let is_left = |verdict: &Verdict| match edit {
        Edit::Unban => verdict.reason == Reason::Banned,
        Edit::Disallow => {
            verdict.reason == Reason::Granted
                && snapshot.access(STRANGER, &[], verdict.cause.and_then(|cause| cause.scope).unwrap_or(scope)).action
                    != Action::Accept
        }
        Edit::Ban | Edit::Allow => false,
    };
    let kinds = state.authority.layers().flat_map(|(_, policy)| policy.rules.keys());
    let kinds = kinds.filter(|_| scope == Scope::Global && edit.is_achieved(&verdict));
    let left = kinds.map(|kind| snapshot.access(key, &[], Scope::Kind(*kind))).find(is_left);
    left.unwrap_or(verdict)
}

pub fn standing(key: Key, verdict: &Verdict) -> String {
    let state = match verdict.reason {
        Reason::Banned => "is banned",
        Reason::Staff => "is staff, and so in every audience",
        Reason::Open => "is not banned, and everyone may write",
        Reason::Kind => "may not write, as the relay does not take this kind",
        _ if verdict.action == Action::Accept => "is not banned, and may write",
        _ => "is not banned, but may not write",
    };
    let cause = verdict.cause.map(|cause| format!(" ({} in {})", cause.path(), output::origin(cause.origin)));
    format!("{} {state}{}", key.to_npub(), cause.unwrap_or_default())
}

/// The kinds that a key that may write in general still may not.
pub fn still_closed(state: &PolicyState, snapshot: &Snapshot, key: Key) -> Option<Warning> {
    let is_closed = |scope| matches!(snapshot.access(key, &[], scope).reason, Reason::Audience | Reason::Banned);
    let kinds = state.authority.ruled_kinds();
    let closed: Vec<String> =
        kinds.into_iter().filter(|kind| is_closed(Scope::Kind(*kind))).map(|kind| kind.to_string()).collect();
    (!closed.is_empty()).then(|| {
        Warning::new(
            "",
            format!(
                "{} still may not write kind {}, which has its own audience or ban; see --kind",
                key.to_npub(),
                closed.join(", ")
            ),
        )
    })
}

/// Says so if a key that is banned from the whole relay can go on reading it.
pub fn still_reading(loaded: &LoadedState, state: &PolicyState, snapshot: &Snapshot, key: Key) -> Option<Warning> {
    let can_read = |reader: &[Key]| {
        snapshot.visibilities(None, reader).iter().any(|(_, visibility)| *visibility == Visibility::All)
    };
    let why = if can_read(&[]) {
        "as anyone can without authenticating"
    } else if loaded.leader.is_some() && !state.settings.sees_reads {
        "as no gateway runs here to govern reads"
    } else if !can_read(&[key]) {
        return None;
    } else if state.authority.base.policy.bans_stop_reading.is_some() {
        "as bans_stop_reading is off"
    } else {
        "until an owner sets bans_stop_reading"
    };
    Some(Warning::new("", format!("{} can still read, {why}", key.to_npub())))
}

/// An edit about a few keys must not open or close a kind to everyone. For reading that is only a
/// warning, unless something shows that there is a gateway.
pub fn side_effects(state: &PolicyState, before: &Snapshot, after: &Snapshot) -> Result<Option<Warning>, Failure> {
    let kinds = state.authority.layers().flat_map(|(_, policy)| policy.rules.keys().chain(&policy.kind.whitelist));
    let scopes: Vec<Scope> = kinds.map(|kind| Scope::Kind(*kind)).chain([Scope::Global]).collect();
    let change = |doing: &str, is_open: &dyn Fn(&Snapshot, Scope) -> bool| {
        let scope = *scopes.iter().find(|scope| is_open(before, **scope) != is_open(after, **scope))?;
        let verb = if is_open(after, scope) { "open" } else { "close" };
        Some(format!("this would also {verb} {scope} to {doing} by everyone else"))
    };
    let of_writes =
        change("writing", &|snapshot, scope| snapshot.access(STRANGER, &[], scope).action == Action::Accept);
    let of_reads =
        change("reading", &|snapshot, scope| snapshot.visibility(scope, &[STRANGER], false) == Visibility::All);
    let base = &state.authority.base.policy;
    let has_gateway = state.settings.sees_reads || base.global.read_allow.everyone || !base.unenforced(true).is_empty();
    match of_writes.or_else(|| of_reads.clone().filter(|_| has_gateway)) {
        Some(effect) => {
            Err(Failure::refused(format_args!("{effect}; to mean that, edit the policy and use `charter publish`")))
        }
        None => Ok(of_reads.map(|effect| Warning::new("", format!("behind a gateway, {effect}")))),
    }
}
