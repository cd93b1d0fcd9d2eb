//! `duplicate_window`: the same content again, by anyone, too soon.

use parking_lot::Mutex;

use super::Case;
use super::named_events::NamedEvents;
use super::table::ExpiringTable;
use crate::decide::{Cause, Reason, Source, Verdict};
use crate::event::Event;

/// A write's content, which it may be the first to bring.
pub struct Content<'a> {
    pub text: &'a str,
    pub event: &'a Event<'a>,
    pub window_seconds: u64,
    pub cause: &'a Cause,
}

impl<'a> Content<'a> {
    /// `None` if it cannot count as a duplicate.
    pub fn of(case: &'a Case<'a>) -> Option<Self> {
        // A sync brings years in a minute, and unverified, so only clients' writes count.
        let ((window_seconds, min_length), cause) =
            case.stateful_checks.duplicates.as_ref().filter(|_| case.request.source == Source::Client)?;
        let text = case.content();
        let event = &case.request.event;
        // A character has four bytes at most.
        let is_long = text.len() as u64 / 4 >= *min_length || text.chars().count() as u64 >= *min_length;
        is_long.then_some(Self { text, event, window_seconds: *window_seconds, cause })
    }

    pub fn refusal(&self) -> Verdict {
        let detail = "the same text was posted here recently; write something new";
        Verdict::reject(Reason::Duplicate, detail).because(*self.cause)
    }
}

#[derive(Default)]
pub struct Duplicates(Mutex<SeenTexts>);

#[derive(Default)]
struct SeenTexts {
    /// For each content that this process has taken, the fingerprint of the event that brought it.
    first: ExpiringTable<u64>,
    named: NamedEvents,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Novelty {
    /// It is now remembered.
    New,
    /// The event has come before, or a copy that names it has.
    Known,
    Duplicate,
}

impl Duplicates {
    /// It also begins the lookup, which is then quick by the time that it is needed.
    pub fn fingerprint(&self, content: &Content<'_>) -> u64 {
        let table = &self.0.lock().first;
        let text = table.fingerprint((content.cause.scope, content.text));
        table.prefetch(text);
        text
    }

    /// `text` is the content's fingerprint.
    pub fn remember(&self, content: &Content<'_>, text: u64, now: u64) -> Novelty {
        let memory = &mut *self.0.lock();
        let id = memory.first.fingerprint(content.event.id());
        match memory.first.get(text).filter(|(until, _)| now < *until) {
            // Clients resend an event when they miss the answer.
            Some((_, first)) if first == id || memory.named.has(first, content.event.id()) => Novelty::Known,
            Some(_) => Novelty::Duplicate,
            None => {
                memory.first.insert(text, now.saturating_add(content.window_seconds), id, now);
                memory.named.add(id, content.event, now);
                Novelty::New
            }
        }
    }

    pub fn forget(&self, text: u64, now: u64) {
        self.0.lock().first.insert(text, 0, 0, now);
    }
}
