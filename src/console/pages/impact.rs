//! Who gains and loses by a change, and which recent events it would refuse. It asks relays, so it loads after the review.

use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::future::join_all;
use maud::{Html, html};
use nostr_sdk::Filter;
use tokio::time::timeout;

use super::recent_events::RecentEvents;
use super::widgets::caught::caught;
use super::widgets::layout::{badge, notice};
use super::widgets::words::{self, count};
use super::{Visit, amend, blocking, storage};
use crate::admin::block::{BlockRequest, Caught};
use crate::admin::impact::{Access, AccessChange, Impact};
use crate::admin::outside_lists::OutsideListStatus;
use crate::authority::{Control, Slot, kind, validate};
use crate::console::http::{self, Answer, HttpError};
use crate::console::proposals::{Intent, Proposal};
use crate::event::Event;
use crate::net::target::RelayTarget;
use crate::relays::{Connection, Identity};
use crate::state::PolicyState;
use crate::util::clock;

const LISTS_ASKED_FOR: usize = 500;
const LISTS_TIMEOUT: Duration = Duration::from_secs(8);
const NEW_LISTS: usize = 100;
const CHANGES_SHOWN: usize = 40;
const ROWS_SHOWN: usize = 10;

/// Adds the lists that only the change reads, such as a new admin's follows, and then those of new members.
async fn fetch_new_lists(before: &PolicyState, after: &mut PolicyState) {
    let first = after.targets();
    fetch_lists(lacking_lists(before, after), &first, after).await;
    // A relay list that was just found may name more relays.
    let all = after.targets();
    fetch_lists(lacking_lists(before, after), &(&all - &first), after).await;
    fetch_lists(new_members_lists(before, after), &all, after).await;
}

/// Those that `after` reads and does not have, unless they have been looked for on all of its relays already.
fn lacking_lists(before: &PolicyState, after: &PolicyState) -> Vec<Slot> {
    let has_new_relays = !after.targets().is_subset(&before.targets());
    let lists = after.slots.iter().filter(|slot| slot.is_list() && (has_new_relays || !before.slots.contains(slot)));
    lists.filter(|slot| after.ledger.list(slot).is_none()).cloned().collect()
}

/// Most people have never muted anyone, and a relay shares only as many lists as it needs.
fn is_expected(slot: &Slot) -> bool {
    ![kind::MUTES, kind::RELAYS].contains(&slot.kind) && slot.place_in_shared_bans().is_none_or(|place| place == 0)
}

/// A sentence for each new outside list whose people are not known yet.
fn unfetched_lists(before: &PolicyState, after: &PolicyState) -> Vec<String> {
    let known = OutsideListStatus::all(before);
    let new = OutsideListStatus::all(after).into_iter().filter(|list| known.iter().all(|old| old.name != list.name));
    let unfetched = new.filter(|list| list.updated_at.is_none());
    unfetched
        .map(|list| format!("{} has not been fetched yet, so its people are not counted here", list.description))
        .collect()
}

fn new_members_lists(before: &PolicyState, after: &PolicyState) -> Vec<Slot> {
    let lists = after.web.members.without(&before.web.members).map(|member| Slot::new(kind::FOLLOWS, member));
    lists.filter(|slot| after.ledger.newest(slot).is_none()).collect()
}

async fn fetch_lists(mut slots: Vec<Slot>, targets: &BTreeSet<RelayTarget>, state: &mut PolicyState) {
    if slots.is_empty() || targets.is_empty() {
        return;
    }
    slots.truncate(NEW_LISTS);
    let filter = Filter::new()
        .kinds(slots.iter().map(|slot| slot.kind.into()))
        .authors(slots.iter().map(|slot| slot.author.into()));
    let identity = Identity::of(&state.settings);
    let ask = async |target| Connection::open(target, &identity).await?.query(filter.clone(), LISTS_ASKED_FOR).await;
    let answers = join_all(targets.iter().map(|target| timeout(LISTS_TIMEOUT, ask(target)))).await;
    for json in answers.iter().flatten().flatten().flatten() {
        let event = Event::parse(json).ok().filter(|event| validate(event, clock::now()).is_ok());
        if let Some(list) =
            event.and_then(|event| Control::read(&event, &[])).filter(|list| slots.contains(&list.slot()))
        {
            state.insert(list);
        }
    }
    state.refresh();
}

