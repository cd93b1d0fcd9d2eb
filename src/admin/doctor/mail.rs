//! Whether a stranger can fetch other people's private messages. It only asks, so it leaves nothing on the relay.

use std::io;

use hyper::HeaderMap;
use serde_json::{Value, json};

use super::client::Client;
use super::connection::ReachedRelay;
use super::lines::{self, Server};
use super::{Finding, Topic};
use crate::admin::LoadedState;
use crate::policy::PRIVATE_KINDS;

/// What a stranger's request for one kind comes to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Shown,
    /// The request is served, by a server that would refuse it if it guarded the kind.
    WouldBeShown,
    ShownAfterLogin,
    /// The relay has none, or withholds them in silence.
    Empty,
    Refused,
}

pub async fn check(relay: &ReachedRelay, loaded: &LoadedState) -> Finding {
    let mut outcomes = Vec::new();
    for kind in PRIVATE_KINDS {
        match ask_as_stranger(relay, kind).await {
            // No such message can arrive.
            Ok(Outcome::WouldBeShown | Outcome::Empty) if loaded.state.authority.base.policy.refuses_kind(kind) => {}
            Ok(outcome) => outcomes.push((kind, outcome)),
            Err(error) => return Topic::Mail.advice(format!("Asking for private messages broke off: {error}.")),
        }
    }
    finding(relay, &outcomes)
}

async fn ask_as_stranger(relay: &ReachedRelay, kind: u16) -> io::Result<Outcome> {
    let is_strfry = relay.software == Some(Server::Strfry) && relay.server == Server::Strfry;
    let filter = json!({"kinds": [kind], "limit": 1});
    let mut client = Client::connect(&relay.target, HeaderMap::new()).await?;
    let answer = client.ask("REQ", &filter).await?;
    if answer[0] == "EVENT" {
        return Ok(Outcome::Shown);
    }
    let is_refused = answer[0] == "CLOSED";
    if !is_refused && (is_strfry || relay.server == Server::Gateway) {
        return Ok(Outcome::WouldBeShown);
    }
    // Anyone can make a key, so a login alone guards nothing.
    if let Some(challenge) = client.challenge.take() {
        client.authenticate(&relay.target.url, &challenge).await?;
        // strfry lets a key count only what it may read, which tells even while there is no mail.
        let is_counted = |answer: Value| answer[0] == "COUNT";
        if client.ask("REQ", &filter).await?[0] == "EVENT"
            || (is_strfry && is_counted(client.ask("COUNT", &filter).await?))
        {
            return Ok(Outcome::ShownAfterLogin);
        }
    }
    Ok(if is_refused { Outcome::Refused } else { Outcome::Empty })
}

fn finding(relay: &ReachedRelay, outcomes: &[(u16, Outcome)]) -> Finding {
    let kinds_with = |wanted: &[Outcome]| {
        let kinds = outcomes.iter().filter(|(_, outcome)| wanted.contains(outcome));
        Vec::from_iter(kinds.map(|(kind, _)| kind.to_string()))
    };
    let open = kinds_with(&[Outcome::Shown, Outcome::WouldBeShown, Outcome::ShownAfterLogin]);
    let unknown = kinds_with(&[Outcome::Empty]);
    if open.is_empty() && unknown.is_empty() {
        return Topic::Mail.ok("A stranger cannot fetch other people's private messages.");
    }
    let named = |kinds: &[String]| format!("kind {}", kinds.join(" and kind "));
    if open.is_empty() {
        let message = format!(
            "A stranger who asks for private messages ({}) gets none, but is not refused, so the relay may just have \
             none yet. The gateway guards them on any relay.",
            named(&unknown)
        );
        return Topic::Mail.advice(message).fix([lines::run_gateway()]);
    }
    let exposed = format!(
        "Anyone can fetch other people's private messages ({}). They are encrypted, but show who gets mail and when.",
        named(&open)
    );
    if relay.server == Server::Gateway {
        let rules =
            open.iter().map(|kind| lines::fix(format!("In the policy, in rules.{kind}"), "\"privileged\": true"));
        return Topic::Mail.advice(exposed).fix(rules);
    }
    // A strfry that has refused a request has these settings. Its version may be only the name of a commit.
    let has_guard = relay.software == Some(Server::Strfry)
        && !kinds_with(&[Outcome::Refused, Outcome::ShownAfterLogin]).is_empty()
        && relay.strfry_release.is_none_or(|release| release.may_guard_mail());
    let guard = "restrictedReadKinds = \"4, 1059\"\nrestrictReadToInvolvedPubkey = true";
    Topic::Mail
        .advice(format!("{exposed} The gateway shows them only to their parties."))
        .fix(has_guard.then(|| lines::fix("In strfry.conf, under relay.auth", guard)))
        .fix([lines::run_gateway()])
}
