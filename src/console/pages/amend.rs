//! Changes to the owners' policy that a page offers in one click: the index relays, a better preset, and letting present users in.

use maud::{Html, html};

use super::Visit;
use super::widgets::layout::action;
use super::widgets::words::sentence;
use crate::admin::edit::own_document;
use crate::admin::preset::{INDEX_RELAYS, Preset};
use crate::console::http::{Answer, HttpError, words};
use crate::console::proposals::{Intent, Proposal};
use crate::event::KeySet;
use crate::policy::{Edit, Policy, Scope, Terms};
use crate::state::PolicyState;

pub fn add_index_relays(policy: &mut Policy) {
    policy.lookup_relays.extend(INDEX_RELAYS.iter().filter_map(|url| url.parse().ok()));
}

/// Whether this person could add the index relays to the policy of `state`, and the server would use them.
pub fn may_offer_index_relays(visit: &Visit, state: &PolicyState) -> bool {
    visit.is_owner() && state.settings.discovered_relays > 0 && state.authority.base.policy.lookup_relays.is_empty()
}

pub fn about_index_relays() -> String {
    format!("They are {}. charter only reads from them.", INDEX_RELAYS.join(" and "))
}

/// `draft` is the change under review, or empty.
pub fn index_relays_offer(draft: &str) -> Html {
    html! {
        (action("index-relays", &[("draft", draft)], "", "Look on the public index relays"))
        span.hint { (about_index_relays()) }
    }
}

pub fn index_relays(visit: &Visit) -> Answer {
    amend(visit, add_index_relays)
}

/// Nothing unless the policy comes from a preset that has since been improved.
pub fn preset_offer(visit: &Visit) -> Html {
    let Some(preset) = Preset::to_take_up(&visit.state().authority.base.policy) else { return html! {} };
    html! {
        section.card #preset {
            h2 { "A better preset" }
            p { (sentence(preset.offer())) " Taking it up keeps the staff, the bans and all else that the owners have changed." }
            @if visit.is_owner() {
                (action("preset", &[("name", preset.name())], "", "Review the difference"))
            } @else {
                p.hint { "An owner can take it up here, with one signature." }
            }
        }
    }
}

pub fn take_up_preset(visit: &Visit) -> Answer {
    let preset = Preset::named(visit.fields.get("name")).ok_or_else(HttpError::not_found)?;
    let updated = preset.for_owner(&visit.view.loaded, visit.me())?;
    amend(visit, |policy| *policy = updated)
}

pub fn let_in(visit: &Visit) -> Answer {
    let keys: Result<KeySet, _> = visit.fields.all("keys").into_iter().flat_map(words).map(str::parse).collect();
    let keys = keys.map_err(|error: crate::event::KeyError| HttpError::bad(sentence(error)))?;
    amend(visit, |policy| {
        let base = policy.clone();
        policy.edit_keys(Edit::Allow, Scope::Global, &keys, &Terms::default(), &base);
    })
}

/// Makes one more change to the draft that the form names, or else to the policy in force, and reviews the result.
pub(super) fn amend(visit: &Visit, change: impl FnOnce(&mut Policy)) -> Answer {
    if !visit.is_owner() {
        return Err(HttpError::bad("Only an owner can change that."));
    }
    let changed = |policy: &Policy| {
        let mut policy = Box::new(policy.clone());
        change(&mut policy);
        policy
    };
    let id = visit.fields.get("draft");
    if id.is_empty() {
        let own = own_document(&visit.view.loaded, visit.me())?;
        return visit.review(Intent::Rewrite { to: changed(&own), from: own.into() }, "");
    }
    let gone = || HttpError::bad("This change is no longer kept. Please make it again.");
    let draft = visit.console.proposals.get(id, visit.me()).ok_or_else(gone)?;
    let intent = match &draft.intent {
        Intent::Replace(policy) => Intent::Replace(changed(policy)),
        Intent::Rewrite { from, to } => Intent::Rewrite { from: from.clone(), to: changed(to) },
        Intent::Edit(_) | Intent::Block(_) | Intent::Unblock(_) | Intent::RestoreFollows => return Err(gone()),
    };
    let amended =
        Proposal { began: draft.began.clone(), ..Proposal::new(visit.me(), intent, &draft.source, &visit.view) };
    Ok(crate::console::http::go_to(&format!("review/{}", visit.console.proposals.add(amended).id)))
}
