//! What the subcommands share.

pub mod draft;
pub mod failure;
pub mod jsonl;
pub mod output;
pub mod release;
pub mod running;
pub mod serve_settings;
pub mod settings;
pub mod signer;

use std::process::ExitCode;

pub use self::failure::Failure;
pub use self::output::Output;
use self::settings::SettingsArgs;
use crate::Settings;
use crate::agent::Survey;
use crate::authority::Slot;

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
    pub fn try_survey(&self) -> Result<Survey, Failure> {
        let mut survey = Survey::local(self.typed.resolve()?)?;
        if survey.leader.is_none() && !survey.view.settings.relays.is_empty() {
            survey.view.settings.signer = signer::load(self)?;
            self.block_on(survey.fetch(&[]))?;
        }
        Ok(survey)
    }

    /// The present state, failing if there is nothing to go by.
    pub fn survey(&self) -> Result<Survey, Failure> {
        let survey = self.try_survey()?;
        self.vouch_for(&survey, !survey.events.is_empty())?;
        Ok(survey)
    }

    /// Fetches `slots` as well, and whatever the survey's policy has come to read.
    pub fn fetch(&self, survey: &mut Survey, slots: &[Slot]) -> Result<(), Failure> {
        self.block_on(survey.fetch(slots))
    }

    /// Warns of what a survey lacks, and fails if no relay answered and that is not `tolerable`.
    pub fn vouch_for(&self, survey: &Survey, is_tolerable: bool) -> Result<(), Failure> {
        if survey.is_cut_off() && !is_tolerable {
            return Err(Failure::unfetched(survey));
        }
        survey
            .failures()
            .for_each(|(route, error)| self.output.warn(format_args!("{} did not answer: {error}", route.url)));
        if let Some((_, Some(error))) = &survey.file {
            self.output.warn(format_args!("the policy file is broken, so its last good version counts: {error}"));
        }
        Ok(())
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        // A DNS lookup that is still running must not delay the exit.
        self.runtime.take().into_iter().for_each(tokio::runtime::Runtime::shutdown_background);
    }
}
