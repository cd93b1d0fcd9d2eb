//! booger's hooks: local programs that hear of what a connection does, and may refuse some of it.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use axum::http::HeaderMap;
use crossbeam_channel::Sender;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::sync::oneshot;
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::refusal::ClientRefusal;
use super::{Config, ConnectionSlot, plugs};
use crate::agent::CHECK_TIME;
use crate::checks::program::{self, Fault, Program, Turn};
use crate::decide::{Reason, Verdict};
use crate::telemetry::counters::Counters;
use crate::util::threads::supervise;

/// Messages of one connection that may wait for the hooks, before it waits for them.
const BACKLOG: usize = 8;
const MAX_HOOKS: usize = 64;
const FAILED: &str = "one of the relay's hooks is not working; try again later";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Connect,
    Disconnect,
    Sub,
    Unsub,
    Eose,
    Event,
    Notice,
    Error,
}

struct HookCall {
    message: Arc<Value>,
    due: Instant,
    /// Present for an action that may be refused.
    reply: Option<oneshot::Sender<Result<(), ClientRefusal>>>,
    /// What bounds the queue: a job counts against its connection, and keeps that one's place taken.
    _held: (TaskTrackerToken, Arc<ConnectionSlot>),
}

/// One queue for each hook, so that it hears of a connection's actions in their order.
struct Hook {
    actions: Vec<Action>,
    jobs: Sender<HookCall>,
}

#[derive(Clone)]
pub struct Hooks(Arc<[Hook]>);

impl Hooks {
    pub fn start(config: &Config, counters: &Arc<Counters>) -> io::Result<Self> {
        let found = config.plugs_dir.as_deref().map(plugs::find).transpose()?.unwrap_or_default();
        if config.hooks.len() + found.len() > MAX_HOOKS {
            return Err(io::Error::other(format!(
                "there are more than {MAX_HOOKS} hooks; list what is no hook in .plugsignore"
            )));
        }
        let hooks =
            config.hooks.iter().chain(&found).map(|path| Hook::start(path, counters)).collect::<io::Result<_>>()?;
        Ok(Self(hooks))
    }
}

fn register(turn: &mut Turn<'_>) -> Result<Vec<Value>, Fault> {
    turn.ask(json!("getactions").to_string(), |reply| reply.as_array().cloned())
}

impl Hook {
    fn start(path: &Path, counters: &Arc<Counters>) -> io::Result<Self> {
        let name = format!("hook {}", path.display());
        let file = path.to_owned();
        let program = Program::new(&name, move || plugs::command(&file));
        let failed = |problem: &dyn std::fmt::Display| {
            io::Error::other(format!("the hook {path:?} did not register its actions: {problem}"))
        };
        let named = program.with(Instant::now() + CHECK_TIME, register).map_err(|fault| failed(&fault))?;
        let action = |name: &Value| serde_json::from_value(name.as_str().unwrap_or_default().to_lowercase().into());
        let actions = named
            .iter()
            .map(action)
            .collect::<Result<Vec<Action>, _>>()
            .map_err(|error| failed(&crate::util::text::safe(&error.to_string())))?;
        tracing::info!("the hook {path:?} registered for {}", json!(actions));

        let (jobs, queue) = crossbeam_channel::unbounded::<HookCall>();
        let counters = Arc::clone(counters);
        let mut sequence = 0;
        supervise("hook", move || {
            for job in &queue {
                sequence += 1;
                let outcome = run(&program, &job, sequence).inspect_err(|_| counters.check_failed("hook"));
                if let Some(reply) = job.reply {
                    drop(reply.send(outcome.as_ref().map_or(Err(ClientRefusal::error(FAILED)), Clone::clone)))
                }
            }
        })?;
        Ok(Self { actions, jobs })
    }
}

