//! The staff's policies for other relays. They count for nothing here, but relays keep one policy for each author, so
//! publishing replaces them.

use std::time::Duration;

use futures_util::future::join_all;
use nostr_sdk::Filter;
use tokio::time::timeout;

use super::LoadedState;
use crate::authority::{Origin, Slot, applies_at, kind};
use crate::event::{Event, Key};
use crate::relays::Connection;

/// A page waits for this, and a relay that is down must not hold up a ban.
const TIMEOUT: Duration = Duration::from_secs(2);
/// A first policy would replace everything, so it needs every relay's answer.
const FIRST_POLICY_TIMEOUT: Duration = Duration::from_secs(10);

impl LoadedState {
    /// Whether the author's newest policy is for other relays than this one.
    pub fn is_scoped_elsewhere(&self, author: Key) -> bool {
        let slot = Slot::new(kind::POLICY, author);
        self.events_of(&slot).next().map(|(stamp, _)| stamp) > self.state.ledger.newest(&slot)
    }

    fn has_no_policy(&self) -> bool {
        self.state.authority.base.origin == Origin::Default
    }

    /// Whose policies one by `author` would replace. With no address, a first one is for every relay.
    fn replaced_by(&self, author: Key) -> Vec<Key> {
        let is_first_for_all = self.has_no_policy() && self.state.settings.url.is_none();
        self.state.authority.staff.owners.iter().filter(|_| is_first_for_all).chain([author]).collect()
    }

    /// Whether a policy by `author` would replace one that does not count here.
    pub fn would_replace_scoped(&self, author: Key) -> bool {
        self.replaced_by(author).into_iter().any(|other| self.is_scoped_elsewhere(other))
    }

    /// A copy with those policies from the relays, since an agent does not keep them. `None` if it would be no different.
    pub async fn with_scoped(&self, author: Key) -> Option<Self> {
        let settings = &self.state.settings;
        let authors = self.replaced_by(author);
        let known = |key: &Key| self.state.ledger.newest(&Slot::new(kind::POLICY, *key)).map(|stamp| stamp.created_at);
        // What is known may be megabytes long.
        let since = authors.iter().map(known).min().flatten().map_or(0, |date| date.saturating_add(1));
        let filter = Filter::new().kind(kind::POLICY.into()).authors(authors.iter().map(|key| (*key).into()));
        let ask = async |url| {
            let mut connection = Connection::to(url, settings).await?;
            connection.query(filter.clone().since(since.into()), authors.len()).await
        };
        let limit = if self.has_no_policy() { FIRST_POLICY_TIMEOUT } else { TIMEOUT };
        let answers = join_all(settings.relays.iter().map(async |url| timeout(limit, ask(url)).await?)).await;

        let is_wanted = |event: Event<'_>| {
            event.kind() == kind::POLICY && authors.contains(&event.author()) && !applies_at(&event, &settings.urls())
        };
        let mut copy = None;
        for (url, answer) in settings.relays.iter().zip(answers) {
            match answer {
                Ok(events) => {
                    for json in events.into_iter().filter(|json| Event::parse(json).is_ok_and(is_wanted)) {
                        copy.get_or_insert_with(|| self.clone()).add(json);
                    }
                }
                Err(error) if self.has_no_policy() => {
                    let failures = &mut copy.get_or_insert_with(|| self.clone()).fetched;
                    failures.insert(settings.configured(url), Some(error.into()));
                }
                Err(_) => {}
            }
        }
        copy
    }
}
