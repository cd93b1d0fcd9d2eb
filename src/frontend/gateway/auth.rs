//! NIP-42, with our own challenge and perhaps the upstream's.

use crate::event::Event;
use crate::url::RelayUrl;

pub const KIND: u16 = 22_242;
pub const MAX_KEYS: usize = 16;
/// How far an answer's date may be from now.
const SLACK_SECONDS: u64 = 600;

pub struct Challenges {
    pub ours: String,
    pub upstreams: Option<String>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Answered {
    Us,
    Upstream,
}

impl Challenges {
    pub fn new() -> Self {
        Self { ours: uuid::Uuid::new_v4().simple().to_string(), upstreams: None }
    }

    /// Either challenge proves the key, since clients answer only the last one they were sent.
    pub fn check(&self, event: &Event<'_>, url: &RelayUrl, now: u64) -> Result<Answered, String> {
        let only = |name| {
            let mut values = event.tag_values(name);
            values.next().filter(|_| values.next().is_none())
        };
        if event.kind() != KIND {
            return Err(format!("an AUTH event must be of kind {KIND}"));
        }
        if event.created_at().abs_diff(now) > SLACK_SECONDS {
            return Err("the AUTH event must be dated within ten minutes of now; check your clock".into());
        }
        if only("relay").is_none_or(|named| named.parse().as_ref() != Ok(url)) {
            return Err(format!("the AUTH event must have one relay tag, naming {url}"));
        }
        let answered = match only("challenge").as_deref() {
            Some(challenge) if challenge == self.ours => Answered::Us,
            Some(challenge) if Some(challenge) == self.upstreams.as_deref() => Answered::Upstream,
            _ => return Err("the AUTH event must have one challenge tag, with this connection's challenge".into()),
        };
        event.verify().map(|()| answered).map_err(|malformed| malformed.to_string())
    }
}
