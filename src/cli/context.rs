//! What the subcommands share.

use std::process::ExitCode;

use super::failure::{self, Failure};
use super::output::Output;
use super::settings::SettingsArgs;
use super::signer;
use crate::Settings;
use crate::admin::{AdminWarning, LoadedState, MembersLists};
use crate::authority::Origin;

pub type Outcome = Result<ExitCode, Failure>;

/// The exit code of a command whose answer is yes or no.
pub fn exit_code(is_yes: bool) -> ExitCode {
    if is_yes { ExitCode::SUCCESS } else { ExitCode::from(failure::REFUSED) }
}

/// What every subcommand is run with.
pub struct Context {
    pub typed: SettingsArgs,
    pub output: Output,
    runtime: std::cell::OnceCell<tokio::runtime::Runtime>,
}

impl Context {
    pub fn new(typed: SettingsArgs, output: Output) -> Self {
        Self { typed, output, runtime: std::cell::OnceCell::new() }
    }

    /// One runtime for the whole command, as a bunker's connection must outlive each step.
    pub fn block_on<T>(&self, work: impl Future<Output = T>) -> Result<T, Failure> {
        let runtime = match self.runtime.get() {
            Some(runtime) => runtime,
            None => {
                let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
                self.runtime.get_or_init(|| runtime)
            }
        };
        Ok(runtime.block_on(work))
    }

    /// The settings, with the user's key if there is one, for relays that ask who is reading.
    pub fn settings(&self) -> Result<Settings, Failure> {
        let settings = self.typed.resolve()?;
        Ok(Settings { signer: signer::load(self)?, ..settings })
    }

    /// The present state, as far as it can be had. A running leader already has what the relays do.
    pub fn try_load(&self, lists: MembersLists) -> Result<LoadedState, Failure> {
        let mut loaded = LoadedState::local(self.typed.resolve()?, lists)?;
        let settings = &mut loaded.state.settings;
        if settings.relays.is_empty() && !loaded.has_store && self.typed.state.is_some() && settings.policy.is_none() {
            return Err(Failure::no_store(&settings.state));
        }
        if loaded.leader.is_none() && !settings.relays.is_empty() {
            settings.signer = signer::from_variable()?;
            self.block_on(loaded.fetch(&[]))?;
            // A key file or a bunker may need a person, so it waits until a relay asks.
            if loaded.is_asked_for_auth()
                && let Some(signer) = signer::load(self)?
            {
                loaded.state.settings.signer = Some(signer);
                loaded.fetched = Default::default();
                self.block_on(loaded.fetch(&[]))?;
            }
        }
        Ok(loaded)
    }

    /// The present state, failing if there is nothing to go by.
    pub fn load(&self, lists: MembersLists) -> Result<LoadedState, Failure> {
        let loaded = self.try_load(lists)?;
        if loaded.events.is_empty() {
            self.require_relays(&loaded)?
        } else {
            self.warn_about(&loaded)
        }
        if loaded.state.authority.base.origin == Origin::Default {
            self.output.warn(AdminWarning::NoPolicy);
        }
        Ok(loaded)
    }

    /// Adds them from wherever the rest of the state came from.
    pub fn add_members_lists(&self, loaded: &mut LoadedState, lists: MembersLists) -> Result<(), Failure> {
        if loaded.lacks_members_lists() && lists != MembersLists::None {
            loaded.add_members_lists(lists)?;
            if loaded.leader.is_none() && !loaded.fetched.is_empty() {
                self.block_on(loaded.fetch(&[]))?;
            }
        }
        Ok(())
    }

    /// Fails if relays were asked and none answered, and otherwise warns of what the state lacks.
    pub fn require_relays(&self, loaded: &LoadedState) -> Result<(), Failure> {
        loaded.require_answer()?;
        self.warn_about(loaded);
        Ok(())
    }

    fn warn_about(&self, loaded: &LoadedState) {
        let failed = loaded.failures().map(|(url, error)| AdminWarning::RelayFailed { url, error });
        for warning in failed.chain(loaded.warnings()) {
            self.output.warn(warning);
        }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // A DNS lookup that is still running must not delay the exit.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
