//! Bans of keys and of events.

use std::fmt::Write;

use super::snapshot::CompiledRule;
use super::{Cause, Reason, Request, Snapshot, Verdict};
use crate::authority::{Ban, Origin};
use crate::event::{Event, EventId, EventRef, Key, ZAP_RECEIPT};
use crate::policy::{PublicReason, Scope, Terms};
use crate::util::format::date;
use crate::util::text::safe;

impl Snapshot {
    pub fn bans(&self, key: &Key, kind: u16, now: u64) -> bool {
        let rules = [&self.global].into_iter().chain(self.rule_for(kind));
        rules.flat_map(|compiled| &compiled.bans).any(|ban| ban.covers(key, now))
    }

    pub fn is_banned_everywhere(&self, key: &Key) -> bool {
        self.global_bans().iter().any(|ban| ban.covers(key, self.now))
    }

    /// When the key's ban from the whole relay runs out. `None` if it never does, or there is none.
    pub fn end_of_ban(&self, key: &Key) -> Option<u64> {
        longest(&self.global.bans, &Request::new(Event::blank(*key), self.now))?.1.until
    }

    pub fn global_bans(&self) -> &[Ban] {
        &self.global.bans
    }

    /// From the whole relay or from single kinds. Some come more than once.
    pub fn banned_keys(&self) -> impl Iterator<Item = Key> {
        self.rules().flat_map(|compiled| &compiled.bans).flat_map(|ban| ban.keys(self.now))
    }

    #[inline]
    pub fn bans_event(&self, id: &EventId) -> bool {
        self.banned_events.contains_key(id)
    }

    /// Where the event's ban stands, if it has one.
    pub fn origin_of_event_ban(&self, id: &EventId) -> Option<Origin> {
        self.banned_events.get(id).map(|(_, origin)| *origin)
    }

    /// The entry in `event_deny` that has this id. Without one, it is taken to be an event's own id.
    pub fn banned_as(&self, id: EventId) -> EventRef {
        self.banned_events.get(&id).map_or(id.into(), |(entry, _)| entry.event.clone())
    }

    /// The id of the ban that covers the event: by its own id, by its address, or as a repost of what is banned.
    #[inline]
    pub fn ban_on(&self, event: &Event<'_>) -> Option<EventId> {
        if self.banned_events.is_empty() {
            return None;
        }
        event.find_id(self.bans_addresses, |id| self.bans_event(id))
    }

    pub fn event_ban(&self, id: &EventId) -> Option<Verdict> {
        self.removed(id, "this event")
    }

    #[inline]
    pub(super) fn event_refusal(&self, event: &Event<'_>) -> Option<Verdict> {
        let ban = self.ban_on(event)?;
        self.removed(&ban, if event.is_repost() && ban != event.id() { "the reposted event" } else { "this event" })
    }

    fn removed(&self, id: &EventId, what: &str) -> Option<Verdict> {
        let (entry, origin) = self.banned_events.get(id)?;
        let detail = format!("the relay's admins have removed {what}{}", quoted(entry.reason.as_ref()));
        Some(Verdict::reject(Reason::BannedEvent, detail).because(Cause::rule(*origin, Scope::Global, "event_deny")))
    }

    /// A wallet signs a zap receipt, but it carries the sender's words.
    #[inline]
    pub(super) fn zap_sender_ban(&self, request: &Request<'_>, own: Option<&CompiledRule>) -> Option<Verdict> {
        if request.event.kind() != ZAP_RECEIPT {
            return None;
        }
        let ban_of = |sender| self.key_ban(&Request::new(Event::blank(sender), request.received_at), own);
        let ban = request.event.zap_senders().find_map(ban_of)?;
        Some(Verdict { detail: "the sender of this zap is banned from this relay".into(), ..ban })
    }

    /// Whether its author could not write it now, or the author of what it reposts, or the sender of its zap.
    pub(super) fn is_by_banned(&self, event: &Event<'_>) -> bool {
        let is_banned = |key: Key, kind: u16| {
            let own = self.rule_for(kind);
            let global = own.is_none_or(|own| !own.skips_global_bans).then_some(&self.global);
            global.into_iter().chain(own).flat_map(|rule| &rule.bans).any(|ban| ban.covers(&key, self.now))
        };
        event.find_in_copies(|copy| is_banned(copy.author(), copy.kind()).then_some(())).is_some()
            || (event.kind() == ZAP_RECEIPT && event.zap_senders().any(|sender| is_banned(sender, ZAP_RECEIPT)))
    }

    #[inline]
    pub(super) fn key_ban(&self, request: &Request<'_>, own: Option<&CompiledRule>) -> Option<Verdict> {
        let global = || longest(&self.global.bans, request).filter(|_| !own.is_some_and(|own| own.skips_global_bans));
        let ((cause, terms), [what, advice], plain) = match global() {
            Some(ban) => {
                (ban, ["this relay", "contact its admins"], "you are banned from this relay; contact its admins")
            }
            None => (
                longest(&own?.bans, request)?,
                ["writing this kind here", "contact the relay's admins"],
                "you are banned from writing this kind here; contact the relay's admins",
            ),
        };
        if *terms == Terms::default() {
            return Some(Verdict::reject(Reason::Banned, plain).because(cause));
        }
        let mut detail = format!("you are banned from {what}");
        if let Some(until) = terms.until {
            let _ = write!(detail, " until {}", date(until));
        }
        let _ = write!(detail, "{}; {advice}", quoted(terms.reason.as_ref()));
        Some(Verdict::reject(Reason::Banned, detail).because(cause))
    }
}

/// The ban that lasts longest, so that nobody is told of an end that another ban outlasts.
#[inline]
fn longest<'b>(bans: &'b [Ban], request: &Request<'_>) -> Option<(Cause, &'b Terms)> {
    let mut found: Option<(Cause, &Terms)> = None;
    for ban in bans {
        for key in [&request.event.author()].into_iter().chain(&*request.authenticated) {
            if ban.covers(key, request.received_at) {
                let terms = ban.list.terms(key);
                if terms.until.is_none() {
                    return Some((ban.cause, terms));
                }
                found = found.filter(|(_, other)| other.until >= terms.until).or(Some((ban.cause, terms)));
            }
        }
    }
    found
}

fn quoted(reason: Option<&PublicReason>) -> String {
    reason.map(|reason| format!(" ({})", safe(reason.as_str()))).unwrap_or_default()
}
