//! Relay addresses, normalised so that two spellings of one relay are equal.

use std::fmt;
use std::str::FromStr;

use nostr_sdk::Url;
use serde::{Deserialize, Serialize};

use crate::util::text::excerpt;

const MAX_BYTES: usize = 512;

/// A `ws://` or `wss://` address. Host case, a default port and a trailing slash do not count.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct RelayUrl(Url);

/// Why text is not a [`RelayUrl`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("\"{}\" is not a relay address such as wss://relay.example", excerpt(.0))]
pub struct RelayUrlError(String);

impl RelayUrl {
    pub(crate) fn as_url(&self) -> &Url {
        &self.0
    }

    /// Whether `text` is a spelling of one of `urls`.
    pub(crate) fn is_among(text: &str, urls: &[Self]) -> bool {
        text.parse().is_ok_and(|named| urls.contains(&named))
    }

    /// As most clients write it in a login (NIP-42): a bare host ends in a slash. strfry 1.1 compares it letter by letter.
    pub(crate) fn as_in_logins(&self) -> &str {
        self.0.as_str()
    }

    /// Its site, with no path.
    pub(crate) fn http_origin(&self) -> String {
        self.0.origin().ascii_serialization().replacen("ws", "http", 1)
    }

    /// The same address for HTTP.
    pub(crate) fn to_http(&self) -> String {
        self.0.as_str().replacen("ws", "http", 1)
    }
}

impl FromStr for RelayUrl {
    type Err = RelayUrlError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut url = (text.len() <= MAX_BYTES)
            .then(|| Url::parse(text).ok())
            .flatten()
            .filter(|url| matches!(url.scheme(), "ws" | "wss"))
            .ok_or_else(|| RelayUrlError(text.to_owned()))?;
        let path = url.path().trim_end_matches('/').to_owned();
        url.set_path(&path);
        url.set_fragment(None);
        Ok(Self(url))
    }
}

impl fmt::Display for RelayUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = self.0.as_str();
        out.pad(if self.0.query().is_some() { text } else { text.trim_end_matches('/') })
    }
}

impl TryFrom<String> for RelayUrl {
    type Error = RelayUrlError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<RelayUrl> for String {
    fn from(url: RelayUrl) -> Self {
        url.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_relay_are_equal() {
        let normal = |text: &str| text.parse::<RelayUrl>().map(String::from).ok();
        for text in ["wss://Here.example/", "WSS://here.example:443", " wss://here.example//#x"] {
            assert_eq!(normal(text).unwrap(), "wss://here.example");
        }
        assert_eq!(normal("ws://here.example:81/A/").unwrap(), "ws://here.example:81/A");
        assert_eq!(normal("https://here.example"), None);
        assert_eq!(normal("here.example"), None);
    }

    #[test]
    fn in_a_login_only_a_bare_host_ends_in_a_slash() {
        let in_logins = |text: &str| text.parse::<RelayUrl>().unwrap().as_in_logins().to_owned();
        assert_eq!(in_logins("wss://Here.example:443"), "wss://here.example/");
        assert_eq!(in_logins("wss://here.example/a/"), "wss://here.example/a");
    }
}
