//! `charter show`.

use std::process::ExitCode;

use serde_json::json;

use crate::admin::{MembersLists, names};
use crate::cli::context::{Context, Outcome};
use crate::cli::output::print_json;
use crate::util::format::count;

/// Print the policy in force, with the admins' additions merged in
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  charter show
  charter show --base > policy.json     Then edit it, and publish it")]
pub struct Args {
    /// Print only the owners' policy, ready to edit and publish
    #[arg(long)]
    base: bool,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let loaded = context.load(MembersLists::None)?;
    let authority = &loaded.state.authority;
    let policy = json!(if args.base { authority.base_document() } else { authority.flatten() });
    if context.output.is_json {
        print_json(&policy)?;
    } else {
        let admins = count(authority.contributions.len(), "admin");
        let additions = if args.base { String::new() } else { format!(", with the additions of {admins}") };
        context.output.note(format_args!("This is from {}{additions}.\n", names::origin(authority.base.origin)));
        print_json(&names::with_npubs("", &policy))?;
    }
    Ok(ExitCode::SUCCESS)
}
