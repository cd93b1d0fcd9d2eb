//! What a policy under review would do with the relay's latest events, and the offer to let their authors in.

use std::collections::BTreeMap;
use std::time::Duration;

use maud::{Html, html};
use nostr_sdk::Filter;

use super::Visit;
use super::widgets::layout::{badge, time};
use super::widgets::words::{self, count, number};
use crate::admin::impact::Impact;
use crate::authority::Origin;
use crate::decide::{Reason, Verdict};
use crate::event::{EPHEMERAL, Event, EventId, Key};
use crate::net::url::RelayUrl;
use crate::relays::{Connection, RelayError};
use crate::state::PolicyState;
use crate::util::text::{excerpt, safe};

/// The most that relays commonly give for one request.
const PAGE_EVENTS: usize = 500;
/// A first policy looks further back, to find the people who use the relay already.
const FIRST_POLICY_PAGES: usize = 10;
const MAX_BYTES: usize = 32 << 20;
const PAGING_TIME: Duration = Duration::from_secs(10);
const ROWS_SHOWN: usize = 10;
/// With many more keys, a phone could not sign the policy through a strfry that has its default limits.
const AUTHORS_TICKED: usize = 300;
/// Gift wraps and zap receipts are not signed by the person behind them.
const SIGNED_BY_OTHERS: [u16; 2] = [1059, 9735];

pub struct RecentEvents {
    url: RelayUrl,
    events: Result<BTreeMap<EventId, String>, RelayError>,
}

struct RefusedAuthor {
    key: Key,
    events: usize,
    /// Of their latest refused event.
    reason: Reason,
    /// Whether being a member would help them.
    lacks_membership: bool,
}

fn is_first_policy(state: &PolicyState) -> bool {
    state.authority.base.origin == Origin::Default
}

impl RecentEvents {
    /// `None` if no relay is set.
    pub async fn fetch(state: &PolicyState) -> Option<Self> {
        let url = state.settings.relay_with_notes()?;
        let pages = if is_first_policy(state) { FIRST_POLICY_PAGES } else { 1 };
        let events = async { fetch_pages(Connection::to(url, &state.settings).await?, pages).await };
        Some(Self { url: url.clone(), events: events.await })
    }

    /// `draft` is the change under review, if people can be added to it.
    pub fn outcome(&self, visit: &Visit, impact: &Impact, draft: Option<&str>) -> Html {
        let url = &self.url;
        let mut events = match &self.events {
            Ok(events) => Vec::from_iter(events.values().filter_map(|json| Event::parse(json).ok())),
            Err(error) => {
                return html! { p.muted { "They could not be fetched from " code { (url) } ": " (safe(&error.to_string()).to_string()) } };
            }
        };
        // These have one-time authors, such as the doctor's probe and the calls of a phone's signer.
        events.retain(|event| !EPHEMERAL.contains(&event.kind()));
        events.sort_by_key(|event| std::cmp::Reverse(event.created_at()));
        let refused = Vec::from_iter(events.iter().filter_map(|event| Some((impact.refusal(event)?, event))));
        let authors = busiest_first(&refused);
        html! {
            p {
                "Of the latest " (count(events.len(), "event", "events")) " on " code { (url) } ", this policy takes "
                strong { (number(events.len() - refused.len())) } " and refuses " strong { (number(refused.len())) } "."
            }
            // Without a policy everything counts as refused, though the relay took it.
            @if !is_first_policy(visit.state()) && !refused.is_empty() { (newly_refused(visit, impact, &refused)) }
            @if !authors.is_empty() { (refused_authors(visit, &authors, draft)) }
            p.hint { "What is stored stays, unless it is removed. Rate limits, repeats, gates and scripts are not tried." }
        }
    }
}

/// Only the first page has to arrive.
async fn fetch_pages(mut connection: Connection, pages: usize) -> Result<BTreeMap<EventId, String>, RelayError> {
    let deadline = tokio::time::Instant::now() + PAGING_TIME;
    let mut events = BTreeMap::new();
    let mut page = connection.query(Filter::new(), PAGE_EVENTS).await?;
    for pages_left in (0..pages).rev() {
        let known = events.len();
        let mut oldest = u64::MAX;
        for json in page {
            let Ok((id, date)) = Event::parse(&json).map(|event| (event.id(), event.created_at())) else { continue };
            oldest = oldest.min(date);
            events.insert(id, json);
        }
        if pages_left == 0 || events.len() == known || events.values().map(String::len).sum::<usize>() > MAX_BYTES {
            break;
        }
        let next = connection.query(Filter::new().until(oldest.into()), PAGE_EVENTS);
        let Ok(Ok(next)) = tokio::time::timeout_at(deadline, next).await else { break };
        page = next;
    }
    Ok(events)
}

