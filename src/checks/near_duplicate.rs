//! `near_duplicate_window`: a text that is much like one which this process has accepted lately.
//!
//! The latest sketches stand in a ring. An index finds them by their bands, so a text is compared with a few at most.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;
use parking_lot::Mutex;
use prefetch_index::prefetch_index;

use super::Case;
use super::named_events::NamedEvents;
use crate::content::{BANDS, Sketch};
use crate::decide::{Reason, Source, Verdict};
use crate::event::{Address, Event, EventId};

const TEXTS: usize = 1 << 16;
const INDEX_SLOTS: usize = 1 << 20;

/// A write's text, ready to be compared and remembered.
pub struct SketchedText {
    sketch: Sketch,
    /// The hashes of its bands, and last of its event's id.
    keys: [u64; BANDS + 1],
    writer: Writer,
}

impl SketchedText {
    fn id(&self) -> u64 {
        self.keys[BANDS]
    }
}

#[derive(Clone, Copy)]
struct Accepted {
    sketch: Sketch,
    id: u64,
    at: u64,
    writer: Writer,
}

/// Short hashes, by which an author's own edit is told from a copy.
#[derive(Clone, Copy)]
struct Writer {
    author: u32,
    /// Of the address of an event that is replaced.
    address: Option<u32>,
}

/// Where a text stands in the ring, with some bits of the key that it is filed under. Those are 0 if it is empty.
type IndexSlot = [u16; 2];

#[derive(Default)]
struct SeenSketches {
    ring: Vec<Accepted>,
    next: usize,
    /// Empty until the first text comes.
    index: Vec<IndexSlot>,
    named: NamedEvents,
}

#[derive(Default)]
pub struct NearDuplicates {
    /// Keyed at random, so that nobody can aim at another's place in the index.
    hasher: RandomState,
    memory: Mutex<SeenSketches>,
}

fn slot_of(key: u64) -> usize {
    key as usize % INDEX_SLOTS
}

fn check_bits(key: u64) -> u16 {
    (key >> 48) as u16 | 1
}

impl SeenSketches {
    fn filed_under(&self, key: u64) -> Option<&Accepted> {
        let [place, bits] = *self.index.get(slot_of(key))?;
        self.ring.get(usize::from(place)).filter(|_| bits == check_bits(key))
    }

    fn has_accepted(&self, text: &SketchedText) -> bool {
        self.filed_under(text.id()).is_some_and(|accepted| accepted.id == text.id())
    }

    fn has_one_like(&self, text: &SketchedText, id: EventId, since: u64) -> bool {
        let mut candidates = text.keys[..BANDS].iter().filter_map(|key| self.filed_under(*key));
        let is_replaced = |other: &Accepted| text.writer.address.is_some_and(|own| other.writer.address == Some(own));
        candidates.any(|other| {
            other.at > since
                && other.sketch.is_like(&text.sketch)
                && !self.named.has(other.id, id)
                && !is_replaced(other)
        })
    }
}

impl NearDuplicates {
    /// `None` if it is neither compared nor remembered. This also begins the lookups, which are quick when they are needed.
    #[inline]
    pub fn text_of(&self, case: &Case<'_>) -> Option<SketchedText> {
        // A sync brings years in a minute, and unverified, so only clients' writes count.
        if !case.stateful_checks.remembers_texts || case.request.source != Source::Client {
            return None;
        }
        let (sketch, bands) = Sketch::of_letters(case.letters())?;
        let event = &case.request.event;
        let keys = std::array::from_fn(|at| match bands.get(at) {
            Some(band) => self.hasher.hash_one(*band ^ at as u64),
            None => self.hasher.hash_one(event.id()),
        });
        let memory = self.memory.lock();
        for key in keys {
            prefetch_index(&memory.index, slot_of(key));
        }
        Some(SketchedText { sketch, keys, writer: self.writer_of(event) })
    }

    fn writer_of(&self, event: &Event<'_>) -> Writer {
        let address = Address::of(event).map(|own| self.hasher.hash_one((own.kind, own.author.0, own.name)) as u32);
        Writer { author: self.hasher.hash_one(event.author().0) as u32, address }
    }

    /// Forgets the texts that the request names, as far as they are its author's own.
    pub fn forget_deleted(&self, request: &Event<'_>) {
        let author = self.writer_of(request).author;
        let memory = &mut *self.memory.lock();
        for id in request.named_events().map(|id| self.hasher.hash_one(id)) {
            let Some([place, _]) = memory.index.get(slot_of(id)) else { return };
            let accepted = memory.ring.get_mut(usize::from(*place));
            if let Some(accepted) = accepted.filter(|accepted| accepted.id == id && accepted.writer.author == author) {
                accepted.at = 0;
            }
        }
    }

    pub fn refuse_if_like_another(&self, case: &Case<'_>, text: &SketchedText) -> Result<(), Verdict> {
        let Some((window, cause)) = case.stateful_checks.near_duplicate_window.filter(|_| !case.is_staff) else {
            return Ok(());
        };
        let memory = self.memory.lock();
        let since = case.request.received_at.saturating_sub(window);
        // Clients resend an event when they miss the answer.
        if memory.has_one_like(text, case.request.event.id(), since) && !memory.has_accepted(text) {
            let detail = "a text much like this was posted here recently; write something new";
            return Err(Verdict::reject(Reason::NearDuplicate, detail).because(cause));
        }
        Ok(())
    }

    pub fn remember(&self, case: &Case<'_>, text: &SketchedText) {
        let memory = &mut *self.memory.lock();
        if memory.has_accepted(text) {
            return;
        }
        if memory.index.is_empty() {
            memory.index = vec![[0; 2]; INDEX_SLOTS];
        }
        let accepted =
            Accepted { sketch: text.sketch, id: text.id(), at: case.request.received_at, writer: text.writer };
        let place = memory.next;
        match memory.ring.get_mut(place) {
            Some(oldest) => *oldest = accepted,
            None => memory.ring.push(accepted),
        }
        memory.next = (place + 1) % TEXTS;
        for key in text.keys {
            memory.index[slot_of(key)] = [place as u16, check_bits(key)];
        }
        memory.named.add(text.id(), &case.request.event, case.request.received_at);
    }
}
