//! `charter restore-follows`.

use std::collections::HashSet;
use std::path::PathBuf;

use nostr_sdk::{Tag, UnsignedEvent};

use crate::admin::date_after;
use crate::authority::{ListEvent, Loss, Slot, kind, validate};
use crate::cli::context::{Context, Outcome};
use crate::cli::failure::Failure;
use crate::cli::jsonl::Jsonl;
use crate::cli::output::{count, date, short};
use crate::cli::publishing::{PendingUpdate, PublishArgs, SigningContext};
use crate::event::{Event, KeySet};
use crate::net::target::RelayTarget;
use crate::policy::{Change, Warning};
use crate::util::clock;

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
    release: PublishArgs,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let mut signing = SigningContext::open(context, kind::FOLLOWS)?;
    context.vouch_for(&signing.loaded, false)?;
    let slot = Slot::new(kind::FOLLOWS, signing.author);
    if let Some(path) = &args.from {
        Jsonl::open(path, context.output)?.read(|_, request| {
            if Slot::of(&request.event).as_ref() == Some(&slot) && validate(&request.event, clock::now()).is_ok() {
                signing.loaded.add(request.event.to_json());
            }
            Ok(())
        })?;
    }
    let lists = signing.loaded.lists_of(&slot);
    let [newest, previous, ..] = lists.as_slice() else {
        let hint = "run this where the store is, or pass the output of `charter export` with --from";
        return Err(Failure::refused(format_args!(
            "no earlier follow list of {} is known; {hint}",
            signing.author.to_npub()
        )));
    };
    // A smaller loss beside a wipe was most likely meant, and must not let anyone back in.
    let losses = Loss::in_history(&lists, clock::now());
    let has_wipe = losses.iter().any(Loss::is_wipe);
    let (restored, meant): (Vec<&Loss<'_>>, Vec<_>) = losses.iter().partition(|loss| loss.is_wipe() || !has_wipe);
    let mut lost: Vec<&ListEvent> = restored.iter().map(|loss| loss.before).collect();
    if lost.is_empty() {
        // The loss is a small one, or so old that only an export has the list.
        let earlier = lists.iter().find(|list| list.keys.len() > 2 * newest.keys.len()).unwrap_or(previous);
        lost.extend((earlier.keys.len() > newest.keys.len()).then_some(&**earlier));
    }
    let event_of = |list: &ListEvent| Event::parse(signing.loaded.events.get(&(slot.clone(), list.stamp))?).ok();
    let Some(earlier) = lost.first().and_then(|list| event_of(list)) else {
        let (now, then) = (count(newest.keys.len(), "key"), previous.keys.len());
        return Err(Failure::refused(format_args!(
            "your list has {now} and the one before it had {then}, so there is nothing to restore"
        )));
    };

    let sources = || lost.iter().copied().chain([&**newest]);
    let (now, then) = (&newest.keys, sources().flat_map(|list| list.keys.iter()).collect::<KeySet>());
    let name = |list: &ListEvent| format!("list {} ({})", short(list.stamp.id), date(list.stamp.created_at));
    let left_out = |loss: &&Loss<'_>| {
        Warning::new(
            "",
            format!(
                "{} is left out, as its smaller loss looks meant; run this again to restore it too",
                name(loss.before)
            ),
        )
    };
    let mut seen = HashSet::new();
    let tags = sources().filter_map(event_of).flat_map(|list| list.tags());
    let tags =
        tags.filter(|tag| seen.insert((tag.name(), tag.value()))).filter_map(|tag| Tag::parse(tag.fields()).ok());
    let state = &signing.loaded.state;
    let outboxes =
        state.ledger.list(&Slot::new(kind::RELAYS, signing.author)).into_iter().flat_map(|list| &list.relays);
    let outboxes = outboxes.filter(|url| state.settings.discovered_relays > 0 && !state.settings.relays.contains(url));
    let release = PendingUpdate {
        title: format!(
            "From {} to {}, with those of {}:",
            now.len(),
            count(then.len(), "follow"),
            Vec::from_iter(lost.iter().map(|list| name(list))).join(" and ")
        ),
        event: UnsignedEvent::new(
            signing.author.into(),
            date_after([newest.stamp.created_at], 0)?.into(),
            kind::FOLLOWS.into(),
            tags,
            earlier.content(),
        ),
        also_to: outboxes.map(|url| RelayTarget::discovered(url, &state.settings)).collect(),
        is_base: false,
        changes: Change::of_keys("follows", now, &then),
        warnings: meant.iter().map(left_out).collect(),
    };
    release.publish(context, &signing, &args.release)
}
