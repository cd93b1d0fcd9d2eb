//! A relay's world in miniature, for tests of the pure core. In any text, `@name` is an actor's key.

use std::sync::Arc;

use serde_json::{Value, json};

use super::*;
use crate::decide::{Action, Request, Snapshot, Verdict};
use crate::event::{Event, EventId, digest};
use crate::testing::{expand, key};

pub const NOW: u64 = 1_500_000_000;

/// Olga is the root owner.
#[derive(Clone, Debug)]
pub struct Scene {
    pub local: Local,
    pub ledger: Ledger,
}

/// An event's JSON. The pure core never looks at signatures.
pub fn unsigned(author: &str, kind: u16, created_at: u64, tags: &Value, content: &str) -> String {
    let mut event =
        json!({"pubkey": key(author), "kind": kind, "created_at": created_at, "tags": tags, "content": content});
    event["id"] = json!(EventId(digest(event.to_string().as_bytes())));
    expand(&event.to_string())
}

pub fn policy(author: &str, created_at: u64, document: &Value) -> Control {
    control(&unsigned(author, kind::POLICY, created_at, &json!([]), &document.to_string()))
}

/// A part of the extension that `relay_key` signs for `staff`.
pub fn delegated(relay_key: &str, staff: &str, part: u16, created_at: u64, document: &Value) -> Control {
    let tags = json!([["d", format!("{}:{part}", key(staff))]]);
    control(&unsigned(relay_key, kind::DELEGATED, created_at, &tags, &document.to_string()))
}

pub fn list(author: &str, kind: u16, created_at: u64, members: &[&str]) -> Control {
    let tags = members.iter().map(|member| json!(["p", key(member)])).chain([json!(["d", "team"])]);
    control(&unsigned(author, kind, created_at, &tags.collect(), ""))
}

pub fn control(json: &str) -> Control {
    Control::read(&Event::parse(json).unwrap(), &[]).unwrap()
}

impl Scene {
    pub fn new(file: Value) -> Self {
        let file = LocalFile { policy: Arc::new(Policy::parse(&expand(&file.to_string())).unwrap()), changed_at: 0 };
        Self {
            local: Local { owners: [key("olga")].into_iter().collect(), file: Some(file) },
            ledger: Ledger::default(),
        }
    }

    /// Adds an event as a relay would deliver it, valid or not.
    pub fn with(mut self, event: Control) -> Self {
        self.ledger.insert(event);
        self
    }

    pub fn authority(&self) -> Authority {
        Authority::resolve(&self.local, &self.ledger.policies)
    }

    /// The answer that a policy would get inline: "" or the refusal.
    pub fn answer(&self, event: Control) -> String {
        let Control::Policy(event) = event else { panic!("not a policy") };
        self.authority()
            .admit(&self.local, &self.ledger.policies, &event)
            .err()
            .map(|why| why.to_string())
            .unwrap_or_default()
    }

    pub fn snapshot(&self) -> Snapshot {
        let authority = self.authority();
        let mut web = WebOfTrust::default();
        web.update(&authority, &self.ledger, NOW);
        Snapshot::compile(&authority, &self.ledger, &web, authority.slots(true), Vec::new(), NOW)
    }

    pub fn decide(&self, author: &str, kind: u16, tags: Value, content: &str) -> Verdict {
        let json = unsigned(author, kind, NOW, &tags, content);
        let request = Request::new(Event::parse(&json).unwrap(), NOW);
        let snapshot = self.snapshot();
        snapshot.decide(&request, snapshot.place(&request, |_| 0))
    }

    pub fn admits(&self, author: &str, kind: u16) -> bool {
        self.decide(author, kind, json!([]), "").action() == Action::Accept
    }
}
