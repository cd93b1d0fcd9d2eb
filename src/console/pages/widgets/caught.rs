//! What a block catches among the stored events, and the offer to remove them.

use maud::{Html, html};

use super::layout::{notice, quote, time};
use super::words::{self, count, number};
use crate::admin::block::{Caught, CaughtEvent};
use crate::console::pages::Visit;
use crate::util::format::duration;

/// `is_signing` is whether the page has an update to sign, which the removal then goes with.
pub fn caught(visit: &Visit, caught: &Caught, is_signing: bool) -> Html {
    let snapshot = &visit.view.snapshot;
    let bans_trusted = caught.banned_keys().any(|key| snapshot.trusts_key(&key));
    html! {
        @if caught.tried > 0 {
            section.card {
                h2 { "What it catches" }
                p {
                    strong { @if caught.events == 0 { "None" } @else { (number(caught.events)) } }
                    " of the latest " (count(caught.tried, "note", "notes")) " on the relay"
                    @if caught.keys > 0 { ", by " (count(caught.keys, "key", "keys")) } "."
                }
                @if caught.by_trusted > 0 {
                    (notice("bad", &html! {
                        strong { "That includes " (count(caught.by_trusted, "note", "notes")) " by people whom you trust. " }
                        "Those are not removed, but more like them would be refused."
                    }))
                    (examples(visit, &caught.trusted_examples))
                }
                @if !caught.examples.is_empty() {
                    h3 { @if caught.by_trusted > 0 { "The others" } @else { "They" } " look like this" }
                    (examples(visit, &caught.examples))
                }
            }
        }
        @match caught.removable {
            Some(0) => {}
            Some(events) => section.card {
                h2 { "What is stored" }
                @if is_signing {
                    label.choice {
                        input type="checkbox" name="remove" form="sign" checked[!bans_trusted && has_trash(visit)];
                        span { "Also remove the " (count(events, "event", "events")) " that the relay holds" span.hint { @if bans_trusted { "That includes all that a trusted person has written. " } (promise(visit)) } }
                    }
                } @else {
                    p { "The relay still holds " strong { (count(events, "event", "events")) } ". " (promise(visit)) }
                }
            },
            None if caught.events > 0 => p.hint { "What is stored stays, until the operator sets --strfry-command." },
            None => {}
        }
    }
}

fn has_trash(visit: &Visit) -> bool {
    !visit.state().settings.trash.keep_for.is_zero()
}

fn promise(visit: &Visit) -> String {
    if !has_trash(visit) {
        return "This relay has no trash, so that cannot be undone.".into();
    }
    let time = duration(visit.state().settings.trash.keep_for);
    format!("Once removed, they stay in the trash for {time}, and come back if the block or the ban is lifted.")
}

fn examples(visit: &Visit, events: &[CaughtEvent]) -> Html {
    html! {
        ul.rows {
            @for event in events {
                li { div {
                    (visit.person(event.author)) " " (time(event.created_at))
                    @if !event.text.is_empty() && visit.may_see_text(event.kind, event.author) {
                        (quote(&event.text))
                    } @else {
                        span.hint.capital { (words::kind(event.kind)) }
                    }
                } }
            }
        }
    }
}
