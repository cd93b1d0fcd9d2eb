//! What front ends need of the agent beside verdicts.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::Guard;
use crossbeam_channel::Sender;

use super::driver::Message;
use super::snapshot_cell::InForce;
use super::{Agent, LOADING};
use crate::checks::Scripts;
use crate::cluster::protocol::LeaderStatus;
use crate::decide::{EventClass, Request};
use crate::state::PolicyState;
use crate::telemetry::counters::Counters;

impl Agent {
    pub(crate) fn in_force(&self) -> Guard<Option<Arc<InForce>>> {
        self.snapshots.load()
    }

    pub(crate) fn wait_until_started(&self) {
        self.snapshots.wait(self.ready_by);
    }

    /// Why ordinary writes cannot be decided just now, if they cannot.
    pub(crate) fn outage(&self) -> Option<&'static str> {
        self.in_force().as_ref().map_or(Some(LOADING), |in_force| in_force.outage)
    }

    /// Whether deciding the request could wait on a disk, a process or a service.
    pub(crate) fn may_block(&self, request: &Request<'_>) -> bool {
        self.in_force().as_ref().is_none_or(|in_force| {
            in_force.snapshot.classify(&request.event) != EventClass::Ordinary
                || in_force.snapshot.may_be_slow(&request.event)
                || self.chain.applies(&in_force.snapshot, request)
        })
    }

    pub(crate) fn is_update(&self, request: &Request<'_>) -> bool {
        self.in_force()
            .as_ref()
            .is_some_and(|in_force| in_force.snapshot.classify(&request.event) == EventClass::Control)
    }

    pub(crate) fn counters(&self) -> &Arc<Counters> {
        &self.activity.counters
    }

    pub(crate) fn scripts(&self) -> &Scripts {
        &self.chain.scripts
    }

    /// What the engine has built. It is shared, so nothing is read or parsed again.
    pub(crate) fn state(&self, timeout: Duration) -> Option<PolicyState> {
        self.ask(Message::AskState, timeout)
    }

    /// `None` if no leader answers.
    pub(crate) fn leader_status(&self, timeout: Duration) -> Option<LeaderStatus> {
        self.ask(Message::AskLeader, timeout)
    }

    /// Hands over what has been counted and logged so far.
    pub(crate) fn flush(&self, timeout: Duration) {
        self.decision_log.iter().for_each(|log| log.flush());
        self.leader_status(timeout);
    }

    /// Puts a question to the engine.
    pub(super) fn ask<T>(&self, question: impl FnOnce(Sender<T>) -> Message, timeout: Duration) -> Option<T> {
        let ((reply, answer), deadline) = (crossbeam_channel::bounded(1), Instant::now() + timeout);
        self.engine.send_deadline(question(reply), deadline).ok()?;
        answer.recv_deadline(deadline).ok()
    }
}
