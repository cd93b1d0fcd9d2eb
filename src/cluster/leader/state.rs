//! Everything that the leader knows, behind one lock. It is handed the time, so that tests can simulate it.

use std::collections::{BTreeMap, HashSet};
use std::io;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::watch;

use super::index::{Contents, Indexer};
use super::peer::{Outgoing, Peer};
use super::published::SeenOnRelays;
use super::recent::Recent;
use super::{deferred, retired};
use crate::authority::{Slot, Stamp, kind};
use crate::cluster::RELAY_WAIT;
use crate::cluster::protocol::LeaderStatus;
use crate::cluster::protocol::ToReplica;
use crate::event::{EventId, Key};
use crate::limits;
use crate::net::target::RelayTarget;
use crate::relays::{Health, Interest, LostEvent, Progress, SubscriptionPlan};
use crate::store::Damage;
use crate::store::Recovery;
use crate::store::state_dir::StateDir;
use crate::store::{NewEvent, Store, StoreError, StoreKey};
use crate::telemetry::activity::{Report, Totals};

/// Far above the replicas that strfry starts, and below the usual limit on open files.
const MAX_PEERS: usize = 200;
const DEFERRED_BATCH: usize = 32;
const MAX_PRUNED: usize = 50_000;

pub struct State {
    dir: StateDir,
    store: Option<Store>,
    indexer: Indexer,
    /// When the store was opened, if it was empty then.
    empty_at: Option<Instant>,
    pub has_failed: bool,
    peers: BTreeMap<u64, Peer>,
    next_peer: u64,
    /// `None` once the leader has resigned, which ends the relay connections.
    plans: Option<watch::Sender<Arc<SubscriptionPlan>>>,
    plan: Arc<SubscriptionPlan>,
    health: BTreeMap<RelayTarget, Health>,
    published: SeenOnRelays,
    totals: Totals,
    pub recent: Recent,
    /// Policies that were too old to keep, so that a relay cannot have them stored again and again.
    pruned: HashSet<EventId>,
}

impl State {
    pub fn new(
        dir: StateDir,
        store: Store,
        indexer: Indexer,
        plans: watch::Sender<Arc<SubscriptionPlan>>,
        now: Instant,
    ) -> Self {
        Self {
            published: SeenOnRelays::read(&dir),
            recent: Recent::read(&dir),
            dir,
            indexer,
            empty_at: store.is_empty().then_some(now),
            store: Some(store),
            has_failed: false,
            peers: BTreeMap::new(),
            next_peer: 0,
            plans: Some(plans),
            plan: Arc::default(),
            health: BTreeMap::new(),
            totals: Totals::default(),
            pruned: HashSet::new(),
        }
    }

    pub fn resign(&mut self) {
        self.plans = None;
        self.peers.clear();
    }

    pub fn has_resigned(&self) -> bool {
        self.plans.is_none()
    }

    pub fn close_store(&mut self) {
        self.store = None;
    }

    pub fn store(&self) -> Option<&Store> {
        self.store.as_ref()
    }

    pub fn has_index(&self) -> bool {
        self.indexer.has_index()
    }

    pub fn note_reader_of_index(&mut self, id: u64) {
        if self.peers.get_mut(&id).is_some_and(|peer| !std::mem::replace(&mut peer.reads_index, true)) {
            self.offer_index(id);
        }
    }

    /// `None` if the build failed.
    pub fn finish_index(&mut self, built: Option<Contents>) {
        self.indexer.is_building = false;
        let has_new = built.is_some();
        if let Some(store) = self.store.as_ref().filter(|_| has_new) {
            self.indexer.take(built, store);
        }
        for id in Vec::from_iter(self.peers.iter().filter(|(_, peer)| peer.reads_index).map(|(id, _)| *id)) {
            if has_new {
                self.offer_index(id);
            }
            self.send_deferred(id);
        }
        self.consider_index();
    }

