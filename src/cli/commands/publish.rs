//! `charter publish`.

use std::path::PathBuf;

use crate::admin::PendingUpdate;
use crate::admin::history::earlier_policy;
use crate::admin::preset::Preset;
use crate::authority::kind;
use crate::cli::context::{Context, Outcome};
use crate::cli::publishing::{PublishArgs, SigningContext};

/// Sign a policy and send it to the relays
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  charter publish policy.json --key-file ~/owner.key
  charter publish --preset public         Take up today's preset, and keep your own changes
  charter publish --from 3f9a1c07be52     Roll back to an event that `charter history` lists")]
pub struct Args {
    /// A base policy for an owner, or an extension or whole copy for an admin
    #[arg(required_unless_present_any = ["from", "preset"])]
    file: Option<PathBuf>,
    /// Publish an earlier policy again, by its event's id or the start of it
    #[arg(long, value_name = "ID", conflicts_with = "file")]
    from: Option<String>,
    /// Bring the policy in force up to date with this preset. What the owners have changed stays
    #[arg(long, value_name = "NAME", conflicts_with_all = ["file", "from"])]
    preset: Option<Preset>,
    #[command(flatten)]
    publish: PublishArgs,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let from_file = args.file.as_deref().map(|path| super::check::load(path, context)).transpose()?;
    let mut signing = SigningContext::open(context, kind::POLICY)?;
    context.require_relays(&signing.loaded)?;
    let policy = match (from_file, args.preset) {
        (Some(policy), _) => policy,
        (None, Some(preset)) => preset.for_owner(&signing.loaded, signing.author)?,
        (None, None) => earlier_policy(&signing.loaded, args.from.as_deref().unwrap_or_default())?,
    };
    if let Some(loaded) = context.block_on(signing.loaded.with_newly_named(&policy))? {
        signing.loaded = loaded;
    }
    let update = PendingUpdate::of_policy(&signing.loaded, signing.author, &policy)?;
    signing.publish(update, &args.publish, context)
}
