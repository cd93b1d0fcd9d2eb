//! `charter restore-follows`.

use std::path::PathBuf;

use nostr_sdk::{Tag, UnsignedEvent};

use crate::agent::RelayRoute;
use crate::authority::{Slot, kind, vet};
use crate::cli::kit::draft::date_after;
use crate::cli::kit::jsonl::Jsonl;
use crate::cli::kit::output::{count, date, short};
use crate::cli::kit::release::{Desk, Release, ReleaseArgs};
use crate::cli::kit::{Context, Failure, Outcome};
use crate::clock;
use crate::event::{Event, KeySet};
use crate::policy::Change;

/// Publish your previous follow list again, after a client has wiped it
#[derive(clap::Args)]
#[command(after_help = "\
Relays keep only the newest list. The one before it is in the server's store.

Examples:
  charter restore-follows --bunker bunker://…      On the server
  charter restore-follows --from export.jsonl      Elsewhere, with the output of `charter export`")]
pub struct Args {
    /// Also look for the earlier list in this file of events
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
    #[command(flatten)]
    release: ReleaseArgs,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let mut desk = Desk::open(context, kind::FOLLOWS)?;
    context.vouch_for(&desk.survey, false)?;
    let slot = Slot::new(kind::FOLLOWS, desk.author);
    if let Some(path) = &args.from {
        Jsonl::open(path, context.output)?.read(|_, request| {
            if Slot::of(&request.event).as_ref() == Some(&slot) && vet(&request.event, clock::now()).is_ok() {
                desk.survey.add(request.event.to_json());
            }
            Ok(())
        })?;
    }
    let lists: Vec<_> = desk.survey.events_of(&slot).filter_map(|(_, json)| Event::parse(json).ok()).collect();
    let len = |list: &Event<'_>| list.tagged_keys().collect::<KeySet>().len();
    let [newest, previous, ..] = lists.as_slice() else {
        let hint = "run this where the store is, or pass the output of `charter export` with --from";
        return Err(Failure::refused(format_args!(
            "no earlier follow list of {} is known; {hint}",
            desk.author.to_npub()
        )));
    };
    // Follows made since the wipe stand between the newest list and the one that was lost.
    let earlier = lists.iter().find(|list| len(list) > 2 * len(newest)).unwrap_or(previous);
    let [now, then] = [newest, earlier].map(|list| list.tagged_keys().collect::<KeySet>());
    // Run twice, this would otherwise bring the wiped list back.
    if then.len() <= now.len() {
        let (now, then) = (count(now.len(), "key"), then.len());
        return Err(Failure::refused(format_args!(
            "your list has {now} and the one before it had {then}, so there is nothing to restore"
        )));
    }

    let tags = earlier.tags().filter_map(|tag| Tag::parse(tag.fields()).ok());
    let view = &desk.survey.view;
    let outboxes = view.ledger.list(&Slot::new(kind::RELAYS, desk.author)).into_iter().flat_map(|list| &list.relays);
    let outboxes = outboxes.filter(|url| view.settings.discovered_relays > 0 && !view.settings.relays.contains(url));
    let release = Release {
        title: format!(
            "Back from {} to the {} of list {} ({}):",
            now.len(),
            count(then.len(), "follow"),
            short(earlier.id()),
            date(earlier.created_at())
        ),
        event: UnsignedEvent::new(
            desk.author.into(),
            date_after([newest.created_at()], 0)?.into(),
            kind::FOLLOWS.into(),
            tags,
            earlier.content(),
        ),
        also_to: outboxes.map(|url| RelayRoute::discovered(url, &view.settings)).collect(),
        is_base: false,
        changes: Change::of_keys("follows", &now, &then),
        warnings: Vec::new(),
    };
    release.publish(context, &desk, &args.release)
}
