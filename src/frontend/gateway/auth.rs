//! The client's answer to a challenge (NIP-42), and what the upstream makes of it.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde_json::json;

use super::refusal::ClientRefusal;
use super::session::ClientSession;
use super::sockets::Flow;
use crate::event::{Event, EventId, Key};
use crate::net::url::RelayUrl;
use crate::util::clock;
use crate::util::secret::random_token;
use crate::util::text::excerpt;

pub const KIND: u16 = 22_242;
const MAX_KEYS: usize = 16;
/// How far an answer's date may be from now.
const SLACK_SECONDS: u64 = 600;
const UPSTREAM_TIME: Duration = Duration::from_millis(500);
const SECOND_KEY: &str = "the relay takes only one key on a connection; open another connection for this key";

pub struct Auth {
    ours: String,
    pub upstreams: Option<String>,
    pub is_challenged: bool,
    /// Whether the upstream's challenge came for a probe, and so will not come with its first real refusal.
    pub is_early: bool,
    /// The last answer of each key to the upstream's challenge.
    forwarded: Vec<Forwarded>,
    /// Whether the upstream is known to show mail without a login.
    upstream_shows_all_mail: bool,
}

struct Forwarded {
    id: EventId,
    key: Key,
    is_answered: bool,
    /// Why the upstream has not taken the key.
    problem: Option<String>,
}

#[derive(Debug, PartialEq, Eq)]
enum Answered {
    Us,
    Upstream,
}

impl Default for Auth {
    fn default() -> Self {
        let ours = random_token();
        Self {
            ours,
            upstreams: None,
            is_challenged: false,
            is_early: false,
            forwarded: Vec::new(),
            upstream_shows_all_mail: false,
        }
    }
}

impl Auth {
    pub fn challenge(&self) -> &str {
        self.upstreams.as_ref().unwrap_or(&self.ours)
    }

    pub fn set_upstreams(&mut self, challenge: &str) {
        // A relay that changes its challenge wants the keys proved again.
        if self.upstreams.replace(challenge.to_owned()).as_deref() != Some(challenge) {
            self.forwarded.clear();
        }
    }

    fn upstream_has_key_other_than(&self, key: Key) -> bool {
        self.forwarded.iter().any(|answer| answer.key != key && answer.problem.is_none())
    }

    fn why_upstream_lacks(&self, key: &Key) -> Option<&str> {
        self.forwarded.iter().find(|answer| answer.key == *key)?.problem.as_deref()
    }

    pub fn why_upstream_withholds_mail(&self, key: &Key) -> Option<&str> {
        self.why_upstream_lacks(key).filter(|_| !self.upstream_shows_all_mail)
    }

    /// `None` also if the client has yet to answer.
    pub fn why_upstream_has_no_key(&self) -> Option<&str> {
        self.forwarded.iter().map(|answer| answer.problem.as_deref()).reduce(Option::and)?
    }

    /// Either challenge proves the key, since clients answer only the last one they were sent.
    fn check(&self, event: &Event<'_>, urls: &[RelayUrl], now: u64) -> Result<Answered, String> {
        let only = |name| event.only_tag_value(name);
        if event.kind() != KIND {
            return Err(format!("an AUTH event must be of kind {KIND}"));
        }
        if event.created_at().abs_diff(now) > SLACK_SECONDS {
            return Err("the AUTH event must be dated within ten minutes of now; check your clock".into());
        }
        if !only("relay").is_some_and(|named| RelayUrl::is_among(&named, urls)) {
            let published = urls.first().map(ToString::to_string).unwrap_or_default();
            return Err(format!("the AUTH event must have one relay tag, naming {published}"));
        }
        let answered = match only("challenge").as_deref() {
            Some(challenge) if challenge == self.ours => Answered::Us,
            Some(challenge) if Some(challenge) == self.upstreams.as_deref() => Answered::Upstream,
            _ => return Err("the AUTH event must have one challenge tag, with this connection's challenge".into()),
        };
        event.verify().map(|()| answered).map_err(|malformed| malformed.to_string())
    }
}

