//! `charter ban`, `unban`, `allow` and `disallow`.

use std::fmt;
use std::time::Duration;

use serde::Serialize;

use crate::admin::AdminWarning;
use crate::admin::edit::{DelegatedEdit, Edit, EditRequest, Prepared, Unchanged};
use crate::admin::purge::Purge;
use crate::authority::kind;
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::output::Render;
use crate::cli::publishing::{PublishArgs, Published, SigningContext};
use crate::event::{EventId, EventRef, Key};
use crate::moderation::{Moderation, ModerationError};
use crate::policy::{END_DATES, PublicReason, Scope, Terms};
use crate::util::clock;
use crate::util::format::count;

#[derive(clap::Args)]
pub struct Args {
    /// npubs or hex keys; for a ban, also events as note1…, nevent1… or naddr1…
    #[arg(required = true, value_name = "KEY")]
    subjects: Vec<String>,

    /// Only for this kind
    #[arg(long)]
    kind: Option<u16>,

    #[command(flatten)]
    publish: PublishArgs,
}

#[derive(Default, clap::Args)]
pub struct TermsArgs {
    /// Why; anyone can read this
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,

    /// For how long, such as 12h or 7d [default: for good]
    #[arg(long = "for", value_name = "TIME", value_parser = humantime::parse_duration)]
    duration: Option<Duration>,
}

#[derive(Default, clap::Args)]
pub struct EventArgs {
    /// Take hex for events' ids instead of keys
    #[arg(long)]
    event: bool,
}

/// What only some of the four commands take.
#[derive(Default)]
pub struct Options {
    pub terms: TermsArgs,
    pub events: EventArgs,
    pub purge: bool,
}

#[derive(Serialize)]
struct Edited {
    #[serde(flatten)]
    outcome: Published,
    /// Entries that the relay key had made.
    #[serde(skip_serializing_if = "Option::is_none")]
    lifted: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    purge: Option<Purge>,
}

pub fn run(edit: Edit, args: &Args, options: &Options, context: &Context) -> Outcome {
    let request = request(edit, args, options)?;
    let mut signing = SigningContext::open(context, kind::POLICY)?;
    let request = EditRequest { author: signing.author, ..request };
    let lists = request.members_lists(&signing.loaded);
    context.add_members_lists(&mut signing.loaded, lists)?;
    for warning in signing.loaded.warnings().iter() {
        context.output.warn(warning);
    }
    let snapshot = signing.loaded.state.snapshot();
    for id in request.keys.iter().map(|key| EventId(key.0)).filter(|id| snapshot.bans_event(id)) {
        context.output.warn(format_args!("{id} is read as a key, but it is a banned event's id; add --event"));
    }
    let lifted = lift_delegated(&request, &mut signing, &args.publish, context)?;

    let prepared = request.prepare(&signing.loaded)?;
    let oversize = signing.oversize(&prepared, &args.publish, context)?;
    let delegated =
        oversize.clone().map(|oversize| request.prepare_delegated(&signing.loaded, oversize)).transpose()?;
    if let Some(oversize) = oversize {
        context.output.note(format_args!("The relay key will record this for you, since {oversize}.\n"));
    }
    let mut purge = options
        .purge
        .then(|| context.block_on(Purge::prepare(&signing.loaded, &request.keys)))
        .transpose()?
        .transpose()?;
    let to_delete = purge.as_ref().filter(|purge| !purge.counts.is_empty()).map(super::purge::Counts);
    if let Some(counts) = &to_delete {
        context.output.note(counts.rendered());
    }
    if to_delete.is_some() && matches!(prepared, Prepared::Unchanged(Unchanged { is_achieved: true, .. })) {
        args.publish.confirm("Delete?", "deleted", context)?;
    }
    let published = match delegated {
        Some(edit) => Some((delegate(edit, &request, &mut signing, &args.publish, context)?, true)),
        None => Published::of(prepared, &mut signing, &args.publish, context)?,
    };
    let Some((outcome, is_achieved)) = published else {
        return Ok(exit_code(true));
    };
    purge.take_if(|_| !is_achieved || args.publish.dry_run);
    let purged = purge.as_mut().map(|purge| context.block_on(purge.carry_out(&signing.loaded, Some(signing.author))));
    // The ban stands whatever has become of the purge, so it is reported first.
    let failure = purged.and_then(|purged| purged.and_then(|purged| Ok(purged?)).err());
    context.output.report(&Edited { outcome, lifted, purge: purge.filter(|_| failure.is_none()) })?;
    failure.map_or(Ok(exit_code(is_achieved)), Err)
}

