//! What an edit achieves for the keys in it, and what it does to everyone else.

use std::fmt;

use super::{Edit, EditRequest};
use crate::admin::{AdminError, AdminWarning, LoadedState, names};
use crate::authority::Origin;
use crate::decide::{Action, Reason, STRANGER, Snapshot, Verdict, Visibility};
use crate::event::{EventRef, Key};
use crate::moderation::reports::Subject;
use crate::policy::Field;
use crate::policy::Scope;
use crate::state::PolicyState;

/// Whether a key may write, or an event be written, and why.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Standing {
    pub subject: Subject,
    /// Its npub, its note or its address.
    pub name: String,
    pub verdict: Verdict,
    /// Whether everyone may write, so that the question is whether the key is trusted.
    pub is_about_trust: bool,
}

/// A scope that an edit would open or close to everyone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SideEffect {
    pub scope: Scope,
    pub opens: bool,
    pub is_about_reading: bool,
}

/// Why a banned key can go on reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WhyReadable {
    #[error("as anyone can without authenticating")]
    Public,
    #[error("as no gateway runs here to govern reads")]
    NoGateway,
    #[error("as bans_stop_reading is off")]
    SwitchedOff,
    #[error("until an owner sets bans_stop_reading")]
    NotSet,
}

impl EditRequest {
    pub(super) fn standings(&self, state: &PolicyState, snapshot: &Snapshot) -> Vec<Standing> {
        let of_event = |event: &EventRef| Standing {
            subject: Subject::Event(event.id()),
            name: event.to_string(),
            verdict: snapshot.event_ban(&event.id()).unwrap_or(Verdict::accept(Reason::Open)),
            is_about_trust: false,
        };
        self.keys
            .iter()
            .map(|key| self.standing(key, state, snapshot))
            .chain(self.events.iter().map(of_event))
            .collect()
    }

    /// The keys that another ban or grant will hold once the timed one of this edit has ended.
    pub(super) fn outlasted(&self, after: &PolicyState) -> Vec<AdminWarning> {
        let Some(until) = self.terms.until else { return Vec::new() };
        let mut later = after.clone();
        later.set_time(until);
        // Its end works as lifting it would, which also looks at what single kinds still have.
        let (edit, reason) = match self.edit {
            Edit::Ban => (Edit::Unban, Reason::Banned),
            Edit::Allow => (Edit::Disallow, Reason::Granted),
            Edit::Unban | Edit::Disallow => return Vec::new(),
        };
        let standings = Self { edit, ..self.clone() }.standings(&later, &later.snapshot());
        standings.into_iter().filter(|left| left.verdict.reason == reason).map(AdminWarning::Outlasted).collect()
    }

    /// The key's verdict in the scope, unless a single kind still has what the edit was to lift everywhere.
    fn standing(&self, key: Key, state: &PolicyState, snapshot: &Snapshot) -> Standing {
        let Self { edit, scope, .. } = *self;
        let is_about_trust = matches!(edit, Edit::Allow | Edit::Disallow)
            && scope == Scope::Global
            && snapshot.allowing_means_trusting();
        let general = Standing {
            subject: Subject::Key(key),
            name: key.to_npub(),
            verdict: snapshot.standing(key, scope),
            is_about_trust,
        };
        let is_left = |verdict: &Verdict| match edit {
            Edit::Unban => verdict.reason == Reason::Banned,
            Edit::Disallow => {
                let granting = verdict.cause.and_then(|cause| cause.scope).unwrap_or(scope);
                verdict.reason == Reason::Granted && snapshot.access(STRANGER, &[], granting).action != Action::Accept
            }
            Edit::Ban | Edit::Allow => false,
        };
        let kinds = state.authority.ruled_scopes().filter(|_| scope == Scope::Global && edit.is_achieved(&general));
        match kinds.map(|scope| snapshot.access(key, &[], scope)).find(is_left) {
            Some(verdict) => Standing { verdict, is_about_trust: false, ..general },
            None => general,
        }
    }
}

/// The kinds that a key that may write in general still may not.
pub fn still_closed(state: &PolicyState, snapshot: &Snapshot, key: Key) -> Option<AdminWarning> {
    let is_closed = |scope| matches!(snapshot.access(key, &[], scope).reason, Reason::Audience | Reason::Banned);
    let closed = Vec::from_iter(state.authority.ruled_kinds().into_iter().filter(|kind| is_closed(Scope::Kind(*kind))));
    (!closed.is_empty()).then_some(AdminWarning::StillClosed(key, closed))
}

