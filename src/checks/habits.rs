//! Learning from a relay's old events what its trusted people link to and usually write.

use std::io;

use super::case::sites_in;
use super::free::FreeContent;
use super::repeats::Repeats;
use crate::content::{letters, passages};
use crate::event::Event;
use crate::store::state_dir::StateDir;
use crate::util::clock::DAY;

/// What is older frees nothing any more.
const LATELY: u64 = 15 * DAY;

#[derive(Default)]
pub struct Habits {
    free: FreeContent,
    repeats: Repeats,
}

impl Habits {
    /// The events may come in any order.
    pub fn add(&self, by_trusted: &Event<'_>, now: u64) {
        let date = by_trusted.created_at();
        if date.saturating_add(LATELY) < now {
            return;
        }
        let texts = by_trusted.shown_texts();
        for site in sites_in(&texts) {
            self.free.add_link(&site, by_trusted.author(), date);
        }
        let mut found = Vec::new();
        for text in &texts {
            passages(text, &letters(text), |passage| found.push((passage, 0)));
        }
        if let Some(sending) = self.repeats.sending(by_trusted, found) {
            self.repeats.add(&sending, Some(&self.free), date, date.saturating_add(2 * LATELY));
        }
    }

    /// Adds them to the state directory's records. Returns how many sites and passages those then free.
    pub fn save(self, dir: &StateDir, now: u64) -> io::Result<(usize, usize)> {
        self.free.sync(dir).map(|()| self.free.count(now))
    }
}