/// The outer error is the hook's failure, and the inner its refusal.
fn run(program: &Program, job: &HookCall, id: u64) -> Result<Result<(), ClientRefusal>, Fault> {
    // Time in the queue is not the hook's fault, so a job that still counts gets its whole turn.
    if job.reply.is_some() && Instant::now() >= job.due {
        return Err(Fault::Busy);
    }
    program.with(Instant::now() + CHECK_TIME, |turn| {
        if turn.is_new {
            register(turn)?;
        }
        if job.reply.is_none() {
            return turn.tell(job.message.to_string()).map(Ok);
        }
        let mut message = Value::clone(&job.message);
        message["msgId"] = id.into();
        turn.ask(message.to_string(), move |reply| {
            let is_accepted = reply["accept"].as_bool().filter(|_| reply["msgId"].is_null() || reply["msgId"] == id)?;
            let refusal = || {
                Verdict::reject(Reason::Custom, "this relay does not allow that")
                    .reworded(reply["reason"].as_str().unwrap_or_default())
            };
            Some(if is_accepted { Ok(()) } else { Err(refusal().into()) })
        })
    })
}

/// One connection's way to the hooks. Dropping it is its `disconnect`, whoever refused its `connect`.
pub struct Caller {
    hooks: Hooks,
    connection: Value,
    backlog: TaskTracker,
    place: Arc<ConnectionSlot>,
}

impl Caller {
    pub fn new(hooks: &Hooks, headers: &HeaderMap, place: Arc<ConnectionSlot>) -> Self {
        let headers = || {
            headers
                .iter()
                .map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())))
                .collect::<Value>()
        };
        let connection = if hooks.0.is_empty() {
            Value::Null
        } else {
            json!({"id": uuid::Uuid::new_v4().to_string(), "headers": headers()})
        };
        let backlog = TaskTracker::new();
        backlog.close();
        Self { hooks: hooks.clone(), connection, backlog, place }
    }

    pub fn has_hooks(&self) -> bool {
        !self.hooks.0.is_empty()
    }

    /// Holds up a connection that causes messages faster than the hooks take them, and no other.
    pub async fn keep_pace(&self) {
        if self.backlog.len() > BACKLOG {
            self.backlog.wait().await;
        }
    }

    fn job(&self, message: Arc<Value>, reply: Option<oneshot::Sender<Result<(), ClientRefusal>>>) -> HookCall {
        let due = Instant::now() + program::TIMEOUT;
        HookCall { message, due, reply, _held: (self.backlog.token(), Arc::clone(&self.place)) }
    }

    /// The hooks that registered for `action`, each with the message for it.
    fn post(&self, action: Action, data: impl FnOnce() -> Option<Value>) -> Vec<(&Hook, Arc<Value>)> {
        let message = std::cell::LazyCell::new(|| {
            let mut message = json!({"action": action, "conn": self.connection});
            if let Some(data) = data() {
                message["data"] = data;
            }
            Arc::new(message)
        });
        self.hooks
            .0
            .iter()
            .filter(|hook| hook.actions.contains(&action))
            .map(|hook| (hook, Arc::clone(&message)))
            .collect()
    }

    pub fn tell(&self, action: Action, data: impl FnOnce() -> Value) {
        for (hook, message) in self.post(action, || Some(data()).filter(|data| !data.is_null())) {
            drop(hook.jobs.send(self.job(message, None)));
        }
    }

    /// Asks every hook at once. One that fails refuses.
    pub async fn ask(&self, action: Action, data: impl FnOnce() -> Option<Value>) -> Result<(), ClientRefusal> {
        let due = Instant::now() + program::TIMEOUT;
        let ask = |(hook, message): (&Hook, _)| {
            let (reply, answer) = oneshot::channel();
            drop(hook.jobs.send(self.job(message, Some(reply))));
            answer
        };
        let answers: Vec<_> = self.post(action, data).into_iter().map(ask).collect();
        for answer in answers {
            tokio::time::timeout_at(due.into(), answer)
                .await
                .ok()
                .and_then(Result::ok)
                .unwrap_or_else(|| Err(ClientRefusal::error(FAILED)))?;
        }
        Ok(())
    }
}

impl Drop for Caller {
    fn drop(&mut self) {
        self.tell(Action::Disconnect, || Value::Null);
    }
}