/// For a block. If the relay cannot be asked, the block can still be signed.
async fn caught_by(
    visit: &Visit,
    proposal: &Proposal,
    request: &BlockRequest,
    after: &PolicyState,
    is_signing: bool,
) -> Html {
    match Caught::by(&request.targets(), after).await {
        Ok(found) => {
            let shown = caught(visit, &found, is_signing);
            *proposal.caught.lock() = Some(found.into());
            shown
        }
        Err(error) => notice("warn", &html! { "What this catches could not be tried. " (words::error(&error)) }),
    }
}

pub async fn fragment(visit: Visit) -> Answer {
    let proposal = visit.proposal()?;
    let block = if let Intent::Block(request) = &proposal.intent { Some(request) } else { None };
    if let Some(request) = block.filter(|_| visit.fields.find("id").is_none()) {
        return Ok(http::html(caught_by(&visit, &proposal, request, visit.state(), false).await));
    }
    let update = proposal.still_shown(visit.fields.get("id"), &visit.view);
    let update =
        update.ok_or_else(|| HttpError::bad("The policy has changed. Reload this page to see the new difference."))?;
    let view = visit.view.clone();
    let mut after = blocking(&visit.console, move || Ok(update.outcome(&view.loaded))).await?;
    if let Some(request) = block {
        return Ok(http::html(caught_by(&visit, &proposal, request, &after, true).await));
    }
    let (recent, ()) = tokio::join!(RecentEvents::fetch(visit.state()), fetch_new_lists(visit.state(), &mut after));
    let old_events = storage::change_of_retention(&visit, &after).await.unwrap_or_else(|error| {
        notice("warn", &html! { "How many old events this deletes could not be counted. " (error.message) })
    });
    visit
        .render(move |visit| {
            let impact = Impact::of(visit.state(), &after);
            let missing = Vec::from_iter(lacking_lists(visit.state(), &after).into_iter().filter(is_expected));
            let unfetched = unfetched_lists(visit.state(), &after);
            let draft = (visit.is_owner() && proposal.intent.is_document()).then_some(&*proposal.id);
            let unseen = new_members_lists(visit.state(), &after).len();
            Ok(http::html(html! {
                (old_events)
                section.card {
                    h2 { "Who gains and who loses" }
                    @if impact.changes.is_empty() && missing.is_empty() && unfetched.is_empty() && unseen == 0 { p.muted { "Nobody's access changes." } }
                    @for list in &unfetched { (notice("warn", &html! { (words::sentence(list)) })) }
                    @for change in impact.changes.iter().take(CHANGES_SHOWN) { (access_change(visit, change)) }
                    @if impact.changes.len() > CHANGES_SHOWN { p.muted { "And " (impact.changes.len() - CHANGES_SHOWN) " more." } }
                    @if unseen > 0 {
                        p.hint { "More may get in: the follows of " (count(unseen, "member", "members")) " are not counted here." }
                    }
                    @for slot in missing.iter().take(ROWS_SHOWN) {
                        p.hint { "The " (slot.noun()) " of " (visit.person(slot.author)) " was not found, so those in it are not counted here." }
                    }
                    @if let Some(draft) = draft.filter(|_| !missing.is_empty() && amend::may_offer_index_relays(visit, &after)) {
                        (amend::index_relays_offer(draft))
                    }
                }
                section.card {
                    h2 { "Recent events" }
                    @match &recent {
                        Some(recent) => (recent.outcome(visit, &impact, draft)),
                        None => p.muted { "No relay is set, so they cannot be tried." },
                    }
                }
            }))
        })
        .await
}

fn access_change(visit: &Visit, AccessChange { access, is_gain, keys }: &AccessChange) -> Html {
    let who = keys.as_ref().map_or_else(|| "Everyone else".into(), |keys| count(keys.len(), "person", "people"));
    let keys = keys.as_deref().unwrap_or_default();
    html! {
        h3 {
            @if *is_gain { (badge("good", "Gain")) } @else { (badge("bad", "Loss")) }
            @let when = if *is_gain { "now" } else { "no longer" };
            @match access {
                Access::Write(scope) => { " " (who) " may " (when) " write" (words::scope(*scope)) }
                Access::Read => { " " (who) " may " (when) " read" }
                Access::Kind(Some(kind)) => { " The relay " (when) " takes " (words::kind(*kind)) }
                Access::Kind(None) => { " The relay " (when) " takes kinds that are not listed" }
            }
        }
        @if !keys.is_empty() {
            ul.people {
                @for key in keys.iter().take(ROWS_SHOWN) { li { (visit.person(*key)) } }
                @if keys.len() > ROWS_SHOWN { li.muted { "and " (words::number(keys.len() - ROWS_SHOWN)) " more" } }
            }
        }
    }
}
