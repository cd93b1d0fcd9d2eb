//! Keeps the relay key's record whole, in a process that has the key.

use std::sync::Arc;

use super::{Changes, RETRY, changed_within, current_state, until_a_relay_key_is_named};
use crate::moderation::parts::KeptVersions;
use crate::moderation::{Moderation, ModerationError, Task, relay_key};

/// How often a process without the key looks whether its file has been put in place.
const KEY_RETRY: std::time::Duration = std::time::Duration::from_secs(5);

pub async fn run(moderation: &Arc<Moderation>, mut changes: Changes) {
    let mut are_invites_current = false;
    loop {
        until_a_relay_key_is_named(&mut changes).await;
        let kept = match relay_key::named_in(&current_state(moderation).await) {
            Ok(keys) => KeptVersions::of(keys.public_key().into(), &moderation.dir),
            Err(error) => {
                if matches!(error, ModerationError::RelayKeyUnreadable { .. }) {
                    moderation.note_failure(Task::UseRelayKey, &error);
                }
                changed_within(&mut changes, KEY_RETRY).await;
                continue;
            }
        };
        if kept.version().is_none() {
            drop(kept.create());
            drop(moderation.reports_begin());
        }
        let seen = kept.version();
        let merged = moderation.blocking(merge).await;
        match &merged {
            Ok(()) => moderation.note_success(&Task::UseRelayKey),
            Err(error) if !error.is_temporary() => moderation.note_failure(Task::UseRelayKey, error),
            Err(error) => tracing::debug!("cannot merge the relay key's parts yet: {error}"),
        }
        loop {
            if !are_invites_current {
                are_invites_current = moderation.blocking(catch_up_invites).await.unwrap_or(false);
            }
            if changed_within(&mut changes, RETRY).await || kept.version() != seen || merged.is_err() {
                break;
            }
        }
    }
}

fn merge(moderation: &Moderation) -> Result<(), ModerationError> {
    let _lock = moderation.dir.wait_for_lock("signing")?;
    let state = moderation.state()?;
    moderation.merge_parts(&state, &relay_key::named_in(&state)?).map(drop)
}

/// Returns whether it has been done. A join checks its own invite, so this only mends the lists that people see.
fn catch_up_invites(moderation: &Moderation) -> Result<bool, ModerationError> {
    if moderation.still_answering()?.is_some() {
        return Ok(false);
    }
    moderation.catch_up_invites().map(|()| true)
}
