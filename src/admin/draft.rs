//! A policy that is not yet signed, tried against the present state.

use std::sync::Arc;

use serde_json::json;

use super::loaded::LoadedState;
use crate::authority::{Contribution, Control, Origin, PolicyEvent, Refusal, Slot, Stamp, kind};
use crate::cli::failure::Failure;
use crate::cli::output;
use crate::event::{Event, EventId, Key};
use crate::limits;
use crate::net::url::RelayUrl;
use crate::policy::{Change, Policy, Warning};
use crate::state::PolicyState;
use crate::util::clock;

/// Stands for the id of a draft.
pub const UNSIGNED: EventId = EventId([0; 32]);

pub struct Draft {
    pub content: String,
    pub created_at: u64,
    /// The relays that it is scoped to. None means all.
    pub scope: Vec<RelayUrl>,
    pub is_base: bool,
    /// What would be in force afterwards.
    pub after: PolicyState,
    pub changes: Vec<Change>,
    pub warnings: Vec<Warning>,
}

impl Draft {
    /// Fails unless `author` may publish `policy`, and it would take effect whole.
    pub fn new(loaded: &LoadedState, author: Key, policy: &Policy) -> Result<Self, Failure> {
        let state = &loaded.state;
        let content = json!(policy).to_string();
        if content.len() > limits::POLICY_EVENT_BYTES {
            return Err(Failure::refused(Refusal::PolicyTooLarge));
        }
        let is_base = state.authority.staff.owners.contains(&author) && !policy.is_extension();
        let slot = Slot::new(kind::POLICY, author);
        let replaced = loaded.events_of(&slot).next().and_then(|(_, json)| Event::parse(json).ok());
        let created_at = date(state, is_base, replaced.as_ref())?;

        let event = Arc::new(PolicyEvent::new(author, Stamp { created_at, id: UNSIGNED }, content.clone()));
        let refused = |refusal| {
            let why = output::naming(&refusal, &state.authority.staff);
            Failure::refused(format_args!("{} may not publish this: {why}", author.to_npub()))
        };
        state.admit(&event).map_err(refused)?;
        // A laptop does not know the server's scripts, and is only warned.
        if state.settings.scripts_dir.is_some() {
            state.confine(&event).map_err(refused)?;
        }
        let mut after = state.with_policies(state.ledger.policies.clone());
        after.insert(Control::Policy(event));
        after.refresh();

        let changes = match state.authority.base.origin {
            _ if !is_base => additions(state, author).changes_to(&additions(&after, author)),
            Origin::Default => Policy::default().changes_to(policy),
            _ => state.authority.base_document().changes_to(policy),
        };
        let mut draft = Self { content, created_at, scope: Vec::new(), is_base, after, changes, warnings: Vec::new() };
        draft.choose_scope(state.settings.url.as_ref(), replaced.as_ref());
        draft.consider(state, author);
        // A base that takes the place of a lost one shows which admins' events went with it.
        let told = loaded.losses(state);
        for loss in loaded.losses(&draft.after).into_iter().filter(|loss| !told.contains(loss)) {
            draft.warn(loss);
        }
        Ok(draft)
    }

    fn warn(&mut self, message: impl Into<String>) {
        self.warnings.push(Warning::new("", message));
    }

    /// Keeps a scope that already takes in this relay, so that its fellows are not dropped.
    fn choose_scope(&mut self, url: Option<&RelayUrl>, replaced: Option<&Event<'_>>) {
        let earlier: Vec<RelayUrl> =
            replaced.iter().flat_map(|event| event.tag_values("relay")).filter_map(|url| url.parse().ok()).collect();
        let names = earlier.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
        self.scope = if url.is_some_and(|url| earlier.contains(url)) {
            earlier.clone()
        } else {
            url.into_iter().cloned().collect()
        };
        match url {
            _ if replaced.is_none() || self.scope == earlier => {}
            Some(url) if earlier.is_empty() => {
                self.warn(format!("your last policy was for every relay, and this is only for {url}"))
            }
            Some(_) => self.warn(format!("relays keep one policy for each author, so this replaces yours for {names}")),
            None => {
                self.warn(format!("your last policy was only for {names}, and without --url this is for every relay"))
            }
        }
    }

    fn consider(&mut self, before: &PolicyState, author: Key) {
        let (was, will_be) = (&before.authority, &self.after.authority);
        let lapsing = was.contributions.iter().map(|contribution| contribution.event.author);
        let lapsing: Vec<Key> = lapsing
            .filter(|admin| will_be.staff.admins.contains(admin) && will_be.contribution(*admin).is_none())
            .collect();
        let standing = self.after.warnings.iter().filter(|warning| self.is_base || !before.warnings.contains(warning));
        let advice = will_be.base.policy.advice().into_iter();
        let advice = advice.filter(|advice| self.is_base && !self.after.warnings.contains(advice));
        self.warnings.extend(standing.cloned().chain(advice));
        for admin in lapsing {
            self.warn(format!("the update of admin {} will lapse, with its grants and bans", admin.to_npub()));
        }
        if self.is_base && was.base.origin == Origin::File {
            self.warn("from now on this overrides the local file, so publish any later change to it");
        }
        if !self.is_base && was.chain.iter().any(|event| event.author == author) {
            self.warn("relays keep one policy for each author, so this replaces your base policy there");
        }
    }
}

/// What the admin adds to the base, as an extension whichever form it has.
pub fn additions(state: &PolicyState, admin: Key) -> Policy {
    let own = state.authority.contribution(admin);
    own.map_or_else(|| Policy { extend: Some(true), ..Policy::default() }, Contribution::as_extension)
}

/// Now, or just after whatever the event must come after, if a clock was ahead.
fn date(state: &PolicyState, is_base: bool, replaced: Option<&Event<'_>>) -> Result<u64, Failure> {
    let authority = &state.authority;
    // Only under a later base does a whole copy lapse, or an extension merely lose entries.
    let rivals = authority.in_force().filter(|_| is_base).map(|event| event.stamp.created_at);
    date_after(rivals.chain(replaced.map(Event::created_at)), authority.base.since)
}

pub fn date_after(earlier: impl IntoIterator<Item = u64>, at_least: u64) -> Result<u64, Failure> {
    let now = clock::now();
    let created_at = earlier.into_iter().map(|date| date.saturating_add(1)).fold(now.max(at_least), u64::max);
    if created_at > now + limits::FUTURE_SECONDS {
        let date = output::date(created_at);
        return Err(Failure::refused(format_args!(
            "this would have to be dated {date}, which is too far ahead; check your clock"
        )));
    }
    Ok(created_at)
}
