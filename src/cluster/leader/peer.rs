//! The leader's end of one replica's connection.

use std::collections::VecDeque;
use std::io;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use serde_json::value::RawValue;

use super::LockedState;
use crate::authority::{Slot, Stamp};
use crate::cluster::protocol::HangUp;
use crate::cluster::protocol::Outbox;
use crate::cluster::protocol::Reader;
use crate::cluster::protocol::ToLeader;
use crate::cluster::protocol::ToReplica;
use crate::cluster::{attachment, protocol};
use crate::event::{Event, Key};
use crate::relays::Interest;
use crate::store::{IndexFile, StoreKey};
use crate::telemetry::series::Counts;
use crate::util::clock;

/// Messages that may wait for a replica that has stopped reading. Each is a few bytes.
const BACKLOG: usize = 200_000;
/// How long to wait for [`ToLeader::ReadsIndex`], which an older release never says.
const GREETING_TIME: Duration = Duration::from_millis(100);
const BATCH_EVENTS: usize = 256;
const BATCH_BYTES: usize = 16 << 20;

pub struct Peer {
    pub outbox: Outbox<Outgoing>,
    /// `None` for a command, which only visits.
    pub interest: Option<Interest>,
    /// The epoch of an interest that the relays have not all answered, and whether some have.
    pub awaiting: Option<(u64, bool)>,
    pub gauges: Counts,
    /// The stored lists that it has yet to be sent, each slot's newest first.
    pub deferred: VecDeque<StoreKey>,
    pub reads_index: bool,
    pub wants_samples: bool,
}

pub enum Outgoing {
    Message(ToReplica),
    /// Read from the store only when their turn comes, so a slow replica holds no events in memory.
    Events(Vec<StoreKey>),
    /// A frozen replica must not keep every index alive.
    Index {
        file: Weak<IndexFile>,
        gone: Vec<Key>,
    },
    /// Queues this peer's next deferred lists, behind whatever has come up meanwhile.
    More(u64),
}

impl Peer {
    pub fn new(outbox: Outbox<Outgoing>, reads_index: bool) -> Self {
        Self {
            outbox,
            interest: None,
            awaiting: None,
            gauges: Counts::new(),
            deferred: VecDeque::new(),
            reads_index,
            wants_samples: false,
        }
    }

    pub fn tell(&self, message: ToReplica) {
        self.outbox.send(Outgoing::Message(message));
    }
}

pub fn serve(shared: &Arc<LockedState>, socket: UnixStream) -> io::Result<()> {
    let for_writer = Arc::downgrade(shared);
    let outbox = Outbox::new(&socket, BACKLOG, move |socket, outgoing| send(&for_writer, socket, outgoing))?;
    let mut reader = Reader::new(socket.try_clone()?);
    let shared = Arc::clone(shared);
    let socket = HangUp(socket);
    std::thread::Builder::new().name("peer".into()).spawn(move || {
        let has_index = shared.0.lock().has_index();
        let first = if has_index { greeting(&mut reader, &socket.0) } else { None };
        let reads_index = matches!(first, Some(ToLeader::ReadsIndex));
        let joined = shared.0.lock().join(Peer::new(outbox, reads_index), Instant::now());
        match joined {
            Ok(id) => {
                let mut registration = Registration { shared, id, batch: None, _socket: socket };
                let rest = std::iter::from_fn(|| reader.next().ok().flatten());
                for message in first.into_iter().chain(rest) {
                    registration.handle(message);
                }
            }
            Err(error) if error.kind() == io::ErrorKind::NotConnected => {}
            Err(error) => tracing::warn!("cannot serve another copy: {error}"),
        }
    })?;
    Ok(())
}

fn greeting(reader: &mut Reader, socket: &UnixStream) -> Option<ToLeader> {
    socket.set_read_timeout(Some(GREETING_TIME)).ok()?;
    let message = reader.next();
    let _ = socket.set_read_timeout(None);
    message.ok().flatten()
}

