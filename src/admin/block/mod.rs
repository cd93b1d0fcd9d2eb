//! Answering a wave with one signature: blocking texts and sites, banning keys and trusting others.

mod caught;

use std::collections::BTreeSet;

pub use self::caught::{Caught, CaughtEvent};
use super::edit::{Edit, EditRequest, Prepared, Unchanged, draft_of_edit, own_document};
use super::{AdminError, AdminWarning, LoadedState};
use crate::authority::Authority;
use crate::content::Sketch;
use crate::decide::{Block, Snapshot};
use crate::event::{Key, KeySet};
use crate::moderation::purge::Target;
use crate::policy::{Blocklist, Field, Passages, Place, Policy, SampleId, Samples, Scope, Sites};
use crate::util::text::has_secret;

#[derive(Clone)]
pub struct BlockRequest {
    texts: Samples,
    passages: Passages,
    sites: Sites,
    ban: KeySet,
    trust: KeySet,
}

#[derive(Debug, thiserror::Error)]
pub enum BlockError {
    #[error("nothing is chosen to block, ban or trust")]
    Empty,
    #[error("a text needs a letter or a link; put anything else in deny_words")]
    NoLetters,
    #[error("the text holds a secret key, and a sample is public")]
    Secret,
    #[error("\"{}\" is not a site's name, such as example.com", crate::util::text::excerpt(.0))]
    NoSite(String),
    #[error("{} cannot be both trusted and banned", .0.to_npub())]
    TrustedAndBanned(Key),
}

impl BlockRequest {
    /// A sample that is too short to be compared becomes a passage.
    pub fn new(blocks: &[Block], ban: KeySet, trust: KeySet) -> Result<Self, BlockError> {
        if blocks.is_empty() && ban.is_empty() && trust.is_empty() {
            return Err(BlockError::Empty);
        }
        if let Some(key) = ban.iter().find(|key| trust.contains(key)) {
            return Err(BlockError::TrustedAndBanned(key));
        }
        let [mut texts, mut passages, mut sites] = [const { BTreeSet::new() }; 3];
        for block in blocks {
            let form = Samples::form_of(block.text());
            match block {
                Block::Site(typed) => {
                    sites.insert(Sites::name_in(typed).ok_or_else(|| BlockError::NoSite(typed.into()))?)
                }
                _ if has_secret(block.text()) => return Err(BlockError::Secret),
                Block::Like(_) if Sketch::of(&form).is_some() => texts.insert(form),
                Block::Like(_) | Block::Passage(_) => passages.insert(form),
            };
        }
        Ok(Self {
            texts: Samples::new(texts).ok_or(BlockError::NoLetters)?,
            passages: Passages::new(passages).ok_or(BlockError::NoLetters)?,
            sites: Sites::new(sites).ok_or(BlockError::Empty)?,
            ban,
            trust,
        })
    }

    pub fn blocks(&self) -> impl Iterator<Item = Block> {
        let texts = self.texts.entries().iter().cloned().map(Block::Like);
        let passages = self.passages.entries().iter().cloned().map(Block::Passage);
        texts.chain(passages).chain(self.sites.entries().iter().cloned().map(Block::Site))
    }

    /// The same keys, with other blocks.
    pub fn with_blocks(&self, blocks: &[Block]) -> Result<Self, BlockError> {
        Self::new(blocks, self.ban.clone(), self.trust.clone())
    }

    /// What may be removed from the relay along with it.
    pub fn targets(&self) -> Vec<Target> {
        let target = |block| match block {
            Block::Like(text) | Block::Passage(text) => Target::Text(SampleId::of(&text)),
            Block::Site(site) => Target::Site(site),
        };
        self.ban.iter().map(Target::Key).chain(self.blocks().map(target)).collect()
    }

    pub fn has_text(&self, text: &str) -> bool {
        let form = Samples::form_of(text);
        self.texts.entries().contains(&form) || self.passages.entries().contains(&form)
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
        add_entries(&mut edited, &self.passages, &state.authority);
        add_entries(&mut edited, &self.sites, &state.authority);
        if edited == own {
            return Ok(Prepared::Unchanged(unchanged(&edits, loaded, &before)));
        }
        let mut draft = draft_of_edit(loaded, author, &edited, &before)?;
        for edit in &edits {
            edit.add_warnings(&mut draft, loaded);
        }
        let trusted = self.ban.iter().filter(|key| before.trusts_key(key));
        draft.warnings.extend(trusted.map(AdminWarning::BansTrusted));
        if !(self.texts.is_off() && self.passages.is_off()) {
            draft.warnings.push(AdminWarning::PublicSample);
        }
        if !draft.is_base {
            draft.warnings.extend(unreached(&self.texts, &state.authority));
            draft.warnings.extend(unreached(&self.passages, &state.authority));
            draft.warnings.extend(unreached(&self.sites, &state.authority));
        }
        Ok(Prepared::Update(Box::new(draft.into())))
    }

    /// Takes its texts and sites out of the author's own document.
    pub fn prepare_to_lift(&self, loaded: &LoadedState, author: Key) -> Result<Prepared, AdminError> {
        let own = own_document(loaded, author)?;
        let before = loaded.state.snapshot();
        let mut edited = own.clone();
        // A text goes from both lists, whichever it was given for.
        let mut texts = self.texts.entries() | self.passages.entries();
        if let Some(passages) = Passages::new(texts.clone()) {
            remove_entries(&mut edited, &passages);
        }
        texts.retain(|text| Sketch::of(text).is_some());
        if let Some(samples) = Samples::new(texts) {
            remove_entries(&mut edited, &samples);
        }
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
