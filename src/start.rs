//! Starting an agent together with its jobs, which are built on it.

use std::io;

use crate::{Agent, Settings, jobs};

impl Agent {
    /// Starts loading the policy, and returns at once.
    ///
    /// The agent also does all the background work that its settings and its policy ask for, such as deleting
    /// banned and old events from strfry.
    ///
    /// # Errors
    ///
    /// If the settings name neither an owner nor a policy file, or a thread cannot be started.
    /// Trouble with the file, the store or a relay is logged through `tracing` and retried.
    pub fn start(settings: Settings) -> io::Result<Self> {
        Self::start_with(settings, jobs::run_all)
    }
}
