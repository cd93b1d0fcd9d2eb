//! The tags in which a relay key shares its relay's bans.
//!
//! A key is a `p` tag, with its end in the third place if it has one. A blocked site or text is a `word` tag, with its sort there.

use std::collections::BTreeSet;

use crate::content::Sketch;
use crate::event::Event;
use crate::limits;
use crate::policy::{Passages, Samples, Sites};

pub const WORD: &str = "word";
pub const SITE: &str = "site";
pub const LIKE: &str = "like";
pub const PASSAGE: &str = "passage";

/// The blocked sites and texts in one list.
#[derive(Clone, Debug)]
pub struct SharedBlocks {
    pub sites: Sites,
    pub samples: Samples,
    pub passages: Passages,
}

impl SharedBlocks {
    /// `None` if it has none. An entry that could not stand in a policy is left out.
    pub fn read(event: &Event<'_>) -> Option<Self> {
        let [mut sites, mut samples, mut passages] = [const { BTreeSet::new() }; 3];
        for tag in event.tags().filter(|tag| tag.name() == WORD) {
            let text = Samples::form_of(&tag.value());
            let has_room = samples.len() + passages.len() < limits::SHARED_TEXTS;
            match &*tag.fields().nth(2).unwrap_or_default() {
                SITE => sites.extend(Sites::name_in(&text)),
                LIKE if has_room && Sketch::of(&text).is_some() => _ = samples.insert(text),
                PASSAGE if has_room && Passages::can_be_one(&text) => _ = passages.insert(text),
                _ => {}
            }
        }
        if sites.is_empty() && samples.is_empty() && passages.is_empty() {
            return None;
        }
        Some(Self { sites: Sites::new(sites)?, samples: Samples::new(samples)?, passages: Passages::new(passages)? })
    }
}
