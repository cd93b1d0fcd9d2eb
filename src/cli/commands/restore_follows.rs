//! `charter restore-follows`.

use std::path::PathBuf;

use crate::admin::follows;
use crate::authority::kind;
use crate::cli::context::{Context, Outcome};
use crate::cli::jsonl::Jsonl;
use crate::cli::publishing::{PublishArgs, SigningContext};

/// Bring back the follows that a client has wiped, and keep those made since
#[derive(clap::Args)]
#[command(after_help = "\
Relays keep only the newest list. The one from before the loss is in the server's store.

Examples:
  charter restore-follows --bunker bunker://…      On the server
  charter restore-follows --from export.jsonl      Elsewhere, with the output of `charter export`")]
pub struct Args {
    /// Also look for the earlier list in this file of events
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
    #[command(flatten)]
    publish: PublishArgs,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let mut signing = SigningContext::open(context, kind::FOLLOWS)?;
    context.require_relays(&signing.loaded)?;
    follows::load_lists(&mut signing.loaded, signing.author)?;
    if let Some(path) = &args.from {
        Jsonl::open(path, context.output)?.read(|_, request| {
            follows::offer_list(&mut signing.loaded, signing.author, &request.event);
            Ok(())
        })?;
    }
    signing.publish(follows::restore(&signing.loaded, signing.author)?, &args.publish, context)
}
