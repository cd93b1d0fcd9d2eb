//! What replicas and their leader say to each other: one JSON value to a line.
//!
//! Old and new binaries share a socket during an upgrade. So messages and fields may be added but
//! never changed, and a reader skips what it does not know.

use std::io::{self, BufWriter, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::attachment::Receiving;
use crate::authority::{Slot, Stamp};
use crate::event::{EventId, Key};
use crate::limits;
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::relays::{Health, Interest};
use crate::settings::SettingsSummary;
use crate::store::Recovery;
use crate::telemetry::activity::Report;
use crate::telemetry::recent::Summary;
use crate::util::lines::{Line, Lines};

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ToLeader {
    /// Replaces what this replica asked for before. `epoch` comes back in [`ToReplica::Synced`].
    Interest {
        epoch: u64,
        interest: Interest,
    },
    /// Stores an event, unless the replica has given up waiting by then (Unix milliseconds).
    Commit {
        ticket: u64,
        not_after: u64,
        event: Box<RawValue>,
    },
    /// The commits between these may be stored together, and so answered only at the end.
    BeginBatch,
    EndBatch,
    /// A replica's first message, if it understands [`ToReplica::Index`].
    ReadsIndex,
    /// Drops policy events that are too old to keep, unless another replica has them in force.
    Forget(Vec<(Slot, Stamp)>),
    /// Drops these keys' follow lists, unless another replica still reads them.
    Release(Vec<Key>),
    /// Drops these slots in time, unless a replica comes to read them again.
    Retire(Vec<Slot>),
    /// Asks for an archived event. The answer is the event, or that it is forgotten.
    Recall(Slot, Stamp),
    /// A policy is known again after damage.
    Rebuilt(Recovery),
    Report(Report),
    /// Asks for a [`ToReplica::Status`].
    Status,
    /// This replica has a console, so every replica should send samples of its writes.
    WantsSamples,
    /// Drops the samples of these authors, and of these events.
    ForgetSamples(Vec<Key>, Vec<EventId>),
    /// Asks for a [`ToReplica::Activity`].
    Activity,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ToReplica {
    /// The first message. The stored events follow, then [`Loaded`](Self::Loaded), and then any
    /// members' lists that were too many to wait for.
    Welcome,
    /// An event that is verified and on disk.
    Event(Box<RawValue>),
    /// A large policy that has been replaced, and is only sent if it is recalled.
    Archived(Key, Stamp),
    /// The web of trust's index is attached, and its lists are not sent. Those by the `gone` authors do not count.
    Index {
        gone: Vec<Key>,
    },
    /// `is_filling`: the store was empty a moment ago, so what it holds may be half a policy.
    Loaded {
        is_filling: bool,
    },
    /// Follows the [`Event`](Self::Event) itself, if that was new.
    Committed {
        ticket: u64,
        error: Option<String>,
    },
    Forgotten(Slot, Stamp),
    /// The recoveries from damage that are on record. Their events have all been sent.
    Recovered(Vec<Recovery>),
    /// The relays have delivered what they have of that interest. With `is_whole`, every one did.
    Synced {
        epoch: u64,
        is_whole: bool,
    },
    Status(LeaderStatus),
    /// Whether any replica wants samples. Until this comes, none does.
    SendSamples(bool),
    Activity(Box<Summary>),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LeaderStatus {
    pub pid: u32,
    /// The replicas that are deciding, the leader included.
    pub copies: usize,
    pub has_gateway: bool,
    pub relays: Vec<(RelayTarget, Health)>,
    /// Those that have yet to deliver all that the replicas read.
    pub behind: Vec<RelayTarget>,
    pub activity: Report,
    /// Those of the replicas that are deciding, each different one once.
    pub settings: Vec<SettingsSummary>,
}

impl LeaderStatus {
    /// The `--relay`s, of any process, that may have events which the store lacks.
    pub fn unanswered(&self) -> impl Iterator<Item = (&RelayUrl, &Health)> {
        let configured = self.relays.iter().filter(|(target, _)| !target.is_discovered);
        let unanswered = configured.filter(|(target, health)| !health.is_up() || self.behind.contains(target));
        unanswered.map(|(target, health)| (&target.url, health))
    }
}

pub struct Reader(Lines<Receiving>);

impl Reader {
    pub fn new(socket: UnixStream) -> Self {
        Self(Lines::with_limit(Receiving::new(socket), limits::LINE_BYTES + 1024))
    }

    /// The file that came with the last message.
    pub fn attachment(&mut self) -> Option<std::fs::File> {
        self.0.input().files.pop_front()
    }

    /// The next message that this version knows, or `None` when the other side has gone.
    pub fn next<T: DeserializeOwned>(&mut self) -> io::Result<Option<T>> {
        while let Some(line) = self.0.next()? {
            if let Line::Whole(line) = line
                && let Ok(message) = serde_json::from_slice(line)
            {
                return Ok(Some(message));
            }
        }
        Ok(None)
    }
}

pub fn write(socket: &UnixStream, message: &impl Serialize) -> io::Result<()> {
    let mut out = BufWriter::new(socket);
    serde_json::to_writer(&mut out, message)?;
    out.write_all(b"\n")?;
    out.flush()
}

/// Hangs up when dropped, also in a panic, so that every thread on either end notices.
pub struct HangUp(pub UnixStream);

impl Drop for HangUp {
    fn drop(&mut self) {
        let _ = self.0.shutdown(Shutdown::Both);
    }
}

/// A bounded queue to a socket, so that a frozen reader never blocks the sender.
pub struct Outbox<T> {
    queue: crossbeam_channel::Sender<T>,
    capacity: usize,
    socket: HangUp,
}

impl<T: Send + 'static> Outbox<T> {
    /// Starts a thread that hands each queued item to `send`.
    pub fn new(
        socket: &UnixStream,
        capacity: usize,
        mut send: impl FnMut(&UnixStream, T) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        // Bounded by hand, as a bounded channel would allocate its whole capacity.
        let (queue, items) = crossbeam_channel::unbounded();
        let writer = HangUp(socket.try_clone()?);
        std::thread::Builder::new()
            .name("outbox".into())
            .spawn(move || items.iter().try_for_each(|item| send(&writer.0, item)))?;
        Ok(Self { queue, capacity, socket: HangUp(socket.try_clone()?) })
    }

    pub fn is_idle(&self) -> bool {
        self.queue.is_empty()
    }

    /// Hangs up rather than lose a message: the replica then connects again and starts afresh.
    pub fn send(&self, item: T) {
        if self.queue.len() >= self.capacity || self.queue.send(item).is_err() {
            let _ = self.socket.0.shutdown(Shutdown::Both);
        }
    }
}
