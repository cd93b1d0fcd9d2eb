//! Edits of many keys through the relay key, whose record is split into parts and so outgrows no relay.

use super::effects::side_effects;
use super::{Edit, EditRequest};
use crate::admin::{AdminError, AdminWarning, LoadedState, Oversize};
use crate::event::KeySet;
use crate::moderation::{Decision, ManyEntries, Moderation, ModerationError};
use crate::policy::{Rule, Scope};
use crate::state::PolicyState;

/// Lifting an entry by itself signs its whole part again, which is too slow for more than these.
const FEW: usize = 20;

/// An edit that is ready for the relay key to record.
pub struct DelegatedEdit {
    pub decision: Decision,
    pub warnings: Vec<AdminWarning>,
}

impl EditRequest {
    /// How many keys and events it names.
    pub fn subjects(&self) -> usize {
        self.keys.len() + self.events.len()
    }

    fn as_one_decision(&self) -> Decision {
        let Self { edit, keys, events, terms, .. } = self.clone();
        Decision::Many(ManyEntries { edit, keys, events, terms }.into())
    }

    /// In place of an update that is too large. Fails with the ways out if this machine's relay key cannot do it.
    pub fn prepare_delegated(&self, loaded: &LoadedState, oversize: Oversize) -> Result<DelegatedEdit, AdminError> {
        let state = &loaded.state;
        // The relay key keeps no entries for single kinds, and cannot lift what someone has signed themselves.
        let suits_relay_key = self.scope == Scope::Global && matches!(self.edit, Edit::Ban | Edit::Allow);
        let too_large = AdminError::TooLargeForRelay { oversize, suits_relay_key };
        if !suits_relay_key || !loaded.has_store {
            return Err(too_large);
        }
        let decision = self.as_one_decision();
        let after = match decision.tried(state, self.author) {
            Err(ModerationError::NoRelayKey | ModerationError::RelayKeyNotNamed(_)) => return Err(too_large),
            after => after?,
        };
        let mut warnings = self.warnings(&after, loaded);
        warnings.extend(side_effects(&after, &state.snapshot(), &after.snapshot())?);
        warnings.extend(AdminWarning::of_invited(state, &after));
        Ok(DelegatedEdit { decision, warnings })
    }

    /// As [`delegated_lifts`](Self::delegated_lifts), in few decisions, and with how many keys and events they reach.
    pub fn gathered_lifts(&self, state: &PolicyState) -> (Vec<Decision>, usize) {
        let is_lift = self.scope == Scope::Global && matches!(self.edit, Edit::Unban | Edit::Disallow);
        if !is_lift || self.subjects() <= FEW {
            let lifts = self.delegated_lifts(state);
            let count = lifts.len();
            return (lifts, count);
        }
        // Ending a membership changes another record too, so those go one by one.
        let is_invited = |key: &_| self.edit == Edit::Disallow && state.invitation_of(*key).is_some();
        let invited = KeySet::from_iter(self.keys.iter().filter(is_invited));
        let others = Self { keys: self.keys.without(&invited).collect(), ..self.clone() };
        let mut lifts = Self::new(self.edit, invited, self.author).delegated_lifts(state);
        let mut count = lifts.len();
        let together = others.as_one_decision();
        if let Some(after) = Moderation::outcome(state, self.author, &together) {
            count += others.count_lifted(state, &after);
            lifts.push(together);
        }
        (lifts, count)
    }

    fn count_lifted(&self, before: &PolicyState, after: &PolicyState) -> usize {
        let is_lifted = |holds: &dyn Fn(&Rule) -> bool| {
            let [before, after] = [before, after].map(|state| {
                let parts = state.authority.delegated();
                parts.filter(|part| part.event.document().is_ok_and(|document| holds(&document.global))).count()
            });
            after < before
        };
        let keys = self.keys.iter().filter(|key| match self.edit {
            Edit::Ban | Edit::Unban => is_lifted(&|rule| rule.write_deny.contains(key)),
            Edit::Allow | Edit::Disallow => is_lifted(&|rule| rule.write_allow.keys.contains(key)),
        });
        let events = self.events.iter().filter(|event| is_lifted(&|rule| rule.event_deny.contains_key(&event.id())));
        keys.count() + events.count()
    }
}
