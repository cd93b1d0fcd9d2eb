//! Background work that survives its own panics.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use tokio::sync::Semaphore;

const RESTART_PAUSE: Duration = Duration::from_millis(200);

/// Runs `work` on a new thread until it returns, starting it again after each panic.
pub fn supervise(name: &'static str, mut work: impl FnMut() + Send + 'static) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name.into()).spawn(move || {
        while catch_unwind(AssertUnwindSafe(&mut work)).is_err() {
            tracing::error!("the {name} task died, and is being restarted");
            thread::sleep(RESTART_PAUSE);
        }
    })
}

/// Runs `work` on a thread of its own. `None` if it has not finished by the deadline, in which case it goes on.
pub fn finish_by<T: Send + 'static>(deadline: Instant, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    static ROOM: Semaphore = Semaphore::const_new(512);
    let place = ROOM.try_acquire().ok()?;
    let (sender, result) = crossbeam_channel::bounded(1);
    let run = move || {
        drop(sender.send(work()));
        drop(place);
    };
    thread::Builder::new().name("request".into()).spawn(run).ok()?;
    result.recv_deadline(deadline).ok()
}

/// A runtime for one thread. A lack of descriptors is waited out, for as long as it `is_wanted`.
pub fn runtime(purpose: &str, is_wanted: impl Fn() -> bool) -> Option<tokio::runtime::Runtime> {
    loop {
        match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => return Some(runtime),
            Err(_) if !is_wanted() => return None,
            Err(error) => tracing::error!("cannot {purpose}, and will keep trying: {error}"),
        }
        thread::sleep(Duration::from_secs(1));
    }
}

/// Tells background threads to end when the sender is dropped.
#[derive(Clone)]
pub struct Stop(Receiver<()>);

impl Stop {
    pub fn new() -> (Sender<()>, Self) {
        let (sender, receiver) = crossbeam_channel::bounded(0);
        (sender, Self(receiver))
    }

    /// Waits for `pause`, and returns whether to carry on.
    pub fn sleep(&self, pause: Duration) -> bool {
        self.0.recv_timeout(pause) == Err(RecvTimeoutError::Timeout)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_task_that_panics_is_started_again() {
        let (sender, runs) = crossbeam_channel::unbounded();
        let task = supervise("test", move || {
            sender.send(()).unwrap();
            assert!(sender.len() > 1, "the first run dies");
        });
        task.unwrap().join().unwrap();
        assert_eq!(runs.len(), 2);
    }
}
