//! What is said on one connection: live subscriptions first, then the stored events behind them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use nostr_sdk::SubscriptionId;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

use super::backfill::{Backfill, Backfilled, Round};
use super::delivery::{Body, Delivery};
use super::resend::Resender;
use super::{Connection, Limits, LostEvent, Objection, Progress, RelayError, SubscriptionPlan, live};
use crate::authority::{Refusal, Slot, Stamp};
use crate::event::Event;
use crate::net::target::RelayTarget;
use crate::util::backoff::Backoff;

/// A relay that refuses a request for this many slots is not refusing it for its size.
const SMALL_ROUND: usize = 10;
const SILENCE: Duration = Duration::from_secs(10);
const ROUND_TIMEOUT: Duration = Duration::from_secs(120);
/// A NOTICE names no subscription. It is taken for a refusal if nothing follows it for this long.
const SILENCE_AFTER_NOTICE: Duration = Duration::from_secs(1);
/// How often the staff's slots are fetched, at most, while they have no live subscription.
const POLL: Duration = Duration::from_secs(3);
/// For members' slots that have none. It also picks up what was refused for being dated ahead.
const REFRESH: Duration = Duration::from_secs(30 * 60);

/// Whoever the events are for.
pub trait Subscriber: Send + Sync {
    /// Takes an event that was asked for but is not yet verified.
    fn deliver(&self, from: &RelayTarget, slot: &Slot, event: &Event<'_>) -> Result<(), Undelivered>;

    fn report(&self, _target: &RelayTarget, _progress: Progress) {}

    /// What to send back to a relay that has `delivered` these newest events, and has no others.
    fn lost_by(&self, _target: &RelayTarget, _delivered: &BTreeMap<Slot, Stamp>) -> Vec<LostEvent> {
        Vec::new()
    }
}

pub enum Undelivered {
    Refused(Refusal),
    Unstored(String),
}

struct Live {
    slots: Vec<Slot>,
    id: SubscriptionId,
    /// Whether the relay has answered it. One that it refused by a NOTICE never is.
    is_confirmed: bool,
}

pub struct RelaySession {
    connection: Connection,
    target: RelayTarget,
    subscriber: Arc<dyn Subscriber>,
    limits: Limits,
    plan: Arc<SubscriptionPlan>,
    /// The most needed first.
    live: Vec<Live>,
    /// How many live subscriptions to ask for: what the relay says, less what it has refused.
    room: usize,
    /// The most live subscriptions beside which the relay has taken a fetch, or has refused one for another reason.
    fetches_beside: usize,
    fetched: BTreeSet<Slot>,
    /// The newest control event of each slot that the relay has delivered since they were last all asked for.
    delivered: BTreeMap<Slot, Stamp>,
    /// Why the relay last closed a subscription that has yet to be asked for again.
    closed: Option<Objection>,
}

impl RelaySession {
    pub fn new(connection: Connection, target: RelayTarget, subscriber: Arc<dyn Subscriber>, limits: Limits) -> Self {
        Self {
            connection,
            target,
            subscriber,
            limits,
            plan: Arc::default(),
            live: Vec::new(),
            room: 0,
            fetches_beside: 0,
            fetched: BTreeSet::new(),
            delivered: BTreeMap::new(),
            closed: None,
        }
    }

    /// Delivers every event of each plan in turn, until the connection fails or the plans end.
    pub async fn follow(
        mut self,
        plans: &mut watch::Receiver<Arc<SubscriptionPlan>>,
        resender: &mut Resender,
    ) -> Result<(), RelayError> {
        let mut retry = Backoff::new(Duration::from_millis(100), Duration::from_secs(30));
        let mut refresh_at = Instant::now();
        loop {
            let began = Instant::now();
            if began >= refresh_at {
                // Members' lists are too many to fetch again, unless nothing has been listening for them.
                let covered: BTreeSet<&Slot> = self.covered().filter(|slot| !self.plan.slots.contains(slot)).collect();
                self.fetched = self.fetched.iter().filter(|slot| covered.contains(slot)).cloned().collect();
                self.delivered.clear();
                self.subscriber.report(&self.target, Progress::Resent(None));
                self.room = self.limits.live_subscriptions;
                refresh_at = began + REFRESH;
            }
            self.plan = Arc::clone(&plans.borrow_and_update());
            let is_current = || !plans.has_changed().unwrap_or(true);
            self.listen()?;
            self.backfill(&self.staff_slots(), |_| is_current()).await?;
            if is_current() && self.closed.is_none() {
                self.subscriber.report(&self.target, Progress::CaughtUp(self.plan.generation));
                let lost = self.subscriber.lost_by(&self.target, &self.delivered);
                // Each is tried once until the next refresh.
                self.delivered.extend(lost.iter().map(|event| (event.slot.clone(), event.stamp)));
                resender.send(lost);
            }
            let poll_at = Instant::now() + POLL.max(began.elapsed() * 2);
            let members = Vec::from_iter(self.plan.member_slots());
            self.backfill(&members, |this| is_current() && (Instant::now() < poll_at || this.hears_staff())).await?;

            let quiet_since = Instant::now();
            let mut retry_at = None;
            loop {
                if let Some(why) = self.closed.take() {
                    self.subscriber.report(&self.target, Progress::Failed(RelayError::Closed(why).to_string()));
                    if quiet_since.elapsed() > SILENCE {
                        retry.reset();
                    }
                    retry_at = retry_at.or_else(|| Some(Instant::now() + retry.pause()));
                    self.fetches_beside = 0;
                }
                let wake_at = retry_at.unwrap_or(if self.hears_staff() { refresh_at } else { poll_at });
                tokio::select! {
                    delivery = self.connection.next() => self.receive(delivery?, None)?,
                    changed = plans.changed() => if changed.is_ok() { break } else { return Ok(()) },
                    () = sleep_until(wake_at) => break,
                }
            }
            let unheard = &self.plan.slots - &self.covered().cloned().collect();
            self.fetched.retain(|slot| !unheard.contains(slot));
        }
    }

