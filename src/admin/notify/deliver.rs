//! Sending a private message to its recipient's inbox relays, and to our own.

use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::future::join_all;
use nostr_sdk::Filter;
use tokio::time::timeout;

use crate::event::{Event, Key};
use crate::moderation::ModerationError;
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::relays::{Connection, Identity, RelayError};
use crate::settings::Settings;
use crate::state::PolicyState;

/// The list of a person's relays for private messages (NIP-17).
const INBOX_LIST: u16 = 10_050;
const INBOX_RELAYS: usize = 5;
const TIMEOUT: Duration = Duration::from_secs(8);

/// It has arrived once one of their inbox relays has it. If they have none, our own relay will do.
pub async fn send(message: &nostr_sdk::Event, recipient: Key, state: &PolicyState) -> Result<(), ModerationError> {
    let settings = &state.settings;
    let own = Vec::from_iter(settings.own_relay().or(settings.relays.first()).map(|url| settings.configured(url)));
    let lookups = state.targets().into_iter().chain(own.clone()).collect();
    let inboxes = Vec::from_iter(
        inbox_relays(recipient, &lookups, settings).await.iter().filter_map(|url| target_of(url, settings)),
    );
    let inboxes = &inboxes[..inboxes.len().min(INBOX_RELAYS)];
    let targets = BTreeSet::from_iter(inboxes.iter().chain(&own));
    let publish = async |target: &RelayTarget| -> Result<(), RelayError> {
        timeout(TIMEOUT, async { Connection::open(target, &Identity::of(settings)).await?.publish(message).await })
            .await?
    };
    let outcomes = join_all(targets.iter().map(|target| publish(target))).await;
    let mut failures = Vec::new();
    for (target, outcome) in
        targets.iter().zip(outcomes).filter(|(target, _)| inboxes.is_empty() || inboxes.contains(target))
    {
        match outcome {
            Ok(()) => return Ok(()),
            Err(RelayError::Refused(why)) if why.has_it_or_newer() => return Ok(()),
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

async fn inbox_relays(recipient: Key, lookups: &BTreeSet<RelayTarget>, settings: &Settings) -> Vec<RelayUrl> {
    let ask = async |target| -> Result<Vec<String>, RelayError> {
        let filter = Filter::new().kind(INBOX_LIST.into()).author(recipient.into());
        timeout(TIMEOUT, async { Connection::open(target, &Identity::of(settings)).await?.query(filter, 1).await })
            .await?
    };
    let answers = join_all(lookups.iter().map(ask)).await;
    let lists = answers.iter().flatten().flatten().filter_map(|json| Event::parse(json).ok());
    let newest =
        lists.filter(|list| (list.kind(), list.author()) == (INBOX_LIST, recipient)).max_by_key(Event::created_at);
    newest.iter().flat_map(|list| list.tag_values("relay")).filter_map(|url| url.parse().ok()).collect()
}
