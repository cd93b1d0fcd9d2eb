//! Whether what has been loaded is enough for retention to go by.

use super::LoadedState;
use crate::admin::names;
use crate::admin::outside_lists::OutsideListStatus;
use crate::authority::{Loss, Origin};
use crate::moderation::PolicyStore;
use crate::retention::{Judge, RetentionError, RetentionStatus, Wait, lists_behind_tiers};
use crate::state::PolicyState;

impl LoadedState {
    /// The state, unless people could be taken for less trusted in it than they are.
    pub fn for_retention(self) -> Result<PolicyState, RetentionError> {
        self.retention_wait().map_or(Ok(self.state), |wait| Err(RetentionError::Waits(wait)))
    }

    pub fn retention_wait(&self) -> Option<Wait> {
        let origin = self.state.authority.base.origin;
        if self.unrepaired().is_some() {
            Some(Wait::Rebuilding)
        } else if self.frozen_leader.is_some() {
            Some(Wait::FrozenLeader)
        } else if let Some(relay) = self.unanswered().unwrap_or_default().pop() {
            Some(Wait::Relay { url: relay.url, is_down: relay.is_down })
        } else if origin == Origin::Default {
            Some(Wait::NoPolicy)
        } else if origin == Origin::File && self.file.as_ref().is_some_and(|file| file.1.is_some()) {
            // The edit that broke it may have been meant to keep more.
            Some(Wait::BrokenFile)
        } else {
            self.wait_for_lists().or_else(|| self.wait_for_outside_lists())
        }
    }

    /// An empty one waits too, since nobody has signed that it is meant to be empty.
    fn wait_for_outside_lists(&self) -> Option<Wait> {
        self.state.authority.base.policy.lists_of_tiers().find_map(|name| {
            let list = OutsideListStatus::of(name, &self.state)?;
            let when_empty = || (list.entries == 0).then(|| "it is empty".into());
            let why = list.problem.clone().or_else(|| list.loss_in_words()).or_else(when_empty)?;
            Some(Wait::OutsideList { list: list.description, why })
        })
    }

    fn wait_for_lists(&self) -> Option<Wait> {
        lists_behind_tiers(&self.state.authority.base.policy).into_iter().find_map(|slot| {
            if self.state.ledger.list(&slot).is_none() {
                return Some(Wait::MissingList(names::list(&slot)));
            }
            let is_wiped = Loss::in_history(&self.lists_of(&slot), self.state.now).iter().any(Loss::is_wipe);
            is_wiped.then(|| Wait::WipedList(names::list(&slot)))
        })
    }

    /// `None` unless the policy asks for retention.
    pub fn retention_status(&self) -> Option<RetentionStatus> {
        if !self.has_store || !self.state.authority.base.policy.asks_for_retention() {
            return None;
        }
        RetentionStatus::of(&Judge::read(self.state.clone(), None).ok()?, self.retention_wait())
    }
}
