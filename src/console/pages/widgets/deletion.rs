//! What this server deletes, and what to tell the staff about that.

use maud::{Html, html};

use crate::console::http::HttpError;
use crate::console::pages::Visit;
use crate::event::Key;
use crate::moderation::purge::Target;
use crate::settings::StrfryCommand;
use crate::util::format::duration;

/// What becomes of a banned event on this server.
pub fn fate(visit: &Visit) -> String {
    let settings = &visit.state().settings;
    let fate = match (settings.strfry_command.is_some(), settings.sees_reads) {
        (true, _) => return format!("A removed event is deleted from the relay. {}", promise(visit)),
        _ if visit.console.config.is_away => {
            "A removed event cannot be sent again. Whether it is also deleted is up to the server."
        }
        (false, true) => "A removed event is hidden from readers, and cannot be sent again. It stays on the disk.",
        (false, false) => {
            "A removed event cannot be sent again, but the copy that is stored stays readable until the operator sets --strfry-command."
        }
    };
    fate.into()
}

/// What to tell someone who is about to have events deleted.
pub fn promise(visit: &Visit) -> String {
    match visit.state().settings.trash.keep_for {
        time if time.is_zero() => "Deleting cannot be undone, even if the ban is lifted.".into(),
        time => {
            format!("What is deleted stays in the trash for {}, and comes back if the ban is lifted.", duration(time))
        }
    }
}

/// The command that would delete this person's events, or why they cannot be deleted.
pub fn purge_command(visit: &Visit, key: Key) -> Result<&StrfryCommand, HttpError> {
    let snapshot = &visit.view.snapshot;
    if !snapshot.is_banned_everywhere(&key) || snapshot.is_staff(&key) {
        return Err(HttpError::bad("Only the events of someone who is banned, and is not staff, can be deleted here."));
    }
    let unset = || HttpError::bad("This server cannot delete events until its operator sets --strfry-command.");
    visit.state().settings.strfry_command.as_ref().ok_or_else(unset)
}

/// It completes "events …".
pub fn target(visit: &Visit, target: &Target) -> Html {
    match target {
        Target::Key(key) => html! { "of " (visit.person(*key)) },
        Target::Text(_) => html! { "like a blocked text" },
        Target::Site(site) => html! { "with a link to " code { (site) } },
    }
}
