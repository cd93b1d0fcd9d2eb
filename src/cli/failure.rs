//! How a command fails, and the exit code that says so.

use std::fmt::Display;
use std::io;
use std::path::Path;

use crate::admin::{LoadError, LoadedState};
use crate::state::FileError;
use crate::store::StoreError;

/// The answer is no: an invalid policy, a refused event, a missing right.
pub const REFUSED: u8 = 1;
/// The arguments or settings are wrong. clap uses the same code.
pub const USAGE: u8 = 2;
/// A file, the store, a relay or the signer could not be reached.
pub const UNAVAILABLE: u8 = 3;

#[derive(Debug)]
pub struct Failure {
    pub code: u8,
    /// Empty if the reader of our output has simply gone.
    pub message: String,
}

impl Failure {
    pub fn refused(message: impl Display) -> Self {
        Self { code: REFUSED, message: message.to_string() }
    }

    pub fn usage(message: impl Display) -> Self {
        Self { code: USAGE, message: message.to_string() }
    }

    pub fn unavailable(message: impl Display) -> Self {
        Self { code: UNAVAILABLE, message: message.to_string() }
    }

    pub fn file(path: &Path, error: impl Into<FileError>) -> Self {
        let error = error.into();
        let code = if matches!(error, FileError::Unreadable(_)) { UNAVAILABLE } else { REFUSED };
        Self { code, message: format!("{}: {error}", super::output::path(path)) }
    }

    pub fn no_store(state: &Path) -> Self {
        Self::unavailable(format_args!("there is no store in {}, and no --relay to ask", super::output::path(state)))
    }

    pub fn unfetched(loaded: &LoadedState) -> Self {
        let failures: Vec<String> =
            loaded.failures().map(|(target, error)| format!("{} ({error})", target.url)).collect();
        let needs_key =
            failures.iter().any(|failure| failure.contains("auth-required")) && loaded.state.settings.signer.is_none();
        let hint = if needs_key { "; give a key with CHARTER_SECRET_KEY, --key-file or --bunker" } else { "" };
        Self::unavailable(format_args!("cannot fetch the present state from {}{hint}", failures.join(", ")))
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe {
            Self { code: 0, message: String::new() }
        } else {
            Self::unavailable(error)
        }
    }
}

impl From<LoadError> for Failure {
    fn from(error: LoadError) -> Self {
        let is_damage = matches!(error, LoadError::Store(StoreError::Damaged(_)));
        let hint = if is_damage { "; start the plugin to rebuild it, or `charter import` a backup" } else { "" };
        Self::unavailable(format_args!("{error}{hint}"))
    }
}