    fn offer_index(&mut self, id: u64) {
        if let (Some(peer), Some(store)) = (self.peers.get_mut(&id), &self.store)
            && let Some(offer) = self.indexer.offer(store)
        {
            peer.deferred.retain(|key| !self.indexer.covers(key, store));
            peer.outbox.send(offer);
        }
    }

    fn consider_index(&mut self) {
        if !self.plan.members.is_empty() {
            self.indexer.consider_building();
        }
    }

    pub fn join(&mut self, mut peer: Peer, now: Instant) -> io::Result<u64> {
        let store = self.store.as_ref().filter(|_| !self.has_resigned()).ok_or(io::ErrorKind::NotConnected)?;
        if self.peers.len() >= MAX_PEERS {
            return Err(io::Error::other(format!("{MAX_PEERS} are connected already")));
        }
        peer.tell(ToReplica::Welcome);
        if self.wants_samples() {
            peer.tell(ToReplica::SendSamples(true));
        }
        let offer = peer.reads_index.then(|| self.indexer.offer(store)).flatten();
        let curators = deferred::curators(&self.dir).unwrap_or_default();
        let is_needed =
            |key: &StoreKey| offer.is_none() || !self.indexer.covers(key, store) || curators.contains(&key.author());
        let deferred = deferred::lists(&self.dir, store.sizes().filter(|(key, _)| is_needed(key)));
        let (archived, current): (Vec<_>, Vec<_>) = store
            .keys()
            .filter(|key| is_needed(key) && !deferred.contains(key))
            .partition(|key| store.is_archived(key));
        // First, so that a replica never takes part of an author's history for the whole.
        for key in archived.iter() {
            peer.tell(ToReplica::Archived(key.author(), key.stamp()));
        }
        peer.outbox.send(Outgoing::Events(current));
        if let Some(offer) = offer {
            peer.outbox.send(offer);
        }
        peer.tell(ToReplica::Recovered(Damage::recoveries(&self.dir)));
        peer.tell(ToReplica::Loaded { is_filling: self.empty_at.is_some_and(|at| now < at + RELAY_WAIT) });
        peer.deferred = store.keys().filter(|key| deferred.contains(key)).collect();
        self.next_peer += 1;
        self.peers.insert(self.next_peer, peer);
        Ok(self.next_peer)
    }

    pub fn leave(&mut self, id: u64) {
        if self.peers.remove(&id).is_some_and(|peer| peer.wants_samples) {
            self.ask_for_samples();
        }
        self.replan();
    }

    fn wants_samples(&self) -> bool {
        self.peers.values().any(|peer| peer.wants_samples)
    }

    pub fn note_console(&mut self, id: u64) {
        self.peers.entry(id).and_modify(|peer| peer.wants_samples = true);
        self.ask_for_samples();
    }

    fn ask_for_samples(&self) {
        let are_wanted = self.wants_samples();
        for peer in self.peers.values() {
            peer.tell(ToReplica::SendSamples(are_wanted));
        }
    }

    pub fn tell_activity(&mut self, id: u64, now: u64) {
        let summary = self.recent.summary(self.wants_samples(), now);
        if let Some(peer) = self.peers.get(&id) {
            peer.tell(ToReplica::Activity(summary.into()));
        }
    }

