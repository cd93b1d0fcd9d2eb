//! The challenge that the client gets (NIP-42).
//!
//! Many clients answer only one on a connection. So the upstream is first made to send its own, which then serves both.

use std::time::Duration;

use nostr_sdk::{EventBuilder, Keys, Tag};
use serde_json::{Value, json};

use super::refusal::ClientRefusal;
use super::session::ClientSession;
use super::sockets::{End, Flow};
use crate::event::Prefix;
use crate::policy::PRIVATE_KINDS;
use crate::util::secret::random_token;

const PROBE_TIME: Duration = Duration::from_millis(500);
/// Ephemeral, and with no meaning.
const PROBE_KIND: u16 = 29_999;

/// The requests that we send in the hope of a challenge.
#[derive(Default)]
pub struct Probes {
    /// Kept, since their answers may come late.
    ids: Vec<String>,
    unanswered: usize,
    is_waiting: bool,
    /// It may be a greeting, or the refusal of a probe.
    notice: Option<String>,
}

impl Probes {
    /// Whether a message from the upstream is not, or not yet, for the client.
    pub fn take(&mut self, verb: &str, subject: &str, rest: &[Value]) -> bool {
        if self.ids.iter().any(|id| id == subject) {
            // The challenge may yet follow such a refusal.
            let wants_auth = rest.last().and_then(Value::as_str).is_some_and(|why| Prefix::AuthRequired.is_in(why));
            self.unanswered = self.unanswered.saturating_sub(usize::from(verb != "EVENT" && !wants_auth));
            return true;
        }
        let is_held = self.is_waiting && verb == "NOTICE" && self.notice.is_none();
        if is_held {
            self.notice = Some(subject.to_owned());
        }
        is_held
    }
}

impl ClientSession<'_> {
    /// Challenges the client, unless it has been.
    pub(super) async fn challenge(&mut self) -> Flow {
        if self.auth.is_challenged {
            return Ok(());
        }
        // Relays that challenge on connect do so before they answer these. Most others guard private messages.
        let prefix = random_token();
        let ids = PRIVATE_KINDS.map(|kind| format!("{prefix}-{kind}"));
        let request = |(kind, id): (u16, &String)| {
            (id.clone(), json!(["REQ", id, {"kinds": [kind], "authors": ["0".repeat(64)], "limit": 1}]))
        };
        let requests = Vec::from_iter(PRIVATE_KINDS.into_iter().zip(&ids).map(request));
        let mut is_answered = self.probe(requests).await?;
        for id in ids {
            self.sockets.pass_up(json!(["CLOSE", id]).to_string()).await?;
        }
        if self.auth.upstreams.is_none() && self.gateway.upstream_info.guards_protected_events(&self.gateway).await {
            let event =
                EventBuilder::new(PROBE_KIND.into(), "").tag(Tag::protected()).sign_with_keys(&Keys::generate());
            let writes = Vec::from_iter(event.map(|event| (event.id.to_hex(), json!(["EVENT", event]))));
            is_answered &= self.probe(writes).await?;
        }
        self.send_challenge().await?;
        match self.probes.notice.take() {
            Some(notice) if is_answered => self.notice(&notice).await,
            _ => Ok(()),
        }
    }

    /// Returns whether they brought a challenge, or were each answered.
    async fn probe(&mut self, messages: Vec<(String, Value)>) -> Result<bool, End> {
        self.probes.unanswered = messages.len();
        self.probes.is_waiting = true;
        for (id, message) in messages {
            self.probes.ids.push(id);
            self.sockets.pass_up(message.to_string()).await?;
        }
        let is_done = |session: &Self| session.auth.upstreams.is_some() || session.probes.unanswered == 0;
        let is_answered = self.hear_upstream_until(PROBE_TIME, is_done).await;
        self.probes.is_waiting = false;
        is_answered
    }

    async fn send_challenge(&mut self) -> Flow {
        self.auth.is_challenged = true;
        self.say(json!(["AUTH", self.auth.challenge()])).await
    }

    pub(super) async fn on_upstream_challenge(&mut self, challenge: &str) -> Flow {
        self.auth.set_upstreams(challenge);
        self.auth.is_early = self.probes.is_waiting;
        if self.probes.is_waiting { Ok(()) } else { self.send_challenge().await }
    }

    /// The upstream's refusal as the client should hear it. It may need a challenge to come first.
    pub(super) async fn upstreams_refusal(&mut self, why: &str) -> Result<String, End> {
        // strfry puts its own word before the prefix by which clients know to authenticate.
        let wants_auth = |why: &&str| Prefix::of(why) == Some(Prefix::AuthRequired);
        let why = why.strip_prefix("ERROR: ").filter(wants_auth).unwrap_or(why);
        if wants_auth(&why) {
            if let Some(problem) = self.auth.why_upstream_has_no_key() {
                return Ok(ClientRefusal::restricted(problem.to_owned()).to_string());
            }
            // This is where it would have come, had we not asked for it early.
            if std::mem::take(&mut self.auth.is_early) {
                self.send_challenge().await?;
            }
        }
        Ok(why.to_owned())
    }
}
