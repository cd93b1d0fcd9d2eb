//! The server's own key. It is read at each use, so a new one needs no restart.

use std::io;
use std::path::{Path, PathBuf};

use nostr_sdk::{Keys, ToBech32};

use super::ModerationError;
use crate::event::{Key, KeySet, bare_entity};
use crate::settings::Settings;
use crate::state::{FileError, PolicyState, read_text};
use crate::store::Record;
use crate::store::state_dir::{self, StateDir};

/// The keys that were made to replace the one in the settings.
pub const LATER_KEYS: Record = Record::folder("relay-keys", "that relay key can sign nothing more");

/// `None` if there is no such file.
pub fn read(path: &Path) -> Result<Option<Keys>, ModerationError> {
    let text = match read_text(path) {
        Err(FileError::Unreadable(error)) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        text => text.map_err(|error| unreadable(path, io::Error::other(error)))?,
    };
    let not_a_key = || unreadable(path, io::Error::other("it is not a secret key (nsec… or 64 hex digits)"));
    parse(&text).map(Some).ok_or_else(not_a_key)
}

/// From the text of a key file.
pub fn parse(text: &str) -> Option<Keys> {
    Keys::parse(&bare_entity(first_line(text))).ok()
}

/// The line of a key file that holds the key.
pub fn first_line(text: &str) -> &str {
    text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#')).unwrap_or_default()
}

/// The public key in the file, which is made if it is not there. Only its owner can read it.
pub fn read_or_create(path: &Path) -> Result<Key, ModerationError> {
    // Another process may be doing the same, and then its key counts.
    let created = if read(path)?.is_none() { write(path, &Keys::generate()) } else { Ok(()) };
    let failed = || created.err().map_or(ModerationError::NoRelayKey, |error| unreadable(path, error));
    read(path)?.map(|keys| keys.public_key().into()).ok_or_else(failed)
}

/// This server's key, if the base names it.
pub fn named_in(state: &PolicyState) -> Result<Keys, ModerationError> {
    named(&state.settings, &state.authority.base.policy.relay_keys)
}

/// This server's key, if it is one of `relay_keys`. A key that was made later comes before the one that it replaces.
pub fn named(settings: &Settings, relay_keys: &KeySet) -> Result<Keys, ModerationError> {
    let later = relay_keys.iter().map(|key| later_file(settings, key));
    let later = later.filter_map(|path| Some((path.metadata().ok()?.modified().ok()?, path))).max();
    let path = later.map_or_else(|| settings.relay_key_file(), |(_, path)| path);
    let keys = read(&path)?.ok_or(ModerationError::NoRelayKey)?;
    let key = Key::from(keys.public_key());
    relay_keys.contains(&key).then_some(keys).ok_or(ModerationError::RelayKeyNotNamed(key))
}

fn later_file(settings: &Settings, key: Key) -> PathBuf {
    LATER_KEYS.path(&StateDir::new(&settings.state)).join(key.to_npub())
}

/// Keeps a key beside the one in the settings, which is never overwritten. It is used once the base names it.
pub fn add(settings: &Settings, keys: &Keys) -> Result<Key, ModerationError> {
    let key = keys.public_key().into();
    let path = later_file(settings, key);
    if !path.exists() {
        let dir = StateDir::new(&settings.state);
        dir.create_private(&LATER_KEYS.path(&dir))
            .and_then(|()| write(&path, keys))
            .map_err(|error| unreadable(&path, error))?;
    }
    Ok(key)
}

/// Only its owner can read the file, and one that exists is left alone.
fn write(path: &Path, keys: &Keys) -> io::Result<()> {
    let Ok(nsec) = keys.secret_key().to_bech32();
    state_dir::create_if_missing(path, state_dir::PRIVATE, &mut format!("{nsec}\n").as_bytes()).map(drop)
}

fn unreadable(path: &Path, error: io::Error) -> ModerationError {
    ModerationError::RelayKeyUnreadable { path: path.into(), error }
}
