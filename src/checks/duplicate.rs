//! `duplicate_window`: the same content again, by anyone, too soon.

use std::borrow::Cow;

use parking_lot::Mutex;

use super::Case;
use super::table::Table;
use crate::decide::{Cause, Reason, Source, Verdict};
use crate::event::EventId;

/// A write's content, which it may be the first to bring.
pub struct Content<'a> {
    pub text: Cow<'a, str>,
    pub event: EventId,
    pub window_seconds: u64,
    pub cause: &'a Cause,
}

impl<'a> Content<'a> {
    /// `None` if it cannot count as a duplicate.
    pub fn of(case: &Case<'a>) -> Option<Self> {
        // A sync brings years in a minute, and unverified, so only clients' writes count.
        let ((window_seconds, min_length), cause) =
            case.stateful_checks.duplicates.as_ref().filter(|_| case.request.source == Source::Client)?;
        let text = case.request.event.content();
        let event = case.request.event.id();
        // A character has four bytes at most.
        let is_long = text.len() as u64 / 4 >= *min_length || text.chars().count() as u64 >= *min_length;
        is_long.then_some(Self { text, event, window_seconds: *window_seconds, cause })
    }

    pub fn refusal(&self) -> Verdict {
        let detail = "the same text was posted here recently; write something new";
        Verdict::reject(Reason::Duplicate, detail).because(*self.cause)
    }
}

/// For each content that this process has taken, the fingerprint of the event that brought it.
#[derive(Default)]
pub struct Duplicates(Mutex<Table<u64>>);

impl Duplicates {
    /// It also begins the lookup, which is then quick by the time that it is needed.
    pub fn fingerprint(&self, content: &Content<'_>) -> u64 {
        let table = self.0.lock();
        let text = table.fingerprint((content.cause.scope, &content.text));
        table.prefetch(text);
        text
    }

    /// Remembers the content with the fingerprint `text`, unless another event has brought it. Returns whether one has.
    pub fn is_duplicate(&self, content: &Content<'_>, text: u64, now: u64) -> bool {
        let mut table = self.0.lock();
        let id = table.fingerprint(content.event);
        match table.get(text).filter(|(until, _)| now < *until) {
            // Clients resend an event when they miss the answer.
            Some((_, first)) => first != id,
            None => {
                table.insert(text, now.saturating_add(content.window_seconds), id, now);
                false
            }
        }
    }
}
