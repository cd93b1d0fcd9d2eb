//! `charter show`.

use std::process::ExitCode;

use serde_json::json;

use crate::admin::history::earlier_policy;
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
    /// Print an earlier policy, by the id that `charter history` lists or the start of it
    #[arg(long, value_name = "ID", conflicts_with = "base")]
    from: Option<String>,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let loaded = context.load(MembersLists::None)?;
    let authority = &loaded.state.authority;
    let policy = json!(match &args.from {
        Some(id) => earlier_policy(&loaded, id)?,
        None if args.base => authority.base_document(),
        None => authority.flatten(),
    });
    if context.output.is_json {
        print_json(&policy)?;
    } else {
        let admins = count(authority.contributions.len(), "admin");
        let additions = if args.base { String::new() } else { format!(", with the additions of {admins}") };
        if args.from.is_none() {
            context.output.note(format_args!("This is from {}{additions}.\n", names::origin(authority.base.origin)));
        }
        print_json(&names::with_npubs("", &policy))?;
    }
    Ok(ExitCode::SUCCESS)
}
