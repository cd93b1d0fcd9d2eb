//! A command's access to a state directory, whether or not anything is running on it.

use std::collections::BTreeSet;
use std::io;
use std::time::{Duration, Instant};

use serde_json::value::RawValue;

use super::leader::Leader;
use super::protocol::{self, HangUp, LeaderStatus, Reader, ToLeader, ToReplica};
use crate::authority::{Slot, kind};
use crate::event::{Event, Key};
use crate::relays::{Identity, Interest};
use crate::store::ReadOnlyStore;
use crate::store::state_dir::StateDir;
use crate::store::{Store, StoreError};
use crate::telemetry::recent::Summary;
use crate::util::clock;

const TIMEOUT: Duration = Duration::from_secs(3);
/// Few enough for a slow disk to take them within [`TIMEOUT`].
const BATCH_EVENTS: usize = 64;

pub struct StoreClient {
    socket: HangUp,
    reader: Reader,
    /// Commits that have been sent.
    unanswered: usize,
    /// Present if nothing was running, so that the command itself leads for the moment.
    _leader: Option<Leader>,
}

pub enum Leadership {
    Running(LeaderStatus),
    /// It holds the store, and does not answer.
    Frozen {
        pid: u32,
    },
    None,
}

/// Hands the stored events to `add`, and tells who leads. Changes nothing.
///
/// With `curators`, the follow lists of everyone else are left out.
pub fn read(
    dir: &StateDir,
    curators: Option<&BTreeSet<Key>>,
    mut add: impl FnMut(String),
) -> Result<Leadership, StoreError> {
    let is_wanted = |kind, author| kind != kind::FOLLOWS || curators.is_none_or(|curators| curators.contains(&author));
    // The leader can only leave out the lists of those whom it does not take for curators.
    let skips_deferred = curators.zip(super::curators(dir)).is_some_and(|(ours, its)| ours.is_subset(&its));
    let mut pid = 0;
    let asked = dir.connect().and_then(|socket| {
        pid = rustix::net::sockopt::socket_peercred(&socket).map_or(0, |peer| peer.pid.as_raw_pid().unsigned_abs());
        StoreClient::new(HangUp(socket), None)?.read(skips_deferred, |json| {
            if curators.is_none() || Event::parse(&json).is_ok_and(|event| is_wanted(event.kind(), event.author())) {
                add(json);
            }
        })
    });
    asked.map(Leadership::Running).or_else(|error| {
        ReadOnlyStore::open(dir)?.for_each(|key| is_wanted(key.kind(), key.author()), add)?;
        Ok(if error.kind() == io::ErrorKind::TimedOut { Leadership::Frozen { pid } } else { Leadership::None })
    })
}

impl StoreClient {
    /// Fails if nothing is running.
    pub fn connect(dir: &StateDir) -> io::Result<Self> {
        Self::new(HangUp(dir.connect()?), None)
    }

    pub fn activity(&mut self) -> io::Result<Summary> {
        self.ask(
            &ToLeader::Activity,
            |message| if let ToReplica::Activity(summary) = message { Some(*summary) } else { None },
        )
    }

    fn new(socket: HangUp, leader: Option<Leader>) -> io::Result<Self> {
        socket.0.set_read_timeout(Some(TIMEOUT))?;
        socket.0.set_write_timeout(Some(TIMEOUT))?;
        Ok(Self { reader: Reader::new(socket.0.try_clone()?), socket, unanswered: 0, _leader: leader })
    }

    fn read(&mut self, skips_deferred: bool, mut add: impl FnMut(String)) -> io::Result<LeaderStatus> {
        // A replica gets its status without waiting for the deferred lists, so this passes for one that reads nothing.
        let mut questions =
            Vec::from_iter(skips_deferred.then(|| ToLeader::Interest { epoch: 0, interest: Interest::default() }));
        loop {
            questions.drain(..).try_for_each(|question| protocol::write(&self.socket.0, &question))?;
            let status = self.ask(&ToLeader::Status, |message| {
                match message {
                    ToReplica::Event(json) => add(Box::<str>::from(json).into()),
                    ToReplica::Archived(author, stamp) => {
                        questions.push(ToLeader::Recall(Slot::new(kind::POLICY, author), stamp))
                    }
                    ToReplica::Status(status) => return Some(status),
                    _ => {}
                }
                None
            })?;
            if questions.is_empty() {
                return Ok(LeaderStatus { copies: status.copies.saturating_sub(skips_deferred.into()), ..status });
            }
        }
    }

