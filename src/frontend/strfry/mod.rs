//! strfry's write-policy protocol: a line of JSON in, a line of JSON out.

mod id_finder;
mod request;

use std::io::{self, Read, Write};

pub(crate) use self::id_finder::IdFinder;
pub(crate) use self::request::{NO_EVENT, parse};
use crate::agent::Agent;
use crate::decide::{Action, Verdict};
use crate::event::Malformed;
use crate::telemetry::activity::FrontEnd;
use crate::util::lines::{Line, Lines};

/// strfry restarts a plugin whose reply is longer, newline included.
const REPLY_BYTES: usize = 8192;
pub(crate) const TOO_LONG: Malformed = Malformed("the event is larger than 16 MiB");

/// Answers each line of `input` with exactly one line on `output`, until the input ends.
///
/// # Errors
///
/// Only if reading or writing fails. A broken request is answered with a rejection.
pub fn serve(agent: &Agent, input: impl Read, mut output: impl Write) -> io::Result<()> {
    let mut lines = Lines::new(input);
    let mut reply = Vec::with_capacity(REPLY_BYTES);
    let mut finder = IdFinder::default();
    while let Some(line) = lines.next()? {
        let (piece, problem) = match line {
            Line::Whole(line) => match parse(line) {
                Ok(request) => {
                    write_reply(&mut reply, request.event.id_as_sent(), &agent.decide_for(FrontEnd::Strfry, &request));
                    output.write_all(&reply).and_then(|()| output.flush())?;
                    continue;
                }
                Err(problem) => (line, Some(problem)),
            },
            Line::Overlong { piece, is_last } => (piece, is_last.then_some(TOO_LONG)),
        };
        finder.feed(piece);
        if let Some(problem) = problem {
            write_reply(
                &mut reply,
                &std::mem::take(&mut finder).finish(),
                &agent.reject_for(FrontEnd::Strfry, problem),
            );
            output.write_all(&reply).and_then(|()| output.flush())?;
        }
    }
    Ok(())
}

/// `id` is a JSON string, in its quotes. strfry compares it with the request's to the letter.
#[inline]
fn write_reply(reply: &mut Vec<u8>, id: &str, verdict: &Verdict) {
    reply.clear();
    reply.extend_from_slice(br#"{"id":"#);
    reply.extend_from_slice(id.as_bytes());
    match verdict.action {
        Action::Accept => reply.extend_from_slice(br#","action":"accept""#),
        // strfry would pass a message on, and give the game away.
        Action::ShadowReject if !verdict.is_answer() => {
            reply.extend_from_slice(br#","action":"shadowReject","msg":"""#)
        }
        action => {
            let is_reject = action == Action::Reject;
            reply.extend_from_slice(if is_reject {
                br#","action":"reject","msg":""#
            } else {
                br#","action":"shadowReject","msg":""#
            });
            reply.extend_from_slice(verdict.prefix_text().as_bytes());
            push_escaped(reply, &verdict.detail, REPLY_BYTES - b"\"}\n".len());
            reply.push(b'"');
        }
    }
    reply.extend_from_slice(b"}\n");
}

/// Appends as much of `text` as keeps `reply` within `max_len`, escaped for a JSON string.
fn push_escaped(reply: &mut Vec<u8>, text: &str, max_len: usize) {
    // `fold` rather than `all`, so that the compiler vectorises it.
    let is_plain = text.bytes().fold(true, |plain, byte| plain & (byte >= b' ') & (byte != b'"') & (byte != b'\\'));
    if is_plain && reply.len() + text.len() <= max_len {
        return reply.extend_from_slice(text.as_bytes());
    }
    let room = max_len.saturating_sub(reply.len());
    let mut kept = text;
    loop {
        let quoted = serde_json::Value::from(kept).to_string();
        match quoted.as_bytes() {
            [b'"', escaped @ .., b'"'] if escaped.len() <= room => return reply.extend_from_slice(escaped),
            _ => kept = &kept[..kept.floor_char_boundary(kept.len() / 2)],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::decide::Reason;

    #[test]
    fn a_reply_is_valid_json_within_strfrys_limit_whatever_its_message() {
        for (id, detail) in [(64, "é".repeat(9000)), (id_finder::MAX_ID_BYTES - 2, "\"\u{1}\n".repeat(9000))] {
            let id = "a".repeat(id);
            let mut reply = Vec::new();
            write_reply(&mut reply, &format!("\"{id}\""), &Verdict::reject(Reason::Tags, detail.clone()));
            let parsed: serde_json::Value = serde_json::from_slice(&reply).unwrap();
            assert!(reply.len() <= REPLY_BYTES && parsed["id"] == id);
            let kept = parsed["msg"].as_str().unwrap().strip_prefix("invalid: ").unwrap();
            assert!(!kept.is_empty() && detail.starts_with(kept));
        }
    }
}
