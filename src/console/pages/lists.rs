//! The lists that the policy reads: how each is doing, adding one by its address, and dropping one.

use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::future::join_all;
use maud::{Html, html};
use nostr_sdk::Filter;
use tokio::time::timeout;

use super::Visit;
use super::amend::amend;
use super::widgets::layout::{action, badge, time};
use super::widgets::words::{self, count, sentence};
use crate::admin::outside_lists::OutsideListStatus;
use crate::authority::{Slot, Stamp};
use crate::console::http::{self, Answer, HttpError};
use crate::event::{Event, Key, RANK, TRUST_PROVIDERS};
use crate::net::url::RelayUrl;
use crate::policy::{ListName, OutsideBan, Policy, Scope};
use crate::relays::{Connection, Identity};
use crate::state::PolicyState;

const ROWS_SHOWN: usize = 100;
const PROVIDER_TIMEOUT: Duration = Duration::from_secs(4);
/// NIP-85's ranks go from 0 to 100.
const OFFERED_RANK: &str = "50";
const ALLOW: &str = "allow";
const ADVICE: &str = "advice";
const BAN: &str = "ban";
const RELAY: &str = "relay";
const TIER: &str = "tier:";

pub fn page(visit: &Visit) -> Answer {
    let state = visit.state();
    let base = &state.authority.base.policy;
    let in_base = uses(base);
    let by_admins = state.authority.contributions.iter().flat_map(|admin| uses(&admin.additions));
    let rows = in_base.iter().map(|row| (row.clone(), visit.is_owner())).chain(by_admins.map(|row| (row, false)));
    let rows = Vec::from_iter(rows.take(ROWS_SHOWN));
    let counts = Vec::from_iter(OutsideListStatus::of_members_bans(state));
    let content = html! {
        p.lead { "Lists that other people and programs keep. A change to one counts here without anyone signing." }
        section.card #lists {
            h2 { "In the policy" }
            @if rows.is_empty() && counts.is_empty() { p.muted { "The policy names no list." } }
            ul.rows {
                @for ((entry, purpose), may_drop) in &rows {
                    li {
                        div { (sentence(description(entry))) span.hint { (purpose) } (health(entry, state)) }
                        @if *may_drop { (action("lists/drop", &[("address", &entry.to_string())], "", "Stop using")) }
                    }
                }
                @for status in &counts { li { div { (sentence(&status.description)) (outside_health(status)) } } }
            }
        }
        @if visit.is_owner() {
            section.card { h2 { "Add a list" } (add_form(visit)) }
            div #provider data-load="/console/lists/provider" aria-live="polite" {}
        } @else {
            p.hint { "An owner can add a list here." }
        }
    };
    visit.page("policy", "Lists", &content)
}

/// Each list with what the policy uses it for.
fn uses(policy: &Policy) -> Vec<(OutsideBan, String)> {
    let mut uses = Vec::new();
    let mut add = |lists: &BTreeSet<ListName>, purpose: String| {
        uses.extend(lists.iter().map(|list| (OutsideBan::List(list.clone()), purpose.clone())));
    };
    for (scope, rule) in policy.all_rules() {
        let only = if scope == Scope::Global { String::new() } else { format!(", for {}", words::scope(scope)) };
        add(&rule.write_allow_lists, format!("Lets people write{only}."));
        add(&rule.write_deny_lists, format!("Bans people{only}."));
    }
    for (tier, who) in policy.tiers.iter().filter_map(|tier| Some((tier, tier.who.as_ref()?))) {
        add(&who.lists, format!("Puts people in the tier {}.", tier.name.as_str()));
    }
    uses.extend(policy.outside_bans.iter().map(|entry| (entry.clone(), "Shuts out strangers.".into())));
    uses
}

fn description(entry: &OutsideBan) -> String {
    entry.lists().first().map(ListName::description).unwrap_or_default()
}

fn health(entry: &OutsideBan, state: &PolicyState) -> Html {
    let lists = entry.lists();
    if let Some(status) = lists.first().and_then(|list| OutsideListStatus::of(list, state)) {
        return outside_health(&status);
    }
    let events = Vec::from_iter(lists.iter().filter_map(|list| state.ledger.list(&Slot::from(list.address()?))));
    let people = events.iter().map(|list| list.keys.len()).sum();
    match events.iter().map(|list| list.stamp.created_at).max() {
        Some(date) => {
            html! { span.hint { (badge("good", "Found")) " " (count(people, "person", "people")) ", " (time(date)) } }
        }
        None => html! { span.hint { (badge("warn", "Not found")) " Name a relay that has it, under Policy." } },
    }
}

fn outside_health(status: &OutsideListStatus) -> Html {
    html! {
        span.hint {
            @if status.problem.is_some() { (badge("warn", "Needs a look")) } @else { (badge("good", "Current")) }
            " " (count(status.entries, "person", "people"))
            @if let Some(date) = status.updated_at { ", " (time(date)) }
        }
        @for remark in status.remarks() { span.hint { (sentence(remark)) } }
    }
}

fn add_form(visit: &Visit) -> Html {
    let local = Vec::from_iter(visit.state().settings.lists.keys().map(|name| format!("local:{name}")));
    html! {
        form #add-list method="post" action="/console/lists/add" {
            label for="address" { "Its address" }
            input #address name="address" required autocomplete="off" spellcheck="false";
            span.hint {
                "The naddr of a list or a starter pack, someone's npub for their mutes, or another charter's relay key for its bans."
                @if !local.is_empty() { " This server also has " (local.join(", ")) "." }
            }
            (purpose_choice(visit, "purpose", true))
            div.actions { button.primary { "Review" } }
        }
    }
}

