//! Changes that are not yet published. They are kept here, so that no failure or reload loses one.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

use super::view::{Basis, View};
use crate::admin::block::{BlockRequest, Caught};
use crate::admin::edit::{EditRequest, Prepared, own_document};
use crate::admin::rebase::rebase;
use crate::admin::{AdminError, PendingUpdate, Receipt, follows};
use crate::authority::Refusal;
use crate::event::Key;
use crate::policy::Policy;
use crate::util::bounded::make_room;
use crate::util::secret::random_token;

const MAX_PROPOSALS: usize = 256;
const PROPOSALS_EACH: usize = 32;

/// What someone wants, in a form that can be prepared again if the policy changes.
pub enum Intent {
    Edit(EditRequest),
    Block(BlockRequest),
    Unblock(BlockRequest),
    /// Their own document, as they found it and as they left it.
    Rewrite {
        from: Box<Policy>,
        to: Box<Policy>,
    },
    /// A preset, or an earlier policy.
    Replace(Box<Policy>),
    RestoreFollows,
}

pub struct Proposal {
    pub id: String,
    pub author: Key,
    pub intent: Intent,
    /// What its author saw when they began, if that is known.
    pub began: Option<Basis>,
    /// The page to go back to.
    pub source: String,
    /// The update that was last shown for signing.
    pub shown: Mutex<Option<(Basis, Arc<PendingUpdate>)>>,
    pub receipt: Mutex<Option<Arc<Receipt>>>,
    /// For a block: what its review last showed that it catches.
    pub caught: Mutex<Option<Arc<Caught>>>,
    /// Whether those events were asked to be removed, or why that failed.
    pub removal: Mutex<Option<Result<(), String>>>,
}

impl Intent {
    /// Whether it holds a whole document, to which more can be added before it is signed.
    pub fn is_document(&self) -> bool {
        matches!(self, Self::Rewrite { .. } | Self::Replace(_))
    }

    pub fn basis(&self, view: &View, author: Key) -> Basis {
        view.basis(matches!(self, Self::RestoreFollows).then_some(author))
    }
}

impl Proposal {
    pub fn new(author: Key, intent: Intent, source: &str, view: &View) -> Self {
        let began = Some(intent.basis(view, author));
        Self {
            id: random_token(),
            author,
            intent,
            began,
            source: source.into(),
            shown: Default::default(),
            receipt: Default::default(),
            caught: Default::default(),
            removal: Default::default(),
        }
    }

    pub fn prepare(&self, view: &View) -> Result<Prepared, AdminError> {
        let loaded = &view.loaded;
        let author = self.author;
        let update = match &self.intent {
            Intent::Edit(request) => return request.prepare(loaded),
            Intent::Block(request) => return request.prepare(loaded, author),
            Intent::Unblock(request) => return request.prepare_to_lift(loaded, author),
            Intent::Rewrite { from, to } => {
                let merged = rebase(from, to, &own_document(loaded, author)?);
                PendingUpdate::of_policy(
                    loaded,
                    author,
                    &merged.map_err(|error| AdminError::Invalid(Refusal::Unreadable(error)))?,
                )
            }
            Intent::Replace(_) if loaded.failures().next().is_some() => Err(loaded.unfetched()),
            Intent::Replace(_) if loaded.would_replace_scoped(author) => Err(AdminError::ScopedElsewhere),
            Intent::Replace(policy) => PendingUpdate::of_policy(loaded, author, policy),
            Intent::RestoreFollows => follows::restore(loaded, author),
        };
        Ok(Prepared::Update(Box::new(update?)))
    }

    /// The update with this id, if it was the last one shown and nothing has changed since.
    pub fn still_shown(&self, id: &str, view: &View) -> Option<Arc<PendingUpdate>> {
        let (basis, update) = self.shown.lock().clone()?;
        (basis == self.intent.basis(view, self.author) && update.id().to_string() == id).then_some(update)
    }
}

/// From the least to the most recently used.
#[derive(Default)]
pub struct Proposals(Mutex<VecDeque<Arc<Proposal>>>);

impl Proposals {
    pub fn add(&self, proposal: Proposal) -> Arc<Proposal> {
        let proposal = Arc::new(proposal);
        let mut proposals = self.0.lock();
        make_room(&mut proposals, |other| other.author == proposal.author, PROPOSALS_EACH, MAX_PROPOSALS);
        proposals.push_back(Arc::clone(&proposal));
        proposal
    }

    pub fn get(&self, id: &str, author: Key) -> Option<Arc<Proposal>> {
        let mut proposals = self.0.lock();
        let index = proposals.iter().position(|proposal| proposal.id == id && proposal.author == author)?;
        let proposal = proposals.remove(index)?;
        proposals.push_back(Arc::clone(&proposal));
        Some(proposal)
    }
}
