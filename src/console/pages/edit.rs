//! The buttons and forms that ban, allow and lift, and where they are sent.

use maud::{Markup, html};

use super::layout::action;
use super::signed::signed_action;
use super::words::sentence;
use super::{Visit, people};
use crate::admin::edit::{Edit, EditRequest};
use crate::authority::{Cause, Origin};
use crate::console::http::{Answer, HttpError, words};
use crate::console::proposals::Intent;
use crate::event::EventId;
use crate::limits;
use crate::moderation::reports::Subject;
use crate::moderation::{Decision, relay_key};
use crate::policy::{PublicReason, Scope, Terms};
use crate::util::clock;
use crate::util::text::excerpt;

const EDITS: [(Edit, &str, &str); 4] = [
    (Edit::Allow, "allow", "Allow"),
    (Edit::Disallow, "disallow", "Take back"),
    (Edit::Ban, "ban", "Ban"),
    (Edit::Unban, "unban", "Lift the ban"),
];
const DURATIONS: [(u64, &str); 4] =
    [(3600, "An hour"), (86_400, "A day"), (7 * 86_400, "A week"), (30 * 86_400, "30 days")];
/// The pages that an edit can come back to.
const SOURCES: [&str; 5] = ["people", "refusals", "reports", "reports/removed", "reports/trash"];

/// Its name in a form, and its label.
fn words_for(edit: Edit) -> (&'static str, &'static str) {
    EDITS.into_iter().find(|(own, ..)| *own == edit).map(|(_, name, label)| (name, label)).unwrap_or_default()
}

/// The keys and the events, as a form sends them.
fn as_fields(subjects: &[Subject]) -> [String; 2] {
    let (keys, events): (Vec<_>, Vec<_>) = subjects.iter().partition(|subject| matches!(subject, Subject::Key(_)));
    [keys, events].map(|own| Vec::from_iter(own.into_iter().map(Subject::to_string)).join(","))
}

pub fn edit_button(edit: Edit, subjects: &[Subject], scope: Scope, source: &str, label: Option<&str>) -> Markup {
    let ((name, own_label), [keys, events]) = (words_for(edit), as_fields(subjects));
    let kind = scope.kind().map(|kind| kind.to_string()).unwrap_or_default();
    let fields = [("edit", name), ("keys", &keys), ("events", &events), ("kind", &kind), ("source", source)];
    action("edit", &fields, if edit == Edit::Ban { "danger" } else { "" }, label.unwrap_or(own_label))
}

/// `None` unless the entry behind `cause` is this person's to lift, with their own signature or through the relay key.
pub fn lift_button(visit: &Visit, edit: Edit, subject: Subject, cause: Cause, source: &str) -> Option<Markup> {
    let authority = &visit.state().authority;
    let additions = authority.contribution(visit.me()).map(|own| own.event.origin());
    let own = if visit.is_owner() { Some(authority.base.origin) } else { additions };
    match cause.origin {
        _ if !matches!(cause.field, "write_allow" | "write_deny" | "event_deny") => None,
        Origin::Delegated { author, .. } if visit.is_owner() || author == visit.me() => {
            let ((name, label), [keys, events]) = (words_for(edit), as_fields(&[subject]));
            let has_key = relay_key::named_in(visit.state()).is_ok();
            has_key.then(|| signed_action("lift", &[("edit", name), ("keys", &keys), ("events", &events)], "", label))
        }
        origin => (Some(origin) == own)
            .then(|| edit_button(edit, &[subject], cause.scope.unwrap_or(Scope::Global), source, None)),
    }
}

pub fn reason_box() -> Markup {
    html! {
        div.field {
            label for="reason" { "Reason, if you want to give one" }
            input #reason name="reason" maxlength=(limits::REASON_CHARS) aria-describedby="reason-hint";
            span.hint #reason-hint { "It is public: anyone can read it." }
        }
    }
}

pub fn terms_fields() -> Markup {
    html! {
        (reason_box())
        div.field {
            label for="seconds" { "For how long" }
            select #seconds name="seconds" {
                option value="" { "For good" }
                @for (seconds, label) in DURATIONS { option value=(seconds) { (label) } }
            }
        }
    }
}

fn request(visit: &Visit, keys: crate::event::KeySet) -> Result<EditRequest, HttpError> {
    let fields = &visit.fields;
    let (edit, ..) =
        EDITS.into_iter().find(|(_, name, _)| *name == fields.get("edit")).ok_or_else(HttpError::not_found)?;
    let scope = match fields.get("kind").trim() {
        "" => Scope::Global,
        kind => Scope::Kind(kind.parse().map_err(|_| HttpError::bad("A kind is a number from 0 to 65535."))?),
    };
    let not_an_id = |text| {
        HttpError::bad(format_args!("“{}” is not an event's id. One begins with note1 or nevent1.", excerpt(text)))
    };
    let events = words(fields.get("events")).filter(|_| matches!(edit, Edit::Ban | Edit::Unban));
    let events = events.map(|text| EventId::parse(text).ok_or_else(|| not_an_id(text))).collect::<Result<_, _>>()?;
    let duration = DURATIONS.into_iter().find(|(seconds, _)| seconds.to_string() == fields.get("seconds"));
    let reason = PublicReason::new(fields.get("reason")).map_err(|error| HttpError::bad(sentence(error)))?;
    let terms = Terms { reason, until: duration.map(|(seconds, _)| clock::now() + seconds) };
    Ok(EditRequest { scope, events, terms, ..EditRequest::new(edit, keys, visit.me()) })
}

fn has_only_events(visit: &Visit) -> bool {
    visit.fields.get("keys").is_empty() && !visit.fields.get("events").is_empty()
}

pub fn submit(visit: &Visit) -> Answer {
    let keys = match people::typed_keys(visit) {
        Ok(keys) => keys,
        Err(_) if has_only_events(visit) => Default::default(),
        Err(problem) => return people::page_with(visit, Some(&problem)),
    };
    let source = SOURCES.into_iter().find(|source| *source == visit.fields.get("source")).unwrap_or(SOURCES[0]);
    visit.review(Intent::Edit(request(visit, keys)?), source)
}

/// Lifts one entry that the relay key has made.
pub async fn lift(visit: Visit) -> Answer {
    let request = request(&visit, people::typed_keys(&visit).unwrap_or_default())?;
    let gone = || HttpError::bad("That entry is gone, or is not yours to lift. Please reload this page.");
    let (decision, staff) = (request.delegated_lifts(visit.state()).pop().ok_or_else(gone)?, visit.me());
    let description = match &decision {
        Decision::UnbanKey(key) => format!("Lift the ban on {}", key.to_npub()),
        Decision::DisallowKey(key) => format!("Take back the grant to {}", key.to_npub()),
        Decision::UnbanEvent(id) => format!("Lift the ban on {}", id.to_note()),
        _ => return Err(gone()),
    };
    visit.when_signed(description, move |moderation| moderation.record(staff, &decision).map(|()| None)).await
}