    /// Delivers what the relay has stored of the plan, less what this session has fetched before.
    pub async fn fetch(&mut self, plan: Arc<SubscriptionPlan>) -> Result<(), RelayError> {
        self.plan = plan;
        self.backfill(&self.staff_slots(), |_| true).await?;
        self.closed.take().map_or(Ok(()), |why| Err(RelayError::Closed(why)))?;
        self.backfill(&Vec::from_iter(self.plan.member_slots()), |_| true).await
    }

    fn staff_slots(&self) -> Vec<Slot> {
        self.plan.slots.iter().cloned().collect()
    }

    fn confirmed(&self) -> impl Iterator<Item = &Live> {
        self.live.iter().filter(|live| live.is_confirmed)
    }

    fn covered(&self) -> impl Iterator<Item = &Slot> {
        self.confirmed().flat_map(|live| &live.slots)
    }

    fn is_for_staff(&self, live: &Live) -> bool {
        live.slots.iter().all(|slot| self.plan.slots.contains(slot))
    }

    /// Whether every slot of the staff's has a live subscription.
    fn hears_staff(&self) -> bool {
        let heard = self.confirmed().filter(|live| self.is_for_staff(live)).map(|live| live.slots.len());
        heard.sum::<usize>() >= self.plan.slots.len()
    }

    /// Brings the live subscriptions in line with the plan and the room.
    fn listen(&mut self) -> Result<(), RelayError> {
        let members = Vec::from_iter(self.plan.member_slots());
        let wanted = live::choose(&self.staff_slots(), &members, self.room, self.limits.authors_per_filter);
        self.close_live(|live| !wanted.contains(&live.slots))?;
        self.fetched.retain(|slot| self.plan.has(slot));
        let mut open = std::mem::take(&mut self.live);
        for slots in wanted {
            self.live.push(match open.iter().position(|live| live.slots == slots) {
                Some(at) => open.swap_remove(at),
                // No `since`, as an event dated back still counts. No limit of 0, as relays differ on it.
                None => Live { id: self.connection.request(&slots, 1, None)?, slots, is_confirmed: false },
            });
        }
        Ok(())
    }

    fn close_live(&mut self, mut is_unwanted: impl FnMut(&Live) -> bool) -> Result<(), RelayError> {
        for live in self.live.extract_if(.., |live| is_unwanted(live)) {
            self.connection.close(live.id)?;
            // Something may be published between the old subscription and the new.
            for slot in live.slots.iter().filter(|slot| self.plan.slots.contains(slot)) {
                self.fetched.remove(slot);
            }
        }
        Ok(())
    }

    async fn backfill(&mut self, slots: &[Slot], carry_on: impl Fn(&Self) -> bool) -> Result<(), RelayError> {
        let missing: Vec<Slot> = slots.iter().filter(|slot| !self.fetched.contains(slot)).cloned().collect();
        let mut backfill = Backfill::new(&missing, self.limits.authors_per_filter);
        while let Some(round) = backfill.next().filter(|_| carry_on(self)) {
            match timeout(ROUND_TIMEOUT, self.ask_with_room(&round)).await?? {
                Ok(outcome) => self.fetched.extend(backfill.settle(round, &outcome)),
                Err(why) if round.slots.len() > SMALL_ROUND && !why.asks_to_slow_down() => backfill.split(&round.slots),
                Err(why) => {
                    self.closed = Some(why);
                    // The relay may yet serve the other kinds.
                    backfill.skip_kind_of(&round);
                }
            }
        }
        Ok(())
    }

