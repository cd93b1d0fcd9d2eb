//! Writes reports to the queue, and carries out those by the staff.

use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Sender;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::RETRY;
use crate::moderation::Moderation;
use crate::moderation::reports::{self, NewReport, QueueChange};
use crate::store::state_dir;

/// Between batches, so that a flood of reports leaves the staff a chance at the queue's lock.
const BATCH_PAUSE: Duration = Duration::from_millis(3);
/// For reports that wait for a relay key, which the base may come to name.
const LOOK_AGAIN_ROUNDS: u32 = 10;

type Reply = Sender<Result<(), String>>;

pub async fn run(moderation: &Arc<Moderation>, changes: &mut mpsc::Receiver<QueueChange>) {
    let (sender, waiting) = mpsc::channel(changes.max_capacity());
    tokio::join!(write(moderation, changes, sender), carry_out(moderation, waiting));
}

/// All that have come during one write go into the next.
async fn write(
    moderation: &Arc<Moderation>,
    changes: &mut mpsc::Receiver<QueueChange>,
    to_carry_out: mpsc::Sender<Reply>,
) {
    let mut batch = Vec::new();
    while changes.recv_many(&mut batch, usize::MAX).await > 0 {
        let is_burst = batch.len() > 1;
        let mut new_reports = Vec::new();
        let mut deletions = Vec::new();
        for change in batch.drain(..) {
            match change {
                QueueChange::Add(new) => new_reports.push(*new),
                QueueChange::Withdraw(deletion) => deletions.push(deletion),
            }
        }
        if !new_reports.is_empty() {
            add(moderation, new_reports, &to_carry_out).await;
        }
        if !deletions.is_empty()
            && let Err(error) = moderation.blocking(move |moderation| moderation.withdraw_reports(&deletions)).await
        {
            tracing::warn!("cannot take deleted reports out of the queue: {error}");
        }
        if is_burst {
            sleep(BATCH_PAUSE).await;
        }
    }
}

async fn add(moderation: &Arc<Moderation>, new_reports: Vec<NewReport>, to_carry_out: &mpsc::Sender<Reply>) {
    let reports = Vec::from_iter(new_reports.iter().map(|new| (new.report.clone(), new.may_act)));
    let written = moderation.blocking(|moderation| moderation.add_to_queue(reports)).await;
    let written = written.map_err(|error| error.to_string());
    if let Err(error) = &written {
        tracing::warn!("cannot add reports to the queue: {error}");
    }
    for NewReport { may_act, reply, .. } in new_reports {
        drop(reply.try_send(written.clone()));
        if may_act {
            drop(to_carry_out.try_send(reply));
        }
    }
}

/// Those who wait are let go after each attempt.
async fn carry_out(moderation: &Arc<Moderation>, mut waiting: mpsc::Receiver<Reply>) {
    let path = reports::file(&moderation.dir).path();
    let mut seen = None;
    let mut rounds_until_retry = None;
    loop {
        let mut replies = Vec::new();
        drop(timeout(RETRY, waiting.recv_many(&mut replies, usize::MAX)).await);
        let version = state_dir::version_of(&path);
        rounds_until_retry = rounds_until_retry.map(|rounds: u32| rounds.saturating_sub(1));
        if replies.is_empty() && version == seen && rounds_until_retry != Some(0) {
            continue;
        }
        seen = version;
        rounds_until_retry = match moderation.carry_out_reports().await {
            Ok(0) => None,
            Ok(_left) => Some(LOOK_AGAIN_ROUNDS),
            Err(error) => {
                tracing::debug!("cannot carry out a report yet: {error}");
                Some(1)
            }
        };
    }
}
