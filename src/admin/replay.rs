//! Trying a policy on past events.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use super::draft::Draft;
use super::{AdminError, LoadedState};
use crate::authority::{LocalFile, Policies};
use crate::decide::{Action, Request, Snapshot, Verdict};
use crate::event::Key;
use crate::policy::Policy;
use crate::state::PolicyState;

/// Authors counted exactly. Beyond this the most active are still found, with counts a little low.
const AUTHORS_COUNTED: usize = 50_000;
const AUTHORS_REPORTED: usize = 100;

/// Judges events by two policies, and counts where they differ.
pub struct Replay {
    before: Snapshot,
    after: Snapshot,
    comparison: Comparison,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Judged {
    AdmittedByBoth,
    RefusedByBoth,
    NewlyRefused,
    NewlyAdmitted,
}

#[derive(Default, Serialize)]
pub struct Comparison {
    pub events: u64,
    pub unreadable: u64,
    pub refused_by_both: u64,
    pub newly_refused: Breakdown,
    pub newly_admitted: Breakdown,
}

#[derive(Default, Serialize)]
pub struct Breakdown {
    pub total: u64,
    /// For events newly admitted, the reason that refuses them today.
    pub by_reason: BTreeMap<&'static str, u64>,
    pub by_kind: BTreeMap<u16, u64>,
    pub by_author: BTreeMap<Key, u64>,
    /// False if there were too many authors to count each.
    #[serde(rename = "by_author_is_exact", serialize_with = "negated")]
    pub has_overflowed: bool,
}

fn negated<S: serde::Serializer>(flag: &bool, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bool(!flag)
}

/// Why the rules refuse a write, if they do. Checks that keep state are not run.
pub(super) fn refusal(snapshot: &Snapshot, request: &Request<'_>) -> Option<Verdict> {
    let verdict = snapshot.classify(&request.event).verdict(|| snapshot.decide(request));
    (verdict.action != Action::Accept).then_some(verdict)
}

impl Replay {
    /// Compares the policy in force with `candidate`, as `author`'s event or else as the new base.
    pub async fn of_candidate(
        mut loaded: LoadedState,
        candidate: Policy,
        author: Option<Key>,
    ) -> Result<Self, AdminError> {
        let before = loaded.state.snapshot();
        loaded.state = match author {
            Some(author) => Draft::new(&loaded, author, &candidate)?.after,
            None => with_base(&loaded, candidate)?,
        };
        // The candidate may name lists that nobody has needed so far. No fetched policy may replace it.
        loaded.state.freeze_policies();
        loaded.fetch(&[]).await;
        Ok(Self { before, after: loaded.state.snapshot(), comparison: Comparison::default() })
    }

    pub fn judge(&mut self, request: &Request<'_>) -> Judged {
        let refusals = [&self.before, &self.after].map(|snapshot| refusal(snapshot, request));
        self.comparison.events += 1;
        match refusals {
            [None, None] => Judged::AdmittedByBoth,
            [Some(_), Some(_)] => {
                self.comparison.refused_by_both += 1;
                Judged::RefusedByBoth
            }
            [None, Some(refusal)] => {
                self.comparison.newly_refused.add(request, &refusal);
                Judged::NewlyRefused
            }
            [Some(refusal), None] => {
                self.comparison.newly_admitted.add(request, &refusal);
                Judged::NewlyAdmitted
            }
        }
    }

    /// `unreadable` is how many lines held no event.
    pub fn finish(mut self, unreadable: u64) -> Comparison {
        for breakdown in [&mut self.comparison.newly_refused, &mut self.comparison.newly_admitted] {
            breakdown.by_author = ranked(&breakdown.by_author).take(AUTHORS_REPORTED).collect();
        }
        Comparison { unreadable, ..self.comparison }
    }
}

/// What would be in force if an owner published `candidate` now.
fn with_base(loaded: &LoadedState, mut candidate: Policy) -> Result<PolicyState, AdminError> {
    if candidate.is_extension() {
        return Err(AdminError::ExtensionWithoutAuthor);
    }
    let now = &loaded.state;
    let mut extensions = Policies::default();
    for own in now.authority.contributions.iter().filter(|own| own.is_extension) {
        extensions.insert(Arc::clone(&own.event));
    }
    let mut state = now.with_policies(extensions);
    candidate.owners = candidate.owners.union(&now.authority.staff.roots);
    state.set_file(LocalFile { policy: Arc::new(candidate), changed_at: u64::MAX });
    state.refresh();
    Ok(state)
}

impl Breakdown {
    fn add(&mut self, request: &Request<'_>, refusal: &Verdict) {
        self.total += 1;
        *self.by_reason.entry(refusal.reason()).or_default() += 1;
        *self.by_kind.entry(request.event.kind()).or_default() += 1;
        *self.by_author.entry(request.event.author()).or_default() += 1;
        // Misra and Gries's count of frequent items.
        if self.by_author.len() > AUTHORS_COUNTED {
            self.has_overflowed = true;
            for events in self.by_author.values_mut() {
                *events -= 1;
            }
            self.by_author.retain(|_, events| *events > 0);
        }
    }
}

/// The largest counts first.
pub fn ranked<K: Copy>(counts: &BTreeMap<K, u64>) -> impl Iterator<Item = (K, u64)> + use<K> {
    let mut rows: Vec<_> = counts.iter().map(|(key, events)| (*key, *events)).collect();
    rows.sort_by_key(|(_, events)| std::cmp::Reverse(*events));
    rows.into_iter()
}
