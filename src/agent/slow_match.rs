//! Decisions that patterns could make slow.
//!
//! A match takes time in proportion to the pattern times the text, and cannot be interrupted. So
//! it runs on another thread. If the answer falls due, that is left to finish the pattern in hand.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering};
use std::time::{Duration, Instant};

use super::snapshot_cell::InForce;
use crate::decide::{Placement, Reason, Request, Verdict};
use crate::event::Event;

const TIMEOUT: Duration = Duration::from_secs(2);
const MAX_ABANDONED: isize = 8;

/// Threads that nobody waits for any more.
static ABANDONED: AtomicIsize = AtomicIsize::new(0);

/// The thread's hold on a flag that whichever side is done first sets.
struct Work(Arc<AtomicBool>);

impl Drop for Work {
    fn drop(&mut self) {
        if self.0.swap(true, Ordering::AcqRel) {
            ABANDONED.fetch_sub(1, Ordering::Relaxed);
        }
    }
}

#[cold]
pub fn decide(in_force: &Arc<InForce>, request: &Request<'_>, tier: Option<Placement>, deadline: Instant) -> Verdict {
    let too_slow =
        || Verdict::reject(Reason::CheckFailed, "checking this event takes too long; shorten it, or try again");
    if ABANDONED.load(Ordering::Relaxed) >= MAX_ABANDONED {
        return too_slow();
    }
    let in_force = Arc::clone(in_force);
    let json = request.event.to_json();
    let authenticated = Cow::Owned(request.authenticated.to_vec());
    let peer = Cow::Owned(request.peer.to_string());
    let source = request.source;
    let received_at = request.received_at;
    let is_over = Arc::new(AtomicBool::new(false));
    let (sender, verdict) = crossbeam_channel::bounded(1);
    let work = Work(Arc::clone(&is_over));
    drop(std::thread::Builder::new().name("patterns".into()).spawn(move || {
        // So that the thread owns the whole guard, and drops it when it ends.
        let work = work;
        let event = Event::parse(&json).ok()?;
        let request =
            Request { authenticated, peer, source, abandoned: Some(&work.0), ..Request::new(event, received_at) };
        sender.send(in_force.snapshot.decide(&request, tier)).ok()
    }));
    verdict.recv_deadline(deadline.min(Instant::now() + TIMEOUT)).unwrap_or_else(|_| {
        if !is_over.swap(true, Ordering::AcqRel) {
            ABANDONED.fetch_add(1, Ordering::Relaxed);
        }
        too_slow()
    })
}
