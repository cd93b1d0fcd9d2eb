//! Telling one strfry's events from another's, since two relays may share a state directory.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::net::url::RelayUrl;
use crate::settings::Settings;
use crate::util::text::safe;

/// A relay, by its address, or else by the command that reaches its events. What is not known matches any.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Database {
    url: Option<RelayUrl>,
    command: Option<String>,
}

impl Database {
    pub fn of(settings: &Settings) -> Self {
        Self { url: settings.url.clone(), command: settings.strfry_command.as_ref().map(ToString::to_string) }
    }

    pub fn is_that_of(&self, settings: &Settings) -> bool {
        match (&self.url, &self.command, Self::of(settings)) {
            (Some(url), _, Self { url: Some(_), .. }) => settings.urls().contains(url),
            (_, Some(command), Self { command: Some(own), .. }) => *command == own,
            _ => true,
        }
    }
}

/// As the flags that name it.
impl fmt::Display for Database {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.url, &self.command) {
            (Some(url), _) => write!(out, "--url {url}"),
            (None, command) => write!(out, "--strfry-command \"{}\"", safe(command.as_deref().unwrap_or_default())),
        }
    }
}
