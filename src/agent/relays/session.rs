//! What is said on one connection: live subscriptions first, then the stored events behind them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use nostr_sdk::SubscriptionId;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::backfill::{Backfill, Outcome, Round, groups};
use super::connection::{Body, Delivery};
use super::{Connection, Plan, Progress, RelayError, Route};
use crate::authority::{Refusal, Slot, kind};
use crate::backoff::Backoff;
use crate::event::Event;

/// Authors in one live filter, which keeps its request under 64 KiB.
const LIVE_AUTHORS: usize = 900;
/// Relays allow about 20 subscriptions. Slots that get none are left to [`REFRESH`].
const LIVE_SUBSCRIPTIONS: usize = 16;
const ROUND_LIMIT: usize = 500;
/// A relay that refuses a request for this many slots is not refusing it for its size.
const SMALL_ROUND: usize = 10;
const SILENCE: Duration = Duration::from_secs(10);
const ROUND_TIMEOUT: Duration = Duration::from_secs(120);
/// Also picks up what was refused for being dated ahead.
const REFRESH: Duration = Duration::from_secs(30 * 60);

/// Whoever the events are for.
pub trait Subscriber: Send + Sync {
    /// Takes an event that was asked for but is not yet verified.
    fn deliver(&self, slot: &Slot, event: &Event<'_>) -> Result<(), Undelivered>;

    fn report(&self, _route: &Route, _progress: Progress) {}
}

pub enum Undelivered {
    Refused(Refusal),
    Unstored(String),
}

pub struct Session {
    connection: Connection,
    route: Route,
    subscriber: Arc<dyn Subscriber>,
    plan: Arc<Plan>,
    live: BTreeMap<Vec<Slot>, SubscriptionId>,
    fetched: BTreeSet<Slot>,
    /// Why the relay last closed a subscription that has yet to be asked for again.
    closed: Option<String>,
    refusals: u64,
}

impl Session {
    pub fn new(connection: Connection, route: Route, subscriber: Arc<dyn Subscriber>) -> Self {
        let (live, fetched) = Default::default();
        Self { connection, route, subscriber, plan: Arc::default(), live, fetched, closed: None, refusals: 0 }
    }

    /// Delivers every event of each plan in turn, until the connection fails or the plans end.
    pub async fn follow(mut self, plans: &mut watch::Receiver<Arc<Plan>>) -> Result<(), RelayError> {
        let mut retry = Backoff::new(Duration::from_millis(100), Duration::from_secs(30));
        let mut refresh_at = Instant::now() + REFRESH;
        loop {
            self.plan = Arc::clone(&plans.borrow_and_update());
            let (slots, members) =
                (Vec::from_iter(self.plan.slots.iter().cloned()), Vec::from_iter(self.plan.member_slots()));
            self.listen(&slots, &members)?;
            let is_current = || !plans.has_changed().unwrap_or(true);
            self.backfill(&slots, is_current).await?;
            if is_current() && self.closed.is_none() {
                self.subscriber.report(&self.route, Progress::CaughtUp(self.plan.generation));
            }
            self.backfill(&members, is_current).await?;

            let quiet_since = Instant::now();
            let mut wake_at = refresh_at;
            loop {
                if let Some(why) = self.closed.take() {
                    self.subscriber.report(&self.route, Progress::Failed(RelayError::Closed(why).to_string()));
                    if quiet_since.elapsed() > SILENCE {
                        retry.reset();
                    }
                    wake_at = wake_at.min(Instant::now() + retry.pause());
                }
                tokio::select! {
                    delivery = self.connection.next() => self.receive(delivery?, None)?,
                    changed = plans.changed() => if changed.is_ok() { break } else { return Ok(()) },
                    () = sleep_until(wake_at) => break,
                }
            }
            if Instant::now() >= refresh_at {
                refresh_at += REFRESH;
                let covered: BTreeSet<&Slot> =
                    self.live.keys().flatten().filter(|slot| !self.plan.slots.contains(slot)).collect();
                self.fetched.retain(|slot| covered.contains(slot));
            }
        }
    }

    /// Delivers what the relay has stored of the plan, less what this session has fetched before.
    pub async fn fetch(&mut self, plan: Arc<Plan>) -> Result<(), RelayError> {
        self.plan = plan;
        self.backfill(&Vec::from_iter(self.plan.slots.iter().cloned()), || true).await?;
        self.closed.take().map_or(Ok(()), |why| Err(RelayError::Closed(why)))?;
        self.backfill(&Vec::from_iter(self.plan.member_slots()), || true).await
    }

