//! The checks that keep state or ask outside, in the order that they run.

use std::io;
use std::sync::Arc;

use super::budgets::{Budgets, Charged};
use super::free::FreeContent;
use super::gate::Gates;
use super::lookup::HttpRuntime;
use super::near_duplicate::{NearDuplicates, SketchedText};
use super::nip05::Names;
use super::repeats::{Repeats, Sending};
use super::{Case, Check, Deadline, Scripts};
use crate::Settings;
use crate::decide::{Placement, Request, Snapshot, Source, StatefulChecks, Verdict};
use crate::settings::ExemptRanges;
use crate::telemetry::counters::Counters;

/// By default it asks nothing outside the process, and so serves to replay old events.
#[derive(Default)]
pub struct Chain {
    budgets: Budgets,
    near_duplicates: NearDuplicates,
    repeats: Repeats,
    free: Arc<FreeContent>,
    outside: Option<Outside>,
    exempt_ranges: ExemptRanges,
    /// Those that a user of the library has added.
    custom: Vec<Box<dyn Check>>,
}

struct Outside {
    gates: Gates,
    names: Names,
    scripts: Arc<Scripts>,
}

impl Chain {
    pub fn new(settings: &Settings, scripts: Arc<Scripts>, counters: &Arc<Counters>) -> io::Result<Self> {
        let http_runtime = Arc::new(HttpRuntime::default());
        let gates = Gates::new(settings, &http_runtime, counters);
        let names = Names::new(settings, &http_runtime, counters);
        Ok(Self {
            budgets: Budgets::new(settings, counters)?,
            outside: Some(Outside { gates, names, scripts }),
            exempt_ranges: settings.exempt_ranges.clone(),
            ..Self::default()
        })
    }

    pub fn free_content(&self) -> &Arc<FreeContent> {
        &self.free
    }

    /// For a deletion request that is accepted. Its author may then send the same text again, with a typo mended.
    pub fn forget_deleted(&self, request: &Request<'_>) {
        if request.source == Source::Client {
            self.near_duplicates.forget_deleted(&request.event);
        }
    }

    pub fn add(&mut self, check: Box<dyn Check>) {
        self.custom.push(check);
    }

    /// Prepares for many writes at once.
    #[cfg(feature = "gateway")]
    pub fn expect_bursts(&self) {
        self.budgets.expect_bursts();
    }

    /// Whether the write may have any check to pass.
    #[inline]
    pub fn applies(&self, snapshot: &Snapshot, request: &Request<'_>) -> bool {
        !self.custom.is_empty() || snapshot.may_have_stateful_checks(request)
    }

    #[inline]
    pub fn refusal(
        &self,
        snapshot: &Snapshot,
        request: &Request<'_>,
        tier: Option<Placement>,
        deadline: &Deadline,
    ) -> Option<Verdict> {
        let empty;
        let stateful_checks = match snapshot.stateful_checks(request, tier) {
            Some(stateful_checks) => stateful_checks,
            None if !self.custom.is_empty() => {
                empty = StatefulChecks::default();
                &empty
            }
            None => return None,
        };
        let mut case = Case::new(request, snapshot, stateful_checks, tier, deadline);
        case.is_replayed = self.outside.is_none();
        case.is_from_exempt_range = !self.exempt_ranges.is_empty()
            && case.address().is_some_and(|address| self.exempt_ranges.contains(address));
        if is_copied_lately(&case) {
            // strfry has not checked it yet, and a forged event must count against nobody.
            if let Err(malformed) = request.event.verify() {
                return Some(malformed.into());
            }
            case.is_counted = true;
        }
        self.run(&case).err()
    }

    /// Only what is accepted is remembered.
    fn run(&self, case: &Case<'_>) -> Result<(), Verdict> {
        let mut charged = self.budgets.charge_own(case)?;
        let text = self.near_duplicates.text_of(case);
        let sending = self.repeats.sending_of(case);
        self.judge(case, &mut charged, text.as_ref(), sending.as_ref())
            .inspect_err(|_| self.budgets.forget_content(&charged))?;
        self.budgets.traffic.count(case);
        if case.stateful_checks.vouches_for_sites && case.is_counted && case.is_placed_by_trust() {
            for site in case.sites() {
                self.free.add_link(site, case.request.event.author(), case.request.received_at);
            }
        }
        if let Some(text) = &text {
            self.near_duplicates.remember(case, text);
        }
        if let Some(sending) = &sending {
            self.repeats.remember(case, sending, &self.free);
        }
        Ok(())
    }

    /// The budgets that authors share come last, so that nothing else that is refused draws on them.
    fn judge(
        &self,
        case: &Case<'_>,
        charged: &mut Charged<'_>,
        text: Option<&SketchedText>,
        sending: Option<&Sending>,
    ) -> Result<(), Verdict> {
        self.ask_outside(case)?;
        self.budgets.remember_content(charged)?;
        if let Some(text) = text {
            self.near_duplicates.refuse_if_like_another(case, text)?;
        }
        if let Some(sending) = sending {
            self.repeats.refuse_if_repeated(case, sending, &self.free)?;
        }
        self.budgets.charge_shared(case, &self.free)
    }

    /// The cheap come before the costly.
    fn ask_outside(&self, case: &Case<'_>) -> Result<(), Verdict> {
        let Some(Outside { gates, names, scripts }) = &self.outside else { return Ok(()) };
        gates.check(case).into_result()?;
        names.check(case).into_result()?;
        scripts.check(case).into_result()?;
        self.custom.iter().try_for_each(|check| check.check(case).into_result())
    }
}

/// Whether `check_copied_within` takes it in. What a router sends out has another source.
#[inline]
fn is_copied_lately(case: &Case<'_>) -> bool {
    let Request { event, source, received_at, .. } = case.request;
    let is_lately = |seconds: u64| event.created_at().saturating_add(seconds) >= *received_at;
    matches!(source, Source::Stream | Source::Sync)
        && case.stateful_checks.checks_copied_within.is_some_and(is_lately)
        && !case.snapshot.trusts_source(*source)
}
