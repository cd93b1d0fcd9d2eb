//! NIP-70: a protected event is taken only from its author. For its clients' writes, strfry sees to this before it asks.

use super::{Reason, Request, Snapshot, Source, Verdict};
use crate::event::{Event, Prefix};

pub fn refusal(request: &Request<'_>) -> Option<Verdict> {
    let event = &request.event;
    let refuse = |prefix, detail| Some(Verdict::reject(Reason::Protected, detail).with_prefix(prefix));
    if event.is_repost() && Event::parse(&event.content()).is_ok_and(|embedded| embedded.is_protected()) {
        return refuse(Prefix::Blocked, "a repost may not embed a protected event (NIP-70); leave its content empty");
    }
    match &*request.authenticated {
        keys if !event.is_protected() || keys.contains(&event.author()) => None,
        [] => refuse(
            Prefix::AuthRequired,
            "this event is protected (NIP-70); authenticate as its author, and send it again",
        ),
        _ => refuse(Prefix::Restricted, "this event is protected (NIP-70), so only its author may publish it"),
    }
}

/// strfry's `router` and `sync` copy protected events in both directions, unless the plugin refuses them.
#[inline]
pub fn refusal_of_copy(request: &Request<'_>, snapshot: &Snapshot) -> Option<Verdict> {
    let is_copied = matches!(request.source, Source::Stream | Source::Sync | Source::Other);
    let is_protected = || request.event.find_in_copies(|event| event.is_protected().then_some(())).is_some();
    let is_refused = is_copied && !snapshot.trusts_source(request.source) && is_protected();
    let detail = "this event is protected (NIP-70), so it is not copied between relays";
    is_refused.then(|| Verdict::reject(Reason::Protected, detail).with_prefix(Prefix::Blocked))
}
