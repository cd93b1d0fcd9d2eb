//! Counting how many members have lately reported each key.

use std::collections::BTreeSet;
use std::time::Duration;

use super::save_counts;
use crate::authority::outside::ListSource;
use crate::jobs::runner::{Job, JobResult, Next, Runner};
use crate::moderation::reports::Queue;
use crate::settings::Settings;
use crate::store::JsonRecord;
use crate::util::clock::{self, DAY};

const COUNTS_FOR: u64 = 7 * DAY;
const RECOUNT_EVERY: Duration = Duration::from_secs(600);

pub struct CountReports;

impl Job for CountReports {
    const PURPOSE: &'static str = "count the members' reports";

    fn is_wanted(&self, runner: &Runner) -> bool {
        runner.snapshots.load().as_ref().is_some_and(|in_force| in_force.snapshot.counts_reports())
    }

    fn turn(&self, _: &Settings) -> Option<String> {
        Some("count-reports".into())
    }

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        (runner.snapshots.version(), Queue::RECORD.version(&runner.moderation.dir))
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let snapshot = runner.state().await?.snapshot();
        let members = snapshot.chosen_by_staff();
        let since = clock::now().saturating_sub(COUNTS_FOR);
        let reports = runner.moderation.cases(&snapshot)?.into_iter().flat_map(|case| case.reports);
        let counting = reports.filter(|report| report.created_at >= since && members.contains(&report.reporter));
        // One member's reports of several notes count once.
        let pairs = BTreeSet::from_iter(counting.filter_map(|report| Some((report.accused()?, report.reporter))));
        save_counts(&ListSource::MembersReports, pairs.into_iter().map(|(key, _)| key), &runner.moderation.dir)?;
        Ok(Next::After(RECOUNT_EVERY))
    }
}