/// Says so if a key that is allowed must still pass the gates.
pub fn still_gated(state: &PolicyState, key: Key) -> Option<AdminWarning> {
    let global = &state.authority.base.policy.global;
    let is_spared = !global.gates_skip_members.is_off()
        || (!global.gates_skip_staff.is_off() && state.authority.staff.contains(&key));
    (!global.gates.is_off() && !is_spared).then_some(AdminWarning::StillGated(key))
}

/// Says so if a key that is banned from the whole relay can go on reading it.
pub fn still_reading(loaded: &LoadedState, state: &PolicyState, snapshot: &Snapshot, key: Key) -> Option<AdminWarning> {
    let can_read = |reader: &[Key]| {
        snapshot.visibilities(None, reader).iter().any(|(_, visibility)| *visibility == Visibility::All)
    };
    let why = if can_read(&[]) {
        WhyReadable::Public
    } else if loaded.leader.is_some() && !state.settings.sees_reads {
        WhyReadable::NoGateway
    } else if !can_read(&[key]) {
        return None;
    } else if state.authority.base.policy.bans_stop_reading.is_some() {
        WhyReadable::SwitchedOff
    } else {
        WhyReadable::NotSet
    };
    Some(AdminWarning::StillReads(key, why))
}

/// An edit about a few keys must not open or close a kind to everyone. For reading that is only a
/// warning, unless something shows that there is a gateway.
pub fn side_effects(
    state: &PolicyState,
    before: &Snapshot,
    after: &Snapshot,
) -> Result<Option<AdminWarning>, AdminError> {
    let whitelisted = state.authority.layers().flat_map(|(_, policy)| &policy.kind.whitelist).copied().map(Scope::Kind);
    let scopes = Vec::from_iter(state.authority.ruled_scopes().chain(whitelisted).chain([Scope::Global]));
    let [of_writes, of_reads] = [false, true].map(|is_about_reading| {
        let is_open = |snapshot: &Snapshot, scope| match is_about_reading {
            true => snapshot.visibility(scope, &[STRANGER], false) == Visibility::All,
            false => snapshot.access(STRANGER, &[], scope).action == Action::Accept,
        };
        let scope = *scopes.iter().find(|scope| is_open(before, **scope) != is_open(after, **scope))?;
        Some(SideEffect { scope, opens: is_open(after, scope), is_about_reading })
    });
    let base = &state.authority.base.policy;
    let has_gateway = state.settings.sees_reads || base.global.read_allow.everyone || !base.unenforced(true).is_empty();
    match of_writes.or(of_reads.filter(|_| has_gateway)) {
        Some(effect) => Err(AdminError::SideEffect(effect)),
        None => Ok(of_reads.map(AdminWarning::BehindGateway)),
    }
}

impl fmt::Display for Standing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = match self.verdict.reason {
            Reason::Banned | Reason::BannedEvent => "is banned",
            _ if matches!(self.subject, Subject::Event(_)) => "is not banned",
            Reason::Granted if self.is_about_trust => "is trusted",
            Reason::Open if self.is_about_trust => "is not trusted, and may write as anyone may",
            Reason::Staff => "is staff, and so in every audience",
            Reason::Open => "is not banned, and everyone may write",
            Reason::Kind => "may not write, as the relay does not take this kind",
            _ if self.verdict.action == Action::Accept => "is not banned, and may write",
            _ => "is not banned, but may not write",
        };
        write!(out, "{} {state}", self.name)?;
        let Some(cause) = self.verdict.cause else { return Ok(()) };
        let is_delegated = matches!(cause.origin, Origin::Delegated { .. });
        let remedy = if cause.field == crate::decide::INVITES {
            "; the staff can end that on the server, in its console or by NIP-86"
        } else if is_delegated {
            "; they or an owner can lift that on the server, in its console or by NIP-86"
        } else {
            ""
        };
        write!(out, " ({} in {}{remedy})", cause.path(), names::origin(cause.origin))
    }
}

impl fmt::Display for SideEffect {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = if self.opens { "open" } else { "close" };
        let doing = if self.is_about_reading { "reading" } else { "writing" };
        write!(out, "this would also {verb} {} to {doing} by everyone else", self.scope)
    }
}
