//! A policy that is not yet signed, tried against the present state.

use std::sync::Arc;

use serde_json::json;

use super::{AdminError, AdminWarning, LoadedState};
use crate::authority::{Contribution, Control, Origin, PolicyEvent, Refusal, Slot, Stamp, kind};
use crate::event::{Event, EventId, Key};
use crate::limits;
use crate::net::url::RelayUrl;
use crate::policy::{Change, Policy};
use crate::retention::RetentionTerms;
use crate::state::PolicyState;
use crate::util::clock;

/// Stands for the id of a draft.
pub const UNSIGNED: EventId = EventId([0; 32]);
/// About the most that a default strfry takes: inside a signer's encrypted call, and as an event by itself.
const USUAL_SIZE_LIMITS: [usize; 2] = [32 << 10, 60 << 10];

pub struct Draft {
    pub author: Key,
    pub content: String,
    pub created_at: u64,
    /// The relays that it is scoped to. None means all.
    pub scope: Vec<RelayUrl>,
    pub is_base: bool,
    /// What would be in force afterwards.
    pub after: PolicyState,
    pub changes: Vec<Change>,
    pub warnings: Vec<AdminWarning>,
}

impl Draft {
    /// Fails unless `author` may publish `policy`, and it would take effect whole.
    pub fn new(loaded: &LoadedState, author: Key, policy: &Policy) -> Result<Self, AdminError> {
        let state = &loaded.state;
        let policy = &policy.clone().with_copies_marked();
        let content = json!(policy).to_string();
        if content.len() > limits::POLICY_EVENT_BYTES {
            return Err(AdminError::Invalid(Refusal::PolicyTooLarge));
        }
        let is_base = state.authority.staff.owners.contains(&author) && !policy.is_extension();
        let slot = Slot::new(kind::POLICY, author);
        let replaced = loaded.events_of(&slot).next().and_then(|(_, json)| Event::parse(json).ok());
        let created_at = date(state, is_base, replaced.as_ref())?;

        let stamp = Stamp { created_at, id: UNSIGNED };
        let event = Control::Policy(Arc::new(PolicyEvent::new(author, stamp, content.clone())));
        match state.admit(&event) {
            Ok(()) => {}
            // A laptop does not know the server's scripts, and is only warned.
            Err(Refusal::Script(_)) if state.settings.scripts_dir.is_none() => {}
            Err(refusal) => {
                let staff = state.authority.staff.clone().into();
                return Err(AdminError::NotAllowed { author, refusal: refusal.into(), staff });
            }
        }
        let mut after = state.clone();
        after.insert(event);
        after.refresh();
        // A laptop lacks what the server has, so what a signed policy asks for already is taken to work there.
        let failed_before = state.why_every_write_fails().filter(|_| state.authority.base.origin.event().is_some());
        if let Some(why) = after.why_every_write_fails().filter(|why| is_base && Some(why) != failed_before.as_ref()) {
            return Err(AdminError::EveryWriteFails(why));
        }

        let changes = match state.authority.base.origin {
            _ if !is_base => additions(state, author).changes_to(&additions(&after, author)),
            Origin::Default => Policy::default().changes_to(policy),
            _ => state.authority.base_document().changes_to(policy),
        };
        let mut draft = Self {
            author,
            content,
            created_at,
            scope: Default::default(),
            is_base,
            after,
            changes,
            warnings: Default::default(),
        };
        draft.choose_scope(&state.settings.urls(), replaced.as_ref());
        draft.warn_of_size(replaced.as_ref());
        draft.warn_of_effects(state);
        // A base that takes the place of a lost one shows which admins' events went with it.
        let told = loaded.lost(state);
        draft.warnings.extend(loaded.lost(&draft.after).into_iter().filter(|lost| !told.contains(lost)));
        Ok(draft)
    }

