//! The last day's verdicts and the latest refusals. The leader keeps only totals, and a few refusals.

use std::collections::{BTreeMap, VecDeque};

use crate::cluster::protocol::LeaderStatus;
use crate::decide::Reason;
use crate::telemetry::activity::{Refused, decision_series};

pub const HOUR: u64 = 3600;
pub const HOURS: u64 = 24;
const MAX_REFUSALS: usize = 1000;

/// By the reason for refusing, with `None` for those that were accepted.
pub type Counts = BTreeMap<Option<Reason>, u64>;

pub struct RecentActivity {
    pub began: u64,
    /// By the hour's start.
    pub hours: BTreeMap<u64, Counts>,
    /// Newest first.
    pub refusals: VecDeque<Refused>,
    /// The leader that answered last, with its totals.
    last: Option<(u32, Counts)>,
}

impl RecentActivity {
    pub fn new(now: u64) -> Self {
        Self { began: now, hours: BTreeMap::new(), refusals: VecDeque::new(), last: None }
    }

    pub fn record(&mut self, status: &LeaderStatus, now: u64) {
        let mut totals = Counts::new();
        for (series, action, reason) in decision_series() {
            if let Some(count) = status.activity.counts.get(&series) {
                *totals.entry(action.refuses(reason).then_some(reason)).or_default() += count;
            }
        }
        let earlier = match self.last.take() {
            Some((pid, earlier)) if pid == status.pid => earlier,
            // Nobody knows when a leader that was there before us counted what it has.
            None if status.pid != std::process::id() => totals.clone(),
            _ => Counts::new(),
        };
        for (reason, total) in &totals {
            let new = total.saturating_sub(earlier.get(reason).copied().unwrap_or(0));
            if new > 0 {
                *self.hours.entry(now / HOUR * HOUR).or_default().entry(*reason).or_default() += new;
            }
        }
        self.hours.retain(|start, _| start + HOURS * HOUR > now);
        self.last = Some((status.pid, totals));

        for refused in status.activity.refusals.iter().rev() {
            if !self.refusals.iter().any(|known| (known.id, known.at) == (refused.id, refused.at)) {
                self.refusals.insert(self.refusals.partition_point(|known| known.at > refused.at), refused.clone());
            }
        }
        self.refusals.truncate(MAX_REFUSALS);
    }
}

#[test]
fn counts_survive_a_change_of_leader_and_end_after_a_day() {
    let status = |pid, count| {
        let mut status = LeaderStatus { pid, ..LeaderStatus::default() };
        let is_ban = |(_, action, reason): &(_, _, _)| {
            (*action, *reason) == (crate::telemetry::activity::ActionLabel::Reject, Reason::Banned)
        };
        status.activity.counts.extend(decision_series().find(is_ban).map(|(series, ..)| (series, count)));
        status
    };
    let mut activity = RecentActivity::new(0);
    for (pid, count, now) in [(0, 100, 0), (0, 103, 10), (u32::MAX, 4, 20), (u32::MAX, 5, HOUR)] {
        activity.record(&status(pid, count), now);
    }
    let bans =
        |activity: &RecentActivity| Vec::from_iter(activity.hours.values().map(|hour| hour[&Some(Reason::Banned)]));
    assert_eq!(bans(&activity), [7, 1]);
    activity.record(&status(u32::MAX, 5), HOURS * HOUR);
    assert_eq!(bans(&activity), [1]);
}
