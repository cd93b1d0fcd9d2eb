//! `charter block` and `unblock`.

use std::fmt;

use serde::Serialize;

use crate::admin::block::{BlockRequest, Caught, CaughtEvent};
use crate::admin::edit::Prepared;
use crate::admin::{LoadedState, MembersLists};
use crate::authority::kind;
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::output::{BOLD, Render, WARY};
use crate::cli::publishing::{PublishArgs, Published, SigningContext};
use crate::cli::settings::parse_all;
use crate::decide::Block;
use crate::event::{Key, KeySet};
use crate::moderation::ModerationError;
use crate::moderation::purge::Deleter;
use crate::policy::SampleId;
use crate::util::format::count;
use crate::util::text::excerpt;

#[derive(clap::Args)]
pub struct ContentArgs {
    /// Texts much like this one. Give the text, or its id from `charter activity`
    #[arg(long, value_name = "TEXT")]
    like: Vec<String>,
    /// Texts that have these words or this link anywhere in them. Give the words, or an id from `charter activity`
    #[arg(long, value_name = "TEXT")]
    passage: Vec<String>,
    /// Links to this site, and to all below it
    #[arg(long, value_name = "NAME")]
    site: Vec<String>,
    #[command(flatten)]
    publish: PublishArgs,
}

/// Block texts and sites, ban and trust keys, and remove what is stored, all with one signature
#[derive(clap::Args)]
#[command(after_help = "\
It shows what the block catches among the relay's latest notes, and then asks. Each flag may be given many times.

Examples:
  charter block --like 3f9a1c07d2e84b65 --site spam.example --remove
  charter block --passage 'claim your free airdrop' --remove
  charter block --ban npub1… --ban npub1… --trust npub1…")]
pub struct Args {
    #[command(flatten)]
    content: ContentArgs,
    /// Ban this key
    #[arg(long, value_name = "KEY")]
    ban: Vec<String>,
    /// Trust or allow this key
    #[arg(long, value_name = "KEY")]
    trust: Vec<String>,
    /// Also move what strfry holds of the texts, the sites and the banned keys to the trash
    #[arg(long)]
    remove: bool,
}

#[derive(Serialize)]
struct Blocked {
    #[serde(flatten)]
    outcome: Published,
    /// `None` if the relay could not be asked.
    caught: Option<Caught>,
    #[serde(skip_serializing_if = "Option::is_none")]
    removed: Option<usize>,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let keys = |flag, typed| parse_all::<Key>(flag, typed).map(KeySet::from_iter);
    let ban = keys("--ban", &args.ban)?;
    let trust = keys("--trust", &args.trust)?;
    let mut signing = SigningContext::open(context, kind::POLICY)?;
    let request = args.content.request(ban, trust, &signing.loaded)?;
    if args.remove && signing.loaded.state.settings.strfry_command.is_none() {
        return Err(Failure::usage("--remove needs --strfry-command"));
    }
    // Who is trusted depends on them.
    context.add_members_lists(&mut signing.loaded, MembersLists::All)?;
    let prepared = request.prepare(&signing.loaded, signing.author)?;
    signing.require_fit(&prepared, &args.content.publish, context)?;
    let after = match &prepared {
        Prepared::Update(update) => update.outcome(&signing.loaded),
        Prepared::Unchanged(_) => signing.loaded.state.clone(),
    };
    let caught = match context.block_on(Caught::by(&request.targets(), &after))? {
        Ok(caught) => Some(caught),
        Err(error) if args.remove => return Err(error.into()),
        Err(error) => {
            context.output.warn(format_args!("what this catches could not be tried: {error}"));
            None
        }
    };
    if let Some(caught) = &caught {
        context.output.note(Review { caught, is_removing: args.remove }.rendered());
    }
    let publish = &args.content.publish;
    if args.remove && matches!(prepared, Prepared::Unchanged(_)) {
        publish.confirm("Remove?", "removed", context)?;
    }
    let Some((outcome, is_achieved)) = Published::of(prepared, &mut signing, publish, context)? else {
        return Ok(exit_code(true));
    };
    let to_remove = caught.as_ref().filter(|_| args.remove && is_achieved && !publish.dry_run);
    let removal = to_remove.map(|caught| remove(caught, &signing, context));
    // The block stands whatever has become of the removal, so it is reported first.
    let removed = removal.as_ref().and_then(|removal| removal.as_ref().ok().copied());
    context.output.report(&Blocked { outcome, caught, removed })?;
    removal.transpose().map(|_| exit_code(is_achieved))
}

