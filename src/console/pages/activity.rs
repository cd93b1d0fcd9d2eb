//! What has been written in the last hour and day, with boxes to tick what should be blocked, banned or trusted.

use maud::{Html, html};

use super::Visit;
use super::widgets::layout::{badge, notice, quote, tabs, time};
use super::widgets::words::{self, count, number};
use super::widgets::{blocks, chart};
use crate::authority::Origin;
use crate::console::http::{Answer, link};
use crate::console::proposals::Intent;
use crate::content::BETWEEN_TEXTS;
use crate::decide::Block;
use crate::event::Key;
use crate::policy::Passages;
use crate::telemetry::recent::{
    Period, PeriodSummary, Ranking, RepeatedText, Sample, SummaryRow, Tally, Verdicts, Wave,
};
use crate::util::format::bytes;

pub fn page(visit: &Visit) -> Answer {
    if visit.console.config.is_away {
        let away = html! { div.card { p.muted { "Writes are seen on the relay's own server. Open the console there to watch them." } } };
        return visit.page("activity", "Activity", &away);
    }
    let period = if visit.fields.get("period") == Period::Day.name() { Period::Day } else { Period::Hour };
    let summary = visit.recent_activity();
    let shown = summary.of(period);
    let tiers = visit.view.snapshot.tier_names().map(|name| name.to_string()).collect();
    let tab =
        |own: Period| (link("activity", &[("period", own.name())]), format!("Last {}", own.name()), own == period);
    let content = html! {
        (tabs("Period", [Period::Hour, Period::Day].map(tab)))
        form method="post" action="/console/block" {
            // Enter on a box presses the form's first button, which must not be one that lifts a block.
            button hidden {}
            div #activity data-live="3" {
                @if !summary.is_on {
                    (notice("warn", &html! { "The process that holds the store does not answer, or is of an older release. The operator should restart it." }))
                } @else if summary.waves.iter().any(|wave| !is_blocked(visit, wave, &summary.hour)) {
                    (notice("warn", &html! { strong { "A wave of writes is coming in. " } "Tick what should be stopped, and review it." }))
                }
                section.card { h2 { "Accepted and refused" } (chart::by_tier(&shown.chart, period, tiers)) (sample_note(shown)) }
                section.card {
                    h2 { "Texts that keep repeating" }
                    @if shown.texts.is_empty() { p.muted { "No text has come three times." } }
                    ul.rows #texts { @for text in &shown.texts { (repeated_text(visit, text)) } }
                }
                (ranking(visit, "sites", "Most linked sites", &shown.sites, |site| (html! { code { (site) } }, site_box(visit, site, "Block"))))
                (ranking(visit, "authors", "Busiest authors", &shown.authors, |key| (visit.person(*key), author_boxes(visit, *key))))
                (ranking(visit, "kinds", "Busiest kinds", &shown.kinds, |kind| (html! { span.capital { (words::kind(*kind)) } }, html! {})))
                section.card {
                    h2 { "The latest notes by newcomers" }
                    @let notes = Vec::from_iter(summary.newcomers.iter().filter(|note| is_undecided(visit, note.author)));
                    @if notes.is_empty() { p.muted { "There are none." } }
                    ul.rows #newcomers { @for note in notes { (newcomers_note(visit, note)) } }
                }
                (blocks::in_force(visit, |block, origin| boxes_in_force(visit, block, origin)))
            }
            section.card { div.field {
                label for="passage" { "Block words or a link that you type" }
                textarea #passage name="passage" rows="2" { (typed_before(visit, shown, &summary.newcomers)) }
                span.hint { "A text is refused if it has them anywhere, however they are spaced or spelt. Under 12 letters, they must be the whole text." }
            } }
            div.actions.sticky {
                button.primary { "Review what is ticked" }
                span.hint { "You sign once for all of it. The page stands still while anything is ticked." }
            }
        }
    };
    visit.page("activity", "Activity", &content)
}

fn is_blocked(visit: &Visit, wave: &Wave, hour: &PeriodSummary) -> bool {
    let text = hour.texts.iter().find(|text| Some(text.id) == wave.text);
    text.is_some_and(|text| visit.view.snapshot.blocked.catching(text.block().text()).is_some())
}

fn sample_note(shown: &PeriodSummary) -> Html {
    let writes = Verdicts::sum(&shown.chart).total();
    html! {
        @if shown.sampled < writes - writes / 100 {
            p.hint {
                "The lists below count " (number(shown.sampled)) " of these " (number(writes)) " writes. "
                "They are a sample under a flood, and begin again when charter restarts."
            }
        }
    }
}

fn tick_box(visit: &Visit, name: &str, value: &str, label: &str) -> Html {
    html! { label.choice { input type="checkbox" name=(name) value=(value) checked[was_ticked(visit, name, value)]; span { (label) } } }
}

/// The passage of a draft that no box stands for, since it was typed or edited.
fn typed_before(visit: &Visit, shown: &PeriodSummary, newcomers: &[Sample]) -> String {
    let draft = visit.console.proposals.get(visit.fields.get("draft"), visit.me());
    let Some(Intent::Block(request)) = draft.as_ref().map(|draft| &draft.intent) else { return String::new() };
    let has_box = |passage: &str| {
        shown.texts.iter().any(|text| text.block().text() == passage)
            || newcomers.iter().any(|note| first_text(note) == passage)
            || visit.view.snapshot.blocked.catching(passage).is_some()
    };
    let typed = request.blocks().find(|block| matches!(block, Block::Passage(passage) if !has_box(passage)));
    typed.map(|block| block.text().into()).unwrap_or_default()
}

