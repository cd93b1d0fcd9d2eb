//! The tabs that the pages of one section share.

use super::layout::{status_line, tabs};
use super::offers;
use super::words::number;
use crate::console::http::Answer;
use crate::console::pages::Visit;
use maud::{Html, html};

/// Around the queue, the removed events and the trash.
pub fn reports(visit: &Visit, shown: &str, content: &Html) -> Answer {
    let removed = visit.view.banned_events().len();
    let parts = [
        ("reports", "Waiting".to_owned()),
        ("reports/removed", format!("Removed {}", number(removed))),
        ("reports/trash", "Trash".to_owned()),
    ];
    let content = html! {
        (offers::relay_key(visit))
        (tabs("Reports", parts.map(|(path, label)| (format!("/console/{path}"), label, path == shown))))
        (status_line())
        (content)
    };
    visit.page("reports", "Reports", &content)
}

/// Around the links and the tree of who came in.
pub fn invites(visit: &Visit, shown: &str, content: &Html) -> Answer {
    let parts = [
        ("invites", "Links".to_owned()),
        ("invited", format!("Who came in {}", number(visit.state().invited().count()))),
    ];
    let content = html! {
        (tabs("Invites", parts.map(|(path, label)| (format!("/console/{path}"), label, path == shown))))
        (content)
    };
    visit.page("invites", "Invites", &content)
}
