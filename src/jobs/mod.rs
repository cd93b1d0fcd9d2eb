//! The background work of an agent. This file lists the jobs, and [`runner`] runs them.

mod delete;
mod drafts;
mod listen;
mod lists;
mod merge;
mod notify;
mod publish;
mod reports;
mod retention;
mod runner;
mod share;
mod sync;
#[cfg(test)]
mod tests;
mod trash;

use self::runner::Runner;
use crate::agent::JobParts;
use crate::util::clock::CautiousClock;

/// Blocks until the agent is dropped.
pub fn run_all(parts: &JobParts) {
    let JobParts { moderation, engine, .. } = parts;
    let settings = &moderation.settings;
    let runner = Runner::new(moderation.clone(), engine.snapshots.clone(), CautiousClock::default());
    runner.run_until(parts.stop.clone(), |jobs| {
        jobs.add(drafts::RemoveDrafts::default());
        jobs.add(sync::SyncActiveDays(parts.active_days.clone()));
        jobs.add(sync::SyncFreeContent(parts.free_content.clone()));
        jobs.add(merge::MergeParts::default());
        for url in &settings.relays {
            jobs.add(publish::PublishParts::new(url.clone()));
        }
        jobs.add(lists::ChooseLists::default());
        jobs.add(lists::CountReports);
        for fetch in lists::FetchUrl::all(settings) {
            jobs.add(fetch);
        }
        if settings.only_observe {
            return;
        }
        let (write_reports, carry_out_reports) = reports::jobs(parts.queue_changes.clone());
        jobs.add(write_reports);
        jobs.add(carry_out_reports);
        jobs.add(listen::ChooseListeners::default());
        for url in &settings.relays {
            jobs.add(share::ShareBans::new(url.clone()));
        }
        jobs.add(notify::NotifyStaff::new(engine.clone()));

        let (delete_banned, sweep) = delete::jobs();
        jobs.add(delete_banned);
        jobs.add(sweep);
        jobs.add(delete::CarryOutPurges);
        jobs.add(trash::TidyTrash::default());
        jobs.add(retention::NoteTiers::default());
        jobs.add(retention::Prune::of_running(engine.clone()));
    });
}
