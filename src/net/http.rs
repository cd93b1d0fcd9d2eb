//! What every outgoing HTTP request and WebSocket handshake has in common.

use std::time::SystemTime;

use hyper::header::{HeaderMap, RETRY_AFTER};

/// Some firewalls challenge a request that has none.
pub const USER_AGENT: &str = concat!("charter/", env!("CARGO_PKG_VERSION"));

const DEFAULT_PAUSE_SECONDS: u64 = 60;
const LONGEST_PAUSE_SECONDS: u64 = 3600;

/// For how many seconds a server that has answered 429 is left alone.
pub fn retry_after(headers: &HeaderMap) -> u64 {
    let asked = headers.get(RETRY_AFTER).and_then(|value| seconds_in(value.to_str().ok()?.trim()));
    asked.unwrap_or(DEFAULT_PAUSE_SECONDS).clamp(1, LONGEST_PAUSE_SECONDS)
}

/// `Retry-After` is a number of seconds, or a date.
fn seconds_in(retry_after: &str) -> Option<u64> {
    let until = || httpdate::parse_http_date(retry_after).ok();
    retry_after.parse().ok().or_else(|| Some(until()?.duration_since(SystemTime::now()).unwrap_or_default().as_secs()))
}

#[test]
fn retry_after_may_be_a_date() {
    let date = httpdate::fmt_http_date(SystemTime::now() + std::time::Duration::from_secs(3000));
    assert!(seconds_in(&date).is_some_and(|seconds| (2000..=3000).contains(&seconds)));
    assert_eq!(["7", "Sun, 06 Nov 1994 08:49:37 GMT", "soon"].map(seconds_in), [Some(7), Some(0), None]);
}
