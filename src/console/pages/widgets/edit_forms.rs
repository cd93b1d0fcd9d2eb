//! The buttons and forms that ban, allow and lift.

use super::layout::action;
use super::signed::signed_action;
use super::words::sentence;
use crate::admin::edit::Edit;
use crate::authority::{Cause, Origin};
use crate::console::pages::Visit;
use crate::event::KeySet;
use crate::limits;
use crate::moderation::relay_key;
use crate::moderation::reports::Subject;
use crate::policy::Scope;
use maud::{Html, html};

use crate::util::clock::{DAY, HOUR};

pub const EDITS: [(Edit, &str, &str); 4] = [
    (Edit::Allow, "allow", "Allow"),
    (Edit::Disallow, "disallow", "Take back"),
    (Edit::Ban, "ban", "Ban"),
    (Edit::Unban, "unban", "Lift the ban"),
];

pub const DURATIONS: [(u64, &str); 4] = [(HOUR, "An hour"), (DAY, "A day"), (7 * DAY, "A week"), (30 * DAY, "30 days")];

/// Its name in a form, and its label.
fn words_for(edit: Edit) -> (&'static str, &'static str) {
    EDITS.into_iter().find(|(own, ..)| *own == edit).map(|(_, name, label)| (name, label)).unwrap_or_default()
}

/// The keys and the events, as a form sends them.
fn as_fields(subjects: &[Subject]) -> [String; 2] {
    let (keys, events): (Vec<_>, Vec<_>) = subjects.iter().partition(|subject| matches!(subject, Subject::Key(_)));
    [keys, events].map(|own| Vec::from_iter(own.into_iter().map(Subject::to_string)).join(","))
}

pub fn edit_button(edit: Edit, subjects: &[Subject], scope: Scope, source: &str, label: Option<&str>) -> Html {
    let (name, own_label) = words_for(edit);
    let [keys, events] = as_fields(subjects);
    let kind = scope.kind().map(|kind| kind.to_string()).unwrap_or_default();
    let fields = [("edit", name), ("keys", &keys), ("events", &events), ("kind", &kind), ("source", source)];
    action("edit", &fields, if edit == Edit::Ban { "danger" } else { "" }, label.unwrap_or(own_label))
}

/// `None` unless the entry behind `cause` is this person's to lift, with their own signature or through the relay key.
pub fn lift_button(visit: &Visit, edit: Edit, subject: Subject, cause: Cause, source: &str) -> Option<Html> {
    let authority = &visit.state().authority;
    let additions = authority.contribution(visit.me()).map(|own| own.event.origin());
    let own = if visit.is_owner() { Some(authority.base.origin) } else { additions };
    match cause.origin {
        _ if !matches!(cause.field, "write_allow" | "write_deny" | "event_deny") => None,
        Origin::Delegated { author, .. } if visit.is_owner() || author == visit.me() => {
            let (name, label) = words_for(edit);
            let [keys, events] = as_fields(&[subject]);
            let has_key = relay_key::named_in(visit.state()).is_ok();
            has_key.then(|| signed_action("lift", &[("edit", name), ("keys", &keys), ("events", &events)], "", label))
        }
        origin => (Some(origin) == own)
            .then(|| edit_button(edit, &[subject], cause.scope.unwrap_or(Scope::Global), source, None)),
    }
}

pub fn reason_box() -> Html {
    html! {
        div.field {
            label for="reason" { "Reason, if you want to give one" }
            input #reason name="reason" maxlength=(limits::REASON_CHARS) aria-describedby="reason-hint";
            span.hint #reason-hint { "It is public: anyone can read it." }
        }
    }
}

pub fn terms_fields() -> Html {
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

/// The keys in a form's box, or what is wrong with them.
pub fn typed_keys(visit: &Visit) -> Result<KeySet, String> {
    match visit.fields.keys("keys") {
        Ok(keys) if keys.is_empty() => Err("Please paste an npub.".into()),
        Ok(keys) => Ok(keys.into_iter().collect()),
        Err(error) => Err(sentence(error)),
    }
}
