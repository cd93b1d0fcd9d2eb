//! Going through everything that a relay holds, from new to old, a bounded part at a time.
//!
//! No scan stays open while events are deleted, since strfry could then reuse none of the room that is freed.

use std::ops::RangeInclusive;

use super::judge::Candidate;
use crate::event::Event;
use crate::moderation::ModerationError;
use crate::moderation::purge::{Filter, Strfry};
use crate::net::url::RelayUrl;
use crate::relays::Connection;
use crate::settings::Settings;
use crate::util::text::safe;

/// The most events that are held in memory at once.
pub const PART_EVENTS: usize = 50_000;
/// Relays cut longer answers short.
const RELAY_PART_EVENTS: usize = 500;
/// Later than any date that a relay takes.
pub const END_OF_TIME: u64 = 1 << 52;

pub enum Source<'s> {
    Strfry(Strfry<'s>),
    /// Another relay, which is asked as a client would ask it.
    Relay(Box<Connection>, &'s RelayUrl),
}

impl<'s> Source<'s> {
    /// `None` if the settings name no way to the relay's events.
    pub async fn open(settings: &'s Settings) -> Result<Option<Self>, ModerationError> {
        if let Some(command) = &settings.strfry_command {
            return Ok(Some(Self::Strfry(Strfry(command))));
        }
        let Some(url) = settings.upstream.as_ref().or(settings.relay_with_notes()) else { return Ok(None) };
        let connection = Connection::to(url, settings).await.map_err(|error| unreachable(url, error))?;
        Ok(Some(Self::Relay(connection.into(), url)))
    }

    /// The newest events up to a date. Those of the oldest second among them are left out, since there may be more
    /// of them, and that second is returned. It is `None` if there is nothing.
    pub(super) async fn part_until(&mut self, until: u64) -> Result<(Vec<Candidate>, Option<u64>), ModerationError> {
        let mut events = Vec::new();
        let mut oldest = None;
        let collect = |created_at: u64, event: Option<Candidate>| {
            oldest = Some(oldest.map_or(created_at, |oldest: u64| oldest.min(created_at)));
            events.extend(event);
        };
        self.scan(0..=until, Some(PART_EVENTS), collect).await?;
        events.retain(|event| Some(event.created_at) > oldest);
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

    /// Hands over every event. It ends early, and returns false, once `goes_on` says no.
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
}

fn unreachable(url: &RelayUrl, error: impl ToString) -> ModerationError {
    ModerationError::Unavailable(format!("cannot read the events of {url}: {}", safe(&error.to_string())))
}
