//! What a relay holds and what is due, by tier and kind.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::AddAssign;

use serde::{Deserialize, Serialize};

use super::judge::{Candidate, Judge};
use crate::policy::TierName;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Amount {
    pub events: u64,
    /// Of the events as JSON. strfry's indexes take room besides.
    pub bytes: u64,
}

impl Amount {
    pub fn of(event: &Candidate) -> Self {
        Self { events: 1, bytes: event.bytes }
    }
}

impl AddAssign for Amount {
    fn add_assign(&mut self, more: Self) {
        self.events += more.events;
        self.bytes += more.bytes;
    }
}

#[derive(Clone, Copy, Serialize)]
pub struct UsageRow {
    /// `None` for those in no tier.
    pub tier: Option<TierName>,
    pub kind: u16,
    pub stored: Amount,
    pub due: Amount,
}

impl UsageRow {
    pub fn tier_name(&self) -> &str {
        self.tier.as_ref().map_or("everyone", TierName::as_str)
    }
}

#[derive(Default)]
pub struct Usage(BTreeMap<(Option<TierName>, u16), UsageRow>);

impl Usage {
    /// Counts an event as stored, and as due if it is. Returns whether it is.
    pub fn add(&mut self, event: &Candidate, judge: &Judge, at: u64) -> bool {
        let is_due = judge.is_due(event, at);
        let row = self.row(judge.tier_name(event), event.kind);
        row.stored += Amount::of(event);
        if is_due {
            row.due += Amount::of(event);
        }
        is_due
    }

    pub(super) fn row(&mut self, tier: Option<TierName>, kind: u16) -> &mut UsageRow {
        self.0.entry((tier, kind)).or_insert(UsageRow { tier, kind, stored: Amount::default(), due: Amount::default() })
    }

    /// The largest first, by `amount`. Those with none are left out.
    pub fn rows_by(&self, amount: fn(&UsageRow) -> Amount) -> Vec<UsageRow> {
        let mut rows = Vec::from_iter(self.0.values().copied().filter(|row| amount(row).events > 0));
        rows.sort_by_key(|row| Reverse(amount(row).bytes));
        rows
    }

    pub fn total(&self, amount: fn(&UsageRow) -> Amount) -> Amount {
        let mut total = Amount::default();
        for row in self.0.values() {
            total += amount(row);
        }
        total
    }

    /// For each tier that has any.
    pub fn by_tier(&self, amount: fn(&UsageRow) -> Amount) -> BTreeMap<String, Amount> {
        let mut tiers = BTreeMap::<String, Amount>::new();
        for row in self.rows_by(amount) {
            *tiers.entry(row.tier_name().into()).or_default() += amount(&row);
        }
        tiers
    }
}
