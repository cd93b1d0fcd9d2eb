//! The token in a call's `Authorization` header (NIP-98).
//!
//! Clients add no nonce, so an honest call can repeat a token, and none is refused for having been seen.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use crate::event::{Event, EventId, HTTP_AUTH, Key, digest};
use crate::net::url::RelayUrl;

const SLACK_SECONDS: u64 = 60;

/// Who has signed this very call, for this relay, just now.
pub fn caller(header: &str, body: &[u8], urls: &[RelayUrl], now: u64) -> Result<Key, String> {
    let token = header.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("nostr"));
    let (_, token) = token.ok_or("this needs an Authorization header with a NIP-98 token")?;
    let json =
        STANDARD_NO_PAD.decode(token.trim().trim_end_matches('=')).ok().and_then(|bytes| String::from_utf8(bytes).ok());
    let json = json.ok_or("the token is not an event in base64")?;
    let event = Event::parse(&json).map_err(|malformed| format!("the token is not an event: {malformed}"))?;
    let url =
        urls.first().ok_or("the operator must set --url, the relay's own address, before any token can be checked")?;
    let only = |name| event.only_tag_value(name).unwrap_or_default();
    let is_here =
        |named: &str| RelayUrl::is_among(&named.replacen("http", "ws", usize::from(named.starts_with("http"))), urls);
    if event.kind() != HTTP_AUTH {
        Err(format!("the token must be of kind {HTTP_AUTH}"))
    } else if event.created_at().abs_diff(now) > SLACK_SECONDS {
        Err("the token must be dated within a minute of now; check your clock".into())
    } else if !is_here(&only("u")) {
        Err(format!("the token must have one u tag, naming {}", url.to_http()))
    } else if !only("method").eq_ignore_ascii_case("POST") {
        Err("the token must have one method tag, naming POST".into())
    } else if EventId::from_hex(&only("payload")) != Some(EventId(digest(body))) {
        Err("the token must have one payload tag, with the SHA-256 of the body".into())
    } else {
        event.verify().map(|()| event.author()).map_err(|malformed| format!("the token is forged: {malformed}"))
    }
}
