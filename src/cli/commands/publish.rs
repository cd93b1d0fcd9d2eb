//! `charter publish`.

use std::path::PathBuf;

use crate::Policy;
use crate::admin::Draft;
use crate::authority::kind;
use crate::cli::context::{Context, Outcome};
use crate::cli::failure::Failure;
use crate::cli::publishing::{PendingUpdate, PublishArgs, SigningContext};
use crate::util::text::excerpt;

/// Sign a policy and send it to the relays
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  charter publish policy.json --key-file ~/owner.key
  charter publish --from 3f9a1c07be52     Roll back to an event that `charter history` lists")]
pub struct Args {
    /// A base policy for an owner, or an extension or whole copy for an admin
    #[arg(required_unless_present = "from")]
    file: Option<PathBuf>,
    /// Publish an earlier policy again, by its event's id or the start of it
    #[arg(long, value_name = "ID", conflicts_with = "file")]
    from: Option<String>,
    #[command(flatten)]
    release: PublishArgs,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let from_file = args.file.as_deref().map(|path| super::check::load(path, context)).transpose()?;
    let signing = SigningContext::open(context, kind::POLICY)?;
    context.vouch_for(&signing.loaded, false)?;
    let policy = from_file.map_or_else(|| earlier(&signing, args.from.as_deref().unwrap_or_default()), Ok)?;
    PendingUpdate::of_policy(signing.author, Draft::new(&signing.loaded, signing.author, &policy)?).publish(
        context,
        &signing,
        &args.release,
    )
}

fn earlier(signing: &SigningContext, id: &str) -> Result<Policy, Failure> {
    let start = id.trim().to_lowercase();
    let mut matching =
        signing.loaded.state.ledger.policies.iter().filter(|event| event.stamp.id.to_string().starts_with(&start));
    match (matching.next(), matching.next()) {
        (Some(event), None) if !start.is_empty() => {
            event.document().map(|policy| Policy::clone(policy)).map_err(Failure::refused)
        }
        (Some(_), _) => Err(Failure::usage(format_args!(
            "\"{}\" is not enough of an id to tell which policy is meant",
            excerpt(id)
        ))),
        (None, _) => Err(Failure::refused(format_args!(
            "no known policy has the id \"{}\"; relays keep only the newest, so run this where the store is",
            excerpt(id)
        ))),
    }
}
