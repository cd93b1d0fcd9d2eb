//! `script`: a program that judges each event, in ORLY's protocol or strfry's.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::program::{Fault, Program};
use super::{Case, Check, Ruling};
use crate::Settings;
use crate::decide::{Action, Reason, Request, Script, Snapshot, Source, Verdict};
use crate::policy::{OnError, ScriptProtocol};
use crate::settings::script_path::{self, ScriptCommand};
use crate::telemetry::counters::Counters;
use crate::util::text::excerpt;

/// The path, its protocol, and whether the local file names it and so may name anything.
type Identity = (String, ScriptProtocol, bool);

pub struct Scripts {
    settings: Settings,
    running: Mutex<BTreeMap<Identity, Arc<Running>>>,
    counters: Arc<Counters>,
}

struct Running {
    program: Program,
    has_named_an_id: AtomicBool,
}

impl Running {
    /// The action, or `None` for an unknown one, and the message, if `reply` answers the event with this id.
    ///
    /// ORLY ignores the id, so its scripts may leave it out. A missed refusal would end as a failure,
    /// which can admit. But from a script that does name ids, a line without the right one is only chatter.
    fn answer_in(&self, reply: &Value, id: &str) -> Option<(Option<Action>, String)> {
        let action = match reply.get("action")?.as_str().unwrap_or_default().to_ascii_lowercase().as_str() {
            "accept" => Some(Action::Accept),
            "reject" => Some(Action::Reject),
            "shadowreject" => Some(Action::ShadowReject),
            _ => None,
        };
        let named = reply["id"].as_str().unwrap_or_default();
        let is_ours = named.eq_ignore_ascii_case(id);
        let names_ids = self.has_named_an_id.fetch_or(is_ours, Ordering::Relaxed);
        let is_answer = match action {
            _ if is_ours => true,
            Some(Action::Reject | Action::ShadowReject) => named.is_empty() || !names_ids,
            Some(Action::Accept) | None => named.is_empty() && !names_ids,
        };
        is_answer.then(|| (action, reply["msg"].as_str().unwrap_or_default().to_owned()))
    }
}

fn identity(script: &Script) -> Identity {
    (script.path.clone(), script.protocol, script.is_the_operators)
}

impl Scripts {
    pub fn new(settings: &Settings, counters: &Arc<Counters>) -> Self {
        Self { settings: settings.clone(), running: Mutex::default(), counters: Arc::clone(counters) }
    }

    /// Stops the scripts that the policy no longer names.
    pub fn retain(&self, snapshot: &Snapshot) {
        self.running.lock().retain(|running, _| snapshot.scripts().any(|script| identity(script) == *running));
    }

    fn program(&self, script: &Script) -> Arc<Running> {
        let launch = |(path, _, is_local): Identity| {
            let settings = self.settings.clone();
            let program = Program::new(&format!("script {path}"), move || {
                script_path::resolve_script(&settings, &path, is_local)
                    .map(ScriptCommand::into_command)
                    .map_err(io::Error::other)
            });
            Arc::new(Running { program, has_named_an_id: AtomicBool::new(false) })
        };
        Arc::clone(self.running.lock().entry(identity(script)).or_insert_with_key(|identity| launch(identity.clone())))
    }

    pub fn lets_read(&self, script: &Script, request: &Request<'_>, deadline: Instant) -> bool {
        self.run(script, request, "read", deadline).is_none()
    }

    fn run(&self, script: &Script, request: &Request<'_>, access_type: &str, deadline: Instant) -> Option<Verdict> {
        let id = request.event.id().to_string();
        let running = self.program(script);
        // Weak, since the program keeps this while an answer is owed.
        let asked = Arc::downgrade(&running);
        let answer = move |reply: &Value| asked.upgrade()?.answer_in(reply, &id);
        let line = question(script.protocol, request, access_type);
        let verdict = match running.program.with(deadline, |turn| turn.ask(line, answer)) {
            Ok((Some(Action::Accept), _)) => return None,
            Ok((Some(action), message)) => Verdict {
                action,
                ..Verdict::reject(Reason::Script, "this relay's script refused the event").reworded(&message)
            },
            failure => {
                let name = excerpt(&script.path);
                match &failure {
                    Ok(_) => tracing::warn!("script {name} answered with an unknown action"),
                    Err(Fault::Busy) => tracing::warn!("a write ran out of time waiting for script {name}"),
                    Err(_) => {}
                }
                self.counters.check_failed("script");
                (script.on_error == OnError::Reject || failure.is_err_and(|fault| fault.can_be_provoked())).then(
                    || Verdict::reject(Reason::CheckFailed, "the relay's script could not judge this; try again later"),
                )?
            }
        };
        Some(verdict.because(script.cause))
    }
}

fn question(protocol: ScriptProtocol, request: &Request<'_>, access_type: &str) -> String {
    let event: Value = serde_json::from_str(&request.event.to_json()).unwrap_or_default();
    // Of several authenticated keys, the author's own says most.
    let author = request.event.author();
    let authed = request.authenticated.iter().find(|key| **key == author).or(request.authenticated.first());
    let address = request.address();
    let mut question = match protocol {
        ScriptProtocol::Orly => {
            let mut question = event;
            question["logged_in_pubkey"] = authed.map(ToString::to_string).unwrap_or_default().into();
            question["ip_address"] = address.map(|address| address.to_string()).unwrap_or_default().into();
            question
        }
        ScriptProtocol::Strfry => {
            let source = match request.source {
                Source::Client => {
                    (if address.is_some_and(|address| address.is_ipv6()) { "IP6" } else { "IP4" }).to_owned()
                }
                Source::Other => "?".to_owned(),
                copied => format!("{copied:?}"),
            };
            json!({"type": "new", "event": event, "receivedAt": request.received_at, "sourceType": source, "sourceInfo": request.peer})
        }
    };
    question["access_type"] = access_type.into();
    let authed = authed.filter(|_| protocol == ScriptProtocol::Strfry).map(ToString::to_string);
    for (name, value) in [("authed", authed.as_deref()), ("origin", request.origin), ("user_agent", request.user_agent)]
    {
        if let Some(value) = value {
            question[name] = value.into();
        }
    }
    question.to_string()
}

impl Check for Scripts {
    fn check(&self, case: &Case<'_>) -> Ruling {
        Ruling(
            case.stateful_checks
                .scripts
                .iter()
                .find_map(|script| self.run(script, case.request, "write", case.deadline())),
        )
    }
}