/// Someone who comes back from a review finds their ticks as they left them.
fn was_ticked(visit: &Visit, name: &str, value: &str) -> bool {
    let Some(draft) = visit.console.proposals.get(visit.fields.get("draft"), visit.me()) else { return false };
    let Intent::Block(request) = &draft.intent else { return false };
    match name {
        "text" | "passage" => request.has_text(value),
        "trust" => value.parse().is_ok_and(|key| request.trusts(&key)),
        _ => value.parse().is_ok_and(|target| request.targets().contains(&target)),
    }
}

fn is_undecided(visit: &Visit, key: Key) -> bool {
    !visit.view.snapshot.is_banned_everywhere(&key) && !visit.view.snapshot.trusts(&key, None)
}

fn author_boxes(visit: &Visit, key: Key) -> Html {
    let snapshot = &visit.view.snapshot;
    let hex = key.to_string();
    // Where anyone may write and no tier asks for members, there is nothing to give.
    let can_be_let_in = snapshot.allowing_means_trusting() || !snapshot.is_member(&key);
    html! {
        @if snapshot.is_staff(&key) {
            (badge("info", "Staff"))
        } @else if snapshot.is_banned_everywhere(&key) {
            (badge("bad", "Banned"))
        } @else {
            @if snapshot.trusts_key(&key) {
                (badge("good", if snapshot.allowing_means_trusting() { "Trusted" } else { "Member" }))
            } @else if can_be_let_in {
                (tick_box(visit, "trust", &hex, &format!("{} the author", visit.allow_label())))
            }
            (tick_box(visit, "ban", &hex, "Ban the author"))
        }
    }
}

/// A block in force can be ticked again, to remove what it catches among the stored events.
fn boxes_in_force(visit: &Visit, block: &Block, origin: Origin) -> Html {
    let label = if matches!(block, Block::Site(_)) { "Remove notes that link to it" } else { "Remove texts like this" };
    html! {
        @if visit.state().settings.strfry_command.is_some() { (tick_box(visit, blocks::field_of(block), block.text(), label)) }
        (blocks::lift_button(visit, block, origin))
    }
}

fn site_box(visit: &Visit, site: &str, label: &str) -> Html {
    match visit.view.snapshot.blocked.covering(site) {
        Some((block, origin)) => html! { (badge("bad", "Site blocked")) (boxes_in_force(visit, &block, origin)) },
        None => tick_box(visit, "site", site, label),
    }
}

fn text_boxes(visit: &Visit, block: &Block, sites: &[String]) -> Html {
    html! {
        @if let Some((in_force, origin)) = visit.view.snapshot.blocked.catching(block.text()) {
            (badge("bad", "Text blocked")) (boxes_in_force(visit, &in_force, origin))
        } @else if Passages::can_be_one(block.text()) {
            (tick_box(visit, blocks::field_of(block), block.text(), "Block texts like this"))
        }
        @for site in sites { (site_box(visit, site, &format!("Block {site}"))) }
    }
}

fn repeated_text(visit: &Visit, text: &RepeatedText) -> Html {
    let Tally { events, got_in, .. } = text.tally;
    html! {
        li { div {
            strong {
                (count(events as usize, "note", "notes")) " by " (count(text.keys, "key", "keys"))
                @if text.keys >= RepeatedText::MOST_KEYS { " or more" }
            }
            " " (badge(if got_in > 0 { "warn" } else { "" }, &format!("{} got in", number(got_in))))
            @if text.kind != 1 { " " (badge("", &words::kind(text.kind))) }
            @if let Some(passage) = text.passage.as_ref().filter(|passage| **passage != text.text) {
                span.hint { "They all have:" }
                (quote(passage))
                details id={ "first-" (text.id) } { summary { "The first of them" } (quote(&text.text)) }
            } @else {
                (quote(&text.text))
            }
            div.actions.ticks { (text_boxes(visit, &text.block(), &text.sites)) }
            @if !text.can_be_blocked {
                span.hint { "It has no letters. Add it to the " a href="/console/policy#words" { "blocked words" } " instead." }
            }
            div.actions.ticks { span.hint { "First sent by " (visit.person(text.author)) } (author_boxes(visit, text.author)) }
        } }
    }
}

fn first_text(note: &Sample) -> &str {
    note.text.split(BETWEEN_TEXTS).next().unwrap_or_default()
}

fn newcomers_note(visit: &Visit, note: &Sample) -> Html {
    html! {
        li { div {
            (visit.person(note.author)) " " (time(note.at))
            @if !note.got_in { " " (badge("", "Refused")) }
            (quote(&note.text))
            div.actions.ticks { (author_boxes(visit, note.author)) (text_boxes(visit, &Block::Like(first_text(note).into()), &note.sites)) }
        } }
    }
}

/// `parts` gives a row's name and its boxes.
fn ranking<K>(visit: &Visit, id: &str, title: &str, ranking: &Ranking<K>, parts: impl Fn(&K) -> (Html, Html)) -> Html {
    let is_by_size = visit.fields.get("by") == "size";
    let other_order = if is_by_size { "count" } else { "size" };
    let sorted_otherwise = link("activity", &[("period", visit.fields.get("period")), ("by", other_order)]);
    let rows = if is_by_size { &ranking.by_bytes } else { &ranking.by_count };
    html! {
        section.card id=(id) {
            div.actions.spread { h2 { (title) } a.hint href={ (sorted_otherwise) "#" (id) } { "Sort by " (other_order) } }
            @if rows.is_empty() { p.muted { "There are none." } }
            ul.rows {
                @for SummaryRow { name, tally } in rows {
                    @let (name, boxes) = parts(name);
                    li {
                        div {
                            (name)
                            span.hint { (count(tally.events as usize, "write", "writes")) ", " (bytes(tally.bytes)) ", " (number(tally.got_in)) " got in" }
                        }
                        div.actions.ticks { (boxes) }
                    }
                }
            }
        }
    }
}
