//! The last steps of every command that publishes: show, ask, sign, send, report.

use std::fmt;
use std::io::{self, Write};

use nostr_sdk::JsonUtil;
use serde::Serialize;

use super::context::{Context, Outcome, exit_code};
use super::failure::Failure;
use super::output::{BAD, BOLD, Changes, GOOD, Render, TerminalSafe, WARY, print_json};
use super::signer;
use crate::admin::edit::{Prepared, Unchanged};
use crate::admin::{
    AdminError, AdminWarning, Delivery, LoadedState, MembersLists, Oversize, PendingUpdate, Purpose, Receipt, names,
};
use crate::authority::Slot;
use crate::event::Key;
use crate::settings::Signer;
use crate::util::format::count;

#[derive(clap::Args)]
pub struct PublishArgs {
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
    /// Print the signed event instead of publishing it
    #[arg(long)]
    pub dry_run: bool,
}

impl PublishArgs {
    pub fn confirm(&self, question: &str, done: &str, context: &Context) -> Result<(), Failure> {
        if self.yes || self.dry_run { Ok(()) } else { confirm(question, done, context) }
    }
}

/// The present state, fetched afresh by someone who is about to sign.
pub struct SigningContext {
    pub loaded: LoadedState,
    pub signer: Signer,
    pub author: Key,
}

impl SigningContext {
    /// `own_kind` is the kind of the signer's event that will be replaced.
    pub fn open(context: &Context, own_kind: u16) -> Result<Self, Failure> {
        let (settings, signer, author) = signer::require(context)?;
        let mut loaded = LoadedState::local(settings, MembersLists::None)?;
        // Publishing sets up the store that was named, if there is nowhere else.
        loaded.has_store |= loaded.state.settings.relays.is_empty() && context.typed.state.is_some();
        context.block_on(loaded.fetch(&[Slot::new(own_kind, author)]))?;
        Ok(Self { loaded, signer, author })
    }

    /// Set if no relay would take the edit. A dry run sends nothing, so it can have any size.
    pub fn oversize(
        &self,
        prepared: &Prepared,
        args: &PublishArgs,
        context: &Context,
    ) -> Result<Option<Oversize>, Failure> {
        match prepared {
            Prepared::Update(update) if !args.dry_run => context.block_on(update.oversize(&self.loaded)),
            _ => Ok(None),
        }
    }

    /// For an edit that only its author can sign.
    pub fn require_fit(&self, prepared: &Prepared, args: &PublishArgs, context: &Context) -> Result<(), Failure> {
        let Some(oversize) = self.oversize(prepared, args, context)? else { return Ok(()) };
        Err(AdminError::TooLargeForRelay { oversize, suits_relay_key: false }.into())
    }

    pub fn publish(&mut self, update: PendingUpdate, args: &PublishArgs, context: &Context) -> Outcome {
        let receipt = self.send(update, args, context)?;
        receipt.iter().try_for_each(|receipt| context.output.report(receipt))?;
        Ok(exit_code(receipt.is_none_or(|receipt| receipt.is_published())))
    }

    /// `None` after a dry run, which prints the event.
    pub fn send(
        &mut self,
        update: PendingUpdate,
        args: &PublishArgs,
        context: &Context,
    ) -> Result<Option<Receipt>, Failure> {
        if !args.dry_run {
            self.loaded.require_destination()?;
        }
        context.output.note(update.rendered());
        args.confirm("Publish?", "published", context)?;
        let signed = context.block_on(self.signer.sign_event(update.event.clone()))?.map_err(signer::failed)?;
        if args.dry_run {
            update.verify(&signed)?;
            match context.output.is_json {
                true => print_json(&signed)?,
                false => writeln!(io::stdout(), "{}", TerminalSafe(&signed.as_json()))?,
            }
            return Ok(None);
        }
        let receipt = context.block_on(update.submit(&self.loaded, &signed))??;
        if receipt.is_published() {
            self.loaded.add(signed.as_json());
            self.loaded.state.refresh();
        }
        Ok(Some(receipt))
    }
}

/// What became of an edit.
#[derive(Serialize)]
#[serde(untagged)]
pub enum Published {
    Yes(Box<Receipt>),
    No {
        published: bool,
        reasons: Vec<String>,
    },
    /// With the number of keys and events.
    ByRelayKey {
        delegated: usize,
        warnings: Vec<AdminWarning>,
    },
}

impl Published {
    /// Publishes it if it changes anything, and also tells whether things then stand as it wants. `None` after a dry run.
    pub fn of(
        prepared: Prepared,
        signing: &mut SigningContext,
        args: &PublishArgs,
        context: &Context,
    ) -> Result<Option<(Self, bool)>, Failure> {
        Ok(match prepared {
            Prepared::Update(update) => signing.send(*update, args, context)?.map(|receipt| {
                let is_published = receipt.is_published();
                (Self::Yes(receipt.into()), is_published)
            }),
            Prepared::Unchanged(Unchanged { is_achieved, standings, warnings }) => {
                let reasons = standings.iter().map(ToString::to_string).chain(warnings.iter().map(ToString::to_string));
                Some((Self::No { published: false, reasons: reasons.collect() }, is_achieved))
            }
        })
    }
}

impl Render for Published {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Yes(receipt) => receipt.render(out),
            Self::ByRelayKey { delegated, .. } => writeln!(
                out,
                "The relay key has recorded all {delegated}. The agent that runs here sends them on to the relays."
            ),
            Self::No { reasons, .. } => {
                writeln!(out, "This edit has no effect, so nothing was published.")?;
                reasons.iter().try_for_each(|reason| writeln!(out, "  {reason}"))
            }
        }
    }
}

/// Fails unless the answer is yes. `done` is what then has not happened.
pub fn confirm(question: &str, done: &str, context: &Context) -> Result<(), Failure> {
    context.output.note(format_args!("{question} [y/N] "));
    let mut answer = String::new();
    if io::BufRead::read_line(&mut io::Read::take(io::stdin().lock(), 100), &mut answer)? == 0 {
        context.output.note('\n');
        return Err(Failure::usage(format_args!(
            "nobody answered, so nothing was {done}; pass --yes to skip the question"
        )));
    }
    let is_yes = matches!(answer.trim().to_lowercase().as_str(), "y" | "yes");
    if is_yes { Ok(()) } else { Err(Failure::refused(format_args!("nothing was {done}"))) }
}

impl Render for PendingUpdate {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let author = self.author().to_npub();
        let title = match &self.purpose {
            Purpose::Base => format!("As owner, {author} will change the base policy:"),
            Purpose::Additions => format!("As admin, {author} will change their additions:"),
            Purpose::RestoreFollows { before, after, lists } => {
                let lists = Vec::from_iter(lists.iter().copied().map(names::list_version)).join(" and ");
                format!("From {before} to {}, with those of {lists}:", count(*after, "follow"))
            }
        };
        write!(out, "{BOLD}{title}{BOLD:#}\n{}", Changes(&self.changes))?;
        self.warnings.iter().try_for_each(|warning| writeln!(out, "{WARY}warning:{WARY:#} {}", warning.to_warning()))
    }
}

impl Render for Receipt {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Delivery { to, error, .. } in &self.deliveries {
            match error {
                None => writeln!(out, "{GOOD}accepted{GOOD:#}  {to}")?,
                Some(error) => writeln!(out, "{BAD}failed{BAD:#}    {to}: {error}")?,
            }
        }
        if self.is_published() {
            writeln!(out, "Published {}", self.id)
        } else {
            writeln!(out, "Nothing was published.")
        }
    }
}
