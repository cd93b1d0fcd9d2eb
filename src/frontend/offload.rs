//! Calls the blocking agent from async code, without letting one slow check hold up other writes.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use crate::agent::Agent;
use crate::decide::{Reason, Request, Verdict};
use crate::event::{Event, Key, Malformed};
use crate::telemetry::activity::FrontEnd;
use crate::util::clock;

/// Just over the agent's own deadline, and still inside 8 s.
pub const TIMEOUT: Duration = Duration::from_millis(7800);

static WAITING: Semaphore = Semaphore::const_new(256);
/// Apart, so that the staff can change a policy whose checks are swamped.
static UPDATING: Semaphore = Semaphore::const_new(64);

/// What a front end knows of whoever is asking.
#[derive(Clone, Debug, Default)]
pub struct Client {
    pub address: String,
    pub authenticated: Vec<Key>,
    pub origin: Option<String>,
    pub user_agent: Option<String>,
    pub verified_name: Option<String>,
}

impl Client {
    pub fn request<'a>(&'a self, json: &'a str) -> Result<Request<'a>, Malformed> {
        Ok(Request {
            authenticated: self.authenticated.as_slice().into(),
            peer: self.address.as_str().into(),
            origin: self.origin.as_deref(),
            user_agent: self.user_agent.as_deref(),
            verified_name: self.verified_name.as_deref(),
            ..Request::new(Event::parse(json)?, clock::now())
        })
    }
}

/// Runs `work` on a thread that may block. `None` if there is no room, no time, or it panics.
#[cfg(feature = "gateway")]
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    blocking_in(&WAITING, work).await
}

async fn blocking_in<T: Send + 'static>(
    room: &'static Semaphore,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    let permit = room.try_acquire().ok()?;
    let task = tokio::task::spawn_blocking(move || (work(), permit).0);
    tokio::time::timeout(TIMEOUT, task).await.ok()?.ok()
}

pub async fn decide(agent: &Arc<Agent>, front_end: FrontEnd, client: &Client, json: &str) -> Verdict {
    let room = match client.request(json) {
        Err(malformed) => return agent.reject_for(front_end, malformed),
        Ok(request) if !agent.may_block(&request) => return agent.decide_for(front_end, &request),
        Ok(request) if agent.is_update(&request) => &UPDATING,
        Ok(_) => &WAITING,
    };
    let for_thread = Arc::clone(agent);
    let client = client.clone();
    let json = json.to_owned();
    let verdict = blocking_in(room, move || {
        client.request(&json).map_or_else(Into::into, |request| for_thread.decide_for(front_end, &request))
    })
    .await;
    verdict.unwrap_or_else(|| {
        agent.reject_for(
            front_end,
            Verdict::reject(Reason::CheckFailed, "the relay is too busy to check this; try again shortly"),
        )
    })
}