impl ClientSession<'_> {
    pub(super) async fn authenticate(&mut self, event: &Event<'_>) -> Flow {
        // The OK is ours, as some relays send none.
        let answered = match self.take_key(event) {
            Ok(answered) => answered,
            Err(refusal) => return self.say(json!(["OK", event.id(), false, refusal])).await,
        };
        if answered == Answered::Upstream {
            self.forward_answer(event).await?;
        }
        self.say(json!(["OK", event.id(), true, self.auth.why_upstream_lacks(&event.author()).unwrap_or_default()]))
            .await
    }

    fn take_key(&mut self, event: &Event<'_>) -> Result<Answered, ClientRefusal> {
        let answered =
            self.auth.check(event, &self.gateway.config.urls, clock::now()).map_err(ClientRefusal::invalid)?;
        let keys = &mut self.client.authenticated;
        if !keys.contains(&event.author()) {
            if keys.len() >= MAX_KEYS {
                return Err(ClientRefusal::restricted(format!("a connection may prove {MAX_KEYS} keys")));
            }
            keys.push(event.author());
        }
        Ok(answered)
    }

    async fn forward_answer(&mut self, event: &Event<'_>) -> Flow {
        let id = event.id();
        let key = event.author();
        if self.auth.forwarded.iter().any(|answer| answer.key == key && answer.problem.is_none()) {
            return Ok(());
        }
        // nostr-rs-relay takes the first key in silence, and in silence ignores the rest.
        let problem = self.auth.upstream_has_key_other_than(key).then(|| SECOND_KEY.to_owned());
        self.auth.forwarded.retain(|answer| answer.key != key);
        self.auth.forwarded.push(Forwarded { id, key, is_answered: false, problem });
        self.sockets.pass_up(format!(r#"["AUTH",{}]"#, event.to_json())).await?;
        // khatru handles each message by itself, so the client's next one could overtake this.
        if self.gateway.upstream_confirms_auth.load(Relaxed) {
            let is_answered = |session: &Self| session.auth.forwarded.last().is_some_and(|answer| answer.is_answered);
            if !self.hear_upstream_until(UPSTREAM_TIME, is_answered).await? {
                self.gateway.upstream_confirms_auth.store(false, Relaxed);
            }
        }
        Ok(())
    }

    /// Whether this NOTICE from the upstream refuses an AUTH. Only strfry 1.1 refuses so, and it guards no mail.
    pub(super) fn take_auth_notice(&mut self, notice: &str) -> bool {
        let Some(why) = notice.strip_prefix("ERROR: auth failed: ") else { return false };
        let Some(id) = self.auth.forwarded.iter().find(|answer| !answer.is_answered).map(|answer| answer.id) else {
            return false;
        };
        self.auth.upstream_shows_all_mail = true;
        self.take_auth_result(id, Some(why))
    }

    /// Whether this OK from the upstream is for an AUTH, and so not for the client.
    pub(super) fn take_auth_result(&mut self, id: EventId, refusal: Option<&str>) -> bool {
        let Some(at) = self.auth.forwarded.iter().position(|answer| answer.id == id) else { return false };
        let is_second = self.auth.upstream_has_key_other_than(self.auth.forwarded[at].key);
        let answer = &mut self.auth.forwarded[at];
        answer.is_answered = true;
        answer.problem = refusal.map(|why| match is_second {
            true => SECOND_KEY.to_owned(),
            false => format!("the relay did not take the AUTH: {}", excerpt(why)),
        });
        if let Some(why) = refusal.filter(|_| !is_second && !self.gateway.has_warned_of_auth.swap(true, Relaxed)) {
            tracing::warn!(
                "the upstream did not take a client's AUTH, and so may withhold their mail or refuse their protected \
                 events; if that is so for every client, tell it that its address is \"{}\" (strfry: \
                 relay.auth.serviceUrl; nostr-rs-relay: info.relay_url): {}",
                self.gateway.config.urls.first().map(RelayUrl::as_in_logins).unwrap_or_default(),
                excerpt(why)
            );
        }
        match refusal {
            Some(_) => self.gateway.refused("auth_by_upstream"),
            None => self.gateway.upstream_confirms_auth.store(true, Relaxed),
        }
        true
    }
}
