//! A command's short visit to a state directory, whether or not anything is running on it.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use serde_json::value::RawValue;

use super::leader::Leader;
use super::protocol::{self, HangUp, LeaderStatus, Reader, ToLeader, ToReplica};
use crate::authority::{Slot, kind};
use crate::store::state_dir::StateDir;
use crate::store::{Store, StoreError};
use crate::util::clock;

const TIMEOUT: Duration = Duration::from_secs(3);

pub struct StoreClient {
    socket: HangUp,
    reader: Reader,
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

/// Hands each stored event to `each`, and tells who leads. Changes nothing.
pub fn read(dir: &StateDir, mut each: impl FnMut(String)) -> Result<Leadership, StoreError> {
    let mut pid = 0;
    let asked = dir.connect().and_then(|socket| {
        pid = rustix::net::sockopt::socket_peercred(&socket).map_or(0, |peer| peer.pid.as_raw_pid().unsigned_abs());
        let mut visit = StoreClient::new(HangUp(socket), None)?;
        let mut recalls = Vec::new();
        loop {
            recalls.drain(..).try_for_each(|recall| protocol::write(&visit.socket.0, &recall))?;
            let status = visit.ask(&ToLeader::Status, |message| {
                match message {
                    ToReplica::Event(json) => each(Box::<str>::from(json).into()),
                    ToReplica::Archived(author, stamp) => {
                        recalls.push(ToLeader::Recall(Slot::new(kind::POLICY, author), stamp))
                    }
                    ToReplica::Status(status) => return Some(status),
                    _ => {}
                }
                None
            })?;
            if recalls.is_empty() {
                return Ok(status);
            }
        }
    });
    asked.map(Leadership::Running).or_else(|error| {
        let leader =
            if error.kind() == io::ErrorKind::TimedOut { Leadership::Frozen { pid } } else { Leadership::None };
        Store::peek(dir, each).map(|()| leader)
    })
}

impl StoreClient {
    fn new(socket: HangUp, leader: Option<Leader>) -> io::Result<Self> {
        socket.0.set_read_timeout(Some(TIMEOUT))?;
        socket.0.set_write_timeout(Some(TIMEOUT))?;
        Ok(Self { reader: Reader::new(socket.0.try_clone()?), socket, _leader: leader })
    }

    /// Begins a visit that may write.
    pub fn begin(dir: &StateDir) -> Result<Self, StoreError> {
        let deadline = Instant::now() + TIMEOUT;
        while Instant::now() < deadline {
            if let Ok(socket) = dir.connect() {
                let mut visit = Self::new(HangUp(socket), None)?;
                // A leader that is on its way out still listens, and then hangs up.
                if matches!(visit.reader.next(), Ok(Some(ToReplica::Welcome))) {
                    return Ok(visit);
                }
            }
            dir.check_format()?;
            // Files that root left in the store would lock the plugin out of it.
            let me = rustix::process::geteuid().as_raw();
            if let Some(owner) = dir.path().metadata().ok().map(|folder| folder.uid()).filter(|owner| *owner != me) {
                return Err(io::Error::other(format!(
                    "it belongs to user {owner}; run this with `sudo -u '#{owner}'`"
                ))
                .into());
            }
            if let Some(lock) = dir.try_lock()? {
                let leader = Leader::start(dir, Store::open(dir, lock)?, None)?;
                return Ok(Self::new(HangUp(leader.connect()?), Some(leader))?);
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Err(not_answering().into())
    }

    /// Returns once the event is on disk.
    pub fn commit(&mut self, json: String) -> io::Result<()> {
        let not_after = (clock::since_epoch() + TIMEOUT).as_millis() as u64;
        let commit = ToLeader::Commit { ticket: 0, not_after, event: RawValue::from_string(json)? };
        let error =
            self.ask(
                &commit,
                |message| if let ToReplica::Committed { error, .. } = message { Some(error) } else { None },
            )?;
        error.map_or(Ok(()), |error| Err(io::Error::other(error)))
    }

    /// Sends messages that have no answer, and returns once the leader has acted on them.
    pub fn tell(&mut self, messages: impl IntoIterator<Item = ToLeader>) -> io::Result<()> {
        messages.into_iter().try_for_each(|message| protocol::write(&self.socket.0, &message))?;
        self.ask(&ToLeader::Status, |message| matches!(message, ToReplica::Status(_)).then_some(()))
    }

    fn ask<T>(&mut self, question: &ToLeader, mut answer: impl FnMut(ToReplica) -> Option<T>) -> io::Result<T> {
        protocol::write(&self.socket.0, question).map_err(|_| not_answering())?;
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
