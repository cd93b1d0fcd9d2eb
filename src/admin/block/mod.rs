//! Answering a wave with one signature: blocking texts and sites, banning keys and trusting others.

mod caught;

use std::collections::BTreeSet;

pub use self::caught::{Caught, CaughtEvent};
use super::edit::{Edit, EditRequest, Prepared, Unchanged, draft_of_edit, own_document};
use super::{AdminError, AdminWarning, LoadedState};
use crate::authority::Authority;
use crate::decide::Snapshot;
use crate::event::{Key, KeySet};
use crate::moderation::purge::Target;
use crate::policy::{Blocklist, Field, Place, Policy, SampleId, Samples, Scope, Sites};
use crate::util::text::has_secret;

#[derive(Clone)]
pub struct BlockRequest {
    texts: Samples,
    sites: Sites,
    ban: KeySet,
    trust: KeySet,
}

#[derive(Debug, thiserror::Error)]
pub enum BlockError {
    #[error("nothing is chosen to block, ban or trust")]
    Empty,
    #[error(
        "a text needs {} letters beside its links and mentions; block its site, or put it in deny_words",
        crate::content::MIN_LETTERS
    )]
    ShortText,
    #[error("the text holds a secret key, and a sample is public")]
    Secret,
    #[error("\"{}\" is not a site's name, such as example.com", crate::util::text::excerpt(.0))]
    NoSite(String),
    #[error("{} cannot be both trusted and banned", .0.to_npub())]
    TrustedAndBanned(Key),
}

impl BlockRequest {
    pub fn new(texts: &[&str], sites: &[&str], ban: KeySet, trust: KeySet) -> Result<Self, BlockError> {
        if texts.is_empty() && sites.is_empty() && ban.is_empty() && trust.is_empty() {
            return Err(BlockError::Empty);
        }
        if let Some(key) = ban.iter().find(|key| trust.contains(key)) {
            return Err(BlockError::TrustedAndBanned(key));
        }
        if texts.iter().copied().any(has_secret) {
            return Err(BlockError::Secret);
        }
        let name = |typed: &&str| Sites::name_in(typed).ok_or_else(|| BlockError::NoSite((*typed).into()));
        let sites: BTreeSet<String> = sites.iter().map(name).collect::<Result<_, _>>()?;
        Ok(Self {
            texts: Samples::new(texts.iter().copied().map(Samples::form_of).collect()).ok_or(BlockError::ShortText)?,
            sites: Sites::new(sites).ok_or(BlockError::Empty)?,
            ban,
            trust,
        })
    }

    /// What may be removed from the relay along with it.
    pub fn targets(&self) -> Vec<Target> {
        let texts = self.texts.entries().iter().map(|text| Target::Text(SampleId::of(text)));
        let sites = self.sites.entries().iter().cloned().map(Target::Site);
        self.ban.iter().map(Target::Key).chain(texts).chain(sites).collect()
    }

    pub fn has_text(&self, text: &str) -> bool {
        self.texts.entries().contains(&Samples::form_of(text))
    }

    pub fn trusts(&self, key: &Key) -> bool {
        self.trust.contains(key)
    }

    pub fn prepare(&self, loaded: &LoadedState, author: Key) -> Result<Prepared, AdminError> {
        let state = &loaded.state;
        let own = own_document(loaded, author)?;
        let before = state.snapshot();
        let edits =
            [(Edit::Ban, &self.ban), (Edit::Allow, &self.trust)].into_iter().filter(|(_, keys)| !keys.is_empty());
        let edits = Vec::from_iter(edits.map(|(edit, keys)| EditRequest::new(edit, keys.clone(), author)));
        let mut edited = own.clone();
        for edit in &edits {
            edit.apply_to(&mut edited, state, &before)?;
        }
        add_entries(&mut edited, &self.texts, &state.authority);
        add_entries(&mut edited, &self.sites, &state.authority);
        if edited == own {
            return Ok(Prepared::Unchanged(unchanged(&edits, loaded, &before)));
        }
        let mut draft = draft_of_edit(loaded, author, &edited, &before)?;
        for edit in &edits {
            edit.add_warnings(&mut draft, loaded);
        }
        let trusted = self.ban.iter().filter(|key| before.trusts(key, before.place_key(key, 0)));
        draft.warnings.extend(trusted.map(AdminWarning::BansTrusted));
        if !self.texts.is_off() {
            draft.warnings.push(AdminWarning::PublicSample);
        }
        if !draft.is_base {
            draft
                .warnings
                .extend(unreached(&self.texts, &state.authority).chain(unreached(&self.sites, &state.authority)));
        }
        Ok(Prepared::Update(Box::new(draft.into())))
    }

