//! `gates`: HTTP services, defined in the local settings, that say whether a key may write.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use reqwest::Client;
use serde_json::Value;

use super::lookup::{self, HttpRuntime, LookupError, Service, Timing};
use super::{Case, Check, Ruling};
use crate::decide::{Reason, Verdict};
use crate::settings::{Gate, GateKey};
use crate::telemetry::counters::Counters;
use crate::{Key, Settings};

impl Gate {
    fn timing(&self) -> Timing {
        let timeout = self
            .timeout
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
            .unwrap_or(Duration::from_secs(2));
        Timing {
            timeout,
            yes: self.cache_yes.unwrap_or(60),
            no: self.cache_no.unwrap_or(60),
            failure: self.cache_error.unwrap_or(10),
        }
    }

    async fn admits(self: Arc<Self>, client: Client, key: Key) -> Result<bool, LookupError> {
        let request = self.token.iter().fold(client.get(self.url_for(key)), reqwest::RequestBuilder::bearer_auth);
        let (status, body) = lookup::fetch(request).await?;
        match (status.as_u16(), &self.yes_if) {
            (402 | 404, _) => Ok(false),
            (200..300, None) => Ok(true),
            (200..300, Some(pointer)) => {
                let reply: Value =
                    serde_json::from_slice(&body).map_err(|_| LookupError::Broken("its reply is not JSON".into()))?;
                match (reply.pointer(pointer), &self.equals) {
                    (Some(found), Some(wanted)) => Ok(found == wanted),
                    (Some(Value::Bool(flag)), None) => Ok(*flag),
                    (Some(Value::String(text)), None) => Ok(!text.is_empty()),
                    (Some(Value::Null), None) => Ok(false),
                    _ => Err(LookupError::Broken(format!("its reply has no answer at {pointer}"))),
                }
            }
            _ => Err(LookupError::Broken(format!("it answered {status}"))),
        }
    }
}

pub struct Gates {
    defined: BTreeMap<String, (Arc<Gate>, Service)>,
    counters: Arc<Counters>,
}

impl Gates {
    pub fn new(settings: &Settings, http_runtime: &Arc<HttpRuntime>, counters: &Arc<Counters>) -> Self {
        let open = |(name, gate): (&String, &Gate)| {
            (name.clone(), (Arc::new(gate.clone()), Service::new("gate", name, gate.timing(), http_runtime, counters)))
        };
        Self { defined: settings.gates.iter().map(open).collect(), counters: Arc::clone(counters) }
    }

    fn refusal(&self, name: &str, case: &Case<'_>) -> Option<Verdict> {
        let Some((gate, service)) = self.defined.get(name) else {
            self.counters.check_failed("gate");
            return Some(failed(name));
        };
        let ask = |key: Key| service.ask((key, None), case, |client| Arc::clone(gate).admits(client, key));
        let checks = case.stateful_checks;
        if checks.gates_ask_writer_or_recipient {
            recipient_refusal(name, case, ask).and_then(|_| writer_refusal(name, gate, case, ask))
        } else if checks.gates_ask_recipient {
            recipient_refusal(name, case, ask)
        } else {
            writer_refusal(name, gate, case, ask)
        }
    }
}

fn failed(name: &str) -> Verdict {
    Verdict::reject(Reason::CheckFailed, format!("the relay cannot check \"{name}\" just now; try again shortly"))
}

fn recipient_refusal(name: &str, case: &Case<'_>, ask: impl Fn(Key) -> Option<bool>) -> Option<Verdict> {
    let event = &case.request.event;
    let Some(key) = event.recipient() else {
        return Some(Verdict::reject(Reason::Gate, "name the recipient in exactly one p tag"));
    };
    let answer = match key {
        _ if case.snapshot.bans(&key, event.kind(), case.request.received_at) => Some(false),
        _ if skips_gates(case, &key) => Some(true),
        _ => ask(key),
    };
    let refusal = || Verdict::reject(Reason::Gate, "this relay takes such events only for its own members");
    answer.map_or_else(|| Some(failed(name)), |is_yes| (!is_yes).then(refusal))
}

fn writer_refusal(name: &str, gate: &Gate, case: &Case<'_>, ask: impl Fn(Key) -> Option<bool>) -> Option<Verdict> {
    let author = [case.request.event.author()];
    let keys = if gate.key == GateKey::Author { &author[..] } else { &case.request.authenticated };
    let mut refusal = Verdict::unauthenticated();
    for key in keys {
        match ask(*key) {
            Some(true) => return None,
            Some(false) if refusal.reason == Reason::CheckFailed => {}
            Some(false) => {
                let detail = format!("your key has not passed this relay's \"{name}\" check; see its web page");
                refusal = Verdict::reject(Reason::Gate, detail).reworded(gate.message.as_deref().unwrap_or_default());
            }
            None => refusal = failed(name),
        }
    }
    Some(refusal)
}

fn skips_gates(case: &Case<'_>, key: &Key) -> bool {
    let checks = case.stateful_checks;
    (checks.gates_skip_staff && case.snapshot.is_staff(key))
        || (checks.gates_skip_members && case.snapshot.favour(key, case.request.received_at).is_some())
}

impl Check for Gates {
    fn check(&self, case: &Case<'_>) -> Ruling {
        let is_exempt = case.stateful_checks.gates.is_some() && case.request.any_key(|key| skips_gates(case, key));
        let Some((names, cause)) = case.stateful_checks.gates.as_ref().filter(|_| !is_exempt) else {
            return Ruling::PASS;
        };
        Ruling(names.iter().find_map(|name| self.refusal(&name.0, case)).map(|verdict| verdict.because(*cause)))
    }
}
