//! The leader's end of one replica's connection.

use std::collections::VecDeque;
use std::io;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Weak};

use serde_json::value::RawValue;

use super::Shared;
use crate::authority::{Slot, Stamp};
use crate::cluster::protocol;
use crate::cluster::protocol::HangUp;
use crate::cluster::protocol::Outbox;
use crate::cluster::protocol::Reader;
use crate::cluster::protocol::ToLeader;
use crate::cluster::protocol::ToReplica;
use crate::event::Event;
use crate::relays::Interest;
use crate::store::RecordKey;
use crate::telemetry::counters::Series;
use crate::util::clock;

/// Messages that may wait for a replica that has stopped reading. Each is a few bytes.
const BACKLOG: usize = 200_000;

pub struct Peer {
    pub outbox: Outbox<Outgoing>,
    /// `None` for a command, which only visits.
    pub interest: Option<Interest>,
    /// The epoch of an interest that the relays have not all answered, and whether some have.
    pub awaiting: Option<(u64, bool)>,
    pub gauges: Series,
    /// The stored lists that it has yet to be sent, each slot's newest first.
    pub deferred: VecDeque<RecordKey>,
}

pub enum Outgoing {
    Message(ToReplica),
    /// Read from the store only when their turn comes, so a slow replica holds no events in memory.
    Events(Vec<RecordKey>),
    /// Queues this peer's next deferred lists, behind whatever has come up meanwhile.
    More(u64),
}

impl Peer {
    pub fn tell(&self, message: ToReplica) {
        self.outbox.send(Outgoing::Message(message));
    }
}

pub fn serve(shared: &Arc<Shared>, socket: UnixStream) -> io::Result<()> {
    let for_writer = Arc::downgrade(shared);
    let outbox = Outbox::new(&socket, BACKLOG, move |socket, outgoing| send(&for_writer, socket, outgoing))?;
    let mut reader = Reader::new(socket.try_clone()?);
    let id = shared.0.lock().join(Peer {
        outbox,
        interest: None,
        awaiting: None,
        gauges: Series::new(),
        deferred: VecDeque::new(),
    })?;
    let registration = Registration { shared: Arc::clone(shared), id, _socket: HangUp(socket) };
    std::thread::Builder::new().name("peer".into()).spawn(move || {
        while let Ok(Some(message)) = reader.next() {
            registration.handle(message);
        }
    })?;
    Ok(())
}

fn send(shared: &Weak<Shared>, socket: &UnixStream, outgoing: Outgoing) -> io::Result<()> {
    match outgoing {
        Outgoing::Message(message) => protocol::write(socket, &message),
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
    shared: Arc<Shared>,
    id: u64,
    _socket: HangUp,
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.shared.0.lock().leave(self.id);
    }
}

impl Registration {
    fn handle(&self, message: ToLeader) {
        let state = || self.shared.0.lock();
        match message {
            ToLeader::Interest { epoch, interest } => state().set_interest(self.id, epoch, interest),
            ToLeader::Commit { ticket, not_after, event } => match verified(event.get()) {
                Ok((slot, stamp)) => {
                    let mut state = state();
                    // A leader that was frozen must not store what its author was told had failed.
                    if clock::since_epoch().as_millis() > u128::from(not_after) {
                        state.answer(self.id, ticket, Some("it came too late".into()));
                    } else {
                        drop(state.insert(&slot, stamp, event.get(), Some((self.id, ticket))));
                    }
                }
                Err(error) => state().answer(self.id, ticket, Some(error)),
            },
            ToLeader::Forget(events) => state().prune(events),
            ToLeader::Release(members) => state().release(members),
            ToLeader::Retire(slots) => state().retire(slots),
            ToLeader::Recall(slot, stamp) => state().recall(self.id, slot, stamp),
            ToLeader::Rebuilt(recovery) => state().rebuilt(recovery),
            ToLeader::Report(report) => state().take_report(self.id, report),
            ToLeader::Status => state().tell_status(self.id),
        }
    }
}

fn verified(json: &str) -> Result<(Slot, Stamp), String> {
    let event =
        Event::parse(json).and_then(|event| event.verify().map(|()| event)).map_err(|error| error.to_string())?;
    Ok((Slot::of(&event).ok_or("it is not a control event")?, Stamp::of(&event)))
}
