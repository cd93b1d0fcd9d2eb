//! NIP-42, with our own challenge and perhaps the upstream's.

use std::io;

use axum::http::HeaderMap;
use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite;

use crate::event::Event;
use crate::net::dial::Socket;
use crate::net::url::RelayUrl;
use crate::policy::PRIVATE_KINDS;

pub const KIND: u16 = 22_242;
pub const MAX_KEYS: usize = 16;
/// How far an answer's date may be from now.
const SLACK_SECONDS: u64 = 600;

pub struct Challenges {
    ours: String,
    pub upstreams: Option<String>,
    /// What the client is told once the upstream wants a key for something that it has asked.
    pub held_back: Option<Vec<Value>>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Answered {
    Us,
    Upstream,
}

impl Challenges {
    /// Many clients answer only one challenge on a connection, and strfry sends its own only when it
    /// is asked for something private. So it is asked at once, and one answer then serves for both.
    pub async fn for_upstream(upstream: &mut Socket, headers: &HeaderMap) -> io::Result<Self> {
        let mut challenges = Self { ours: uuid::Uuid::new_v4().simple().to_string(), upstreams: None, held_back: None };
        if headers.get("websocket-server").is_none_or(|server| server != "uWebSockets") {
            return Ok(challenges);
        }
        for kind in PRIVATE_KINDS {
            challenges.upstreams = provoke(upstream, &challenges.ours, kind).await.map_err(io::Error::other)?;
            if let Some(challenge) = &challenges.upstreams {
                challenges.held_back = Some(vec![json!(["AUTH", challenge])]);
                break;
            }
        }
        Ok(challenges)
    }

    pub fn first(&self) -> &str {
        self.upstreams.as_ref().unwrap_or(&self.ours)
    }

    /// Either challenge proves the key, since clients answer only the last one they were sent.
    pub fn check(&self, event: &Event<'_>, url: &RelayUrl, now: u64) -> Result<Answered, String> {
        let only = |name| event.only_tag_value(name);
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

/// Asks for no events of `kind`, and returns the challenge that this brings, if any.
async fn provoke(upstream: &mut Socket, id: &str, kind: u16) -> tungstenite::Result<Option<String>> {
    let filter = json!({"kinds": [kind], "authors": ["0".repeat(64)], "limit": 0});
    upstream.send(json!(["REQ", id, filter]).to_string().into()).await?;
    let mut challenge = None;
    while let Some(message) = upstream.next().await.transpose()? {
        let message: Value = serde_json::from_slice(&message.into_data()).unwrap_or_default();
        match message[0].as_str() {
            Some("AUTH") => challenge = message[1].as_str().map(str::to_owned),
            Some("CLOSED" | "EOSE" | "NOTICE") => break,
            _ => {}
        }
    }
    upstream.send(json!(["CLOSE", id]).to_string().into()).await.map(|()| challenge)
}
