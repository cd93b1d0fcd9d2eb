//! Decisions that patterns could make slow.
//!
//! A match takes time in proportion to the pattern times the text, and cannot be interrupted. So
//! it runs on another thread, which is left to finish by itself if the answer falls due.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::published::InForce;
use crate::decide::{Reason, Request, Verdict};
use crate::event::Event;

const PATIENCE: Duration = Duration::from_secs(2);
const MAX_RUNNING: usize = 8;

static RUNNING: AtomicUsize = AtomicUsize::new(0);

struct Turn;

impl Turn {
    fn take() -> Option<Self> {
        let (running, turn) = (RUNNING.fetch_add(1, Ordering::Relaxed), Self);
        (running < MAX_RUNNING).then_some(turn)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        RUNNING.fetch_sub(1, Ordering::Relaxed);
    }
}

#[cold]
pub fn decide(in_force: &Arc<InForce>, request: &Request<'_>, deadline: Instant) -> Verdict {
    let (in_force, json) = (Arc::clone(in_force), request.event.to_json());
    let (authenticated, peer) = (Cow::Owned(request.authenticated.to_vec()), Cow::Owned(request.peer.to_string()));
    let (source, received_at) = (request.source, request.received_at);
    let (sender, verdict) = crossbeam_channel::bounded(1);
    let started = Turn::take().map(|turn| {
        std::thread::Builder::new().name("patterns".into()).spawn(move || {
            let (_turn, event) = (turn, Event::parse(&json).ok()?);
            let request = Request { authenticated, peer, source, ..Request::new(event, received_at) };
            sender.send(in_force.snapshot.decide(&request)).ok()
        })
    });
    started.and_then(|_| verdict.recv_deadline(deadline.min(Instant::now() + PATIENCE)).ok()).unwrap_or_else(|| {
        Verdict::reject(Reason::CheckFailed, "checking this event takes too long; shorten it, or try again")
    })
}
