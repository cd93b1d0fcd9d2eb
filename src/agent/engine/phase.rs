//! Whether a copy knows enough to decide: at start, after damage, and without a store.

use std::time::Instant;

use tracing::{error, warn};

use super::Engine;
use crate::agent::STARTUP_HOLD;
use crate::agent::damage::Damage;
use crate::agent::wire::ToLeader;
use crate::authority::Origin;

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
    pub(super) fn damage(&self) -> Option<Damage> {
        Damage::to(&self.dir, &self.view.authority.staff)
    }

    /// Moves to the next phase if its time has come.
    pub(super) fn advance(&mut self) {
        if self.phase == Phase::Loading
            && let Some(is_filling) = self.is_filling
            && (self.first_file.is_some() || self.view.settings.policy.is_none() || !self.view.lacking.is_empty())
        {
            if let Some(file) = self.first_file.take() {
                self.had_file = self.last_good().is_some_and(|record| record.exists());
                self.resume_from_last_good(&file);
                self.adopt(file);
            }
            if !self.merge() {
                return;
            }
            let has_policy = self.had_file || !self.view.authority.chain.is_empty();
            let is_warm = has_policy && !is_filling && self.dir.is_marked() && self.damage().is_none();
            self.enter(Phase::Holding);
            if is_warm || self.view.interest().routes.is_empty() {
                self.hold_until = Instant::now();
            }
        }
        match self.phase {
            Phase::Holding if Instant::now() < self.hold_until => {}
            Phase::Holding if self.damage().is_some() => {
                let record = self.dir.damage();
                error!(
                    "the store was damaged, so writes are refused until the relays or an owner supply the policy, or {record:?} is deleted"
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

    pub(super) fn end_rebuild(&mut self, how: &str) {
        warn!("the damaged store is rebuilt: {how}");
        self.send(ToLeader::Rebuilt(Damage::recovered_by(&self.view.authority)));
        self.enter(Phase::Running);
        self.refresh();
    }

    fn is_blind(&self) -> bool {
        self.view.authority.base.origin == Origin::File
            && !self.dir.is_marked()
            && !self.view.interest().routes.is_empty()
    }

    pub(super) fn outage(&self) -> Option<&'static str> {
        let lacks_file = self.view.settings.policy.is_some() && self.view.authority.base.origin == Origin::Default;
        match self.phase {
            Phase::Rebuilding => Some("the policy is being recovered; try again later"),
            Phase::Blind => Some("the policy store cannot be set up; tell the operator"),
            _ => lacks_file.then_some("the relay's policy file cannot be loaded; tell the operator"),
        }
    }

    pub(super) fn hear_synced(&mut self, epoch: u64, is_whole: bool) {
        // What was delivered may name further lists, and then the wait goes on.
        self.refresh();
        let has_policy = !self.view.authority.chain.is_empty();
        if epoch != self.epoch || !self.view.lacking.is_empty() || !(is_whole || has_policy) {
            return;
        }
        self.hold_until = Instant::now();
        match self.damage() {
            Some(damage) if damage.is_made_good_by(&self.view.authority) => {
                self.end_rebuild("the relays have delivered the policy")
            }
            Some(_) if is_whole && has_policy => self.end_rebuild("every relay has delivered what it has"),
            Some(_) if is_whole => self.end_rebuild("NO RELAY HAS AN OWNER'S POLICY"),
            _ => {}
        }
    }
}
