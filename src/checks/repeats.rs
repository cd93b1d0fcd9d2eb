//! `repeat_limit`: a passage that several keys have sent lately is refused, unless trusted people use it too.

use parking_lot::Mutex;

use super::Case;
use super::free::FreeContent;
use super::table::ExpiringTable;
use crate::content::{Passage, PassageKind};
use crate::decide::{Reason, Verdict};
use crate::event::{Event, KindGroup, REPORT, ZAP_RECEIPT};

/// About a million passages, which is two days of a busy relay.
const MAX_SETS: usize = 1 << 17;
/// The most new passages that one event adds, so that long texts cannot push all the others out.
const NEW_PASSAGES: usize = 64;
/// This many trusted keys make a passage free. One is not enough, since people quote spam to warn of it.
const TRUSTED_KEYS: u16 = 2;
/// At least this many keys may send what many honest people write: a short text, a site's name, or what one trusted key has sent.
const KEYS_FOR_COMMON: u64 = 12;

/// Who has sent a passage. Each sender after the first has an entry of their own in the same table.
#[derive(Clone, Copy, Default)]
struct Senders {
    first: u32,
    untrusted: u16,
    trusted: u16,
}

#[derive(Default)]
pub struct Repeats(Mutex<ExpiringTable<Senders, MAX_SETS>>);

/// The passages of one event, ready to be looked up.
pub struct Sending {
    /// Each with its fingerprint in the table.
    passages: Vec<(Passage, u64)>,
    sender: u32,
    /// Reposts repeat by nature. So they count only against each other, and free nothing for good.
    is_repost: bool,
}

impl Repeats {
    /// `None` if it is neither checked nor remembered.
    #[inline]
    pub fn sending_of(&self, case: &Case<'_>) -> Option<Sending> {
        let checks = case.stateful_checks;
        let matters =
            checks.repeat_limit.is_some() || (checks.remembers_passages_for.is_some() && case.is_by_trusted());
        if matters && case.is_counted { self.sending(&case.request.event, case.passages()) } else { None }
    }

    /// This also begins the lookups, which are then quick when they are needed.
    pub fn sending(&self, event: &Event<'_>, mut passages: Vec<(Passage, u64)>) -> Option<Sending> {
        // Clients fill in the same words for everyone who reports something.
        if passages.is_empty() || event.kind() == REPORT {
            return None;
        }
        // A few wallets sign most zaps, so a link in one counts once for each recipient.
        let has_link = || passages.iter().any(|(passage, _)| passage.kind.is_link());
        let recipient = (event.kind() == ZAP_RECEIPT && has_link()).then(|| event.recipient()).flatten();
        let sender = (event.author().0, recipient.map(|key| key.0));
        let is_repost = KindGroup::of(event.kind()) == KindGroup::Reposts;
        let table = self.0.lock();
        for (passage, fingerprint) in &mut passages {
            *fingerprint = table.fingerprint(passage.hash ^ u64::from(is_repost));
            table.prefetch(*fingerprint);
        }
        Some(Sending { passages, sender: table.fingerprint(sender) as u32, is_repost })
    }

    pub fn refuse_if_repeated(&self, case: &Case<'_>, sending: &Sending, free: &FreeContent) -> Result<(), Verdict> {
        let Some((limit, cause)) = case.stateful_checks.repeat_limit else { return Ok(()) };
        let now = case.request.received_at;
        let table = self.0.lock();
        let is_over = |(passage, fingerprint): &&(Passage, u64)| {
            let Some(senders) = table.get_at(*fingerprint, now) else { return false };
            let is_common = senders.trusted > 0 || matches!(passage.kind, PassageKind::ShortText | PassageKind::Site);
            u64::from(senders.untrusted) >= limit.keys.max(if is_common { KEYS_FOR_COMMON } else { 0 })
                && senders.trusted < TRUSTED_KEYS
                && senders.first != sending.sender
                && table.get_at(table.fingerprint((fingerprint, sending.sender)), now).is_none()
                && !free.has_passage(passage.hash, now)
        };
        let Some((passage, _)) = sending.passages.iter().find(is_over) else { return Ok(()) };
        drop(table);
        if case.is_staff || case.is_by_trusted() || reposts_a_trusted_author(case) {
            return Ok(());
        }
        let detail = if passage.kind.is_link() {
            "several other people have sent this link here lately; leave it out"
        } else {
            "several other people have sent these words here lately; write something new"
        };
        Err(Verdict::reject(Reason::Repeated, detail).because(cause))
    }

    /// For a write that is accepted.
    pub fn remember(&self, case: &Case<'_>, sending: &Sending, free: &FreeContent) {
        let checks = case.stateful_checks;
        let now = case.request.received_at;
        match (case.is_by_trusted(), checks.repeat_limit, checks.remembers_passages_for) {
            (true, _, Some(seconds)) => self.add(sending, Some(free), now, now.saturating_add(seconds)),
            (false, Some((limit, _)), _) => self.add(sending, None, now, now.saturating_add(limit.seconds)),
            _ => {}
        }
    }

    /// `free` is given if the sender is trusted.
    pub fn add(&self, sending: &Sending, free: Option<&FreeContent>, now: u64, until: u64) {
        let Sending { passages, sender, is_repost } = sending;
        let mut table = self.0.lock();
        // Each sender of a long text adds other passages of it, so one that they all share is soon counted.
        let step = passages.len().div_ceil(NEW_PASSAGES);
        for (index, (passage, fingerprint)) in passages.iter().enumerate() {
            let mut senders = match table.get_at(*fingerprint, now) {
                Some(senders) if senders.first == *sender => continue,
                Some(senders) => {
                    let own = table.fingerprint((fingerprint, sender));
                    if table.get_at(own, now).is_some() {
                        continue;
                    }
                    table.insert(own, until, Senders::default(), now);
                    senders
                }
                None if step > 1 && index % step != *sender as usize % step => continue,
                None => Senders { first: *sender, ..Senders::default() },
            };
            let count = if free.is_some() { &mut senders.trusted } else { &mut senders.untrusted };
            *count = count.saturating_add(1);
            table.insert(*fingerprint, until, senders, now);
            if let Some(free) = free.filter(|_| senders.trusted >= TRUSTED_KEYS && !is_repost) {
                free.add_passage(passage.hash, now);
            }
        }
    }
}

/// Anyone may repost a trusted person's note, even one that this relay has never seen.
#[cold]
fn reposts_a_trusted_author(case: &Case<'_>) -> bool {
    let copy = Event::parse(case.content()).ok().filter(|_| case.request.event.is_repost());
    copy.is_some_and(|copy| case.snapshot.trusts_key(&copy.author()) && copy.verify().is_ok())
}
