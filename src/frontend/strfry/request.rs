//! Reads one of strfry's requests.

use std::borrow::Cow;

use crate::clock;
use crate::decide::{Request, Source};
use crate::event::scan::{Scanner, once};
use crate::event::{Event, Key, Malformed};

pub const NO_EVENT: Malformed = Malformed("the request has no event");
const BAD_AUTHED: Malformed = Malformed("authed must be 64 hex digits");

#[inline]
pub fn parse(line: &[u8]) -> Result<Request<'_>, Malformed> {
    let line = simdutf8::basic::from_utf8(line).map_err(|_| Malformed("the request is not UTF-8"))?;
    let (mut event, mut received_at, mut authed, mut source, mut peer) = (None, None, None, None, None);
    let mut scanner = Scanner::new(line);
    scanner.object(Malformed("the request must be a JSON object"), |scanner, name| match name {
        "event" => once(&mut event, Event::scan(scanner)?),
        _ if scanner.null() => Ok(()),
        "receivedAt" => {
            once(&mut received_at, scanner.unsigned(Malformed("receivedAt must be a whole number of seconds"))?)
        }
        "sourceType" => once(&mut source, scanner.string(Malformed("sourceType must be a string"))?),
        "sourceInfo" => once(&mut peer, scanner.string(Malformed("sourceInfo must be a string"))?),
        "authed" => once(&mut authed, scanner.string(BAD_AUTHED)?),
        _ => scanner.skip(),
    })?;
    scanner.end()?;
    Ok(Request {
        authenticated: match authed.map(|hex| hex.decode()).as_deref() {
            None | Some("") => Cow::Borrowed(&[]),
            Some(hex) => Cow::Owned(vec![Key::from_hex(hex).ok_or(BAD_AUTHED)?]),
        },
        source: match source.map(|name| name.decode()).as_deref() {
            Some("IP4" | "IP6") => Source::Client,
            Some("Import") => Source::Import,
            Some("Stream") => Source::Stream,
            Some("Sync") => Source::Sync,
            Some("Stored") => Source::Stored,
            _ => Source::Other,
        },
        peer: peer.map(|peer| peer.decode()).unwrap_or_default(),
        ..Request::new(event.ok_or(NO_EVENT)?, received_at.unwrap_or_else(clock::now))
    })
}
