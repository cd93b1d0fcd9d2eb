//! `charter ban`, `unban`, `allow` and `disallow`.

use std::fmt;

use serde::Serialize;

use crate::admin::edit::{Edit, EditRequest, Prepared, Unchanged};
use crate::authority::kind;
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::output::Render;
use crate::cli::publishing::{PublishArgs, SigningContext};
use crate::cli::settings::parse_all;
use crate::event::Key;
use crate::policy::Scope;

#[derive(clap::Args)]
pub struct Args {
    /// npubs or hex keys
    #[arg(required = true, value_name = "KEY")]
    keys: Vec<String>,
    /// Only for this kind
    #[arg(long)]
    kind: Option<u16>,
    #[command(flatten)]
    publish: PublishArgs,
}

#[derive(Serialize)]
struct Unpublished {
    published: bool,
    reasons: Vec<String>,
}

pub fn run(edit: Edit, args: &Args, context: &Context) -> Outcome {
    let keys = parse_all::<Key>("key", &args.keys)?.into_iter().collect();
    let mut signing = SigningContext::open(context, kind::POLICY)?;
    let request =
        EditRequest { edit, scope: args.kind.map_or(Scope::Global, Scope::Kind), keys, author: signing.author };
    let lists = request.members_lists(&signing.loaded);
    context.add_members_lists(&mut signing.loaded, lists)?;
    signing.loaded.warnings().iter().for_each(|warning| context.output.warn(warning));
    match request.prepare(&signing.loaded)? {
        Prepared::Update(update) => signing.publish(*update, &args.publish, context),
        Prepared::Unchanged(Unchanged { is_achieved, standings, warnings }) => {
            let reasons = standings.iter().map(ToString::to_string).chain(warnings.iter().map(ToString::to_string));
            context.output.report(&Unpublished { published: false, reasons: reasons.collect() })?;
            Ok(exit_code(is_achieved))
        }
    }
}

impl Render for Unpublished {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "This edit has no effect, so nothing was published.")?;
        self.reasons.iter().try_for_each(|reason| writeln!(out, "  {reason}"))
    }
}
