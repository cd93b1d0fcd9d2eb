//! Answers the event with which `charter doctor` finds out who judges a relay's writes. It is always refused.
//!
//! Anyone can send one, so the answer tells only how their own connection arrived.

use std::net::IpAddr;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Agent;
use crate::decide::{Reason, Request, Source, Verdict};
use crate::event::{Key, digest};
use crate::telemetry::activity::FrontEnd;

/// Ephemeral, in case no charter is there to refuse it.
pub const KIND: u16 = 22_346;
pub const CONTENT: &str = "charter doctor";
const MARKER: &str = "a probe is never stored ";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ProbeAnswer {
    pub front_end: String,
    /// Whether the process takes it that a gateway has judged clients' writes.
    pub expects_gateway: bool,
    pub address: Option<IpAddr>,
    pub is_authenticated: bool,
    /// See [`state_token`].
    pub state: Option<String>,
}

impl ProbeAnswer {
    /// Relays put their own words before a refusal.
    pub fn find_in(refusal: &str) -> Option<Self> {
        serde_json::from_str(refusal.split_once(MARKER)?.1).ok()
    }
}

/// The same for two processes that share a state directory, under whatever path. It differs for each prober.
pub fn state_token(state: &Path, prober: Key) -> Option<String> {
    let folder = state.metadata().ok()?;
    Some(faster_hex::hex_string(&digest(json!([prober, folder.dev(), folder.ino()]).to_string().as_bytes())[..8]))
}

#[inline]
pub(super) fn is_probe(request: &Request<'_>) -> bool {
    request.event.kind() == KIND && request.source == Source::Client && request.event.content() == CONTENT
}

impl Agent {
    #[cold]
    pub(super) fn answer_probe(&self, front_end: FrontEnd, request: &Request<'_>) -> Verdict {
        // strfry may have started us for this very write, and the doctor goes on to look at the policy.
        self.wait_until_started();
        let author = request.event.author();
        let answer = ProbeAnswer {
            front_end: front_end.name().into(),
            expects_gateway: self.is_behind_gateway,
            address: request.address(),
            is_authenticated: request.authenticated.contains(&author),
            state: state_token(&self.moderation.settings.state, author),
        };
        Verdict::reject(Reason::Kind, format!("{MARKER}{}", json!(answer)))
    }
}