    /// Keeps a scope that already takes in this relay, so that the others in it are not dropped.
    fn choose_scope(&mut self, urls: &[RelayUrl], replaced: Option<&Event<'_>>) {
        let url = urls.first();
        let earlier: Vec<RelayUrl> =
            replaced.iter().flat_map(|event| event.tag_values("relay")).filter_map(|url| url.parse().ok()).collect();
        self.scope = if urls.iter().any(|url| earlier.contains(url)) {
            earlier.clone()
        } else {
            url.into_iter().cloned().collect()
        };
        self.warnings.push(match url {
            _ if replaced.is_none() || self.scope == earlier => return,
            Some(url) if earlier.is_empty() => AdminWarning::ScopeNarrows(url.clone()),
            Some(_) => AdminWarning::ScopeMoves(earlier),
            None => AdminWarning::ScopeWidens(earlier),
        });
    }

    /// Only as it outgrows a limit, so that an owner who has raised it is not told at every change.
    fn warn_of_size(&mut self, replaced: Option<&Event<'_>>) {
        let sizes = replaced.map_or(0, |event| event.content().len())..self.content.len();
        if USUAL_SIZE_LIMITS.iter().any(|limit| sizes.contains(limit)) {
            self.warnings.push(AdminWarning::LargePolicy(sizes.end as u64));
        }
    }

    fn warn_of_effects(&mut self, before: &PolicyState) {
        let was = &before.authority;
        let will_be = &self.after.authority;
        let standing = self.after.warnings.iter().filter(|warning| self.is_base || !before.warnings.contains(warning));
        let advice = will_be.base.policy.advice().into_iter();
        let advice = advice.filter(|advice| self.is_base && !self.after.warnings.contains(advice));
        self.warnings.extend(standing.cloned().chain(advice).map(AdminWarning::Policy));
        for relay_key in was.base.policy.relay_keys.without(&will_be.base.policy.relay_keys) {
            let has_signed =
                was.delegated().any(|part| part.event.author == relay_key && part.additions != Policy::default());
            self.warnings.extend(has_signed.then_some(AdminWarning::RelayKeyLapses(relay_key)));
        }
        self.warnings.extend(AdminWarning::of_invited(before, &self.after));
        self.warnings.extend(AdminWarning::of_deletions(before, &self.after, self.author));
        if RetentionTerms::of(&will_be.base.policy).are_shorter_than(&RetentionTerms::of(&was.base.policy)) {
            self.warnings.push(AdminWarning::RetentionStarts);
        }
        let contributors = was.staff.admins.iter().filter(|admin| was.contribution(*admin).is_some());
        let lapsing =
            contributors.filter(|admin| will_be.staff.admins.contains(admin) && will_be.contribution(*admin).is_none());
        self.warnings.extend(lapsing.map(AdminWarning::AdminLapses));
        if self.is_base && was.base.origin == Origin::File {
            self.warnings.push(AdminWarning::OverridesFile);
        }
        if !self.is_base && was.chain.iter().any(|event| event.author == self.author) {
            self.warnings.push(AdminWarning::ReplacesOwnBase);
        }
    }
}

/// What the admin adds to the base, as an extension whichever form it has.
pub fn additions(state: &PolicyState, admin: Key) -> Policy {
    let own = state.authority.contribution(admin);
    own.map_or_else(Policy::empty_extension, Contribution::as_extension)
}

/// Now, or just after whatever the event must come after, if a clock was ahead.
fn date(state: &PolicyState, is_base: bool, replaced: Option<&Event<'_>>) -> Result<u64, AdminError> {
    let authority = &state.authority;
    // Only under a later base does a whole copy lapse, or an extension merely lose entries.
    let rivals = authority.signed_in_force().filter(|_| is_base).map(|event| event.stamp.created_at);
    date_after(rivals.chain(replaced.map(Event::created_at)), authority.base.since)
}

pub fn date_after(earlier: impl IntoIterator<Item = u64>, at_least: u64) -> Result<u64, AdminError> {
    let now = clock::now();
    let created_at = earlier.into_iter().map(|date| date.saturating_add(1)).fold(now.max(at_least), u64::max);
    if created_at > now + limits::FUTURE_SECONDS { Err(AdminError::TooFarAhead(created_at)) } else { Ok(created_at) }
}