fn busiest_first(refused: &[(Verdict, &Event<'_>)]) -> Vec<RefusedAuthor> {
    let mut authors = BTreeMap::new();
    for (verdict, event) in refused.iter().filter(|(_, event)| !SIGNED_BY_OTHERS.contains(&event.kind())) {
        let key = event.author();
        let new = RefusedAuthor { key, events: 0, reason: verdict.reason, lacks_membership: false };
        let author = authors.entry(key).or_insert(new);
        author.events += 1;
        author.lacks_membership |= matches!(verdict.reason, Reason::Audience | Reason::Closed);
    }
    let mut authors = Vec::from_iter(authors.into_values());
    authors.sort_by_key(|author| std::cmp::Reverse(author.events));
    authors
}

fn newly_refused(visit: &Visit, impact: &Impact, refused: &[(Verdict, &Event<'_>)]) -> Html {
    let new = Vec::from_iter(refused.iter().filter(|(_, event)| !impact.was_refused(event)));
    let is_readable_note = |event: &Event<'_>| {
        event.kind() == 1 && visit.view.snapshot.shows_to_staff(visit.me(), 1, event.author(), event.tagged_keys())
    };
    html! {
        @if new.is_empty() {
            p { "The policy in force refuses all of those too." }
        } @else {
            p { "Of the refused events, the policy in force takes " strong { (number(new.len())) } "." }
            ul.rows {
                @for (verdict, event) in new.iter().take(ROWS_SHOWN) {
                    li {
                        div {
                            (visit.person(event.author())) " " (time(event.created_at()))
                            span.hint { @if is_readable_note(event) { (excerpt(&event.content()).to_string()) } @else { span.capital { (words::kind(event.kind())) } } }
                        }
                        (badge("bad", words::reason(verdict.reason)))
                    }
                }
            }
        }
    }
}

fn refused_authors(visit: &Visit, authors: &[RefusedAuthor], draft: Option<&str>) -> Html {
    let draft = draft.filter(|_| authors.iter().any(|author| author.lacks_membership));
    let (busiest, others) = authors.split_at(authors.len().min(ROWS_SHOWN));
    let outsiders =
        Vec::from_iter(others.iter().filter(|author| author.lacks_membership).map(|author| author.key.to_string()));
    let (busier, quieter) = outsiders.split_at(outsiders.len().min(AUTHORS_TICKED - ROWS_SHOWN));
    // After the first policy, whoever is shut out may well be meant to be.
    let is_ticked = is_first_policy(visit.state());
    let about = |author: &RefusedAuthor| html! { (visit.person(author.key)) span.hint { (count(author.events, "event", "events")) } };
    html! {
        h3 { "The busiest of the refused authors" }
        form method="post" action="/console/let-in" {
            ul.rows {
                @for author in busiest {
                    li {
                        @if draft.is_some() && author.lacks_membership {
                            label.choice { input type="checkbox" name="keys" value=(author.key) checked[is_ticked]; span { (about(author)) } }
                        } @else {
                            div { (about(author)) }
                        }
                        (badge("bad", words::reason(author.reason)))
                    }
                }
                @if draft.is_some() && !outsiders.is_empty() {
                    li { label.choice {
                        input type="checkbox" name="keys" value=(busier.join(" ")) checked[is_ticked];
                        span { (count(busier.len(), "more person who is not a member", "more people who are not members")) }
                    } }
                    @if !quieter.is_empty() {
                        li { label.choice {
                            input type="checkbox" name="keys" value=(quieter.join(" "));
                            span {
                                (count(quieter.len(), "person who writes less", "people who write less"))
                                span.hint {
                                    "So many keys can make the policy too large for the relay, or for a phone to sign. "
                                    "An admin can follow or invite them instead."
                                }
                            }
                        } }
                    }
                } @else if !others.is_empty() {
                    li.muted { "And " (number(others.len())) " more" }
                }
            }
            @if let Some(draft) = draft {
                input type="hidden" name="draft" value=(draft);
                div.actions { button { "Let the ticked people in" } span.hint { "They are added to this change, which you then review again." } }
            }
        }
    }
}
