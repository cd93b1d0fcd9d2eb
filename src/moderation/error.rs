//! Why a decision could not be carried out.

use std::io;
use std::path::PathBuf;

use super::invites::InviteError;
use crate::event::Key;
use crate::net::url::RelayUrl;
use crate::util::format;

#[derive(Debug, thiserror::Error)]
pub enum ModerationError {
    #[error(
        "this server has no relay key yet; an owner switches it on in the console, under Reports, with one signature"
    )]
    NoRelayKey,
    #[error(
        "the policy does not name this server's relay key; an owner switches it on in the console, under Reports, or, if that key was never revoked, adds {} to relay_keys",
        .0.to_npub()
    )]
    RelayKeyNotNamed(Key),
    #[error("cannot use the relay key in {}: {error}", format::path(path))]
    RelayKeyUnreadable { path: PathBuf, error: io::Error },

    #[error("{} is neither an owner nor an admin of this relay", .0.to_npub())]
    NotStaff(Key),
    #[error("{} is an owner or an admin, and the relay key has only an admin's rights, so it cannot ban them", .0.to_npub())]
    BansStaff(Key),
    #[error("that is a policy or a list that the policy reads, and no ban reaches those")]
    ControlEvent,
    #[error("requests to join and leave are answered for as long as invites are on; an owner can switch those off")]
    InviteKind,
    #[error("{what} by {whose}")]
    Remains { what: &'static str, whose: String },
    #[error("the staff can always write; an owner dismisses them in the console")]
    AlwaysMember,
    #[error("this relay asks {0} who may write, and no grant gets past that")]
    Checked(String),
    #[error("the relay key holds as many entries as it can; lift some, or move them into a list")]
    Full,
    #[error("there have been too many changes in a short time; wait a minute")]
    TooFast,

    #[error(transparent)]
    Invite(#[from] InviteError),

    #[error(
        "the trash is full, with {}; raise --trash-size, or free room with `charter trash --erase`",
        format::bytes(*.0)
    )]
    TrashFull(u64),
    #[error("the trash cannot be written: {0}")]
    TrashUnwritable(String),
    #[error("the trash holds no such deletion; it may have been restored or have expired")]
    NotInTrash,
    #[error("only whoever asked for that deletion, or an owner, can take it back")]
    NotYourDeletion,
    #[error("{0} has not answered yet, and may have a newer policy than this server")]
    Unanswered(RelayUrl),
    #[error("this server has nothing to lift, but {0} has not answered yet and may have; try again once it has")]
    NothingToLiftYet(RelayUrl),
    #[error("{0}")]
    HeldBack(String),
    #[error("it did not finish in time")]
    Late,
    #[error("strfry failed: {0}")]
    Strfry(String),
    #[error("{0}")]
    Unavailable(String),
    #[error("cannot use the state directory: {0}")]
    Io(#[from] io::Error),
}

impl ModerationError {
    /// Whether the work is held back on purpose, so that nothing is lost.
    pub fn is_waiting(&self) -> bool {
        matches!(self, Self::TrashFull(_) | Self::TrashUnwritable(_) | Self::Unanswered(_) | Self::HeldBack(_))
    }

    /// Whether the same may work later, with nothing changed.
    pub fn is_temporary(&self) -> bool {
        self.is_waiting()
            || matches!(
                self,
                Self::TooFast
                    | Self::NothingToLiftYet(_)
                    | Self::Late
                    | Self::Strfry(_)
                    | Self::Unavailable(_)
                    | Self::Io(_)
            )
    }
}
