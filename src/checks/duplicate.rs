//! `duplicate_window`: the same content again, by anyone, too soon.

use parking_lot::Mutex;

use super::table::Table;
use super::{Case, Check, Ruling};
use crate::decide::{Reason, Source, Verdict};

/// For each content, the fingerprint of the event that brought it.
#[derive(Default)]
pub struct Duplicates(Mutex<Table<u64>>);

impl Check for Duplicates {
    fn check(&self, case: &Case<'_>) -> Ruling {
        // A sync brings years in a minute, and unverified, so only clients' writes count.
        let Some(((window, min_length), cause)) =
            case.stateful_checks.duplicates.filter(|_| case.request.source == Source::Client)
        else {
            return Ruling::PASS;
        };
        let (event, now) = (&case.request.event, case.request.received_at);
        let content = event.content();
        if (content.chars().count() as u64) < min_length {
            return Ruling::PASS;
        }
        let mut table = self.0.lock();
        let (content, id) = (table.fingerprint((cause.scope, content)), table.fingerprint(event.id()));
        match table.get(content).filter(|(until, _)| now < *until) {
            // Clients resend an event when they miss the answer.
            Some((_, first)) if first == id => Ruling::PASS,
            Some(_) => Ruling::refuse(
                Verdict::reject(Reason::Duplicate, "the same text was posted here recently; write something new"),
                cause,
            ),
            None => {
                table.insert(content, now.saturating_add(window), id);
                Ruling::PASS
            }
        }
    }
}
