//! Reads one of strfry's requests.

use std::borrow::Cow;

use crate::decide::{Request, Source};
use crate::event::scan::{Scanner, once};
use crate::event::{Event, Key, Malformed};
use crate::util::clock;

pub const NO_EVENT: Malformed = Malformed("the request has no event");
const BAD_TIME: Malformed = Malformed("receivedAt must be a whole number of seconds");
const BAD_PEER: Malformed = Malformed("sourceInfo must be a string");
const BAD_AUTHED: Malformed = Malformed("authed must be 64 hex digits");

#[inline]
pub fn parse(line: &[u8]) -> Result<Request<'_>, Malformed> {
    let line = simdutf8::basic::from_utf8(line).map_err(|_| Malformed("the request is not UTF-8"))?;
    as_strfry_writes_it(line).map_or_else(|| in_any_form(line), Ok)
}

/// A short cut for a client's write, which is nearly every request.
#[inline(always)]
fn as_strfry_writes_it(line: &str) -> Option<Request<'_>> {
    let scanner = &mut Scanner::new(line);
    let event = scanner.literal(r#"{"event":"#).then(|| Event::scan_sorted(scanner))??;
    let received_at = scanner.literal(r#","receivedAt":"#).then(|| scanner.unsigned(BAD_TIME).ok())??;
    let peer = scanner.literal(r#","sourceInfo":"#).then(|| scanner.string(BAD_PEER).ok())??;
    let is_client = scanner.literal(r#","sourceType":"IP"#) && (scanner.literal("4") || scanner.literal("6"));
    (is_client && scanner.literal(r#"","type":"new"}"#) && scanner.end().is_ok())
        .then(|| Request { peer: peer.decode(), ..Request::new(event, received_at) })
}

#[inline(never)]
fn in_any_form(line: &str) -> Result<Request<'_>, Malformed> {
    let mut event = None;
    let mut received_at = None;
    let mut authed = None;
    let mut source = None;
    let mut peer = None;
    let mut scanner = Scanner::new(line);
    scanner.object(Malformed("the request must be a JSON object"), |scanner, name| match name {
        "event" => once(&mut event, Event::scan(scanner)?),
        _ if scanner.null() => Ok(()),
        "receivedAt" => once(&mut received_at, scanner.unsigned(BAD_TIME)?),
        "sourceType" => once(&mut source, scanner.string(Malformed("sourceType must be a string"))?),
        "sourceInfo" => once(&mut peer, scanner.string(BAD_PEER)?),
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

#[test]
fn the_short_cut_reads_nothing_differently() {
    let hex = "0123456789abcdef".repeat(4);
    let event = format!(
        r#"{{"content":"é\n","created_at":17,"id":"{hex}","kind":6553,"pubkey":"{hex}","sig":"","tags":[["p","x"]]}}"#
    );
    let line = format!(r#"{{"event":{event},"receivedAt":18,"sourceInfo":"::1","sourceType":"IP6","type":"new"}}"#);
    assert!(as_strfry_writes_it(&line).is_some());
    for (at, letter) in line.char_indices() {
        for new in ["", " ", "\"", "\\", "6", "A", "é", "}", "\u{1}"] {
            for kept in [at, at + letter.len_utf8()] {
                let changed = [&line[..at], new, &line[kept..]].concat();
                if let Some(request) = as_strfry_writes_it(&changed) {
                    assert_eq!(format!("{:?}", in_any_form(&changed)), format!("Ok({request:?})"));
                }
            }
        }
    }
}
