//! What front ends need of the agent beside verdicts.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::Guard;

use super::snapshot_cell::InForce;
use super::{Agent, EngineHandle};
use crate::checks::Scripts;
use crate::decide::{EventClass, Request};
use crate::event::{Event, INVITE, JOIN, LEAVE};
use crate::moderation::{Moderation, relay_key};
use crate::telemetry::counters::Counters;

impl Agent {
    pub(crate) fn in_force(&self) -> Guard<Option<Arc<InForce>>> {
        self.snapshots.load()
    }

    pub(crate) fn wait_until_started(&self) {
        self.snapshots.wait(self.ready_by);
    }

    /// The same, for async code.
    pub(crate) async fn started(self: &Arc<Self>) {
        if self.in_force().is_none() {
            let agent = Arc::clone(self);
            drop(tokio::task::spawn_blocking(move || agent.wait_until_started()).await);
        }
    }

    pub(crate) fn outage(&self) -> Option<&'static str> {
        self.engine.outage()
    }

    /// Whether it is an event of NIP-43's that is answered here. It may hold a code, so nothing else may see it.
    #[inline]
    pub(crate) fn is_about_membership(&self, event: &Event<'_>) -> bool {
        match event.kind() {
            // The codes outlast a time when invites are off.
            JOIN | INVITE => self.takes_invites() || self.moderation.has_made_invites(),
            LEAVE => self.takes_invites(),
            _ => false,
        }
    }

    pub(crate) fn takes_invites(&self) -> bool {
        self.in_force().as_ref().is_some_and(|in_force| in_force.snapshot.invites_per_member().is_some())
    }

    pub(crate) fn is_staff(&self, key: &crate::Key) -> bool {
        self.in_force().as_ref().is_some_and(|in_force| in_force.snapshot.is_staff(key))
    }

    /// Whether the key is staff, and has been ever since that moment.
    pub(crate) fn has_been_staff_since(&self, key: &crate::Key, moment: Instant) -> bool {
        self.snapshots.appointed_at(key).is_some_and(|appointed_at| appointed_at <= moment)
    }

    pub(crate) fn is_member(&self, key: &crate::Key) -> bool {
        self.in_force().as_ref().is_some_and(|in_force| in_force.snapshot.is_member(key))
    }

    /// This server's key, if the base names it.
    pub(crate) fn relay_key(&self) -> Option<nostr_sdk::Keys> {
        let named = self.snapshots.relay_keys();
        (!named.is_empty()).then(|| relay_key::named(&self.moderation.settings, &named).ok()).flatten()
    }

    pub(crate) fn signer_calls(&self) -> &super::SignerCalls {
        &self.signer_calls
    }

    pub(crate) fn moderation(&self) -> &Arc<Moderation> {
        &self.moderation
    }

    /// Whether deciding the request could wait on a disk, a process or a service.
    pub(crate) fn may_block(&self, request: &Request<'_>) -> bool {
        self.in_force().as_ref().is_none_or(|in_force| {
            in_force.snapshot.classify(&request.event) != EventClass::Ordinary
                || Moderation::takes(&request.event)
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
        &self.scripts
    }

    pub(crate) fn engine(&self) -> &EngineHandle {
        &self.engine
    }

    /// Hands over what has been counted and logged so far.
    pub(crate) fn flush(&self, timeout: Duration) {
        if let Some(log) = &self.decision_log {
            log.flush();
        }
        self.save_counts();
        self.engine.leader_status(timeout);
    }

    pub(super) fn save_counts(&self) {
        drop(self.active_days.sync_if_in_use());
        drop(self.chain.free_content().sync(&self.moderation.dir));
    }
}
