//! `rate_limits`, `rate_limit` and `rate_penalty`, by the generic cell rate algorithm: each budget is one number,
//! the time at which it will be whole again. `redis/limits.lua` does the same for a fleet.

use parking_lot::{Mutex, MutexGuard};

use super::bill::{Bill, Charge, OverBudget, Penalty, SECOND};
use super::shares::Shares;
use super::table::ExpiringTable;
use crate::limits;
use crate::util::clock::DAY;

/// How long an event counts as a repeat.
pub const REPEAT_SECONDS: u64 = DAY;

/// This process's own budgets.
#[derive(Default)]
pub struct Rates(Mutex<Tables>);

#[derive(Default)]
struct Tables {
    budgets: ExpiringTable<()>,
    paid: ExpiringTable<()>,
    /// How many of each address's writes have been refused in a row.
    refusals: ExpiringTable<u64>,
    shares: Shares,
    /// The latest time that it has seen.
    clock: u64,
}

impl Rates {
    /// A clock that was a day ahead would leave every budget spent for a day, so they start afresh when it is set back.
    fn tables_at(&self, now: u64) -> MutexGuard<'_, Tables> {
        let mut tables = self.0.lock();
        if tables.clock.saturating_sub(now) > limits::OUT_OF_ORDER_SECONDS {
            *tables = Tables::default();
        }
        tables.clock = tables.clock.max(now);
        tables
    }

    /// All or nothing, so that a refused event spends nothing. `now` is in Unix seconds.
    pub fn charge(&self, bill: &Bill<'_>, now: u64) -> Result<(), OverBudget> {
        let tables = &mut *self.tables_at(now);
        tables.check_penalty(bill, now)?;
        // Each lookup misses the CPU's cache, and so they wait together.
        if let Some(event) = bill.event {
            tables.paid.prefetch(tables.paid.fingerprint(event));
        }
        for charge in &bill.charges {
            tables.budgets.prefetch(tables.budget(charge, false));
            if charge.has_twin {
                tables.budgets.prefetch(tables.budget(charge, true));
            }
        }
        let is_repeat = tables.is_repeat(bill, now);
        let outcome = tables.check(bill, is_repeat, now);
        tables.record(bill, is_repeat, outcome.is_ok(), now);
        outcome
    }

    /// Whether this process has let the event in before.
    pub fn has_seen(&self, bill: &Bill<'_>, now: u64) -> bool {
        self.tables_at(now).is_repeat(bill, now)
    }

    pub fn is_penalized(&self, bill: &Bill<'_>, now: u64) -> bool {
        self.tables_at(now).check_penalty(bill, now).is_err()
    }

    /// Follows what Redis has decided, so that its loss finds the budgets as this process has left them.
    pub fn follow(&self, bill: &Bill<'_>, outcome: Result<(), OverBudget>, now: u64) {
        let tables = &mut *self.tables_at(now);
        match (outcome, &bill.penalty) {
            (Err(OverBudget { charge: None, wait_seconds, .. }), Some(Penalty { address, terms, .. })) => {
                let address = tables.refusals.fingerprint(address);
                tables.refusals.insert(address, now.saturating_add(wait_seconds), terms.after, now);
            }
            // Only Redis knows whether a write has passed elsewhere since the last refusal.
            (Err(_), _) => {}
            (Ok(()), _) => tables.record(bill, tables.is_repeat(bill, now), true, now),
        }
    }
}

impl Tables {
    fn refusals_of(&self, penalty: &Penalty<'_>, now: u64) -> Option<(u64, u64)> {
        self.refusals.get(self.refusals.fingerprint(penalty.address)).filter(|(until, _)| now < *until)
    }

    fn check_penalty(&self, bill: &Bill<'_>, now: u64) -> Result<(), OverBudget> {
        let Some(penalty) = &bill.penalty else { return Ok(()) };
        let served = self.refusals_of(penalty, now).filter(|(_, count)| *count >= penalty.terms.after);
        served.map_or(Ok(()), |(until, _)| Err(OverBudget::new(None, until - now)))
    }

    fn is_repeat(&self, bill: &Bill<'_>, now: u64) -> bool {
        bill.event.and_then(|event| self.paid.get(self.paid.fingerprint(event))).is_some_and(|(until, ())| now < until)
    }

    #[inline]
    fn budget(&self, charge: &Charge<'_>, is_twin: bool) -> u64 {
        let budget = self.budgets.fingerprint(charge.budget);
        if is_twin { self.budgets.fingerprint(budget) } else { budget }
    }

    fn owed(&self, budget: u64, now: u64) -> u64 {
        self.budgets.get(budget).map_or(0, |(until, ())| until.saturating_sub(now.saturating_mul(SECOND)))
    }

    fn check(&self, bill: &Bill<'_>, is_repeat: bool, now: u64) -> Result<(), OverBudget> {
        bill.charges.iter().enumerate().try_for_each(|(at, charge)| {
            // An event larger than a whole budget passes when the budget is whole, and leaves a debt.
            let owed = self.owed(self.budget(charge, is_repeat && charge.has_twin), now);
            let over = |wait: u64| OverBudget::new(Some(at), wait.div_ceil(SECOND));
            if let wait @ 1.. = owed.saturating_sub(charge.capacity.saturating_sub(charge.cost)) {
                return Err(over(wait));
            }
            match if is_repeat { 0 } else { self.shares.wait(charge, charge.capacity.saturating_sub(owed), now) } {
                0 => Ok(()),
                wait => Err(OverBudget { is_over_share: true, ..over(wait) }),
            }
        })
    }

    fn record(&mut self, bill: &Bill<'_>, is_repeat: bool, has_passed: bool, now: u64) {
        if let Some(penalty) = bill.penalty.as_ref().filter(|_| !bill.charges.is_empty()) {
            let address = self.refusals.fingerprint(penalty.address);
            let before = self.refusals_of(penalty, now);
            if !has_passed {
                let count = before.map_or(0, |(_, count)| count) + 1;
                self.refusals.insert(address, now.saturating_add(penalty.terms.seconds), count, now);
            } else if before.is_some() {
                self.refusals.insert(address, 0, 0, now);
            }
        }
        if !has_passed {
            return;
        }
        for charge in &bill.charges {
            if !is_repeat {
                self.shares.take(charge, now);
            }
            let own = (!(is_repeat && charge.has_twin)).then(|| self.budget(charge, false));
            for budget in own.into_iter().chain(charge.has_twin.then(|| self.budget(charge, true))) {
                let debt = self.owed(budget, now).saturating_add(charge.cost).min(charge.capacity.max(charge.cost));
                let now = now.saturating_mul(SECOND);
                self.budgets.insert(budget, now.saturating_add(debt), (), now);
            }
        }
        if let Some(event) = bill.event {
            self.paid.insert(self.paid.fingerprint(event), now.saturating_add(REPEAT_SECONDS), (), now);
        }
    }
}
