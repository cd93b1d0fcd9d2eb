//! Keeps this replica connected to a leader, and becomes the leader when there is none.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use super::leader::Leader;
use super::protocol::ToLeader;
use super::protocol::{self, HangUp, Outbox, Reader, ToReplica};
use crate::Settings;
use crate::authority::{Control, PolicyEvent, Slot, Stamp, WebIndex};
use crate::event::{Event, Key};
use crate::relays::Identity;
use crate::store::ReadOnlyStore;
use crate::store::state_dir::StateDir;
use crate::store::{IndexFile, Store, StoreError};
use crate::util::backoff::Backoff;
use crate::util::threads::Stop;

/// How long a new replica waits for a silent leader before it reads the store for itself.
const TIMEOUT: Duration = Duration::from_secs(1);
/// After the store fails. The lock is kept meanwhile, or thirty replicas would fail in turn.
const COOL_DOWN: Duration = Duration::from_secs(1);
/// Messages that may wait for a leader that has stopped reading.
const BACKLOG: usize = 128;

/// What becomes of the connection to the leader, and what comes over it.
pub enum ReplicaEvent {
    Connected(Outbox<ToLeader>),
    Disconnected,
    /// There is no leader, and this process cannot be one for this reason.
    Unwritable(String),
    /// A stored event.
    Event(Control),
    /// The web of trust's index, and the authors whose lists in it do not count.
    Index(WebIndex, BTreeSet<Key>),
    Message(ToReplica),
}

pub struct Replica {
    settings: Settings,
    dir: StateDir,
    on_event: Box<dyn Fn(ReplicaEvent) + Send>,
    stop: Stop,
    is_loaded: bool,
    /// Whether the next connection asks for the lists instead.
    has_failed_to_map_index: bool,
    last_complaint: String,
    last_unreadable: String,
}

impl Replica {
    pub fn new(settings: Settings, stop: Stop, on_event: impl Fn(ReplicaEvent) + Send + 'static) -> Self {
        Self {
            dir: StateDir::new(&settings.state),
            settings,
            on_event: Box::new(on_event),
            stop,
            is_loaded: false,
            has_failed_to_map_index: false,
            last_complaint: String::new(),
            last_unreadable: String::new(),
        }
    }

    pub fn run(&mut self) {
        let mut backoff = Backoff::new(Duration::from_millis(2), Duration::from_millis(100));
        let mut peek_at = Instant::now() + TIMEOUT;
        loop {
            let pause = match self.attempt() {
                Ok(true) => {
                    backoff.reset();
                    backoff.pause()
                }
                Ok(false) => {
                    if Instant::now() >= peek_at {
                        self.load_alone();
                        peek_at += TIMEOUT;
                    }
                    backoff.pause()
                }
                Err(error) => {
                    self.complain(&error);
                    COOL_DOWN
                }
            };
            if !self.stop.sleep(pause) {
                return;
            }
        }
    }

    /// Follows or leads until the connection ends. Returns whether a leader answered.
    fn attempt(&mut self) -> Result<bool, StoreError> {
        if let Ok(socket) = self.dir.connect() {
            return Ok(self.follow(socket)?);
        }
        self.dir.check_format()?;
        let Some(lock) = self.dir.try_lock()? else { return Ok(false) };
        let leader = Leader::start(&self.dir, Store::open(&self.dir, lock)?, Identity::of(&self.settings))?;
        tracing::info!("this copy leads: it holds the store in {:?} and the relay connections", self.dir.path());
        self.follow(leader.connect()?)?;
        if leader.has_failed() {
            self.tell(ReplicaEvent::Unwritable("a write to the disk failed".into()));
            self.stop.sleep(COOL_DOWN);
        }
        Ok(true)
    }