    /// Connects to the leader, or leads for as long as this lasts.
    pub fn begin(dir: &StateDir) -> Result<Self, StoreError> {
        let deadline = Instant::now() + TIMEOUT;
        while Instant::now() < deadline {
            if let Ok(socket) = dir.connect() {
                let mut client = Self::new(HangUp(socket), None)?;
                // A leader that is on its way out still listens, and then hangs up.
                if matches!(client.reader.next(), Ok(Some(ToReplica::Welcome))) {
                    return Ok(client);
                }
            }
            dir.check_format()?;
            dir.check_user()?;
            if let Some(lock) = dir.try_lock()? {
                let leader = Leader::start(dir, Store::open(dir, lock)?, Identity::default())?;
                return Ok(Self::new(HangUp(leader.connect()?), Some(leader))?);
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Err(not_answering().into())
    }

    fn send_commit(&mut self, json: String) -> io::Result<()> {
        let not_after = (clock::since_epoch() + TIMEOUT).as_millis() as u64;
        let commit = ToLeader::Commit { ticket: 0, not_after, event: RawValue::from_string(json)? };
        self.unanswered += 1;
        self.send(&commit)
    }

    fn await_commits(&mut self) -> io::Result<()> {
        for _ in 0..std::mem::take(&mut self.unanswered) {
            let error = |message| if let ToReplica::Committed { error, .. } = message { Some(error) } else { None };
            self.wait_for(error)?.map_or(Ok(()), |error| Err(io::Error::other(error)))?;
        }
        Ok(())
    }

    /// Returns once the event is on disk.
    pub fn commit(&mut self, json: String) -> io::Result<()> {
        self.send_commit(json)?;
        self.await_commits()
    }

    /// Much quicker for many events. They are on disk only once [`end_batch`](Self::end_batch) has returned.
    pub fn commit_in_batch(&mut self, json: String) -> io::Result<()> {
        if self.unanswered == 0 {
            self.send(&ToLeader::BeginBatch)?;
        }
        self.send_commit(json)?;
        if self.unanswered < BATCH_EVENTS { Ok(()) } else { self.end_batch() }
    }

    pub fn end_batch(&mut self) -> io::Result<()> {
        self.send(&ToLeader::EndBatch)?;
        self.await_commits()
    }

    /// Sends messages that have no answer, and returns once the leader has acted on them.
    pub fn tell(&mut self, messages: impl IntoIterator<Item = ToLeader>) -> io::Result<()> {
        messages.into_iter().try_for_each(|message| protocol::write(&self.socket.0, &message))?;
        self.ask(&ToLeader::Status, |message| matches!(message, ToReplica::Status(_)).then_some(()))
    }

    fn send(&self, message: &ToLeader) -> io::Result<()> {
        protocol::write(&self.socket.0, message).map_err(|_| not_answering())
    }

    fn ask<T>(&mut self, question: &ToLeader, answer: impl FnMut(ToReplica) -> Option<T>) -> io::Result<T> {
        self.send(question)?;
        self.wait_for(answer)
    }

    fn wait_for<T>(&mut self, mut answer: impl FnMut(ToReplica) -> Option<T>) -> io::Result<T> {
        loop {
            let message = match self.reader.next() {
                Ok(Some(message)) => message,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    return Err(io::Error::new(io::ErrorKind::TimedOut, not_answering()));
                }
                Ok(None) | Err(_) => return Err(not_answering()),
            };
            if let Some(found) = answer(message) {
                return Ok(found);
            }
        }
    }
}

fn not_answering() -> io::Error {
    io::Error::other("the process that holds the store is not answering")
}
