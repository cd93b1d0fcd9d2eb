//! Whether a replica knows enough to decide. `docs/development/architecture.md` draws the phases.

use std::time::Instant;

use tracing::{error, warn};

use super::Engine;
use super::link::Connection;
use crate::authority::Origin;
use crate::cluster::RELAY_WAIT;
use crate::cluster::protocol::ToLeader;
use crate::state::{Evidence, REBUILDING};
use crate::store::state_dir::StateDir;
use crate::store::{Damage, JsonRecord};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// `relays_due` is when the first answer stops waiting for the relays, if it has to wait at all.
    ReadingStore {
        relays_due: Instant,
    },
    /// After the store, since the admins' events help to date a change of the file.
    ReadingFile {
        relays_due: Instant,
        is_store_new: bool,
    },
    /// Waiting for any archived policies that the first merge needs.
    Merging {
        relays_due: Instant,
        is_store_new: bool,
        is_file_known: bool,
    },
    /// Nothing stored can be relied on, so the relays get a moment to deliver a policy.
    AwaitingRelays {
        until: Instant,
    },
    /// The store was lost, so what is known may admit more than the lost policy did. A new base ends
    /// that only at `lists_due`, so that the lists that it names can arrive.
    Rebuilding {
        lists_due: Instant,
    },
    /// No store can be set up, so the relays are not asked whether an owner overrides the file.
    NoStore,
    Running,
}

impl Phase {
    pub fn is_loading(self) -> bool {
        matches!(self, Self::ReadingStore { .. } | Self::ReadingFile { .. } | Self::Merging { .. })
    }
}

impl Engine {
    fn unrepaired(&self) -> Option<&Damage> {
        self.disk.damage.as_ref().filter(|damage| self.state.needs_rebuild(damage, &self.recoveries))
    }

    fn lacks_store(&self) -> bool {
        self.state.authority.base.origin == Origin::File && !self.disk.has_store && self.has_relays()
    }

    fn has_relays(&self) -> bool {
        !self.state.targets().is_empty()
    }

    fn enter(&mut self, phase: Phase) {
        self.phase = phase;
        self.is_dirty = true;
    }

    /// Ends whichever wait the phase has.
    pub(super) fn stop_waiting(&mut self, now: Instant) {
        if let Phase::AwaitingRelays { until: due } | Phase::Rebuilding { lists_due: due } = &mut self.phase {
            *due = now;
        }
    }

    /// Moves on through every phase whose end has come.
    pub(super) fn advance(&mut self, now: Instant) {
        while let Some(next) = self.next_phase(now) {
            self.enter(next);
        }
    }

    fn next_phase(&mut self, now: Instant) -> Option<Phase> {
        match self.phase {
            Phase::ReadingFile { relays_due, is_store_new } if self.state.settings.policy.is_none() => {
                Some(Phase::Merging { relays_due, is_store_new, is_file_known: false })
            }
            Phase::Merging { relays_due, is_store_new, is_file_known } => self.merge().then(|| {
                let has_policy = is_file_known || !self.state.authority.chain.is_empty();
                let is_warm = has_policy && !is_store_new && self.disk.has_store && self.unrepaired().is_none();
                let can_ask = self.has_relays() && !matches!(self.link.connection, Connection::Impossible(_));
                Phase::AwaitingRelays { until: if can_ask && !is_warm { relays_due } else { now } }
            }),
            Phase::AwaitingRelays { until } if now >= until => Some(match self.unrepaired().is_some() {
                false if self.lacks_store() => Phase::NoStore,
                false => Phase::Running,
                true if self.record_recovery(Evidence::BaseArrived) => Phase::Running,
                true => {
                    let record = Damage::RECORD.path(&StateDir::new(&self.state.settings.state));
                    error!(
                        "the store was damaged, so writes are refused until every relay has answered, an owner publishes a new policy, a backup is imported, or {record:?} is deleted"
                    );
                    Phase::Rebuilding { lists_due: now }
                }
            }),
            Phase::Rebuilding { lists_due } => {
                let is_over =
                    self.unrepaired().is_none() || (now >= lists_due && self.record_recovery(Evidence::BaseArrived));
                is_over.then_some(Phase::Running)
            }
            Phase::NoStore if !self.lacks_store() => Some(Phase::AwaitingRelays { until: now + RELAY_WAIT }),
            _ => None,
        }
    }

    /// Ends a rebuild at once, if there is one and `evidence` is enough.
    pub(super) fn consider(&mut self, evidence: Evidence<'_>, now: Instant) {
        if self.record_recovery(evidence) {
            self.enter(Phase::Running);
            self.apply_changes(now);
        }
    }

    /// Tells the leader if `evidence` ends a rebuild, and returns whether it does.
    fn record_recovery(&mut self, evidence: Evidence<'_>) -> bool {
        let damage = self.unrepaired().filter(|_| self.link.has_stored(self.state.authority.chain.iter()));
        let Some(Ok(recovery)) = damage.map(|damage| self.state.end_rebuild(damage, evidence)) else { return false };
        let how = match evidence {
            Evidence::EveryRelayAnswered if self.state.authority.chain.is_empty() => "NO RELAY HAS AN OWNER'S POLICY",
            Evidence::EveryRelayAnswered => "every relay has delivered what it has",
            _ => "an owner has published a new policy",
        };
        warn!("the damaged store is rebuilt: {how}");
        self.send(ToLeader::Rebuilt(recovery));
        true
    }

    /// The relays have delivered what they have of the interest with this epoch: all of them, or some.
    pub(super) fn on_synced(&mut self, epoch: u64, is_whole: bool, now: Instant) {
        // What was delivered may name further lists, and then the wait goes on.
        self.apply_changes(now);
        let has_policy = !self.state.authority.chain.is_empty();
        if epoch != self.link.epoch || !self.state.lacking.is_empty() || !(is_whole || has_policy) {
            return;
        }
        self.stop_waiting(now);
        if self.link.has_stored(self.state.authority.in_force()) {
            self.consider(if is_whole { Evidence::EveryRelayAnswered } else { Evidence::BaseArrived }, now);
        }
    }

    /// Why ordinary writes cannot be decided, if they cannot.
    pub(super) fn outage(&self) -> Option<&'static str> {
        let lacks_file = self.state.settings.policy.is_some() && self.state.authority.base.origin == Origin::Default;
        match self.phase {
            Phase::ReadingStore { .. } => Some("the policy store cannot be read; tell the operator"),
            Phase::Rebuilding { .. } => Some(REBUILDING),
            Phase::NoStore => Some("the policy store cannot be set up; tell the operator"),
            _ => lacks_file.then_some("the relay's policy file cannot be loaded; tell the operator"),
        }
    }
}