    fn follow(&mut self, socket: UnixStream) -> io::Result<bool> {
        let socket = HangUp(socket);
        let mut reader = Reader::new(socket.0.try_clone()?);
        socket.0.set_read_timeout(Some(TIMEOUT))?;
        if !std::mem::take(&mut self.has_failed_to_map_index) {
            // A leader that has gone is noticed below.
            let _ = protocol::write(&socket.0, &ToLeader::ReadsIndex);
        }
        self.tell(ReplicaEvent::Connected(Outbox::new(&socket.0, BACKLOG, |socket, message| {
            protocol::write(socket, &message)
        })?));
        let mut was_welcomed = false;
        loop {
            match reader.next() {
                Ok(Some(ToReplica::Welcome)) => {
                    was_welcomed = true;
                    self.last_complaint.clear();
                }
                Ok(Some(ToReplica::Event(json))) => self.pass_on(json.get()),
                Ok(Some(ToReplica::Archived(author, stamp))) => {
                    self.tell(ReplicaEvent::Event(Control::Policy(PolicyEvent::archived(author, stamp).into())));
                }
                Ok(Some(ToReplica::Index { gone })) => {
                    let file = reader.attachment().map(IndexFile).ok_or(io::Error::other("no descriptor is free"));
                    match file.and_then(|file| file.map()) {
                        Ok(index) => self.tell(ReplicaEvent::Index(index, gone.into_iter().collect())),
                        Err(error) => {
                            tracing::warn!(
                                "cannot map the web of trust's index, so this copy reads the lists: {error}"
                            );
                            self.has_failed_to_map_index = true;
                            break;
                        }
                    }
                }
                Ok(Some(message)) => {
                    self.is_loaded |= matches!(message, ToReplica::Loaded { .. });
                    self.tell(ReplicaEvent::Message(message));
                }
                Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                    self.load_alone();
                    socket.0.set_read_timeout((!self.is_loaded).then_some(TIMEOUT))?;
                }
                Ok(None) | Err(_) => break,
            }
        }
        self.tell(ReplicaEvent::Disconnected);
        Ok(was_welcomed)
    }

    /// Reads the store without a leader, so that a frozen one or a bad disk leaves a policy.
    fn load_alone(&mut self) {
        if self.is_loaded {
            return;
        }
        match ReadOnlyStore::open(&self.dir).and_then(|store| store.for_each(|_| true, |json| self.pass_on(&json))) {
            Ok(()) => {
                self.is_loaded = true;
                self.tell(ReplicaEvent::Message(ToReplica::Loaded { is_filling: false }));
            }
            Err(StoreError::NewerFormat(_)) => {}
            Err(error) if self.last_unreadable != error.to_string() => {
                tracing::error!("cannot read the store in {:?}: {error}", self.dir.path());
                self.last_unreadable = error.to_string();
            }
            Err(_) => {}
        }
    }

    fn complain(&mut self, error: &StoreError) {
        let (complaint, for_authors) = match error {
            StoreError::NewerFormat(_) => (error.to_string(), "the store is of a newer format".to_owned()),
            _ => (
                format!("cannot write to the store in {:?}, so updates are refused: {error}", self.dir.path()),
                error.to_string(),
            ),
        };
        if self.last_complaint != complaint {
            tracing::error!("{complaint}");
            self.last_complaint = complaint;
        }
        self.load_alone();
        self.tell(ReplicaEvent::Unwritable(for_authors));
    }

    fn pass_on(&self, json: &str) {
        let Ok(event) = Event::parse(json) else { return };
        match (Control::read(&event, &self.settings.urls()), Slot::of(&event)) {
            (Some(control), _) => self.tell(ReplicaEvent::Event(control)),
            // It is for another relay, which could not be known while it was archived.
            (None, Some(slot)) => self.tell(ReplicaEvent::Message(ToReplica::Forgotten(slot, Stamp::of(&event)))),
            (None, None) => {}
        }
    }

    fn tell(&self, event: ReplicaEvent) {
        (self.on_event)(event);
    }
}