    pub fn set_interest(&mut self, id: u64, epoch: u64, interest: Interest) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        peer.awaiting = Some((epoch, false));
        let is_first = peer.interest.replace(interest).is_none();
        self.replan();
        self.consider_index();
        if is_first {
            self.send_deferred(id);
        }
        if !self.plan.members.is_empty()
            && let Err(error) = deferred::record_curators(&self.dir, &self.plan.slots)
        {
            tracing::debug!("cannot record the curators: {error}");
        }
    }

    pub fn send_deferred(&mut self, id: u64) {
        // An index that is being built comes sooner than the lists would, and takes no memory.
        let is_due = |peer: &&mut Peer| !(peer.deferred.is_empty() || (peer.reads_index && self.indexer.is_building));
        if let Some(peer) = self.peers.get_mut(&id).filter(is_due) {
            let batch = peer.deferred.drain(..DEFERRED_BATCH.min(peer.deferred.len()));
            peer.outbox.send(Outgoing::Events(batch.collect()));
            peer.outbox.send(Outgoing::More(id));
        }
    }

    fn interests(&self) -> impl Iterator<Item = &Interest> {
        self.peers.values().filter_map(|peer| peer.interest.as_ref())
    }

    fn replan(&mut self) {
        if let Some(plan) = self.plan.updated(self.interests()) {
            self.plan = Arc::new(plan);
            self.health.retain(|target, _| self.plan.targets.contains(target));
            if let Some(plans) = &self.plans {
                drop(plans.send_replace(Arc::clone(&self.plan)));
            }
        }
        self.announce_sync();
    }

    pub fn report(&mut self, target: &RelayTarget, progress: Progress) {
        if self.plan.targets.contains(target) {
            self.health.entry(target.clone()).or_default().record(target, progress);
            self.published.save();
            self.announce_sync();
        }
    }

    /// Whether the relay has delivered all that the replicas read.
    fn is_current(&self, target: &RelayTarget) -> bool {
        self.health.get(target).is_some_and(|health| health.is_current(&self.plan))
    }

    /// Whether it is news that a `--relay` has this control event.
    pub fn is_newly_published(&self, target: &RelayTarget, slot: &Slot, stamp: Stamp) -> bool {
        !target.is_discovered
            && self.plan.slots.contains(&slot.clone().whole())
            && self.published.is_news(&target.url, slot, stamp)
    }

    pub fn note_published(&mut self, target: &RelayTarget, slot: &Slot, stamp: Stamp) {
        self.published.add(&target.url, slot, stamp);
        // While a relay is being read, the record is saved once at the end.
        if self.is_current(target) {
            self.published.save();
        }
    }

    /// The control events in force that the relay once had, and has not delivered this time.
    pub fn lost_by(&mut self, target: &RelayTarget, delivered: &BTreeMap<Slot, Stamp>) -> Vec<LostEvent> {
        let Some(store) = self.store.as_ref().filter(|_| !target.is_discovered) else { return Vec::new() };
        self.published.retain(|slot, stamp| store.size_of(&StoreKey::new(slot, stamp)).is_some());
        let is_lost = |(slot, stamp): &(Slot, Stamp)| {
            delivered.get(slot) < Some(stamp)
                && self.plan.slots.contains(&slot.clone().whole())
                && store.is_newest(&StoreKey::new(slot, *stamp))
        };
        let lost = Vec::from_iter(self.published.on(&target.url).filter(is_lost));
        let with_json = |(slot, stamp): (Slot, Stamp)| {
            let json = self.get(&StoreKey::new(&slot, stamp)).ok()??;
            Some(LostEvent { slot, stamp, json })
        };
        lost.into_iter().filter_map(with_json).collect()
    }

    /// Tells each waiting replica once its relays have all either answered or failed.
    fn announce_sync(&mut self) {
        for peer in self.peers.values_mut() {
            let (Some((epoch, was_told)), Some(interest)) = (peer.awaiting, &peer.interest) else { continue };
            let health = || interest.targets.iter().map(|target| (target, self.health.get(target)));
            let is_current = |health: Option<&Health>| health.is_some_and(|health| health.is_current(&self.plan));
            let is_settled = health().all(|(_, health)| is_current(health) || health.is_some_and(Health::is_failing));
            let is_whole = health().all(|(target, health)| is_current(health) || target.is_discovered);
            if is_settled && health().any(|(_, health)| is_current(health)) && (is_whole || !was_told) {
                peer.tell(ToReplica::Synced { epoch, is_whole });
                peer.awaiting = (!is_whole).then_some((epoch, true));
            }
        }
    }

    pub fn has_room_for(&self, slot: &Slot, stamp: Stamp) -> bool {
        !self.pruned.contains(&stamp.id) && self.store.as_ref().is_some_and(|store| store.has_room_for(slot, stamp))
    }

    pub fn get(&mut self, key: &StoreKey) -> io::Result<Option<String>> {
        self.with_store(|store| store.get(key)).map_err(io::Error::other)
    }

    /// Stores events, of which no two share a kind and an author, and sends them to every peer but `spared`.
    pub fn insert(&mut self, events: &[(Slot, Stamp, &str)], spared: Option<u64>, now: u64) -> Result<(), String> {
        for (slot, stamp, _) in events {
            self.forget_parts_dated_ahead(slot, *stamp, now);
        }
        let new = events.iter().map(|(slot, stamp, json)| {
            let is_members = slot.kind == kind::FOLLOWS && self.plan.has(slot) && !self.plan.slots.contains(slot);
            NewEvent { slot, stamp: *stamp, json, keeps_losses: !is_members }
        });
        let new = Vec::from_iter(new);
        let stored = self.with_store(|store| store.insert(&new))?;
        let Some(store) = &self.store else { return Ok(()) };
        for key in stored {
            let mut newer = None;
            if key.kind() == kind::FOLLOWS {
                self.indexer.note_change(store.size_of(&key).unwrap_or(0));
                // A replica that has yet to be sent a member's newest list would go by this one in its place.
                newer = store.keys_of(&Slot::new(kind::FOLLOWS, key.author())).next().filter(|newest| *newest != key);
            }
            for (_, peer) in self.peers.iter().filter(|(id, _)| Some(**id) != spared) {
                let first = newer.filter(|newer| peer.deferred.contains(newer));
                peer.outbox.send(Outgoing::Events(first.into_iter().chain([key]).collect()));
            }
        }
        self.consider_index();
        Ok(())
    }

    /// A part that was signed while the clock was ahead gives way to one that is signed now.
    fn forget_parts_dated_ahead(&mut self, slot: &Slot, new: Stamp, now: u64) {
        let is_fresh = new.created_at.abs_diff(now) <= limits::FUTURE_SECONDS;
        let Some(store) = self.store.as_ref().filter(|_| slot.has_parts() && is_fresh) else { return };
        let ahead = store.keys_of(slot).map(|key| key.stamp()).filter(|stamp| stamp.is_too_far_ahead(now));
        let ahead = Vec::from_iter(ahead.map(|stamp| (slot.clone(), stamp)));
        if !ahead.is_empty() {
            self.forget(ahead);
        }
    }

    pub fn answer(&self, id: u64, ticket: u64, error: Option<String>) {
        if let Some(peer) = self.peers.get(&id) {
            peer.tell(ToReplica::Committed { ticket, error });
        }
    }

    pub fn take_report(&mut self, id: u64, mut report: Report, now: u64) {
        self.recent.add(&mut report, now);
        self.peers.entry(id).and_modify(|peer| peer.gauges = std::mem::take(&mut report.gauges));
        self.totals.add(report);
    }

    pub fn tell_status(&mut self, id: u64) {
        let mut activity = self.totals.report();
        for (gauge, level) in self.peers.values().flat_map(|peer| &peer.gauges) {
            *activity.gauges.entry(gauge.clone()).or_default() += level;
        }
        let health = |target: &RelayTarget| (target.clone(), self.health.get(target).cloned().unwrap_or_default());
        let mut settings = Vec::new();
        for own in self.interests().flat_map(|interest| &interest.settings) {
            if !settings.contains(own) {
                settings.push(own.clone());
            }
        }
        let status = LeaderStatus {
            settings,
            pid: std::process::id(),
            copies: self.interests().count(),
            has_gateway: self.interests().any(|interest| interest.sees_reads),
            relays: self.plan.targets.iter().map(health).collect(),
            behind: self.plan.targets.iter().filter(|target| !self.is_current(target)).cloned().collect(),
            activity,
        };
        if let Some(peer) = self.peers.get_mut(&id) {
            // A command takes the status to mean that it has seen every event.
            if peer.interest.is_none() {
                peer.outbox.send(Outgoing::Events(peer.deferred.drain(..).collect()));
            }
            peer.tell(ToReplica::Status(status));
        }
    }

    pub fn recall(&self, id: u64, slot: Slot, stamp: Stamp) {
        let (Some(peer), Some(store)) = (self.peers.get(&id), &self.store) else { return };
        match store.keys_of(&slot).find(|key| key.stamp() == stamp) {
            Some(key) => peer.outbox.send(Outgoing::Events(vec![key])),
            None => peer.tell(ToReplica::Forgotten(slot, stamp)),
        }
    }

    pub fn prune(&mut self, mut events: Vec<(Slot, Stamp)>) {
        events.retain(|(_, stamp)| !self.interests().any(|interest| interest.in_force.contains(&stamp.id)));
        if self.pruned.len() >= MAX_PRUNED {
            self.pruned.clear();
        }
        self.pruned.extend(events.iter().map(|(_, stamp)| stamp.id));
        self.forget(events);
    }

    fn forget(&mut self, events: Vec<(Slot, Stamp)>) {
        let keys = Vec::from_iter(events.iter().map(|(slot, stamp)| StoreKey::new(slot, *stamp)));
        let lists = keys.iter().filter(|key| key.kind() == kind::FOLLOWS);
        self.indexer.note_change(lists.filter_map(|key| self.store.as_ref()?.size_of(key)).sum());
        if self.with_store(|store| store.remove(keys)).is_ok() {
            self.consider_index();
            for peer in self.peers.values() {
                for (slot, stamp) in events.iter() {
                    peer.tell(ToReplica::Forgotten(slot.clone(), *stamp));
                }
            }
        }
    }

    pub fn release(&mut self, members: Vec<Key>) {
        self.forget(self.unread_events(members.into_iter().map(|member| Slot::new(kind::FOLLOWS, member))));
    }

    pub fn retire(&mut self, mut slots: Vec<Slot>) {
        slots.retain(|slot| !self.unread_events([slot.clone()]).is_empty());
        if slots.is_empty() {
            return;
        }
        match retired::retire(&self.dir, slots, |slot| self.plan.has(slot)) {
            Ok(surplus) => self.forget(self.unread_events(surplus)),
            Err(error) => tracing::warn!("cannot record the lists that are no longer read: {error}"),
        }
    }

    /// The stored events of those of `slots` that no replica reads.
    fn unread_events(&self, slots: impl IntoIterator<Item = Slot>) -> Vec<(Slot, Stamp)> {
        let Some(store) = &self.store else { return Vec::new() };
        let unread = slots.into_iter().filter(|slot| !self.plan.has(slot));
        unread
            .flat_map(|slot| {
                store.keys_of(&slot).map(move |key| (Slot { part: key.part(), ..slot.clone() }, key.stamp()))
            })
            .collect()
    }

    pub fn rebuilt(&self, recovery: Recovery) {
        if let Err(error) = Damage::recover(&self.dir, recovery) {
            tracing::error!("cannot record that the store is rebuilt: {error}");
        }
        let recoveries = Damage::recoveries(&self.dir);
        for peer in self.peers.values() {
            peer.tell(ToReplica::Recovered(recoveries.clone()));
        }
    }

    /// sled is of no use after an error, so the leader then resigns and the store is opened anew.
    fn with_store<T>(&mut self, work: impl FnOnce(&mut Store) -> Result<T, StoreError>) -> Result<T, String> {
        let store = self.store.as_mut().filter(|_| !self.has_failed).ok_or("the store is closed")?;
        work(store).map_err(|error| {
            if !matches!(error, StoreError::NoRoom(_)) {
                tracing::error!("the store in {:?} has failed: {error}", self.dir.path());
                self.has_failed = true;
                self.resign();
            }
            error.to_string()
        })
    }
}