fn send(shared: &Weak<LockedState>, socket: &UnixStream, outgoing: Outgoing) -> io::Result<()> {
    match outgoing {
        Outgoing::Message(message) => protocol::write(socket, &message),
        Outgoing::Index { file, gone } => {
            // If it has been replaced meanwhile, the replica starts again.
            attachment::attach(socket, &file.upgrade().ok_or(io::ErrorKind::NotFound)?.0)?;
            protocol::write(socket, &ToReplica::Index { gone })
        }
        Outgoing::More(id) => {
            shared.upgrade().map(|shared| shared.0.lock().send_deferred(id)).ok_or(io::ErrorKind::NotConnected.into())
        }
        Outgoing::Events(keys) => keys.iter().try_for_each(|key| {
            let stored = shared.upgrade().ok_or(io::ErrorKind::NotConnected)?.0.lock().get(key)?;
            // Gone means replaced, and its successor is further back in the queue.
            stored.map_or(Ok(()), |json| protocol::write(socket, &ToReplica::Event(RawValue::from_string(json)?)))
        }),
    }
}

/// Removes the replica from the leader when its thread ends, however that happens.
struct Registration {
    shared: Arc<LockedState>,
    id: u64,
    /// Verified commits that wait to be stored together.
    batch: Option<Vec<Commit>>,
    _socket: HangUp,
}

struct Commit {
    ticket: u64,
    slot: Slot,
    stamp: Stamp,
    event: Box<RawValue>,
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.shared.0.lock().leave(self.id);
    }
}

impl Registration {
    fn commit(&mut self, commit: Commit, not_after: u64) {
        let mut state = self.shared.0.lock();
        let Commit { ticket, slot, stamp, event } = &commit;
        // A leader that was frozen must not store what its author was told had failed.
        if clock::since_epoch().as_millis() > u128::from(not_after) {
            return state.answer(self.id, *ticket, Some("it came too late".into()));
        }
        let Some(batch) = &mut self.batch else {
            let stored = state.insert(&[(slot.clone(), *stamp, event.get())], None, clock::now());
            return state.answer(self.id, *ticket, stored.err());
        };
        drop(state);
        let bytes: usize = batch.iter().map(|waiting| waiting.event.get().len()).sum();
        let is_rival = |other: &Commit| (other.slot.kind, other.slot.author) == (slot.kind, slot.author);
        if batch.len() >= BATCH_EVENTS || bytes >= BATCH_BYTES || batch.iter().any(is_rival) {
            self.store_batch();
        }
        self.batch.get_or_insert_default().push(commit);
    }

    fn store_batch(&mut self) {
        let batch = self.batch.take().unwrap_or_default();
        let mut state = self.shared.0.lock();
        let events = Vec::from_iter(batch.iter().map(|commit| (commit.slot.clone(), commit.stamp, commit.event.get())));
        let error = state.insert(&events, Some(self.id), clock::now()).err();
        for commit in batch.iter() {
            state.answer(self.id, commit.ticket, error.clone());
        }
    }

    fn handle(&mut self, message: ToLeader) {
        let state = || self.shared.0.lock();
        match message {
            ToLeader::Interest { epoch, interest } => state().set_interest(self.id, epoch, interest),
            ToLeader::Commit { ticket, not_after, event } => match verified(event.get()) {
                Ok((slot, stamp)) => self.commit(Commit { ticket, slot, stamp, event }, not_after),
                Err(error) => state().answer(self.id, ticket, Some(error)),
            },
            ToLeader::BeginBatch => _ = self.batch.get_or_insert_default(),
            ToLeader::EndBatch => self.store_batch(),
            ToLeader::ReadsIndex => state().note_reader_of_index(self.id),
            ToLeader::Forget(events) => state().prune(events),
            ToLeader::Release(members) => state().release(members),
            ToLeader::Retire(slots) => state().retire(slots),
            ToLeader::Recall(slot, stamp) => state().recall(self.id, slot, stamp),
            ToLeader::Rebuilt(recovery) => state().rebuilt(recovery),
            ToLeader::Report(report) => state().take_report(self.id, report, clock::now()),
            ToLeader::Status => {
                // A process asks this last, before it exits.
                state().recent.save(clock::now());
                state().tell_status(self.id);
            }
            ToLeader::WantsSamples => state().note_console(self.id),
            ToLeader::ForgetSamples(authors, events) => state().recent.activity.forget(&authors, &events),
            ToLeader::Activity => state().tell_activity(self.id, clock::now()),
        }
    }
}

fn verified(json: &str) -> Result<(Slot, Stamp), String> {
    let event =
        Event::parse(json).and_then(|event| event.verify().map(|()| event)).map_err(|error| error.to_string())?;
    Ok((Slot::of(&event).ok_or("it is not a control event")?, Stamp::of(&event)))
}