    /// Takes its texts and sites out of the author's own document.
    pub fn prepare_to_lift(&self, loaded: &LoadedState, author: Key) -> Result<Prepared, AdminError> {
        let own = own_document(loaded, author)?;
        let before = loaded.state.snapshot();
        let mut edited = own.clone();
        remove_entries(&mut edited, &self.texts);
        remove_entries(&mut edited, &self.sites);
        let still_blocked = |snapshot: &Snapshot| {
            let targets = self.targets().into_iter().filter(|target| target.is_shut_out(snapshot));
            Vec::from_iter(targets.map(AdminWarning::StillBlocked))
        };
        if edited == own {
            let warnings = still_blocked(&before);
            return Ok(Prepared::Unchanged(Unchanged {
                is_achieved: warnings.is_empty(),
                standings: Vec::new(),
                warnings,
            }));
        }
        let mut draft = draft_of_edit(loaded, author, &edited, &before)?;
        draft.warnings.extend(still_blocked(&draft.after.snapshot()));
        Ok(Prepared::Update(Box::new(draft.into())))
    }
}

fn unchanged(edits: &[EditRequest], loaded: &LoadedState, snapshot: &Snapshot) -> Unchanged {
    let mut all = Unchanged { is_achieved: true, standings: Vec::new(), warnings: Vec::new() };
    for own in edits.iter().map(|edit| edit.unchanged(loaded, snapshot)) {
        all.is_achieved &= own.is_achieved;
        all.standings.extend(own.standings);
        all.warnings.extend(own.warnings);
    }
    all
}

/// The global rule, and each rule whose own list would hide the global one. An empty list is an exemption, and stays one.
fn places_with<List: Blocklist>(document: &Policy) -> Vec<Place> {
    let with_entries =
        document.rules_with_tiers().filter(|(_, rule)| List::of(rule).is_some_and(|list| !list.is_off()));
    let global = Place { tier: None, scope: Scope::Global };
    [global].into_iter().chain(with_entries.map(|(place, _)| place).filter(|place| *place != global)).collect()
}

fn add_entries<List: Blocklist>(document: &mut Policy, entries: &List, authority: &Authority) {
    // An admin adds only what the owners lack.
    let inherited = List::of(&authority.base.policy.global).filter(|_| document.is_extension());
    let Some(entries) = entries.beyond(inherited) else { return };
    for place in places_with::<List>(document) {
        let list = List::of_mut(document.rule_at_mut(place));
        *list = list.as_ref().map_or_else(|| Some(entries.clone()), |old| old.union(&entries));
    }
}

fn remove_entries<List: Blocklist>(document: &mut Policy, entries: &List) {
    for place in places_with::<List>(document) {
        let list = List::of_mut(document.rule_at_mut(place));
        if let Some(old) = list.as_ref().filter(|old| !old.is_off()) {
            *list = old.beyond(Some(entries));
        }
    }
}

/// An admin's global list does not reach a kind for which the owners keep a list.
fn unreached<List: Blocklist>(entries: &List, authority: &Authority) -> impl Iterator<Item = AdminWarning> {
    let with_own = authority.base.policy.rules.iter().filter(|(_, rule)| !entries.is_off() && List::of(rule).is_some());
    with_own.map(|(scope, _)| AdminWarning::OwnersListWins(scope, List::FIELD))
}
