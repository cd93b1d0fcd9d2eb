//! `rate_limits` and `rate_limit`, by the generic cell rate algorithm: each budget is one number,
//! the time at which it will be whole again.

use parking_lot::Mutex;

use super::table::Table;
use super::{Case, Check, Ruling};
use crate::decide::{Cause, Reason, Source, Verdict};
use crate::net::address::network;
use crate::policy::Per;

const SECOND: u64 = 1_000_000_000;

/// How long an event counts as a repeat.
const REPEAT_SECONDS: u64 = 86_400;

#[derive(Default)]
pub struct Rates(Mutex<Tables>);

#[derive(Default)]
struct Tables {
    budgets: Table<()>,
    /// The events that their authors have paid for.
    paid: Table<()>,
}

struct Charge {
    budget: u64,
    /// Anyone can send an author's event again, so repeats draw only on this twin of their budget.
    for_repeats: Option<u64>,
    /// Both in nanoseconds of refilling.
    cost: u64,
    capacity: u64,
    cause: Cause,
}

impl Check for Rates {
    fn check(&self, case: &Case<'_>) -> Ruling {
        let (request, stateful_checks) = (case.request, case.stateful_checks);
        // A copied event's signature is not checked yet, so it must not spend its supposed author's budget.
        if case.is_staff
            || request.source != Source::Client
            || (stateful_checks.rate_limits.is_none() && stateful_checks.bytes_per_second.is_none())
        {
            return Ruling::PASS;
        }
        let (author, now) = (request.event.author(), request.received_at.saturating_mul(SECOND));
        let size = stateful_checks.bytes_per_second.map(|_| request.event.to_json().len() as u64);
        let Tables { budgets, paid } = &mut *self.0.lock();
        let mut charges = Vec::new();
        if let Some((limits, cause)) = &stateful_checks.rate_limits {
            charges.extend(limits.0.iter().map(|limit| {
                let who = if limit.per == Per::Ip { Err(request.address().map(network)) } else { Ok(author) };
                let budget = budgets.fingerprint((cause.scope, limit, who));
                let cost = limit.seconds.saturating_mul(SECOND) / limit.events;
                let for_repeats = who.is_ok().then(|| budgets.fingerprint(budget));
                Charge { budget, for_repeats, cost, capacity: cost * limit.events, cause: *cause }
            }));
        }
        charges.extend(stateful_checks.bytes_per_second.zip(size).map(|((rate, cause), size)| {
            let (budget, cost) = (budgets.fingerprint((cause.scope, rate, author)), size.saturating_mul(SECOND) / rate);
            Charge { budget, for_repeats: Some(budgets.fingerprint(budget)), cost, capacity: SECOND, cause }
        }));
        let event = paid.fingerprint((author, request.event.id()));
        if paid.get(event).is_some_and(|(until, ())| request.received_at < until) {
            charges.iter_mut().for_each(|charge| charge.budget = charge.for_repeats.take().unwrap_or(charge.budget));
        }

        // All or nothing, so that a refused event spends nothing.
        let owed = |budgets: &Table<()>, budget| budgets.get(budget).map_or(0, |(until, ())| until.saturating_sub(now));
        for charge in &charges {
            // An event larger than a whole budget passes when the budget is whole, and leaves a debt.
            let wait = owed(budgets, charge.budget).saturating_sub(charge.capacity.saturating_sub(charge.cost));
            if wait > 0 {
                return Ruling::refuse(
                    Verdict::reject(Reason::Rate, format!("slow down; try again in {} s", wait.div_ceil(SECOND))),
                    charge.cause,
                );
            }
        }
        for charge in &charges {
            for budget in charge.for_repeats.into_iter().chain([charge.budget]) {
                let debt = owed(budgets, budget).saturating_add(charge.cost).min(charge.capacity.max(charge.cost));
                budgets.insert(budget, now.saturating_add(debt), ());
            }
        }
        paid.insert(event, request.received_at.saturating_add(REPEAT_SECONDS), ());
        Ruling::PASS
    }
}
