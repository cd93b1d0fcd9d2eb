//! `charter schema`, `completions` and `man`: reference material made from the code's own definitions.

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::CommandFactory;

use crate::Policy;
use crate::cli::Cli;
use crate::cli::context::Outcome;
use crate::cli::failure::Failure;
use crate::cli::output::print_json;
use crate::policy::Field;

pub fn schema() -> Outcome {
    let mut schema = Policy::schema();
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "charter policy".into();
    print_json(&schema)?;
    Ok(ExitCode::SUCCESS)
}

pub fn completions(shell: clap_complete::Shell) -> Outcome {
    // Into memory first, since clap panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "charter", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}

pub fn man(directory: &Path) -> Outcome {
    let written = std::fs::create_dir_all(directory).and_then(|()| clap_mangen::generate_to(Cli::command(), directory));
    written.map(|()| ExitCode::SUCCESS).map_err(|error| Failure::file(directory, error))
}
