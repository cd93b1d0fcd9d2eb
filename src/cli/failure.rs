//! How a command fails, and the exit code that says so.

use std::fmt::Display;
use std::io;
use std::path::Path;

use crate::admin::AdminError;
use crate::moderation::ModerationError;
use crate::retention::RetentionError;
use crate::state::FileError;
use crate::store::StoreError;
use crate::util::format;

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
        Self { code, message: format!("{}: {error}", format::path(path)) }
    }

    pub fn no_store(state: &Path) -> Self {
        Self::unavailable(format_args!("there is no store in {}, and no --relay to ask", format::path(state)))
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

impl From<ModerationError> for Failure {
    fn from(error: ModerationError) -> Self {
        AdminError::from(error).into()
    }
}

impl From<RetentionError> for Failure {
    fn from(error: RetentionError) -> Self {
        match error {
            RetentionError::Off => Self::usage(error),
            RetentionError::Waits(_) => Self::unavailable(error),
            RetentionError::Failed(error) => error.into(),
        }
    }
}

impl From<AdminError> for Failure {
    fn from(error: AdminError) -> Self {
        use AdminError::*;
        let code = match error {
            Store(_) | Unsaved { .. } | File(_) | Io(_) | Unfetched { .. } | WronglySigned | Rebuilding => UNAVAILABLE,
            Unreadable { .. } | Unwritable { .. } => UNAVAILABLE,
            Moderation(ref error) if error.is_temporary() => UNAVAILABLE,
            AmbiguousId(_) | NowhereToPublish | ExtensionWithoutAuthor => USAGE,
            Invalid(_)
            | NothingToSeed
            | BadBackup { .. }
            | NotAllowed { .. }
            | TooFarAhead(_)
            | TooLargeForRelay { .. }
            | Moderation(_)
            | NoPolicy
            | PresetByAdmin
            | EveryWriteFails(_)
            | ScopedElsewhere
            | SideEffect(_)
            | UnknownId(_)
            | NoEarlierList(_)
            | NothingToRestore { .. } => REFUSED,
        };
        let hint = match error {
            Store(StoreError::Damaged(_)) => "; start the plugin to rebuild it, or `charter import` a backup",
            Unfetched { needs_key: true, .. } => "; give a key with CHARTER_SECRET_KEY, --key-file or --bunker",
            _ => "",
        };
        Self { code, message: format!("{error}{hint}") }
    }
}
