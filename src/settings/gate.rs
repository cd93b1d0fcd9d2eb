//! The definition of an HTTP gate.

use std::fmt;

use serde::Deserialize;
use serde_json::Value;

use super::lenient_toml;
use crate::event::Key;

/// A table under `[gates]` in `charter.toml`.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Gate {
    /// With `{pubkey}` or `{npub}` in it.
    pub url: String,
    #[serde(default)]
    pub key: GateKey,
    /// A JSON pointer into the reply. Without one, any 2xx status means yes.
    pub yes_if: Option<String>,
    /// What must stand there. Without it: `true`, or text that is not empty.
    pub equals: Option<Value>,
    /// Sent as a bearer token.
    pub token: Option<String>,
    pub message: Option<String>,
    #[serde(default, deserialize_with = "lenient_toml::value")]
    pub timeout: Option<f64>,
    #[serde(default, deserialize_with = "lenient_toml::value")]
    pub cache_yes: Option<u64>,
    #[serde(default, deserialize_with = "lenient_toml::value")]
    pub cache_no: Option<u64>,
    #[serde(default, deserialize_with = "lenient_toml::value")]
    pub cache_error: Option<u64>,
}

#[derive(Clone, Copy, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum GateKey {
    #[default]
    Author,
    Authenticated,
}

/// Shows nothing, as the token and the URL may be secret.
impl fmt::Debug for Gate {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Gate").finish_non_exhaustive()
    }
}

impl Gate {
    /// What is wrong with the definition, if anything.
    pub fn problem(&self) -> Option<&'static str> {
        let [one, other] = [Key([0; 32]), Key([1; 32])].map(|key| reqwest::Url::parse(&self.url_for(key)).ok());
        match one.zip(other) {
            Some((one, other)) if one == other => Some("its url needs {pubkey} or {npub}"),
            Some((one, other)) if one.origin() != other.origin() => Some("its url may not have the key in its host"),
            Some((one, _)) if !matches!(one.scheme(), "http" | "https") => {
                Some("its url must start with http:// or https://")
            }
            None => Some("its url is not a URL"),
            _ if self.yes_if.as_ref().is_some_and(|pointer| !pointer.starts_with('/')) => {
                Some("yes_if must be a JSON pointer, such as \"/paid\"")
            }
            _ if self.equals.is_some() && self.yes_if.is_none() => Some("equals needs yes_if"),
            _ if self.timeout.is_some_and(|seconds| !(0.001..=5.0).contains(&seconds)) => {
                Some("its timeout must be above 0 and at most 5 seconds")
            }
            _ => None,
        }
    }

    pub fn url_for(&self, key: Key) -> String {
        self.url.trim().replace("{pubkey}", &key.to_string()).replace("{npub}", &key.to_npub())
    }
}
