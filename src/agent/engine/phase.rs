//! Whether a replica knows enough to decide: at start, after damage, and without a store.

use std::time::Instant;

use tracing::{error, warn};

use super::Engine;
use crate::agent::STARTUP_HOLD;
use crate::authority::Origin;
use crate::cluster::protocol::ToLeader;
use crate::state::{Damage, Recovery};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// Reading the store and the file.
    Loading,
    /// The store had no policy, so the relays get a moment to deliver one.
    Holding,
    /// The store was lost, so what is known may admit more than the lost policy did.
    Rebuilding,
    /// No store can be set up, so the relays are not asked whether an owner overrides the file.
    Blind,
    Running,
}

impl Engine {
    fn damage(&self) -> Option<Damage> {
        Damage::read(&self.dir).filter(|damage| damage.holds_up(&self.state, &self.recoveries))
    }

    /// Moves to the next phase if its time has come.
    pub(super) fn advance(&mut self) {
        if self.phase == Phase::Loading
            && let Some(is_filling) = self.is_filling
            && (self.first_file.is_some() || self.state.settings.policy.is_none() || !self.state.lacking.is_empty())
        {
            if let Some(file) = self.first_file.take() {
                self.had_file = self.last_good().is_some_and(|record| record.exists());
                self.resume_from_last_good(&file);
                self.adopt(file);
            }
            if !self.merge() {
                return;
            }
            let has_policy = self.had_file || !self.state.authority.chain.is_empty();
            let is_warm = has_policy && !is_filling && self.dir.is_marked() && self.damage().is_none();
            self.enter(Phase::Holding);
            if is_warm || self.state.interest().targets.is_empty() {
                self.hold_until = Instant::now();
            }
        }
        if matches!(self.phase, Phase::Holding | Phase::Rebuilding) && Instant::now() >= self.hold_until {
            self.weigh_new_base();
        }
        match self.phase {
            Phase::Holding if Instant::now() < self.hold_until => {}
            Phase::Holding if self.damage().is_some() => {
                let record = self.dir.damage();
                error!(
                    "the store was damaged, so writes are refused until every relay has answered, an owner publishes a new policy, a backup is imported, or {record:?} is deleted"
                );
                self.enter(Phase::Rebuilding);
            }
            Phase::Holding if self.is_blind() => self.enter(Phase::Blind),
            Phase::Blind if !self.is_blind() => {
                self.hold_until = Instant::now() + STARTUP_HOLD;
                self.enter(Phase::Holding);
            }
            Phase::Holding | Phase::Rebuilding if self.damage().is_none() => self.enter(Phase::Running),
            _ => {}
        }
    }

    fn enter(&mut self, phase: Phase) {
        (self.phase, self.is_dirty) = (phase, true);
    }

    /// Ends a rebuild if the base is an owner's answer to it.
    pub(super) fn weigh_new_base(&mut self) {
        let is_stored = self.state.authority.chain.iter().all(|event| !self.unseen.contains(&event.stamp.id));
        if is_stored && self.damage().is_some_and(|damage| damage.is_superseded_in(&self.state)) {
            self.end_rebuild(Recovery::outright(&self.state), "an owner has published a new policy");
        }
    }

    fn end_rebuild(&mut self, recovery: Recovery, how: &str) {
        warn!("the damaged store is rebuilt: {how}");
        self.send(ToLeader::Rebuilt(recovery));
        self.enter(Phase::Running);
        self.refresh();
    }

    fn is_blind(&self) -> bool {
        self.state.authority.base.origin == Origin::File
            && !self.dir.is_marked()
            && !self.state.interest().targets.is_empty()
    }

    pub(super) fn outage(&self) -> Option<&'static str> {
        let lacks_file = self.state.settings.policy.is_some() && self.state.authority.base.origin == Origin::Default;
        match self.phase {
            Phase::Rebuilding => Some(crate::agent::REBUILDING),
            Phase::Blind => Some("the policy store cannot be set up; tell the operator"),
            _ => lacks_file.then_some("the relay's policy file cannot be loaded; tell the operator"),
        }
    }

    pub(super) fn hear_synced(&mut self, epoch: u64, is_whole: bool) {
        // What was delivered may name further lists, and then the wait goes on.
        self.refresh();
        let has_policy = !self.state.authority.chain.is_empty();
        if epoch != self.epoch || !self.state.lacking.is_empty() || !(is_whole || has_policy) {
            return;
        }
        self.hold_until = Instant::now();
        // A replica that outlived the store remembers events that the relays may not have brought back.
        let is_stored = self.state.authority.in_force().all(|event| !self.unseen.contains(&event.stamp.id));
        if is_whole && is_stored && self.damage().is_some() {
            let how =
                if has_policy { "every relay has delivered what it has" } else { "NO RELAY HAS AN OWNER'S POLICY" };
            self.end_rebuild(Recovery::from_relays(&self.state), how);
        } else if is_stored {
            self.weigh_new_base();
        }
    }
}
