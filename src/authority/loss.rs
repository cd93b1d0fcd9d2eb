//! A list that has lost many keys at once, as when a client publishes before it has loaded the old one.

use std::sync::Arc;

use super::{ListEvent, kind};
use crate::limits;

/// A loss is at least this many keys, and a third of the list.
const LEAST_KEYS: usize = 10;

#[derive(Debug)]
pub struct Loss<'l> {
    pub before: &'l ListEvent,
    /// The list that replaced it, whose date is the loss's.
    pub after: &'l ListEvent,
    newest: &'l ListEvent,
}

fn lost_keys(before: &ListEvent, after: &ListEvent) -> usize {
    before.keys.without(&after.keys).count()
}

fn is_loss(before: &ListEvent, after: &ListEvent) -> bool {
    lost_keys(before, after) >= LEAST_KEYS.max(before.keys.len().div_ceil(3))
}

impl<'l> Loss<'l> {
    /// The losses that are recent and not yet made good, the largest first. `lists` are one slot's, newest first.
    pub fn in_history(lists: &'l [Arc<ListEvent>], now: u64) -> Vec<Self> {
        let Some(newest) = lists.first() else { return Vec::new() };
        let changes = lists.iter().zip(&lists[1..]).map(|(after, before)| Self { before, after, newest });
        let mut losses: Vec<Self> = changes.filter(|change| change.stands(now)).collect();
        losses.sort_by_cached_key(|loss| std::cmp::Reverse(lost_keys(loss.before, newest)));
        losses.truncate(limits::LOSSES_KEPT);
        losses
    }

    fn stands(&self, now: u64) -> bool {
        let Self { before, after, newest } = self;
        // A short list counts too if it has just halved, until its next change.
        let has_just_halved = after.stamp == newest.stamp && after.keys.len() * 2 < before.keys.len();
        now.saturating_sub(after.stamp.created_at) <= limits::LOSS_SECONDS
            && (has_just_halved || (is_loss(before, after) && lost_keys(before, newest) > 0))
    }

    /// Whether most of the list went, which few do on purpose.
    pub fn is_wipe(&self) -> bool {
        lost_keys(self.before, self.after) * 2 > self.before.keys.len()
    }

    /// What happened to the list, in words.
    pub fn change(&self) -> String {
        match (self.before.keys.len(), self.after.keys.len()) {
            (was, is) if is < was => format!("shrank from {was} keys to {is}"),
            (was, _) => format!("lost {} of its {was} keys", lost_keys(self.before, self.after)),
        }
    }

    pub fn warning(&self) -> String {
        let before = self.before;
        let change = self.change();
        let noun = before.slot.noun();
        let author = before.slot.author.to_npub();
        let remedy =
            if before.slot.kind == kind::FOLLOWS { ", and `charter restore-follows` brings it back" } else { "" };
        format!("the {noun} of {author} {change}; the list before it is {}{remedy}", before.stamp.id)
    }
}
