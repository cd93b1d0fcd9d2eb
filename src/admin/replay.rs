//! Trying a policy on past events.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;

use super::draft::Draft;
use super::{AdminError, AdminWarning, LoadedState, tier};
use crate::authority::{LocalFile, Policies};
use crate::checks::{ActiveDays, Chain, Deadline};
use crate::decide::{Action, Request, Snapshot, Verdict};
use crate::event::Key;
use crate::limits;
use crate::policy::Policy;
use crate::policy::TierName;
use crate::state::PolicyState;
use crate::store::state_dir::StateDir;

/// Authors counted exactly. Beyond this the most active are still found, with counts a little low.
const AUTHORS_COUNTED: usize = 50_000;
const AUTHORS_REPORTED: usize = 100;

/// Judges events by two policies, and counts where they differ.
pub struct Replay {
    before: Trial,
    after: Trial,
    comparison: Comparison,
    /// The latest time so far, and how many events came long before it.
    clock: u64,
    out_of_order: u64,
}

/// One policy, with what it has remembered so far.
pub(super) struct Trial {
    pub snapshot: Snapshot,
    active_days: ActiveDays,
    /// `None` if the checks that keep state are not run.
    chain: Option<Chain>,
}

impl Trial {
    /// It goes by the active days that are on record.
    pub fn stateless(state: &PolicyState) -> Self {
        let snapshot = state.snapshot();
        Self { active_days: tier::active_days(state, &snapshot), snapshot, chain: None }
    }

    /// It begins with nothing remembered, and counts active days as the events go by.
    fn stateful(state: &PolicyState) -> Self {
        let active_days = ActiveDays::new(&StateDir::new(&state.settings.state));
        Self { snapshot: state.snapshot(), active_days, chain: Some(Chain::default()) }
    }

    pub fn verdict(&self, request: &Request<'_>) -> Verdict {
        let snapshot = &self.snapshot;
        let judge = |request: &Request<'_>| {
            let tier = self.active_days.place(snapshot, request);
            let verdict = snapshot.decide(request, tier);
            let Some(chain) = self.chain.as_ref().filter(|_| verdict.action == Action::Accept) else { return verdict };
            if let Some(refusal) = chain.refusal(snapshot, request, tier, &Deadline::default()) {
                return snapshot.present(request, tier, refusal);
            }
            self.active_days.count(snapshot, request);
            verdict
        };
        snapshot.classify(&request.event).verdict(|| snapshot.with_fallback(request, judge))
    }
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
    /// What the candidate does, in the order of its tiers.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tiers: Vec<TierTally>,
    #[serde(skip)]
    pub warning: Option<AdminWarning>,
}

#[derive(Serialize)]
pub struct TierTally {
    pub name: TierName,
    pub events: u64,
    pub refused_by_reason: BTreeMap<&'static str, u64>,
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

impl Replay {
    /// Compares the policy in force with `candidate`, as `author`'s event or else as the new base.
    pub async fn of_candidate(
        mut loaded: LoadedState,
        candidate: Policy,
        author: Option<Key>,
        is_stateful: bool,
    ) -> Result<Self, AdminError> {
        let trial = if is_stateful { Trial::stateful } else { Trial::stateless };
        let before = trial(&loaded.state);
        loaded.state = match author {
            Some(author) => Draft::new(&loaded, author, &candidate)?.after,
            None => with_base(&loaded, candidate)?,
        };
        // The candidate may name lists that nobody has needed so far. No fetched policy may replace it.
        loaded.state.freeze_policies();
        loaded.fetch(&[]).await;
        let after = trial(&loaded.state);
        let tiers =
            after.snapshot.tier_names().map(|name| TierTally { name, events: 0, refused_by_reason: BTreeMap::new() });
        let comparison = Comparison { tiers: tiers.collect(), ..Comparison::default() };
        Ok(Self { before, after, comparison, clock: 0, out_of_order: 0 })
    }

    pub fn judge(&mut self, request: &Request<'_>) -> Judged {
        let [before, after] = [&self.before, &self.after].map(|trial| trial.verdict(request));
        self.comparison.events += 1;
        self.clock = self.clock.max(request.received_at);
        self.out_of_order += u64::from(self.clock - request.received_at > limits::OUT_OF_ORDER_SECONDS);
        if let Some(tally) = after.tier.and_then(|tier| self.comparison.tiers.get_mut(usize::from(tier.index))) {
            tally.events += 1;
            if after.action != Action::Accept {
                *tally.refused_by_reason.entry(after.reason()).or_default() += 1;
            }
        }
        match [before, after].map(|verdict| (verdict.action != Action::Accept).then_some(verdict)) {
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
        let warning = (self.after.chain.is_some() && self.out_of_order > 0)
            .then_some(AdminWarning::OutOfOrder(self.out_of_order));
        Comparison { unreadable, warning, ..self.comparison }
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
