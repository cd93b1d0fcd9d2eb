//! Banning and allowing keys, and banning events, without touching anyone else.

mod delegated;
mod document;
mod effects;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

pub use self::delegated::DelegatedEdit;
pub use self::effects::{SideEffect, Standing, WhyReadable};
use self::effects::{side_effects, still_closed, still_gated, still_reading};
use super::draft::{self, Draft};
use super::{AdminError, AdminWarning, LoadedState, MembersLists, PendingUpdate};
use crate::authority::Origin;
use crate::decide::{Action, Reason, STRANGER, Snapshot};
use crate::event::{EventRef, Key, KeySet};
use crate::moderation::reports::Subject;
use crate::moderation::{Decision, Moderation, ModerationError};
pub use crate::policy::Edit;
use crate::policy::{Field, Policy, Rule, Scope, Terms};
use crate::state::PolicyState;

#[derive(Clone)]
pub struct EditRequest {
    pub edit: Edit,
    pub scope: Scope,
    pub keys: KeySet,
    /// Only for a ban from the whole relay, or lifting one.
    pub events: BTreeSet<EventRef>,
    /// Of a new ban or grant.
    pub terms: Terms,
    pub author: Key,
}

#[derive(Debug)]
pub enum Prepared {
    Update(Box<PendingUpdate>),
    Unchanged(Unchanged),
}

/// An edit that leaves its author's policy as it is.
#[derive(Debug)]
pub struct Unchanged {
    /// Whether things already stand as it wants them.
    pub is_achieved: bool,
    pub standings: Vec<Standing>,
    pub warnings: Vec<AdminWarning>,
}

impl EditRequest {
    /// For the whole relay, with no reason and no end.
    pub fn new(edit: Edit, keys: KeySet, author: Key) -> Self {
        Self { edit, scope: Scope::Global, keys, events: BTreeSet::new(), terms: Terms::default(), author }
    }

    /// What it would also lift of what this machine's relay key has recorded: bans, grants and invited members.
    pub fn delegated_lifts(&self, state: &PolicyState) -> Vec<Decision> {
        let of_key = match self.edit {
            Edit::Unban if self.scope == Scope::Global => Decision::UnbanKey,
            Edit::Disallow if self.scope == Scope::Global => Decision::DisallowKey,
            _ => return Vec::new(),
        };
        let lifts =
            self.keys.iter().map(of_key).chain(self.events.iter().map(|event| Decision::UnbanEvent(event.id())));
        lifts.filter(|lift| Moderation::outcome(state, self.author, lift).is_some()).collect()
    }

    /// The lists that could change what is said about the keys. The event itself never depends on them.
    pub fn members_lists(&self, loaded: &LoadedState) -> MembersLists {
        let base = &loaded.state.authority.base.policy;
        let are_needed = match self.edit {
            // Whether they may already write the kinds that the grant does not reach.
            Edit::Allow => base.rules.iter().any(|(_, rule)| !rule.write_allow_follows.is_off()),
            // Whether they can still read.
            Edit::Ban => base.bans_stop_reading.is_off(),
            Edit::Unban | Edit::Disallow => true,
        };
        if are_needed && !self.keys.is_empty() { MembersLists::About(self.keys.clone()) } else { MembersLists::None }
    }

    pub fn prepare(&self, loaded: &LoadedState) -> Result<Prepared, AdminError> {
        let state = &loaded.state;
        let own = own_document(loaded, self.author)?;
        let before = state.snapshot();
        let mut edited = own.clone();
        self.apply_to(&mut edited, state, &before)?;
        if edited == own {
            return Ok(Prepared::Unchanged(self.unchanged(loaded, &before)));
        }
        let mut draft = draft_of_edit(loaded, self.author, &edited, &before)?;
        self.add_warnings(&mut draft, loaded);
        let has_grant = |policy: &Policy| policy.rule(self.scope).is_some_and(Rule::has_write_grant);
        if draft.is_base && self.scope != Scope::Global && has_grant(&edited) && !has_grant(&own) {
            draft.warnings.push(AdminWarning::OwnAudience(self.scope));
        }
        Ok(Prepared::Update(Box::new(draft.into())))
    }

