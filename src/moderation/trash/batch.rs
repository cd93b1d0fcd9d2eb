//! One file of the trash: a line that says what it holds and why, and then the events as strfry gave them.

use std::collections::BTreeSet;
use std::fmt;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::decide::Snapshot;
use crate::event::{EventId, Key, fingerprint};
use crate::limits;
use crate::moderation::purge::{Database, PurgeRequest, StoredEvent};
use crate::store::state_dir;
use crate::util::format::count;
use crate::util::named::named_enum;

/// An id or a key in the first line, with its quotes and comma.
const HEADER_ENTRY_BYTES: usize = 67;
const IDS_LOGGED: usize = 3;

/// Why events were deleted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// By one of the staff, or in the policy file.
    Ban {
        by: Option<Key>,
    },
    Purge(PurgeRequest),
}

impl Cause {
    pub fn ban_of(id: EventId, snapshot: &Snapshot) -> Option<Self> {
        snapshot.origin_of_event_ban(&id).map(|origin| Self::Ban { by: origin.event().map(|(_, staff)| staff) })
    }

    pub fn by(&self) -> Option<Key> {
        match self {
            Self::Ban { by } => *by,
            Self::Purge(request) => request.by,
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self, self.by().map(|staff| staff.to_npub())) {
            (Self::Ban { .. }, Some(staff)) => write!(out, "banned by {staff}"),
            (Self::Ban { .. }, None) => write!(out, "banned in the policy file"),
            (Self::Purge(request), staff) => {
                write!(
                    out,
                    "{}, purged by {}",
                    request.target.description(),
                    staff.as_deref().unwrap_or("the operator")
                )
            }
        }
    }
}

named_enum! {
    /// It is the file's extension, so changing it needs no room on the disk.
    pub enum Stage {
        /// `strfry delete` has not been seen to finish. strfry may have them, lose them later, or have lost them already.
        Deleting = "deleting",
        Kept = "kept",
        /// Someone has asked for them to be put back.
        Restoring = "restoring",
        /// strfry did not take them back, as when their author has since replaced or deleted them.
        Refused = "refused",
    }
}

impl Stage {
    pub(super) fn of(path: &Path) -> Option<Self> {
        Self::ALL.into_iter().find(|stage| path.extension().is_some_and(|extension| extension == stage.name()))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Header {
    pub cause: Cause,
    pub database: Database,
    pub deleted_at: u64,
    pub expires_at: u64,
    pub events: usize,
    /// For banned events, which go back one by one: the id of each one's ban, in their order.
    pub ids: Vec<EventId>,
    /// The authors, those whom they repost, and the recipients of gift wraps.
    pub keys: BTreeSet<Key>,
}

/// Events that are not yet in a file.
pub struct NewBatch {
    pub cause: Cause,
    pub ids: Vec<EventId>,
    bans: Vec<EventId>,
    pub keys: BTreeSet<Key>,
    pub lines: String,
}

impl NewBatch {
    pub fn new(cause: Cause) -> Self {
        Self { cause, ids: Vec::new(), bans: Vec::new(), keys: BTreeSet::new(), lines: String::new() }
    }

    /// The most room that the event takes.
    pub fn bytes_for(event: &StoredEvent<'_>) -> u64 {
        (event.json.len() + 1 + HEADER_ENTRY_BYTES * (1 + event.keys().len())) as u64
    }

    pub fn add(&mut self, event: &StoredEvent<'_>, ban: Option<EventId>) {
        self.ids.push(event.id);
        self.bans.extend(ban);
        self.keys.extend(event.keys());
        self.lines.push_str(event.json);
        self.lines.push('\n');
    }

    /// Adds the event to the batch with that cause, or to a new one.
    pub fn add_to(batches: &mut Vec<Self>, cause: Cause, event: &StoredEvent<'_>, ban: Option<EventId>) {
        let index = batches.iter().position(|batch| batch.cause == cause).unwrap_or_else(|| {
            batches.push(Self::new(cause));
            batches.len() - 1
        });
        batches[index].add(event, ban);
    }

    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub(super) fn header(&self, database: Database, deleted_at: u64, expires_at: u64) -> Header {
        Header {
            cause: self.cause.clone(),
            database,
            deleted_at,
            expires_at,
            events: self.len(),
            ids: self.bans.clone(),
            keys: self.keys.clone(),
        }
    }
}

/// For the log.
impl fmt::Display for NewBatch {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let first = Vec::from_iter(self.ids.iter().take(IDS_LOGGED).map(|id| id.to_note())).join(", ");
        let more = if self.len() > IDS_LOGGED { ", …" } else { "" };
        write!(out, "{}, {} ({first}{more})", count(self.len(), "event"), self.cause)
    }
}

#[derive(Clone, Debug)]
pub struct Batch {
    pub(super) path: PathBuf,
    pub stage: Stage,
    pub header: Header,
    pub bytes: u64,
}

impl Batch {
    /// `None` if it is some other file. A damaged one gives [`io::ErrorKind::InvalidData`].
    pub(super) fn open(path: &Path) -> io::Result<Option<Self>> {
        let Some(stage) = Stage::of(path) else { return Ok(None) };
        let file = File::open(path)?;
        let mut line = Vec::new();
        BufReader::new(&file).take(limits::LINE_BYTES as u64).read_until(b'\n', &mut line)?;
        let header = serde_json::from_slice(&line).map_err(state_dir::damage)?;
        Ok(Some(Self { path: path.into(), stage, header, bytes: file.metadata()?.len() }))
    }

    /// The lines of its events.
    pub(super) fn read(&self) -> io::Result<String> {
        let mut bytes = fs::read(&self.path)?;
        bytes.drain(..memchr::memchr(b'\n', &bytes).map_or(0, |end| end + 1));
        Ok(String::from_utf8(bytes).unwrap_or_else(|damaged| String::from_utf8_lossy(damaged.as_bytes()).into()))
    }

    /// The events in its `lines`, each with the id of its ban if it was banned.
    pub(super) fn with_bans<'l>(&self, lines: &'l str) -> impl Iterator<Item = (StoredEvent<'l>, Option<EventId>)> {
        let read = |(index, line)| Some((StoredEvent::read(line)?, self.header.ids.get::<usize>(index).copied()));
        lines.lines().enumerate().filter_map(read)
    }

    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into()
    }

    /// How many of its events should be in strfry again, at most.
    pub fn due_back(&self, snapshot: &Snapshot) -> usize {
        match (&self.header.cause, self.stage) {
            (_, Stage::Refused | Stage::Deleting) => 0,
            (_, Stage::Restoring) => self.header.events,
            (Cause::Ban { .. }, _) => self.header.ids.iter().filter(|id| !snapshot.bans_event(id)).count(),
            (Cause::Purge(request), _) if request.is_undone(snapshot) => self.header.events,
            (Cause::Purge(_), _) => 0,
        }
    }

    /// The batches of one deletion share it.
    pub fn deletion_id(&self) -> String {
        let Header { cause, database, deleted_at, .. } = &self.header;
        format!("{:08x}", fingerprint(format!("{cause} {database} {deleted_at}")) as u32)
    }
}

pub(super) fn events(lines: &str) -> impl Iterator<Item = StoredEvent<'_>> {
    lines.lines().filter_map(StoredEvent::read)
}
