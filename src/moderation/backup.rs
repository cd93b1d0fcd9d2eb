//! Putting a file of `moderation/` back from a backup, where the server has made one of its own since.

use std::io;

use super::invites::{self, Invite};
use super::reports::{self, Queue};
use super::{Vanished, vanish};
use crate::settings::Settings;
use crate::store::state_dir::StateDir;

/// Adds what the backup's file has to the one that is there. Returns false if files of that name cannot be merged.
pub fn merge(settings: &Settings, name: &str, backed_up: &[u8]) -> io::Result<bool> {
    let dir = StateDir::new(&settings.state);
    match name {
        vanish::NAME => Vanished::load(settings).append(&String::from_utf8_lossy(backed_up), None)?,
        invites::FILE_NAME => {
            let mut earlier: Vec<Invite> = serde_json::from_slice(backed_up)?;
            invites::file(&dir).update(|invites| {
                earlier.retain(|old| invites.iter().all(|invite| invite.code != old.code));
                invites.splice(..0, earlier);
            })?;
        }
        reports::FILE_NAME => {
            let earlier: Queue = serde_json::from_slice(backed_up)?;
            reports::file(&dir).update(|queue| queue.add_earlier(earlier))?;
        }
        _ => return Ok(false),
    }
    Ok(true)
}