pub fn lift(args: &ContentArgs, context: &Context) -> Outcome {
    let mut signing = SigningContext::open(context, kind::POLICY)?;
    let request = args.request(KeySet::default(), KeySet::default(), &signing.loaded)?;
    let prepared = request.prepare_to_lift(&signing.loaded, signing.author)?;
    signing.require_fit(&prepared, &args.publish, context)?;
    let Some((outcome, is_achieved)) = Published::of(prepared, &mut signing, &args.publish, context)? else {
        return Ok(exit_code(true));
    };
    context.output.report(&outcome)?;
    Ok(exit_code(is_achieved))
}

fn remove(caught: &Caught, signing: &SigningContext, context: &Context) -> Result<usize, Failure> {
    let moderation = signing.loaded.moderation()?;
    let requests = caught.request_removal(&moderation, signing.author)?;
    let deleter = Deleter::new(&moderation).ok_or_else(|| ModerationError::Strfry("it cannot be run".into()))?;
    let deleted = context.block_on(deleter.purge(&[], requests))??;
    // The agent that runs here may have been quicker.
    Ok(deleted.max(caught.removable.unwrap_or(0)))
}

impl ContentArgs {
    fn request(&self, ban: KeySet, trust: KeySet, loaded: &LoadedState) -> Result<BlockRequest, Failure> {
        let mut blocks = Vec::from_iter(self.site.iter().cloned().map(Block::Site));
        for (typed, block) in [(&self.like, Block::Like as fn(_) -> _), (&self.passage, Block::Passage)] {
            for typed in typed {
                blocks.push(typed.parse().map_or_else(|_| Ok(block(typed.clone())), |id| block_with_id(id, loaded))?);
            }
        }
        BlockRequest::new(&blocks, ban, trust).map_err(Failure::usage)
    }
}

/// One of the policy's texts, or what catches one of the texts that keep repeating.
fn block_with_id(id: SampleId, loaded: &LoadedState) -> Result<Block, Failure> {
    let snapshot = loaded.state.snapshot();
    if let Some((block, _)) = snapshot.blocked.all().find(|(block, _)| SampleId::of(block.text()) == id) {
        return Ok(block);
    }
    let recent = super::activity::recent(loaded)?;
    let found = recent.hour.texts.into_iter().chain(recent.day.texts).find(|text| text.id == id);
    found
        .map(|text| text.block())
        .ok_or_else(|| Failure::usage(format_args!("no text has the id {id}; see `charter activity`")))
}

struct Review<'c> {
    caught: &'c Caught,
    is_removing: bool,
}

impl Render for Review<'_> {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Caught { tried, events, keys, by_trusted, trusted_examples, examples, removable, .. } = self.caught;
        let list = |out: &mut fmt::Formatter<'_>, events: &[CaughtEvent]| {
            events
                .iter()
                .try_for_each(|event| writeln!(out, "  {}\n    {}", event.author.to_npub(), excerpt(&event.text)))
        };
        if *tried > 0 {
            writeln!(
                out,
                "{BOLD}This catches {events} of the latest {}, by {}.{BOLD:#}",
                count(*tried, "note"),
                count(*keys, "key")
            )?;
            list(out, examples)?;
        }
        if *by_trusted > 0 {
            let notes = count(*by_trusted, "note");
            writeln!(
                out,
                "{WARY}warning:{WARY:#} that includes {notes} by people whom you trust, which are never removed:"
            )?;
            list(out, trusted_examples)?;
        }
        match removable.filter(|events| *events > 0).map(|events| count(events, "stored event")) {
            Some(events) if self.is_removing => writeln!(out, "{BOLD}It removes {events}.{BOLD:#}"),
            Some(events) => writeln!(out, "With --remove, it would remove {events}."),
            None => Ok(()),
        }
    }
}

impl Render for Blocked {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.outcome.render(out)?;
        self.removed.iter().try_for_each(|removed| writeln!(out, "Removed {}.", count(*removed, "event")))
    }
}
