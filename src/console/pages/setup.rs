//! The first visit, before there is a policy.

use maud::{Html, html};

use super::widgets::layout::notice;
use super::widgets::words::sentence;
use super::{Visit, amend};
use crate::admin::preset::Preset;
use crate::console::http::{Answer, HttpError, link};
use crate::console::proposals::Intent;
use crate::policy::Policy;
use crate::util::text::has_secret;

fn presets(visit: &Visit) -> impl Iterator<Item = Preset> {
    let has_gate = visit.state().settings.gates.contains_key("paid");
    [Preset::Community, Preset::Private, Preset::Personal, Preset::Public, Preset::Open]
        .into_iter()
        .chain(has_gate.then_some(Preset::Paid))
}

pub fn page(visit: &Visit, problem: Option<Html>) -> Answer {
    let chosen = Some(visit.fields.get("preset")).filter(|name| !name.is_empty()).unwrap_or(Preset::Community.name());
    let content = html! {
        p.lead {
            @if visit.state().settings.only_observe { "The server only observes, so anyone may write for now. " }
            @else { "Until you publish a policy, only the owners may write. " }
            "You can change all of this later."
        }
        form method="post" action="/console/setup" data-keep {
            fieldset.card {
                legend { "What kind of relay is it?" }
                @for preset in presets(visit) {
                    label.choice {
                        input type="radio" name="preset" value=(preset.name()) checked[preset.name() == chosen];
                        span { strong.capital { (preset.name()) } span.hint { (preset.about()) "." @if preset == Preset::Open { " It stops no flood." } } }
                    }
                }
                @if !visit.state().settings.sees_reads {
                    p.hint {
                        "Unless the operator runs charter's gateway, anyone can read what is posted. On most relays anyone can "
                        "also fetch private messages, which are encrypted but show who gets mail and when."
                    }
                }
            }
            fieldset.card {
                legend { "Who helps you run it?" }
                div.field {
                    label for="admins" { "Admins" }
                    span.hint #admins-hint { "Their npubs, one to a line. Admins let people in and ban them, but cannot change the rules." }
                    textarea #admins name="admins" rows="3" spellcheck="false" placeholder="npub1…" aria-describedby="admins-hint" {
                        // A secret key that was pasted by mistake is not sent back.
                        @if !has_secret(visit.fields.get("admins")) { (visit.fields.get("admins")) }
                    }
                }
                label.choice {
                    input type="checkbox" name="me" checked[visit.fields.find("preset").is_none() || !visit.fields.get("me").is_empty()];
                    span { "I am an admin too" span.hint { "Then whom you follow and mute counts as well." } }
                }
                @if amend::may_offer_index_relays(visit, visit.state()) {
                    label.choice {
                        input type="checkbox" name="index" checked[!visit.fields.get("index").is_empty()];
                        span {
                            "Look for their follows on the public index relays"
                            span.hint { "A new relay has never seen the admins' lists. " (amend::about_index_relays()) }
                        }
                    }
                }
                @if let Some(problem) = &problem { (notice("bad", problem)) }
            }
            div.actions { button.primary { "Review" } (super::widgets::layout::status_line()) }
        }
        (super::deployment::placeholder())
    };
    visit.page("", "Set up your relay", &content)
}

pub fn submit(visit: &Visit) -> Answer {
    let preset = presets(visit).find(|preset| preset.name() == visit.fields.get("preset"));
    let preset = preset.ok_or_else(|| HttpError::bad("Please choose a kind of relay."))?;
    let mut admins = match visit.fields.keys("admins") {
        Ok(admins) => admins,
        Err(error) => return page(visit, Some(html! { (sentence(error)) })),
    };
    admins.extend((!visit.fields.get("me").is_empty()).then(|| visit.me()));
    let owners = Vec::from_iter(visit.state().authority.staff.owners.iter());
    let document = preset.document(&owners, &admins, &[]).map_err(HttpError::bad)?;
    let mut policy = Policy::parse(&document.to_string()).map_err(|error| HttpError::bad(sentence(error)))?;
    policy.policy_admins = admins.into_iter().collect();
    if !visit.fields.get("index").is_empty() {
        amend::add_index_relays(&mut policy);
    }
    let filled_in = link("", &["preset", "admins", "me", "index"].map(|name| (name, visit.fields.get(name))));
    visit.review(Intent::Replace(Box::new(policy)), filled_in.trim_start_matches("/console/"))
}
