//! Going through everything that a relay holds, from new to old, a bounded part at a time.
//!
//! No scan stays open while events are deleted, since strfry could then reuse none of the room that is freed.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::judge::Candidate;
use super::stored_days::StoredDays;
use crate::event::{EPHEMERAL, Event, GIFT_WRAP};
use crate::moderation::ModerationError;
use crate::moderation::purge::{Filter, Strfry};
use crate::net::url::RelayUrl;
use crate::relays::{Connection, RelayError};
use crate::settings::Settings;
use crate::state::PolicyState;
use crate::util::text::safe;

/// The most events that are held in memory at once.
pub const PART_EVENTS: usize = 50_000;
/// Relays cut longer answers short.
const RELAY_PART_EVENTS: usize = 500;
/// strfry takes 2,047 values in a list.
const KINDS_AT_ONCE: usize = 2000;
/// More than one, in case the newest are withheld too.
const FEW_EVENTS: usize = 50;
/// Later than any date that a relay takes.
pub const END_OF_TIME: u64 = 1 << 52;

pub enum RelayEvents<'s> {
    Strfry(Strfry<'s>),
    /// Another relay, which is asked as a client would ask it.
    Relay(Box<Connection>, &'s RelayUrl),
}

impl<'s> RelayEvents<'s> {
    /// `None` if the settings name no way to the relay's events.
    pub async fn open(settings: &'s Settings) -> Result<Option<Self>, ModerationError> {
        if let Some(command) = &settings.strfry_command {
            return Ok(Some(Self::Strfry(Strfry(command))));
        }
        let Some(url) = settings.upstream.as_ref().or(settings.relay_with_notes()) else { return Ok(None) };
        let connection = Connection::to(url, settings).await.map_err(|error| unreachable(url, error))?;
        Ok(Some(Self::Relay(connection.into(), url)))
    }

    /// The newest events up to a date, from new to old. Those of the oldest second among them are left out, since there
    /// may be more of them, and that second is returned. It is `None` if there is nothing.
    pub(super) async fn part_until(&mut self, until: u64) -> Result<(Vec<Candidate>, Option<u64>), ModerationError> {
        let mut events = Vec::new();
        let mut oldest = None;
        let collect = |created_at: u64, event: Option<Candidate>| {
            oldest = Some(oldest.map_or(created_at, |oldest: u64| oldest.min(created_at)));
            events.extend(event);
        };
        self.scan(0..=until, Some(PART_EVENTS), collect).await?;
        if let (None, Self::Relay(connection, url)) = (oldest, self) {
            oldest = newest_date_behind_mail(connection, until).await.map_err(|error| unreachable(url, error))?;
        }
        events.retain(|event| Some(event.created_at) > oldest);
        events.sort_by_key(|event| std::cmp::Reverse(event.created_at));
        Ok((events, oldest))
    }

    /// Hands over each event's date, and the event unless it is malformed. What cannot be read is kept.
    pub(super) async fn scan(
        &mut self,
        dates: RangeInclusive<u64>,
        limit: Option<usize>,
        mut visit: impl FnMut(u64, Option<Candidate>),
    ) -> Result<(), ModerationError> {
        let filter = Filter::dated(&dates);
        let mut take = |created_at, event: Option<&Event<'_>>| {
            if dates.contains(&created_at) {
                visit(created_at, event.map(Candidate::of));
            }
        };
        match self {
            Self::Strfry(strfry) => {
                let filter = limit.map_or(filter.clone(), |limit| filter.limit(limit));
                strfry.scan(&filter, |stored| take(stored.created_at, stored.parsed.as_ref())).await
            }
            Self::Relay(connection, url) => {
                let filter = serde_json::from_str(&filter.to_string()).map_err(std::io::Error::other)?;
                let events =
                    connection.query(filter, RELAY_PART_EVENTS).await.map_err(|error| unreachable(url, error))?;
                for event in events.iter().filter_map(|json| Event::parse(json).ok()) {
                    take(event.created_at(), Some(&event));
                }
                Ok(())
            }
        }
    }

    /// Hands over every event, from new to old. It ends early, and returns false, once `goes_on` says no.
    pub async fn for_each(
        &mut self,
        mut visit: impl FnMut(&Candidate),
        mut goes_on: impl FnMut() -> bool,
    ) -> Result<bool, ModerationError> {
        let mut until = Some(END_OF_TIME);
        while let Some(date) = until {
            if !goes_on() {
                return Ok(false);
            }
            let (events, Some(oldest)) = self.part_until(date).await? else { break };
            events.iter().for_each(&mut visit);
            self.scan(oldest..=oldest, None, |_, event| event.iter().for_each(&mut visit)).await?;
            until = oldest.checked_sub(1);
        }
        Ok(true)
    }

    /// `None` if no tier asks for them. It ends early once `goes_on` says no, which only a preview may do.
    pub async fn count_days(
        &mut self,
        state: &PolicyState,
        now: u64,
        goes_on: impl FnMut() -> bool,
    ) -> Result<Option<Arc<StoredDays>>, ModerationError> {
        if !state.authority.base.policy.tiers_count_days() {
            return Ok(None);
        }
        let mut days = StoredDays::before(now);
        self.for_each(|event| days.add(event), goes_on).await?;
        Ok(Some(Arc::new(days)))
    }
}

/// Mail that a relay withholds counts towards a filter's limit, so an empty answer is not the end. A filter cannot
/// leave kinds out, so this asks for all the others by name.
async fn newest_date_behind_mail(connection: &mut Connection, until: u64) -> Result<Option<u64>, RelayError> {
    let kinds =
        Vec::from_iter((0..=u16::MAX).filter(|kind| ![4, GIFT_WRAP].contains(kind) && !EPHEMERAL.contains(kind)));
    let mut newest = None;
    for kinds in kinds.chunks(KINDS_AT_ONCE) {
        let filter = nostr_sdk::Filter::new().kinds(kinds.iter().copied().map(Into::into)).until(until.into());
        let events = match connection.query(filter, FEW_EVENTS).await {
            // A relay that takes no such filter has shown what it will.
            Err(RelayError::Closed(_)) => continue,
            events => events?,
        };
        let dates = events.iter().filter_map(|json| Some(Event::parse(json).ok()?.created_at()));
        newest = newest.max(dates.filter(|date| *date <= until).max());
    }
    Ok(newest)
}

fn unreachable(url: &RelayUrl, error: impl ToString) -> ModerationError {
    ModerationError::Unavailable(format!("cannot read the events of {url}: {}", safe(&error.to_string())))
}
