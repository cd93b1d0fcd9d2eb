//! Choosing among a client's offers of permessage-deflate (RFC 7692).

use axum::http::{HeaderMap, HeaderValue, header};
use yawc::Options;

/// zlib cannot keep to a window of 8 bits, and an answer may not name a larger one than the offer.
const WINDOW_BITS: std::ops::RangeInclusive<u8> = 9..=15;

fn can_be_met(offer: &str) -> bool {
    let mut parts = offer.split(';').map(str::trim);
    parts.next() == Some("permessage-deflate")
        && parts
            .filter(|part| *part != "client_max_window_bits")
            .filter_map(|part| part.split_once("_max_window_bits"))
            .all(|(_, value)| {
                value.trim_start_matches([' ', '=']).parse().is_ok_and(|bits| WINDOW_BITS.contains(&bits))
            })
}

/// Leaves in `headers` only the first offer that can be met, and returns the options with which to answer it.
pub fn negotiate(headers: &mut HeaderMap, mut options: Options) -> Options {
    let lines = headers.get_all(header::SEC_WEBSOCKET_EXTENSIONS).into_iter().filter_map(|line| line.to_str().ok());
    let mut offers = lines.flat_map(|line| line.split(',')).map(|offer| offer.trim().replace('"', ""));
    let offer = offers.find(|offer| can_be_met(offer)).unwrap_or_default();
    // Left to itself, the crate would hold such a client to the smallest window.
    if offer.contains("client_max_window_bits")
        && let Some(deflate) = &mut options.compression
    {
        deflate.client_max_window_bits = Some(15);
    }
    headers.remove(header::SEC_WEBSOCKET_EXTENSIONS);
    if let Some(offer) = HeaderValue::try_from(offer).ok().filter(|offer| !offer.is_empty()) {
        headers.insert(header::SEC_WEBSOCKET_EXTENSIONS, offer);
    }
    options
}