    /// Runs one round, giving up live subscriptions for as long as the relay refuses it.
    ///
    /// Relays word a cap on subscriptions in many ways. It shows in that closing others helps.
    async fn ask_with_room(&mut self, round: &Round) -> Result<Result<Backfilled, Objection>, RelayError> {
        let beside = self.live.len();
        let mut refusal = None;
        let answer = loop {
            match self.ask(round).await? {
                Err(why) if beside > self.fetches_beside && !self.live.is_empty() && !why.asks_for_auth() => {
                    let kept = self.confirmed().count() / 2;
                    let kept: Vec<_> = self.confirmed().take(kept).map(|live| live.id.clone()).collect();
                    self.close_live(|live| !kept.contains(&live.id))?;
                    refusal = Some(why);
                }
                answer => break answer,
            }
        };
        self.fetches_beside = self.fetches_beside.max(if answer.is_ok() { self.confirmed().count() } else { beside });
        if let Some(words) = refusal {
            if answer.is_ok() {
                self.room = self.live.len();
                self.closed = None;
                self.subscriber.report(&self.target, Progress::Limited(words));
            }
            self.listen()?;
        }
        Ok(answer)
    }

    /// Runs one round. The inner error is the relay's reason for refusing it.
    async fn ask(&mut self, round: &Round) -> Result<Result<Backfilled, Objection>, RelayError> {
        let subscription = self.connection.request(&round.slots, self.limits.events_per_request, round.until)?;
        let mut outcome = Backfilled::default();
        let mut notice = None;
        loop {
            let may_be_capped = notice.is_some() && self.live.len() > self.fetches_beside;
            let silence = if may_be_capped { SILENCE_AFTER_NOTICE } else { SILENCE };
            let delivery = match self.connection.next_by(&mut (Instant::now() + silence), silence).await {
                Err(RelayError::Timeout(_)) if let Some(words) = notice => {
                    return self.connection.close(subscription).map(|()| Err(words));
                }
                delivery => delivery?,
            };
            match delivery.body {
                Body::Notice(words) if outcome.oldest.is_none() => notice = Some(words),
                Body::Event(_) if delivery.subscription == subscription => {
                    notice = None;
                    self.receive(delivery, Some(&mut outcome))?;
                }
                Body::EndOfStored if delivery.subscription == subscription => {
                    // The fetch was taken, so the notice was about a live subscription, if one is left unanswered.
                    if let Some(words) = notice.filter(|_| self.confirmed().count() < self.live.len()) {
                        self.subscriber.report(&self.target, Progress::Limited(words));
                    }
                    return self.connection.close(subscription).map(|()| Ok(outcome));
                }
                Body::Closed(why) if delivery.subscription == subscription => return Ok(Err(why)),
                _ => self.receive(delivery, None)?,
            }
        }
    }

    fn receive(&mut self, delivery: Delivery, outcome: Option<&mut Backfilled>) -> Result<(), RelayError> {
        let live = self.live.iter().position(|live| live.id == delivery.subscription);
        match delivery.body {
            Body::Event(json) => {
                let event = Event::parse(&json);
                let slot = event.as_ref().map_or(Ok(None), |event| self.deliver(event))?;
                if let Some(outcome) = outcome {
                    outcome.answered.extend(slot);
                    let created_at = event.map_or(u64::MAX >> 1, |event| event.created_at());
                    outcome.oldest = Some(outcome.oldest.map_or(created_at, |oldest| oldest.min(created_at)));
                }
            }
            Body::Closed(why) if let Some(at) = live => {
                let live = self.live.remove(at);
                if live.is_confirmed || self.is_for_staff(&live) {
                    for slot in &live.slots {
                        self.fetched.remove(slot);
                    }
                    self.closed = Some(why);
                } else {
                    self.room = self.room.min(at);
                    self.subscriber.report(&self.target, Progress::Limited(why));
                }
            }
            Body::EndOfStored if let Some(at) = live => self.live[at].is_confirmed = true,
            Body::Closed(_)
            | Body::EndOfStored
            | Body::Ok(_)
            | Body::Notice(_)
            | Body::Reconciliation(_)
            | Body::Authenticated => {}
        }
        Ok(())
    }

    /// Returns the event's slot if it is wanted and genuine.
    fn deliver(&mut self, event: &Event<'_>) -> Result<Option<Slot>, RelayError> {
        let Some(slot) = self.plan.slot_for(event) else { return Ok(None) };
        match self.subscriber.deliver(&self.target, &slot, event) {
            Ok(()) => {
                if self.plan.slots.contains(&slot.clone().whole()) {
                    let newest = self.delivered.entry(slot.clone()).or_insert(Stamp::OLDEST);
                    *newest = Stamp::of(event).max(*newest);
                }
                Ok(Some(slot))
            }
            Err(Undelivered::Unstored(error)) => {
                tracing::warn!(author = %event.author(), id = %event.id(), "refused {}: {error}", slot.noun());
                Err(RelayError::Unstored(error))
            }
            Err(Undelivered::Refused(refusal)) => {
                tracing::warn!(author = %event.author(), id = %event.id(), "refused {}: {refusal} (from {})", slot.noun(), self.target.url);
                Ok(None)
            }
        }
    }
}
