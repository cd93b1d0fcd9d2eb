//! Where the buttons and forms that ban, allow and lift are sent.

use super::widgets::edit_forms::typed_keys;
use super::widgets::edit_forms::{DURATIONS, EDITS};
use super::widgets::words::sentence;
use super::{Visit, people};
use crate::admin::edit::{Edit, EditRequest};
use crate::console::http::{Answer, HttpError, words};
use crate::console::proposals::Intent;
use crate::moderation::Decision;
use crate::policy::{PublicReason, Scope, Terms};
use crate::util::clock;

/// The pages that an edit can come back to.
const SOURCES: [&str; 5] = ["people", "refusals", "reports", "reports/removed", "reports/trash"];

fn request(visit: &Visit, keys: crate::event::KeySet) -> Result<EditRequest, HttpError> {
    let fields = &visit.fields;
    let (edit, ..) =
        EDITS.into_iter().find(|(_, name, _)| *name == fields.get("edit")).ok_or_else(HttpError::not_found)?;
    let scope = match fields.get("kind").trim() {
        "" => Scope::Global,
        kind => Scope::Kind(
            super::widgets::kinds::parse(kind)
                .ok_or_else(|| HttpError::bad("A kind is a name such as notes, or a number from 0 to 65535."))?,
        ),
    };
    let events = words(fields.get("events")).filter(|_| matches!(edit, Edit::Ban | Edit::Unban));
    let events = events
        .map(|text| text.parse().map_err(|error: String| HttpError::bad(sentence(error))))
        .collect::<Result<_, _>>()?;
    let duration = DURATIONS.into_iter().find(|(seconds, _)| seconds.to_string() == fields.get("seconds"));
    let reason = PublicReason::new(fields.get("reason")).map_err(|error| HttpError::bad(sentence(error)))?;
    let terms = Terms { reason, until: duration.map(|(seconds, _)| clock::now() + seconds) };
    Ok(EditRequest { scope, events, terms, ..EditRequest::new(edit, keys, visit.me()) })
}

fn has_only_events(visit: &Visit) -> bool {
    visit.fields.get("keys").is_empty() && !visit.fields.get("events").is_empty()
}

pub fn submit(visit: &Visit) -> Answer {
    let keys = match typed_keys(visit) {
        Ok(keys) => keys,
        Err(_) if has_only_events(visit) => Default::default(),
        Err(problem) => return people::page_with(visit, Some(&problem)),
    };
    let source = SOURCES.into_iter().find(|source| *source == visit.fields.get("source")).unwrap_or(SOURCES[0]);
    visit.review(Intent::Edit(request(visit, keys)?), source)
}

/// Lifts one entry that the relay key has made.
pub async fn lift(visit: Visit) -> Answer {
    let request = request(&visit, typed_keys(&visit).unwrap_or_default())?;
    let gone = || HttpError::bad("That entry is gone, or is not yours to lift. Please reload this page.");
    let decision = request.delegated_lifts(visit.state()).pop().ok_or_else(gone)?;
    let staff = visit.me();
    let description = match &decision {
        Decision::UnbanKey(key) => format!("Lift the ban on {}", key.to_npub()),
        Decision::DisallowKey(key) => format!("Take back the grant to {}", key.to_npub()),
        Decision::UnbanEvent(id) => format!("Lift the ban on {}", visit.view.snapshot.banned_as(*id)),
        _ => return Err(gone()),
    };
    visit.when_signed(description, move |moderation| moderation.record(staff, &decision).map(|()| None)).await
}