fn purpose_choice(visit: &Visit, id: &str, offers_bans: bool) -> Html {
    let base = &visit.state().authority.base.policy;
    html! {
        label for=(id) { "What it is for" }
        select id=(id) name="purpose" {
            @for tier in base.tiers.iter().filter(|tier| tier.who.is_some()) {
                option value={ (TIER) (tier.name.as_str()) } { "Put its people in the tier " (tier.name.as_str()) }
            }
            option value=(ALLOW) {
                @if base.admits_everyone(Scope::Global) { "Let only its people and the members write" } @else { "Let its people write" }
            }
            @if offers_bans {
                option value=(ADVICE) { "Shut its people out, unless the staff follow or allow them" }
                option value=(BAN) { "Ban its people, whatever the staff say" }
                option value=(RELAY) { "Follow the bans that this relay key shares" }
            }
        }
    }
}

/// An offer of the provider of ranks that the owner has chosen in their own client (NIP-85), if there is one.
pub async fn provider(visit: Visit) -> Answer {
    let state = visit.state();
    let filter = Filter::new().kind(TRUST_PROVIDERS.into()).author(visit.me().into());
    let identity = Identity::of(&state.settings);
    let ask = async |target| Connection::open(&target, &identity).await?.query(filter.clone(), 1).await;
    let answers =
        join_all(state.targets().into_iter().map(|target| Box::pin(timeout(PROVIDER_TIMEOUT, ask(target))))).await;
    let events = answers.iter().flatten().flatten().flatten().filter_map(|json| Event::parse(json).ok());
    let newest =
        events.filter(|event| event.kind() == TRUST_PROVIDERS && event.author() == visit.me()).max_by_key(Stamp::of);
    let Some((provider, relay)) = newest.as_ref().and_then(provider_in) else { return Ok(http::html(html! {})) };
    Ok(http::html(html! {
        section.card {
            h2 { "Your provider of ranks" }
            p {
                "Your client names " (visit.person(provider)) " as the service that ranks people for you."
                @if let Some(relay) = &relay { " charter would fetch the ranks from " code { (relay) } "." }
            }
            form #add-ranks method="post" action="/console/lists/add" {
                input type="hidden" name="address" value={ (RANK) ":" (provider) ":rank>=" };
                @if let Some(relay) = &relay { input type="hidden" name="relay" value=(relay); }
                label for="least" { "The lowest rank that counts, from 1 to 100" }
                input #least name="least" inputmode="numeric" required value=(OFFERED_RANK);
                (purpose_choice(&visit, "ranks-purpose", false))
                div.actions { button { "Review" } }
            }
        }
    }))
}

fn provider_in(event: &Event<'_>) -> Option<(Key, Option<RelayUrl>)> {
    let tag = event.tags().find(|tag| tag.name() == format!("{RANK}:rank"))?;
    Some((tag.value().parse().ok()?, tag.fields().nth(2).and_then(|url| url.parse().ok())))
}

pub fn add(visit: &Visit) -> Answer {
    let typed = [visit.fields.get("address"), visit.fields.get("least")].concat();
    let entry: OutsideBan = typed.trim().parse().map_err(|why| HttpError::bad(sentence(why)))?;
    let relay =
        visit.fields.get("relay").parse::<RelayUrl>().ok().filter(|url| !visit.state().settings.relays.contains(url));
    let purpose = visit.fields.get("purpose");
    let entry = match (entry, purpose) {
        (OutsideBan::Relay(key), ADVICE | BAN) => OutsideBan::List(ListName::mutes_of(key)),
        (entry @ OutsideBan::Relay(_), RELAY) => entry,
        (OutsideBan::Relay(_), _) => {
            return Err(HttpError::bad("That is a key. To let people in, paste a list's address."));
        }
        (OutsideBan::List(_), RELAY) => {
            return Err(HttpError::bad("To follow another relay's bans, paste its relay key."));
        }
        (list, _) => list,
    };
    amend(visit, |policy| {
        policy.lookup_relays.extend(relay);
        let lists = entry.lists();
        match purpose {
            ADVICE | RELAY => _ = policy.outside_bans.insert(entry),
            BAN => policy.global.write_deny_lists.extend(lists),
            ALLOW => policy.global.write_allow_lists.extend(lists),
            _ => {
                let tier = policy.tiers.iter_mut().find(|tier| purpose.strip_prefix(TIER) == Some(tier.name.as_str()));
                if let Some(who) = tier.and_then(|tier| tier.who.as_mut()) {
                    who.lists.extend(lists);
                }
            }
        }
    })
}

pub fn drop(visit: &Visit) -> Answer {
    let entry: OutsideBan = visit.fields.get("address").parse().map_err(HttpError::bad)?;
    amend(visit, |policy| {
        policy.outside_bans.remove(&entry);
        let OutsideBan::List(list) = &entry else { return };
        let rules = policy.rules.single.values_mut().chain(policy.rules.ranges.values_mut());
        for rule in rules.chain([&mut policy.global]) {
            rule.write_allow_lists.remove(list);
            rule.write_deny_lists.remove(list);
        }
        for who in policy.tiers.iter_mut().filter_map(|tier| tier.who.as_mut()) {
            who.lists.remove(list);
        }
    })
}
