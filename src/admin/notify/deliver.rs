//! Sending a private message to its recipient's inbox relays, and to our own.

use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::future::join_all;
use nostr_sdk::Filter;
use tokio::time::timeout;

use crate::event::{Event, Key};
use crate::moderation::{ModerationError, relay_key};
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::relays::{Connection, Identity, RelayError};
use crate::settings::Settings;
use crate::state::PolicyState;

/// The list of a person's relays for private messages (NIP-17).
const INBOX_LIST: u16 = 10_050;
const INBOX_RELAYS: usize = 5;
const TIMEOUT: Duration = Duration::from_secs(8);

pub enum Arrival {
    InInbox,
    /// They list no inbox relays, so their client may never look.
    OnOwnRelay,
}

/// It has arrived once one of their inbox relays has it. If they have none, our own relay will do.
pub async fn send(message: &nostr_sdk::Event, recipient: Key, state: &PolicyState) -> Result<Arrival, ModerationError> {
    let settings = &state.settings;
    let sender = Identity::of_sender(relay_key::named_in(state)?);
    let own = Vec::from_iter(settings.own_relay().or(settings.relays.first()).map(|url| settings.configured(url)));
    let lookups = state.targets().into_iter().chain(own.clone()).collect();
    let (listed, mut failures) = inbox_relays(recipient, &lookups, settings).await;
    let has_no_inbox = listed.is_empty() && failures.is_empty();
    let inboxes = Vec::from_iter(listed.iter().filter_map(|url| target_of(url, settings)).take(INBOX_RELAYS));
    let barred = listed.iter().filter(|url| target_of(url, settings).is_none()).take(INBOX_RELAYS);
    failures.extend(barred.map(|url| format!("{url}: not contacted, as --discovered-relays is 0")));

    let targets = BTreeSet::from_iter(inboxes.iter().chain(&own));
    let publish = async |target: &RelayTarget| -> Result<(), RelayError> {
        // The operator's key is only for relays that the operator has named.
        let identity = if target.is_discovered { sender.clone() } else { Identity::of(settings).or(sender.clone()) };
        timeout(TIMEOUT, async { Connection::open(target, &identity).await?.publish(message).await }).await?
    };
    let outcomes = join_all(targets.iter().map(|target| publish(target))).await;
    let arrival = if has_no_inbox { Arrival::OnOwnRelay } else { Arrival::InInbox };
    for (target, outcome) in targets.iter().zip(outcomes).filter(|(target, _)| has_no_inbox || inboxes.contains(target))
    {
        match outcome {
            Ok(()) => return Ok(arrival),
            Err(RelayError::Refused(why)) if why.has_it_or_newer() => return Ok(arrival),
            Err(error) => failures.push(format!("{}: {error}", target.url)),
        }
    }
    let why = if failures.is_empty() { "neither --url nor --relay is set".into() } else { failures.join("; ") };
    Err(ModerationError::Unavailable(format!("no relay of {} took it ({why})", recipient.to_npub())))
}

/// `None` for a relay that the operator's settings keep us from.
fn target_of(url: &RelayUrl, settings: &Settings) -> Option<RelayTarget> {
    if settings.urls().contains(url) {
        Some(settings.configured(settings.own_relay()?))
    } else if settings.relays.contains(url) {
        Some(settings.configured(url))
    } else {
        (settings.discovered_relays > 0).then(|| settings.discovered(url))
    }
}

/// If no list is found, also the failures of the operator's relays, any of which may have one.
async fn inbox_relays(
    recipient: Key,
    lookups: &BTreeSet<RelayTarget>,
    settings: &Settings,
) -> (Vec<RelayUrl>, Vec<String>) {
    let ask = async |target| -> Result<Vec<String>, RelayError> {
        let filter = Filter::new().kind(INBOX_LIST.into()).author(recipient.into());
        timeout(TIMEOUT, async { Connection::open(target, &Identity::of(settings)).await?.query(filter, 1).await })
            .await?
    };
    let answers = join_all(lookups.iter().map(ask)).await;
    let lists = answers.iter().flatten().flatten().filter_map(|json| Event::parse(json).ok());
    let newest =
        lists.filter(|list| (list.kind(), list.author()) == (INBOX_LIST, recipient)).max_by_key(Event::created_at);
    if let Some(list) = newest {
        return (list.tag_values("relay").filter_map(|url| url.parse().ok()).collect(), Vec::new());
    }
    let configured = lookups.iter().zip(&answers).filter(|(target, _)| !target.is_discovered);
    let failures = configured.filter_map(|(target, answer)| {
        Some(format!("{}, asked for their inbox relays: {}", target.url, answer.as_ref().err()?))
    });
    (Vec::new(), failures.collect())
}
