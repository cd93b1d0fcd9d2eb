//! Writing reports to the queue, and carrying out those by the staff.

use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Sender;
use tokio::sync::{Mutex, mpsc};

use super::runner::{Job, JobError, JobResult, Next, Runner};
use crate::moderation::REPORT_BACKLOG;
use crate::moderation::reports::{NewReport, Queue, QueueChange};
use crate::store::JsonRecord;

/// Between batches, so that a flood of reports leaves the staff a chance at the queue's lock.
const BATCH_PAUSE: Duration = Duration::from_millis(3);
/// For reports that wait for a relay key, which the base may come to name.
const LOOK_AGAIN: Duration = Duration::from_secs(5);

/// Whoever has sent a report waits until this is dropped.
type Reporter = Sender<Result<(), String>>;

pub fn jobs(changes: Arc<Mutex<mpsc::Receiver<QueueChange>>>) -> (WriteReports, CarryOutReports) {
    let (to_carry_out, written) = mpsc::channel(REPORT_BACKLOG);
    let write = WriteReports { changes, batch: Vec::new(), was_burst: false, to_carry_out };
    (write, CarryOutReports { written, waiting: Vec::new() })
}

/// All that have come during one write go into the next.
pub struct WriteReports {
    changes: Arc<Mutex<mpsc::Receiver<QueueChange>>>,
    batch: Vec<QueueChange>,
    was_burst: bool,
    to_carry_out: mpsc::Sender<Reporter>,
}

impl Job for WriteReports {
    const PURPOSE: &'static str = "change the queue of reports";

    async fn woken(&mut self) {
        if std::mem::take(&mut self.was_burst) {
            tokio::time::sleep(BATCH_PAUSE).await;
        }
        self.changes.lock().await.recv_many(&mut self.batch, REPORT_BACKLOG).await;
    }

    /// A failure is told to those who wait, and there is nothing to try again.
    async fn run(&mut self, runner: &Runner) -> JobResult {
        self.was_burst = self.batch.len() > 1;
        let mut new_reports = Vec::new();
        let mut deletions = Vec::new();
        for change in self.batch.drain(..) {
            match change {
                QueueChange::Add(new) => new_reports.push(*new),
                QueueChange::Withdraw(deletion) => deletions.push(deletion),
            }
        }
        let reports = Vec::from_iter(new_reports.iter().map(|new| (new.report.clone(), new.may_act)));
        let added = if reports.is_empty() { Ok(()) } else { runner.moderation.add_to_queue(reports) };
        for NewReport { may_act, reply, .. } in new_reports {
            drop(reply.try_send(added.as_ref().map_err(ToString::to_string).copied()));
            if may_act {
                drop(self.to_carry_out.try_send(reply));
            }
        }
        let withdrawn = if deletions.is_empty() { Ok(()) } else { runner.moderation.withdraw_reports(&deletions) };
        added.and(withdrawn).map_err(|error| JobError::NotYet(Some(error)))?;
        Ok(Next::OnChange)
    }
}

pub struct CarryOutReports {
    written: mpsc::Receiver<Reporter>,
    waiting: Vec<Reporter>,
}

impl Job for CarryOutReports {
    const PURPOSE: &'static str = "carry out a report";

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        Queue::RECORD.version(&runner.moderation.dir)
    }

    async fn woken(&mut self) {
        self.written.recv_many(&mut self.waiting, REPORT_BACKLOG).await;
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let _let_go_after_this_attempt = std::mem::take(&mut self.waiting);
        let left = runner.moderation.carry_out_reports().await.map_err(|error| {
            tracing::debug!("cannot carry out a report yet: {error}");
            JobError::NotYet(None)
        })?;
        Ok(if left == 0 { Next::OnChange } else { Next::After(LOOK_AGAIN) })
    }
}
