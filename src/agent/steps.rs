//! The steps of deciding a write, in the order of docs/reference/policy.md. Its shape was checked when it was parsed.

use std::sync::Arc;
use std::time::Duration;

use super::engine::commits;
use super::{Agent, InForce, LOADING, signer_calls, slow_match};
use crate::authority::Refusal;
use crate::checks::Deadline;
use crate::decide::{Action, EventClass, Reason, Request, Source, Verdict, protected};
use crate::event::{DELETION, JOIN};
use crate::moderation::Moderation;
use crate::state::update_log;
use crate::telemetry::activity::FrontEnd;

/// A member's list is an ordinary write, so its answer barely waits for the store.
const MEMBER_LIST_TIMEOUT: Duration = Duration::from_millis(100);

/// A write on its way through the steps.
struct Write<'a> {
    front_end: FrontEnd,
    request: &'a Request<'a>,
    in_force: &'a Arc<InForce>,
    class: EventClass,
    deadline: Deadline,
}

impl Agent {
    #[inline]
    pub(super) fn verdict_for(&self, front_end: FrontEnd, request: &Request<'_>) -> Verdict {
        let deadline = Deadline::default();
        let mut current = self.snapshots.load();
        if current.is_none() {
            self.snapshots.wait(self.ready_by.min(deadline.get()));
            current = self.snapshots.load();
        }
        let Some(in_force) = &*current else {
            return Verdict::reject(Reason::Unavailable, LOADING);
        };
        let write = Write { front_end, request, in_force, class: self.classify(request, in_force), deadline };
        self.watch_address(&write);

        let by_rules_and_checks = |request: &Request<'_>| self.checks(&write, request, self.rules(&write, request));
        let verdict = protection(&write)
            .or_else(|| self.control(&write))
            .unwrap_or_else(|| in_force.snapshot.with_fallback(request, by_rules_and_checks));

        if verdict.action == Action::Accept || verdict.is_answer() {
            self.act_on(&write, verdict)
        } else {
            self.refuse(&write, verdict)
        }
    }

    #[inline]
    fn classify(&self, request: &Request<'_>, in_force: &InForce) -> EventClass {
        if self.is_about_membership(&request.event) {
            EventClass::Membership
        } else {
            in_force.snapshot.classify(&request.event)
        }
    }

    /// Notices a proxy that hides its clients' addresses, wherever an address counts.
    #[inline]
    fn watch_address(&self, write: &Write<'_>) {
        if write.in_force.snapshot.uses_addresses()
            || write.front_end == FrontEnd::Gateway
            || write.class == EventClass::Membership
        {
            self.shared_address.observe(write.front_end, write.request, &self.activity.counters);
        }
    }

    /// `None` for a write that goes on to the rules. In an outage none does, and only updates and sign-ins are taken.
    #[inline]
    fn control(&self, write: &Write<'_>) -> Option<Verdict> {
        let Write { request, in_force, .. } = write;
        if request.event.kind() == signer_calls::KIND
            && let Some(verdict) = self.signer_calls.verdict(request)
        {
            return Some(verdict);
        }
        Some(match (&write.class, in_force.outage) {
            (EventClass::Ordinary | EventClass::MemberList, None) => return None,
            (EventClass::Control, _) => self.engine.submit(&request.event, request.received_at, commits::TIMEOUT),
            (EventClass::SharedBans, _) => Verdict::accept(Reason::Control),
            (_, Some(outage)) => Verdict::reject(Reason::Unavailable, outage),
            (EventClass::Membership, None) => {
                self.moderation.answer_membership(request, &in_force.snapshot, write.deadline.get())
            }
            (EventClass::NonStaffPolicy, None) => (&Refusal::NotStaff).into(),
        })
    }

    /// Bans, kind, requirements, audience and default, and the checks that need no state.
    #[inline]
    fn rules(&self, write: &Write<'_>, request: &Request<'_>) -> Verdict {
        let snapshot = &write.in_force.snapshot;
        let tier = self.active_days.place(snapshot, request);
        if snapshot.may_be_slow(&request.event) {
            slow_match::decide(write.in_force, request, tier, write.deadline.get())
        } else {
            snapshot.decide(request, tier)
        }
    }

    /// What needs state, for a write that the rules have accepted.
    #[inline]
    fn checks(&self, write: &Write<'_>, request: &Request<'_>, by_the_rules: Verdict) -> Verdict {
        if by_the_rules.action != Action::Accept {
            return by_the_rules;
        }
        let snapshot = &write.in_force.snapshot;
        let tier = by_the_rules.tier;
        let refusal = (self.moderation.vanished.refusal(&request.event))
            .or_else(|| self.chain.refusal(snapshot, request, tier, &write.deadline));
        if let Some(refusal) = refusal {
            return snapshot.present(request, tier, refusal);
        }
        self.active_days.count(snapshot, request);
        if request.event.kind() == DELETION {
            self.chain.forget_deleted(request);
        }
        by_the_rules
    }

    /// Some accepted writes do more than get stored: a member's follow list, a report, a deletion and a request to vanish.
    #[inline]
    fn act_on(&self, write: &Write<'_>, accepted: Verdict) -> Verdict {
        let Write { request, in_force, .. } = write;
        if write.class == EventClass::MemberList {
            drop(self.engine.submit(&request.event, request.received_at, MEMBER_LIST_TIMEOUT));
        } else if Moderation::takes(&request.event) && !self.only_observes {
            return self
                .moderation
                .take(request, accepted.tier, &in_force.snapshot, write.deadline.get())
                .unwrap_or(accepted);
        } else if request.event.kind() == DELETION && !self.only_observes {
            self.moderation.take_deletion(request);
        }
        accepted
    }

    /// Records a refusal. With `--observe`, one by the rules or the checks becomes an acceptance.
    fn refuse(&self, write: &Write<'_>, verdict: Verdict) -> Verdict {
        let Write { request, class, .. } = write;
        if verdict.reason == Reason::Protected {
            self.activity.refused(request, &verdict, &write.in_force.snapshot, false);
            return verdict;
        }
        if verdict.reason == Reason::Rate {
            self.shared_address.hit_limit(write.front_end, &self.activity.counters);
        }
        self.activity.refused(request, &verdict, &write.in_force.snapshot, *class == EventClass::Control);
        match class {
            EventClass::Control if request.source == Source::Client => {
                update_log::refused(&request.event, &verdict.detail);
            }
            EventClass::Control | EventClass::NonStaffPolicy => {
                update_log::refused_stranger(&request.event, &verdict.detail);
            }
            EventClass::Ordinary | EventClass::MemberList if self.only_observes => {
                update_log::observed(&request.event, &verdict);
                return Verdict { action: Action::Accept, ..verdict };
            }
            _ => {}
        }
        verdict
    }
}

/// NIP-70, where the relay does not see to it.
#[inline]
fn protection(write: &Write<'_>) -> Option<Verdict> {
    if !matches!(write.front_end, FrontEnd::Grpc | FrontEnd::Gateway) {
        return protected::refusal_of_copy(write.request, &write.in_force.snapshot);
    }
    // A request to join is stored nowhere, and is no use to anyone without its code.
    let is_join = write.class == EventClass::Membership && write.request.event.kind() == JOIN;
    if is_join { None } else { protected::refusal(write.request) }
}
