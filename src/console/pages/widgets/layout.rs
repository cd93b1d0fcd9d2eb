//! The frame of every page, and the small parts that many have.

use maud::{DOCTYPE, Html, html};
use qrcode::QrCode;
use qrcode::render::svg;

use crate::console::http::{self, Answer, HttpError};
use crate::console::pages::Visit;
use crate::console::sessions::SignsWith;
use crate::event::Key;
use crate::moderation::invites::Code;
use crate::net::url::RelayUrl;
use crate::util::format;

const SECTIONS: [(&str, &str); 9] = [
    ("", "Overview"),
    ("activity", "Activity"),
    ("reports", "Reports"),
    ("refusals", "Refusals"),
    ("people", "People"),
    ("invites", "Invites"),
    ("policy", "Policy"),
    ("storage", "Storage"),
    ("history", "History"),
];
const AVATAR_COLOURS: u8 = 8;

pub fn document(title: &str, body: &Html) -> Html {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="robots" content="noindex";
                title { (title) " · charter" }
                link rel="icon" href="/console/icon.svg";
                link rel="stylesheet" href="/console/console.css";
                script type="module" src="/console/console.js" {}
            }
            body { (body) }
        }
    }
}

fn brand() -> Html {
    html! { img src="/console/icon.svg" alt="" width="24" height="24"; "charter" }
}

/// A page that says nothing about the relay.
pub fn bare(title: &str, content: &Html) -> Html {
    document(title, &html! { main.bare { p.brand { (brand()) } div.card { h1 { (title) } (content) } } })
}

pub fn error(error: &HttpError) -> Html {
    bare("That did not work", &html! { p { (error.message) } p { a.button href="/console/" { "Go to the overview" } } })
}

pub fn qr_code(text: &str, label: &str) -> Html {
    let code = QrCode::new(text).map(|code| code.render::<svg::Color<'_>>().build()).unwrap_or_default();
    // The picture is made of squares, and holds none of the text as text.
    html! { div.qr role="img" aria-label=(label) { (Html::from_already_escaped(code.find("<svg").map_or("", |start| &code[start..]).into())) } }
}

/// An invite's link, to copy or to scan.
pub fn share(link: &str) -> Html {
    html! {
        div.search {
            label.hidden for="link" { "The invite's link" }
            input #link readonly value=(link);
            button type="button" data-copy="link" { "Copy" }
        }
        (qr_code(link, "The link as a QR code"))
    }
}

/// The invite as Flotilla's field takes it. Without `--url` there is none.
pub fn for_flotilla(code: &Code, url: Option<&RelayUrl>) -> Html {
    html! {
        @if let Some(url) = url {
            p.hint { label for="flotilla" { "In Flotilla, paste this where it asks for an invite link" } }
            div.search {
                input #flotilla readonly value=(code.for_flotilla(url));
                button type="button" data-copy="flotilla" { "Copy for Flotilla" }
            }
        }
    }
}

/// Where the script reports how an action is going.
pub fn status_line() -> Html {
    html! { p #status role="status" {} }
}

pub fn notice(tone: &str, content: &Html) -> Html {
    html! { div class={ "notice " (tone) } { (content) } }
}

pub fn badge(tone: &str, text: &str) -> Html {
    html! { span class={ "badge " (tone) } { (text) } }
}

/// A name always has a short npub beside it, since anyone can take a name.
pub fn name_and_key(name: &str, key: Key) -> Html {
    let npub = key.to_npub();
    html! {
        span class={ "avatar hue" (key.0[0] % AVATAR_COLOURS) } aria-hidden="true" {}
        bdi.name { (name) }
        code { (npub[..11]) "…" (npub[npub.len() - 6..]) }
    }
}

/// What someone wrote, which stays text whatever it holds.
pub fn quote(text: &str) -> Html {
    const SHOWN_CHARS: usize = 300;
    let end = text.char_indices().nth(SHOWN_CHARS).map(|(end, _)| end);
    html! { blockquote.note dir="auto" { (text[..end.unwrap_or(text.len())]) @if end.is_some() { "…" } } }
}

pub fn time(seconds: u64) -> Html {
    html! { span.muted.time title=(format::date(seconds)) data-moment=(seconds) { (format::age(seconds)) } }
}

/// The script puts it into the reader's own time zone.
pub fn date(seconds: u64) -> Html {
    html! { span.date data-moment=(seconds) { (format::date(seconds)) } }
}

/// A button that sends these fields.
pub fn action(path: &str, fields: &[(&str, &str)], class: &str, label: &str) -> Html {
    html! {
        form method="post" action={ "/console/" (path) } {
            @for (name, value) in fields { input type="hidden" name=(name) value=(value); }
            button class=(class) { (label) }
        }
    }
}

/// Links to the parts of a section, each with whether it is the one shown.
pub fn tabs(label: &str, tabs: impl IntoIterator<Item = (String, String, bool)>) -> Html {
    html! {
        nav.tabs aria-label=(label) {
            @for (href, text, is_shown) in tabs { a href=(href) aria-current=[is_shown.then_some("page")] { (text) } }
        }
    }
}

/// Links to the pages before and after, of `total` rows.
pub fn paging(from: usize, size: usize, total: usize, link: impl Fn(usize) -> String) -> Html {
    html! {
        @if total > size {
            nav.actions aria-label="Pages" {
                @if from > 0 { a.button href=(link(from.saturating_sub(size))) { "Previous" } }
                span.muted { (from + 1) " to " (total.min(from + size)) " of " (super::words::number(total)) }
                @if from + size < total { a.button href=(link(from + size)) { "Next" } }
            }
        }
    }
}

impl Visit {
    /// `section` is the path of the part of the console that the page belongs to.
    pub(in crate::console::pages) fn page(&self, section: &str, title: &str, content: &Html) -> Answer {
        let host = self.state().settings.url.as_ref().and_then(|url| url.as_url().host_str());
        let body = html! {
            a.skip href="#main" { "Skip to the content" }
            header {
                div.bar {
                    a.brand href="/console/" { (brand()) @if let Some(host) = host { span.muted { (host) } } }
                    div.account {
                        (self.person(self.me()))
                        @if !matches!(self.session.signs_with, SignsWith::LocalKey(_)) {
                            (action("sign-out", &[], "quiet", "Sign out"))
                        }
                    }
                }
                (tabs("Console", SECTIONS.map(|(path, name)| (format!("/console/{path}"), name.into(), path == section))))
            }
            main #main { h1 { (title) } (content) }
        };
        Ok(http::html(document(title, &body)))
    }

    pub(in crate::console::pages) fn person(&self, key: Key) -> Html {
        let (profile, is_due) = self.console.names.get(&key);
        html! {
            a.person href={ "/console/people/" (key.to_npub()) } data-key=[is_due.then(|| key.to_string())] { (name_and_key(&profile.name, key)) }
        }
    }

    /// The row at which a page of `total` rows begins.
    pub(in crate::console::pages) fn first_row(&self, total: usize) -> usize {
        self.fields.get("from").parse().ok().filter(|from| *from < total).unwrap_or(0)
    }
}
