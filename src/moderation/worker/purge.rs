//! When to delete what. Bans and requests to vanish are on disk anyway, so each start looks at all of them again.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{Changes, PAUSE, current_state, take_turn};
use crate::event::{EventId, Key};
use crate::moderation::purge::{self, Filter, Strfry};
use crate::moderation::{Moderation, Task};
use crate::util::backoff::Backoff;

/// An event that was accepted just before its ban may be stored just after the first look.
const SECOND_LOOK: Duration = Duration::from_secs(5);
/// `strfry import` asks no plugin.
const SWEEP: Duration = Duration::from_secs(6 * 3600);

pub async fn run(moderation: &Arc<Moderation>, mut changes: Changes) -> Option<()> {
    let Some(command) = moderation.settings.strfry_command.as_ref().filter(|_| !moderation.settings.only_observe)
    else {
        return std::future::pending().await;
    };
    changes.changed().await.ok()?;
    let _turn = take_turn(moderation, "purging").await;
    let mut backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(60));
    loop {
        // After a failure, and now and then, everything is news again.
        let error = tokio::time::timeout(SWEEP, follow(moderation, Strfry(command), &mut changes, &mut backoff)).await;
        if let Ok(error) = error {
            moderation.note_outcome(Task::Purge, Some(error));
            sleep(backoff.pause()).await;
        }
    }
}

/// Deletes whatever is new, until that fails.
async fn follow(
    moderation: &Arc<Moderation>,
    strfry: Strfry<'_>,
    changes: &mut Changes,
    backoff: &mut Backoff,
) -> String {
    let (mut banned, mut vanished) = (BTreeSet::<EventId>::new(), Arc::default());
    let (mut second_looks, mut is_first) = (VecDeque::<(Instant, Vec<Filter>)>::new(), true);
    loop {
        let mut filters = Vec::new();
        if is_first || changes.has_changed().unwrap_or(false) {
            changes.mark_unchanged();
            let now = BTreeSet::from_iter(purge::banned_events(&current_state(moderation).await));
            filters.extend(Filter::ids(&Vec::from_iter(now.difference(&banned).copied())));
            banned = now;
        }
        let now = moderation.vanished.all();
        if !Arc::ptr_eq(&now, &vanished) {
            let new = now.iter().filter(|(key, request)| vanished.get(key) != Some(request));
            filters.extend(purge::of_vanished(&Vec::<Key>::from_iter(new.map(|(key, _)| *key))));
            vanished = now;
        }
        second_looks.extend((!filters.is_empty()).then(|| (Instant::now() + SECOND_LOOK, filters.clone())));
        while let Some((_, due)) = second_looks.pop_front_if(|(at, _)| *at <= Instant::now()) {
            filters.extend(due);
        }
        let work = async {
            let requests = purge::waiting(&moderation.dir)?;
            if !is_first && filters.is_empty() && requests.is_empty() {
                return Ok(None);
            }
            moderation.purge(strfry, &filters, requests).await.map(Some)
        };
        match work.await {
            Err(error) => return error.to_string(),
            Ok(None) => {}
            Ok(Some(deleted)) => {
                if deleted > 0 {
                    tracing::info!("deleted {} from strfry", crate::util::format::count(deleted, "event"));
                }
                moderation.note_outcome(Task::Purge, None);
                backoff.reset();
            }
        }
        is_first = false;
        sleep(2 * PAUSE).await;
    }
}