    /// Brings the live subscriptions in line with the plan.
    fn listen(&mut self, slots: &[Slot], members: &[Slot]) -> Result<(), RelayError> {
        // Policies first, should there be too few subscriptions to go round.
        let mut wanted: Vec<&[Slot]> = groups(slots, LIVE_AUTHORS).collect();
        wanted.sort_by_key(|group| group.iter().all(|slot| slot.kind != kind::POLICY));
        wanted.extend(groups(members, LIVE_AUTHORS));
        wanted.truncate(LIVE_SUBSCRIPTIONS);

        let stale: Vec<_> = self.live.extract_if(.., |group, _| !wanted.contains(&group.as_slice())).collect();
        for (group, subscription) in stale {
            self.connection.close(subscription)?;
            // Something may be published between the old subscription and the new.
            group.iter().filter(|slot| self.plan.slots.contains(slot)).for_each(|slot| _ = self.fetched.remove(slot));
        }
        self.fetched.retain(|slot| self.plan.has(slot));
        for group in wanted {
            if !self.live.contains_key(group) {
                // No `since`, as an event dated back still counts. No limit of 0, as relays differ on it.
                self.live.insert(group.to_vec(), self.connection.request(group, 1, None)?);
            }
        }
        Ok(())
    }

    async fn backfill(&mut self, slots: &[Slot], mut carry_on: impl FnMut() -> bool) -> Result<(), RelayError> {
        let missing: Vec<Slot> = slots.iter().filter(|slot| !self.fetched.contains(slot)).cloned().collect();
        let mut backfill = Backfill::new(&missing);
        while let Some(round) = backfill.next().filter(|_| carry_on()) {
            match timeout(ROUND_TIMEOUT, self.ask(&round)).await?? {
                Ok(outcome) => self.fetched.extend(backfill.settle(round, &outcome)),
                Err(why) if why.contains("auth-required") && self.connection.authenticate().await => {
                    // The live subscriptions will have been refused too.
                    for (group, subscription) in &mut self.live {
                        self.connection.close(subscription.clone())?;
                        *subscription = self.connection.request(group, 1, None)?;
                    }
                    backfill.split(&round.slots);
                }
                Err(why) if round.slots.len() > SMALL_ROUND && !why.contains("rate-limited") => {
                    backfill.split(&round.slots)
                }
                Err(why) => {
                    self.closed = Some(why);
                    // The relay may yet serve the other kinds.
                    backfill.skip_kind_of(&round);
                }
            }
        }
        Ok(())
    }

    /// Runs one round. The inner error is the relay's reason for closing it.
    async fn ask(&mut self, round: &Round) -> Result<Result<Outcome, String>, RelayError> {
        let subscription = self.connection.request(&round.slots, ROUND_LIMIT, round.until)?;
        let mut outcome = Outcome::default();
        loop {
            let delivery = timeout_at(Instant::now() + SILENCE, self.connection.next()).await??;
            match delivery.body {
                _ if delivery.subscription != subscription => self.receive(delivery, None)?,
                Body::Event(_) => self.receive(delivery, Some(&mut outcome))?,
                Body::EndOfStored => return self.connection.close(subscription).map(|()| Ok(outcome)),
                Body::Closed(why) => return Ok(Err(why)),
            }
        }
    }

    fn receive(&mut self, delivery: Delivery, outcome: Option<&mut Outcome>) -> Result<(), RelayError> {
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
            Body::Closed(why) => {
                if let Some((group, _)) = self.live.extract_if(.., |_, id| *id == delivery.subscription).next() {
                    group.iter().for_each(|slot| _ = self.fetched.remove(slot));
                    self.closed = Some(why);
                }
            }
            Body::EndOfStored => {}
        }
        Ok(())
    }

    /// Returns the event's slot if it is wanted and genuine.
    fn deliver(&mut self, event: &Event<'_>) -> Result<Option<Slot>, RelayError> {
        let Some(slot) = self.plan.slot_for(event) else { return Ok(None) };
        match self.subscriber.deliver(&slot, event) {
            Ok(()) => Ok(Some(slot)),
            Err(Undelivered::Unstored(error)) => {
                crate::agent::journal::refused(event, &error);
                Err(RelayError::Unstored(error))
            }
            Err(Undelivered::Refused(refusal)) => {
                self.refusals += 1;
                // Forgeries cost a relay nothing, so they must not be able to fill the log.
                if self.refusals <= 100 || self.refusals.is_power_of_two() {
                    crate::agent::journal::refused(event, &format_args!("{refusal} (from {})", self.route.url));
                }
                Ok(None)
            }
        }
    }
}
