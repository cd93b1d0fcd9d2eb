//! Why something that the staff asked for cannot be done.

use std::io;
use std::path::PathBuf;

use super::{Oversize, names};
use crate::authority::{Refusal, Staff};
use crate::event::Key;
use crate::moderation::ModerationError;
use crate::net::url::RelayUrl;
use crate::state::FileError;
use crate::store::StoreError;
use crate::util::format::{self, count, date};
use crate::util::text::excerpt;

use super::edit::SideEffect;

const BY_RELAY_KEY: &str = "Run this on the server, where the relay key records it in parts; an owner switches that key \
                            on in the console, under Reports. ";

#[derive(Debug, thiserror::Error)]
pub enum AdminError {
    #[error("cannot read the store: {0}")]
    Store(#[from] StoreError),
    #[error("cannot write to the store in {}: {error}", format::path(dir))]
    Unsaved { dir: PathBuf, error: StoreError },
    #[error("cannot load the policy file: {0}")]
    File(FileError),
    #[error("cannot read {}: {error}", format::path(path))]
    Unreadable { path: PathBuf, error: io::Error },
    #[error("cannot write {}: {error}", format::path(path))]
    Unwritable { path: PathBuf, error: io::Error },
    #[error("cannot use {} as a backup: {why}", format::path(path))]
    BadBackup { path: PathBuf, why: &'static str },
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("cannot fetch the present state from {}", list_failures(failures))]
    Unfetched { failures: Vec<(RelayUrl, String)>, needs_key: bool },

    #[error(transparent)]
    Invalid(Refusal),
    #[error("{} may not publish this: {}", author.to_npub(), names::with_staff(refusal, staff))]
    NotAllowed { author: Key, refusal: Box<Refusal>, staff: Box<Staff> },
    #[error("this would have to be dated {}, which is too far ahead; check your clock", date(*.0))]
    TooFarAhead(u64),
    #[error(
        "{oversize}, so it was not sent. {}Long lists of keys can go in a list that the policy names \
         (write_deny_lists, write_allow_lists). Or raise the relay's limit: in strfry, both events.maxEventSize and \
         relay.maxWebsocketPayloadSize. If the relay takes more than it says, `charter publish` sends any size",
        if *suits_relay_key { BY_RELAY_KEY } else { "" }
    )]
    TooLargeForRelay { oversize: Oversize, suits_relay_key: bool },
    #[error("the signer failed: it returned another event than it was given")]
    WronglySigned,
    #[error("there is nowhere to publish to; name a relay with --relay, or a store with --state")]
    NowhereToPublish,

    #[error(transparent)]
    Moderation(#[from] ModerationError),
    #[error("found no policy to edit; check --relay and --url, or have an owner run `charter publish` first")]
    NoPolicy,
    #[error("only an owner can take up a preset")]
    PresetByAdmin,
    #[error(
        "every write would fail under this policy, since {}: {}; mend that, or publish with the server's own settings",
        .0.path, .0.message
    )]
    EveryWriteFails(crate::policy::Warning),
    #[error("your newest policy is for another relay, and this would replace it; name that relay with --url")]
    ScopedElsewhere,
    #[error("the policy to edit may have been lost; import a backup, or publish a whole policy")]
    Rebuilding,
    #[error("there is no event to count, so nothing was seeded; did the export fail?")]
    NothingToSeed,
    #[error("{0}; to mean that, edit the policy and use `charter publish`")]
    SideEffect(SideEffect),

    #[error("\"{}\" is not enough of an id to tell which policy is meant", excerpt(.0))]
    AmbiguousId(String),
    #[error(
        "no known policy has the id \"{}\"; relays keep only the newest, so run this where the store is",
        excerpt(.0)
    )]
    UnknownId(String),
    #[error("the candidate is an extension, so name its admin with --as")]
    ExtensionWithoutAuthor,
    #[error(
        "no earlier follow list of {} is known; run this where the store is, or pass the output of `charter export` with --from",
        .0.to_npub()
    )]
    NoEarlierList(Key),
    #[error("your list has {} and the one before it had {before}, so there is nothing to restore", count(*now, "key"))]
    NothingToRestore { now: usize, before: usize },
}

fn list_failures(failures: &[(RelayUrl, String)]) -> String {
    Vec::from_iter(failures.iter().map(|(url, error)| format!("{url} ({error})"))).join(", ")
}
