//! `script`: a program that judges each event, in ORLY's protocol or strfry's.

use std::collections::BTreeMap;
use std::io;
use std::path::{Component, Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::program::{Fault, Program};
use super::{Case, Check, Ruling};
use crate::Settings;
use crate::authority::Origin;
use crate::counters::Counters;
use crate::decide::{Action, Reason, Request, Script, Snapshot, Source, Verdict};
use crate::policy::{OnError, ScriptProtocol};
use crate::text::excerpt;

/// The path, its protocol, and whether the local file names it and so may name anything.
type Identity = (String, ScriptProtocol, bool);

pub struct Scripts {
    settings: Settings,
    running: Mutex<BTreeMap<Identity, Arc<Program>>>,
    counters: Arc<Counters>,
}

fn identity(script: &Script) -> Identity {
    (script.path.clone(), script.protocol, script.cause.origin == Origin::File)
}

/// Where a path from a signed event leads, with links followed, if that is inside `folder`.
///
/// The file need not exist, since one policy may govern machines that differ.
pub fn locate(folder: Option<&Path>, path: &str) -> Result<PathBuf, String> {
    let name = excerpt(path);
    let folder = folder
        .ok_or_else(|| format!("an event cannot name the script \"{name}\", as this relay has no --scripts-dir"))?;
    let follow = |path: &Path| {
        let (real, rest) =
            path.ancestors().find_map(|start| Some((start.canonicalize().ok()?, path.strip_prefix(start).ok()?)))?;
        rest.components().try_fold(real, |real, part| matches!(part, Component::Normal(_)).then(|| real.join(part)))
    };
    let inside = || {
        let folder = follow(&std::path::absolute(folder).ok()?)?;
        // A link that leads nowhere may lead anywhere tomorrow.
        follow(&folder.join(path)).filter(|real| real.starts_with(&folder) && *real != folder && !real.is_symlink())
    };
    inside().ok_or_else(|| format!("the script \"{name}\" is not inside this relay's scripts directory"))
}

impl Scripts {
    pub fn new(settings: &Settings, counters: &Arc<Counters>) -> Self {
        Self { settings: settings.clone(), running: Mutex::default(), counters: Arc::clone(counters) }
    }

    /// Stops the scripts that the policy no longer names.
    pub fn retain(&self, snapshot: &Snapshot) {
        self.running.lock().retain(|running, _| snapshot.scripts().any(|script| identity(script) == *running));
    }

    fn program(&self, script: &Script) -> Arc<Program> {
        let launch = |(path, _, is_local): Identity| {
            let settings = self.settings.clone();
            Arc::new(Program::new(&format!("script {path}"), move || {
                let folder = settings.scripts_dir.as_deref();
                let file = match folder.or(settings.policy.as_deref().and_then(Path::parent)) {
                    Some(folder) if is_local => std::path::absolute(folder.join(&path))?,
                    _ => locate(folder, &path).map_err(io::Error::other)?,
                };
                Ok(Command::new(file))
            }))
        };
        Arc::clone(self.running.lock().entry(identity(script)).or_insert_with_key(|identity| launch(identity.clone())))
    }

    pub fn lets_read(&self, script: &Script, request: &Request<'_>, deadline: Instant) -> bool {
        self.run(script, request, "read", deadline).is_none()
    }

    fn run(&self, script: &Script, request: &Request<'_>, access_type: &str, deadline: Instant) -> Option<Verdict> {
        let id = request.event.id().to_string();
        let answer = move |reply: &Value| {
            let action = serde_json::from_value::<Action>(reply["action"].clone()).ok();
            // ORLY's own examples reject with an empty id when they cannot handle an event.
            let is_ours = reply["id"] == *id || (reply["id"] == "" && action == Some(Action::Reject));
            (is_ours && reply.get("action").is_some())
                .then(|| (action, reply["msg"].as_str().unwrap_or_default().to_owned()))
        };
        let line = question(script.protocol, request, access_type);
        let verdict = match self.program(script).with(deadline, |turn| turn.ask(line, answer)) {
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
        value.into_iter().for_each(|value| question[name] = value.into());
    }
    question.to_string()
}

impl Check for Scripts {
    fn check(&self, case: &Case<'_>) -> Ruling {
        Ruling(case.agenda.scripts.iter().find_map(|script| self.run(script, case.request, "write", case.deadline)))
    }
}