/// It has no author yet, so that a mistake is found before a signer is asked.
fn request(edit: Edit, args: &Args, options: &Options) -> Result<EditRequest, Failure> {
    let mut keys = Vec::new();
    let mut events = std::collections::BTreeSet::new();
    for text in args.subjects.iter().filter(|text| !text.trim().is_empty()) {
        let is_address = text.contains("naddr1") || text.matches(':').count() > 1;
        match (text.parse::<Key>(), text.parse::<EventRef>()) {
            (Ok(key), _) if !options.events.event => keys.push(key),
            (_, Ok(event)) => _ = events.insert(event),
            (Err(error), _) if !options.events.event && !is_address => {
                return Err(Failure::usage(format_args!("key: {error}")));
            }
            (_, Err(error)) => return Err(Failure::usage(error)),
        }
    }
    let TermsArgs { reason, duration } = &options.terms;
    let until = duration.map(|duration| clock::now().saturating_add(duration.as_secs()));
    let mistakes = [
        (!events.is_empty() && !matches!(edit, Edit::Ban | Edit::Unban), "an event can only be banned and unbanned"),
        (!events.is_empty() && args.kind.is_some(), "--kind is for keys, not for events"),
        (!events.is_empty() && until.is_some(), "a banned event is deleted, so its ban has no end; leave out --for"),
        (duration.is_some_and(|duration| duration.as_secs() == 0), "--for must be a second or more"),
        (until.is_some_and(|until| !END_DATES.contains(&until)), "--for is too long; leave it out to mean for good"),
        (options.purge && args.kind.is_some(), "--purge deletes every kind, so it cannot go with --kind"),
        (options.purge && keys.is_empty(), "--purge is for keys; the agent deletes a banned event by itself"),
    ];
    if let Some((_, mistake)) = mistakes.into_iter().find(|(is_made, _)| *is_made) {
        return Err(Failure::usage(mistake));
    }
    let reason = PublicReason::new(reason.as_deref().unwrap_or_default()).map_err(Failure::usage)?;
    let scope = args.kind.map_or(Scope::Global, Scope::Kind);
    let terms = Terms { reason, until };
    Ok(EditRequest { scope, events, terms, ..EditRequest::new(edit, keys.into_iter().collect(), Key([0; 32])) })
}

fn delegate(
    DelegatedEdit { decision, warnings }: DelegatedEdit,
    request: &EditRequest,
    signing: &mut SigningContext,
    args: &PublishArgs,
    context: &Context,
) -> Result<Published, Failure> {
    for warning in &warnings {
        context.output.warn(warning);
    }
    args.confirm(&format!("Record all {}?", request.subjects()), "recorded", context)?;
    signing.loaded.moderation()?.record(request.author, &decision)?;
    signing.loaded.reread_store()?;
    Ok(Published::ByRelayKey { delegated: request.subjects(), warnings })
}

/// On the server, the relay key is at hand to lift what was done through it.
fn lift_delegated(
    request: &EditRequest,
    signing: &mut SigningContext,
    args: &PublishArgs,
    context: &Context,
) -> Result<Option<usize>, Failure> {
    let (lifts, lifted) = request.gathered_lifts(&signing.loaded.state);
    if lifts.is_empty() || args.dry_run || !signing.loaded.has_store {
        return Ok(None);
    }
    context.output.note(format_args!("The relay key will lift its entries for {lifted} of these.\n"));
    let state = &signing.loaded.state;
    for after in lifts.iter().filter_map(|lift| Moderation::outcome(state, request.author, lift)) {
        if let Some(warning) = AdminWarning::of_invited(state, &after) {
            context.output.warn(warning);
        }
    }
    args.confirm("Lift?", "lifted", context)?;
    let moderation = signing.loaded.moderation()?;
    for lift in &lifts {
        match moderation.record(request.author, lift) {
            // What remains is the edit's own to lift, or to tell of.
            Ok(()) | Err(ModerationError::Remains { .. } | ModerationError::AlwaysMember) => {}
            Err(error) => return Err(error.into()),
        }
    }
    signing.loaded.reread_store()?;
    Ok(Some(lifted))
}

impl Render for Edited {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lifted
            .iter()
            .try_for_each(|lifted| writeln!(out, "The relay key has signed {}.", count(*lifted, "change")))?;
        match &self.outcome {
            Published::No { reasons, .. } if self.lifted.is_some() => {
                reasons.iter().try_for_each(|reason| writeln!(out, "  {reason}"))?;
            }
            outcome => outcome.render(out)?,
        }
        let Some(purge) = &self.purge else { return Ok(()) };
        if purge.deleted.is_none() {
            writeln!(out, "{}", super::purge::WITHOUT_STRFRY)?;
        }
        purge.render(out)
    }
}