    pub(super) fn apply_to(
        &self,
        document: &mut Policy,
        state: &PolicyState,
        before: &Snapshot,
    ) -> Result<(), AdminError> {
        let &Self { edit, scope, .. } = self;
        let control_events = state.control_events();
        if edit == Edit::Ban && self.events.iter().any(|event| state.is_control(event, &control_events)) {
            return Err(ModerationError::ControlEvent.into());
        }
        // A grant is no favour where everyone may write, as it would shut the rest out, or where nobody may.
        let stranger = before.access(STRANGER, &[], scope);
        let is_trusting = edit == Edit::Allow && scope == Scope::Global && before.allowing_means_trusting();
        if is_trusting {
            // The owners' first key would otherwise make an audience.
            document.global.write_allow.everyone |= !document.is_extension();
            document.edit_keys(edit, scope, &self.keys, &self.terms, &state.authority.base.policy);
        } else if edit != Edit::Allow || !(stranger.action == Action::Accept || stranger.reason == Reason::Kind) {
            edit.apply(document, self, &state.authority);
        }
        Ok(())
    }

    pub(super) fn unchanged(&self, loaded: &LoadedState, snapshot: &Snapshot) -> Unchanged {
        let &Self { edit, scope, .. } = self;
        let state = &loaded.state;
        let standings = self.standings(state, snapshot);
        let banned = self.keys.iter().filter(|_| edit == Edit::Ban && scope == Scope::Global);
        let allowed = self.keys.iter().filter(|_| edit == Edit::Allow && scope == Scope::Global);
        let gated = Vec::from_iter(allowed.filter_map(|key| still_gated(state, key)));
        Unchanged {
            is_achieved: gated.is_empty() && standings.iter().all(|standing| edit.is_achieved(standing)),
            standings,
            warnings: banned.filter_map(|key| still_reading(loaded, state, snapshot, key)).chain(gated).collect(),
        }
    }

    pub(super) fn add_warnings(&self, draft: &mut Draft, loaded: &LoadedState) {
        draft.warnings.extend(self.warnings(&draft.after, loaded));
    }

    fn warnings(&self, after: &PolicyState, loaded: &LoadedState) -> Vec<AdminWarning> {
        let snapshot = after.snapshot();
        let mut warnings = Vec::new();
        for standing in self.standings(after, &snapshot) {
            warnings.extend(match (self.edit, self.scope, standing.subject) {
                _ if !self.edit.is_achieved(&standing) => Some(AdminWarning::NoEffect(standing)),
                (Edit::Allow, Scope::Global, Subject::Key(key)) => {
                    still_gated(after, key).or_else(|| still_closed(after, &snapshot, key))
                }
                (Edit::Ban, Scope::Global, Subject::Key(key)) => still_reading(loaded, after, &snapshot, key),
                _ => None,
            });
        }
        warnings.extend(self.outlasted(after));
        warnings.extend(self.terms.reason.as_ref().map(|_| AdminWarning::PublicReason));
        warnings
    }
}

/// Fails if the edit would open or close a kind to everyone.
pub(super) fn draft_of_edit(
    loaded: &LoadedState,
    author: Key,
    edited: &Policy,
    before: &Snapshot,
) -> Result<Draft, AdminError> {
    let state = &loaded.state;
    let mut draft = Draft::new(loaded, author, edited)?;
    let advice = state.authority.base.policy.advice();
    // What was as doubtful before is not this edit's doing.
    draft.warnings.retain(
        |warning| !matches!(warning, AdminWarning::Policy(old) if state.warnings.contains(old) || advice.contains(old)),
    );
    draft.warnings.extend(side_effects(&draft.after, before, &draft.after.snapshot())?);
    Ok(draft)
}

/// The base for an owner, and the admin's additions, as an extension, for an admin. Entries that have ended are left out.
pub fn own_document(loaded: &LoadedState, author: Key) -> Result<Policy, AdminError> {
    let authority = &loaded.state.authority;
    // The relay that did not answer may be the one with the newest event, which an edit would undo.
    let mut document = if loaded.failures().next().is_some() {
        Err(loaded.unfetched())
    } else if loaded.is_scoped_elsewhere(author) {
        Err(AdminError::ScopedElsewhere)
    } else if loaded.unrepaired().is_some() {
        Err(AdminError::Rebuilding)
    } else if authority.base.origin == Origin::Default {
        Err(AdminError::NoPolicy)
    } else if authority.staff.owners.contains(&author) {
        Ok(authority.base_document())
    } else if authority.staff.admins.contains(&author) {
        Ok(draft::additions(&loaded.state, author))
    } else {
        Err(ModerationError::NotStaff(author).into())
    }?;
    document.drop_ended(loaded.state.now, author);
    Ok(document)
}
