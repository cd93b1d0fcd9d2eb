//! Tries a deployment as a client would meet it, and says which line to add for whatever does not work.

mod address;
mod auth;
mod client;
mod clock;
mod connection;
mod lines;
mod lists;
mod mail;
mod processes;
mod release;
mod routes;
mod services;

use serde::Serialize;

pub use self::connection::Reached;
use super::LoadedState;
use crate::util::named::named_enum;
use crate::util::text::safe;

named_enum! {
    pub enum Health {
        Ok = "ok",
        Advice = "advice",
        Failed = "failed",
    }
}

named_enum! {
    pub enum Topic {
        Socket = "socket",
        Information = "nip11",
        Writes = "writes",
        Address = "address",
        Forgery = "forgery",
        Auth = "auth",
        Mail = "mail",
        Console = "console",
        Join = "join",
        Management = "nip86",
        Strfry = "strfry",
        Redis = "redis",
        Clock = "clock",
        Relays = "relays",
        Policy = "policy",
        Lists = "lists",
        Settings = "settings",
    }
}

/// A line to add or to change.
#[derive(Clone, Debug, Serialize)]
pub struct Fix {
    /// Such as "In strfry.conf, under relay".
    #[serde(rename = "where")]
    pub place: String,
    pub line: String,
}

#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    #[serde(rename = "check")]
    pub topic: Topic,
    #[serde(rename = "result")]
    pub health: Health,
    /// Whole sentences.
    pub message: String,
    pub fixes: Vec<Fix>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Diagnosis {
    pub checks: Vec<Finding>,
}

impl Topic {
    fn found(self, health: Health, message: impl ToString) -> Finding {
        // Most messages quote a server.
        Finding { topic: self, health, message: safe(&message.to_string()).to_string(), fixes: Vec::new() }
    }

    fn ok(self, message: impl ToString) -> Finding {
        self.found(Health::Ok, message)
    }

    fn advice(self, message: impl ToString) -> Finding {
        self.found(Health::Advice, message)
    }

    fn failed(self, message: impl ToString) -> Finding {
        self.found(Health::Failed, message)
    }
}

impl Finding {
    fn fix(mut self, fixes: impl IntoIterator<Item = Fix>) -> Self {
        self.fixes.extend(fixes);
        self
    }
}

impl Diagnosis {
    /// `loaded` should be read after the relay was `reached`, since that makes strfry start its plugin.
    pub async fn of(reached: Reached, loaded: &LoadedState) -> Self {
        let settings = &loaded.state.settings;
        let through_relay = async {
            let Some(relay) = &reached.relay else { return Vec::new() };
            let (addresses, auth, mail, routes) = tokio::join!(
                address::check(relay, loaded),
                auth::check(relay, loaded),
                Box::pin(mail::check(relay, loaded)),
                routes::check(relay, loaded)
            );
            [addresses, Vec::from_iter(auth), vec![mail], routes].concat()
        };
        let (through_relay, strfry, redis, clock) = tokio::join!(
            through_relay,
            services::strfry(settings, reached.relay.as_ref()),
            services::redis(settings),
            clock::check(loaded),
        );
        let mut checks = reached.findings;
        checks.extend(through_relay);
        checks.extend(strfry.into_iter().chain(redis).chain([clock]));
        checks.extend(lists::check(loaded));
        checks.extend(processes::check(loaded));
        Self { checks }
    }

    pub fn with(&self, health: Health) -> impl Iterator<Item = &Finding> {
        self.checks.iter().filter(move |finding| finding.health == health)
    }
}
