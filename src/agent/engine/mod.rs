//! The state machine that keeps one replica's policy current.

pub mod commits;
mod link;
mod phase;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use self::commits::{Commits, Submission};
use self::link::{Connection, Link};
use self::phase::Phase;
use super::snapshot_cell::InForce;
use crate::authority::outside::OutsideLists;
use crate::authority::{Control, ListEvent, LocalFile, WebIndex};
use crate::cluster::RELAY_WAIT;
use crate::cluster::protocol::{ToLeader, ToReplica};
use crate::decide::{Reason, Verdict};
use crate::event::Key;
use crate::relays::Interest;
use crate::settings::Settings;
use crate::state::update_log::{self, ChangeLogger};
use crate::state::{Evidence, PolicyState};
use crate::store::{Damage, Recovery};

pub enum Input {
    /// What the state directory looks like now.
    Disk(Disk),
    /// The Unix time, by which entries end.
    Time(u64),
    /// All of them, whenever one has changed.
    Lists(OutsideLists),
    Connected,
    Disconnected,
    /// There is no leader, and this process cannot be one for this reason.
    Unwritable(String),
    /// A stored event.
    Event(Control),
    /// The web of trust's index, and the authors whose lists in it do not count.
    Index(WebIndex, BTreeSet<Key>),
    Message(ToReplica),
    /// Only once [`Engine::is_ready_for_file`].
    File(FileVersion),
    /// An update, with the ticket under which it is answered.
    Submit(u64, Submission),
}

pub enum Output {
    Send(ToLeader),
    /// Decide by this from now on.
    Publish(Box<InForce>),
    Answer(u64, Verdict),
}

#[derive(Default, PartialEq, Eq)]
pub struct Disk {
    pub has_store: bool,
    pub damage: Option<Damage>,
}

/// The policy file, as first read or after a change.
pub struct FileVersion {
    /// If it is broken, its last good version.
    pub file: Option<LocalFile>,
    pub is_broken: bool,
    /// Whether it has been read with this store before.
    pub is_known: bool,
    /// What it held then, if it changed while nothing ran.
    pub replaced: Option<LocalFile>,
}

/// It has no thread or socket, and reads no clock: it is handed the time and its inputs, and says what to do.
/// All that it asks of the disk is whether the scripts that a policy names are there.
///
/// Its driver repeats these steps:
///
/// 1. [`handle`](Self::handle) each input that has come.
/// 2. [`settle`](Self::settle), after a burst of inputs, and when the [`deadline`](Self::deadline) has passed.
/// 3. Carry out each [`next_output`](Self::next_output), in order.
pub struct Engine {
    state: PolicyState,
    phase: Phase,
    disk: Disk,
    /// The recoveries from damage whose events this replica has, or is about to load.
    recoveries: Vec<Recovery>,
    link: Link,
    commits: Commits,
    /// Whether anything has changed since the last snapshot.
    is_dirty: bool,
    /// Stored since then, and not yet logged. Each has the list that held its slot before.
    arrivals: Vec<(Control, Option<Arc<ListEvent>>)>,
    change_logger: ChangeLogger,
    outputs: VecDeque<Output>,
}

impl Engine {
    pub fn new(settings: Settings, disk: Disk, now: Instant) -> Self {
        Self {
            state: PolicyState::new(settings, 0),
            phase: Phase::ReadingStore { relays_due: now + RELAY_WAIT },
            recoveries: disk.damage.iter().flat_map(|damage| damage.recovered.clone()).collect(),
            disk,
            link: Link::default(),
            commits: Commits::default(),
            is_dirty: false,
            arrivals: Vec::new(),
            change_logger: ChangeLogger::default(),
            outputs: VecDeque::new(),
        }
    }

    pub fn state(&self) -> &PolicyState {
        &self.state
    }

    pub fn is_ready_for_file(&self) -> bool {
        !matches!(self.phase, Phase::ReadingStore { .. })
    }

