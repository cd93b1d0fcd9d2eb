//! `charter doctor`.

use std::fmt;

use crate::admin::MembersLists;
use crate::admin::doctor::{Diagnosis, Health, Reached};
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::output::{BAD, BOLD, GOOD, Render, WARY};
use crate::util::format::count;

/// Try the relay as a client would, and say which line to add for whatever does not work
#[derive(clap::Args)]
#[command(after_help = "\
It exits with 1 if a check fails, and with 0 if there is only advice.

Examples:
  charter doctor
  charter doctor --owner npub1… --url wss://relay.example --state /var/lib/charter --json")]
pub struct Args {}

pub fn run(context: &Context) -> Outcome {
    let settings = context.typed.resolve()?;
    let reached = context.block_on(Reached::try_with(&settings, false))?;
    // A plugin that has never run has left no store, and that is for the checks to explain.
    let loaded = match context.try_load(MembersLists::None) {
        Ok(loaded) => loaded,
        Err(_) => crate::admin::LoadedState::local(settings, MembersLists::None)?,
    };
    let diagnosis = context.block_on(Diagnosis::of(reached, &loaded))?;
    context.output.report(&diagnosis)?;
    Ok(exit_code(diagnosis.with(Health::Failed).next().is_none()))
}

impl Render for Diagnosis {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for finding in &self.checks {
            let style = match finding.health {
                Health::Ok => GOOD,
                Health::Advice => WARY,
                Health::Failed => BAD,
            };
            writeln!(out, "{style}{:<8}{style:#}{}", finding.health.name(), finding.message)?;
            for fix in &finding.fixes {
                writeln!(out, "        {}:", fix.place)?;
                for line in fix.line.lines() {
                    writeln!(out, "            {BOLD}{line}{BOLD:#}")?;
                }
            }
        }
        match self.with(Health::Failed).count() {
            0 => writeln!(out, "\nNo check failed."),
            failed => writeln!(out, "\n{} failed.", count(failed, "check")),
        }
    }
}
