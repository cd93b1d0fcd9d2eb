//! NIP-70: a protected event is taken only from its author. strfry sees to this before it asks.

use super::{Reason, Request, Verdict};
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