    /// When time alone may next change something.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        match self.phase {
            Phase::AwaitingRelays { until } => Some(until),
            Phase::Rebuilding { lists_due } if now < lists_due => Some(lists_due),
            _ => None,
        }
    }

    pub fn next_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    pub fn handle(&mut self, input: Input, now: Instant) {
        match input {
            Input::Disk(disk) => {
                self.is_dirty |= disk != self.disk;
                self.disk = disk;
                // It is read for the input that follows, which moves the phase on.
                return;
            }
            Input::Time(seconds) => return self.is_dirty |= self.state.set_time(seconds),
            Input::Lists(lists) => {
                self.state.ledger.outside = lists;
                return self.is_dirty = true;
            }
            Input::Connected => self.greet_leader(),
            Input::Disconnected => self.link.connection = Connection::Searching,
            Input::Unwritable(why) => {
                let pending = std::mem::take(&mut self.commits.pending).into_keys();
                self.outputs.extend(pending.map(|ticket| Output::Answer(ticket, commits::unsaved(&why))));
                self.link.connection = Connection::Impossible(why);
                self.stop_waiting(now);
                if matches!(self.phase, Phase::ReadingStore { .. }) {
                    self.publish();
                }
            }
            Input::Event(event) => self.on_event(event),
            Input::Index(index, gone) => {
                self.state.ledger.set_index(index, gone, &self.state.slots);
                self.is_dirty = true;
            }
            Input::Message(message) => self.on_message(message, now),
            Input::File(version) => self.on_file(version),
            Input::Submit(ticket, submission) => self.on_submit(ticket, submission, now),
        }
        self.advance(now);
    }

    /// Acts on the time, and on every input so far.
    pub fn settle(&mut self, now: Instant) {
        self.advance(now);
        self.apply_changes(now);
    }

    fn on_event(&mut self, event: Control) {
        self.link.unseen.remove(&event.stamp().id);
        let is_news = !matches!(self.phase, Phase::ReadingStore { .. })
            && !self.link.recalled.contains(&(event.slot(), event.stamp()))
            && !matches!(&event, Control::Policy(policy) if policy.is_archived());
        let replaced = self.state.ledger.list(&event.slot()).cloned();
        if self.state.insert(event.clone()) {
            self.is_dirty = true;
            self.arrivals.extend(is_news.then_some((event, replaced)));
        }
    }

    fn on_message(&mut self, message: ToReplica, now: Instant) {
        match message {
            ToReplica::Loaded { is_filling: is_store_new } => match self.phase {
                Phase::ReadingStore { relays_due } => self.phase = Phase::ReadingFile { relays_due, is_store_new },
                // The last leader may have gone before it recorded that this replica had ended a rebuild.
                Phase::Running => self.consider(Evidence::BaseArrived, now),
                _ => {}
            },
            ToReplica::Forgotten(slot, stamp) => {
                self.state.forget(&slot, stamp);
                self.is_dirty |= !slot.is_list();
            }
            ToReplica::Committed { ticket, error } => match (self.commits.pending.remove(&ticket), error) {
                (Some(_), Some(why)) => self.outputs.push_back(Output::Answer(ticket, commits::unsaved(&why))),
                (Some(submission), None) => {
                    self.commits.stored.push((ticket, submission.event));
                    self.apply_changes(now);
                }
                (None, _) => {}
            },
            ToReplica::Recovered(recoveries) => self.recoveries = recoveries,
            ToReplica::Synced { epoch, is_whole } => self.on_synced(epoch, is_whole, now),
            ToReplica::Welcome | ToReplica::Event(_) | ToReplica::Archived(..) | ToReplica::Status(_) => {}
            ToReplica::Index { .. } | ToReplica::SendSamples(_) | ToReplica::Activity(_) => {}
        }
    }

    fn on_file(&mut self, FileVersion { file, is_broken, is_known, replaced }: FileVersion) {
        if let Phase::ReadingFile { relays_due, is_store_new } = self.phase {
            self.phase = Phase::Merging { relays_due, is_store_new, is_file_known: is_known };
            // Notes what the old file read, so that the leader can let it go.
            if let Some(old) = replaced {
                self.state.set_file(old);
                self.state.refresh();
                self.link.interest = Some(Interest { targets: Default::default(), ..self.state.interest() });
            }
        } else if let Some(path) = self.state.settings.policy.as_ref().filter(|_| !is_broken) {
            tracing::info!("reloaded the policy file {path:?}");
            self.change_logger.repeat();
        }
        if let Some(file) = file {
            self.state.set_file(file);
        }
        self.is_dirty = true;
    }

    fn on_submit(&mut self, ticket: u64, submission: Submission, now: Instant) {
        self.apply_changes(now);
        let admitted = if self.phase.is_loading() { Ok(()) } else { self.state.admit(&submission.event) };
        let refusal = match (admitted, &self.link.connection) {
            (Err(refusal), _) => (&refusal).into(),
            (Ok(()), Connection::Impossible(why)) => commits::unsaved(why),
            _ if self.phase.is_loading() => commits::unsaved("the store is still loading"),
            _ if !self.commits.has_room(now) => commits::unanswered(),
            _ => {
                self.send(submission.commit(ticket));
                self.commits.pending.insert(ticket, submission);
                return;
            }
        };
        self.outputs.push_back(Output::Answer(ticket, refusal));
    }

    /// Brings the state up to date. Returns false if it must wait for archived events, which it asks for.
    fn merge(&mut self) -> bool {
        self.state.refresh();
        self.recall_archived();
        self.state.lacking.is_empty()
    }

    /// Derives and publishes everything that follows from the changes so far.
    fn apply_changes(&mut self, now: Instant) {
        if self.phase.is_loading() {
            return;
        }
        let base = self.state.authority.base.origin;
        if self.is_dirty && self.merge() {
            if let Phase::Rebuilding { lists_due } = &mut self.phase
                && self.state.authority.base.origin != base
            {
                *lists_due = now + RELAY_WAIT;
            }
            for (event, replaced) in self.arrivals.drain(..) {
                update_log::stored(&self.state, &event, replaced);
            }
            if !matches!(self.phase, Phase::AwaitingRelays { .. }) {
                self.change_logger.update(&self.state);
                let damage = self.disk.damage.as_ref().filter(|_| self.phase == Phase::Running);
                self.change_logger.update_lost(damage.map(|damage| self.state.lost(damage)).unwrap_or_default());
                self.publish();
            }
            self.tell_interest();
        }
        // Last, so that a change is not forgotten if any of that panics.
        self.is_dirty = false;

        // Only now, since the next write must be decided under the update that this one is told is in force.
        while let Some((ticket, event)) = self.commits.stored.pop_if(|_| self.state.lacking.is_empty()) {
            if matches!(&event, Control::Policy(policy) if policy.origin() == self.state.authority.base.origin) {
                self.consider(Evidence::BaseArrived, now);
            }
            self.outputs.push_back(Output::Answer(ticket, Verdict::accept(Reason::Control)));
        }
    }

    fn publish(&mut self) {
        self.outputs
            .push_back(Output::Publish(Box::new(InForce { snapshot: self.state.snapshot(), outage: self.outage() })));
    }
}
