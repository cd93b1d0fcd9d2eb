//! Bans of keys and of events.

use std::fmt::Write;

use super::snapshot::CompiledRule;
use super::{Cause, Reason, Request, Snapshot, Verdict};
use crate::authority::{Ban, Origin};
use crate::event::{Event, EventId, Key};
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

    pub fn keys_banned_by<'b>(&self, ban: &'b Ban) -> impl Iterator<Item = Key> + use<'b> {
        ban.keys(self.now)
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

    #[inline]
    pub fn event_ban(&self, id: &EventId) -> Option<Verdict> {
        let (reason, origin) = self.banned_events.get(id)?;
        let detail = format!("the relay's admins have removed this event{}", quoted(reason.as_ref()));
        Some(Verdict::reject(Reason::BannedEvent, detail).because(Cause::rule(*origin, Scope::Global, "event_deny")))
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
