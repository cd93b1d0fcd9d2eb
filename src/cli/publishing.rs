//! The last steps of every command that publishes: show, ask, sign, send, report.

use std::fmt::{self, Display};
use std::io;

use futures_util::future::join_all;
use nostr_sdk::{JsonUtil, Tag, UnsignedEvent};
use serde::Serialize;

use super::context::{Context, Outcome, exit_code};
use super::failure::Failure;
use super::output::{BAD, BOLD, Changes, GOOD, TerminalSafe, WARY, print_json};
use super::signer;
use crate::admin::{Draft, LoadedState};
use crate::authority::kind;
use crate::cluster::StoreClient;
use crate::cluster::protocol::ToLeader;
use crate::event::{EventId, Key};
use crate::net::target::RelayTarget;
use crate::policy::{Change, Warning};
use crate::relays::{Connection, Signer};
use crate::state::Recovery;
use crate::store::state_dir::StateDir;
use crate::util::text::safe;

#[derive(clap::Args)]
pub struct PublishArgs {
    /// Do not ask first
    #[arg(long, short)]
    yes: bool,
    /// Print the signed event instead of publishing it
    #[arg(long)]
    dry_run: bool,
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
        let mut loaded = LoadedState::local(settings)?;
        context.fetch(&mut loaded, &[crate::authority::Slot::new(own_kind, author)])?;
        Ok(Self { loaded, signer, author })
    }
}

/// An event that is ready to sign, with what its author should see first.
#[derive(Serialize)]
pub struct PendingUpdate {
    #[serde(skip)]
    pub title: String,
    #[serde(skip)]
    pub event: UnsignedEvent,
    /// Relays to send it to beside those in the settings.
    #[serde(skip)]
    pub also_to: Vec<RelayTarget>,
    #[serde(skip)]
    pub is_base: bool,
    pub changes: Vec<Change>,
    pub warnings: Vec<Warning>,
}

#[derive(Serialize)]
struct Receipt {
    id: EventId,
    created_at: u64,
    #[serde(flatten)]
    release: PendingUpdate,
    /// Each relay's answer, then the local store's.
    deliveries: Vec<Delivery>,
}

#[derive(Serialize)]
struct Delivery {
    to: String,
    accepted: bool,
    error: Option<String>,
}

impl Delivery {
    fn new(to: impl ToString, outcome: Result<(), impl ToString>) -> Self {
        let error = outcome.err().map(|error| safe(&error.to_string()).to_string());
        Self { to: to.to_string(), accepted: error.is_none(), error }
    }
}

impl PendingUpdate {
    pub fn of_policy(author: Key, draft: Draft) -> Self {
        let tags = draft.scope.iter().filter_map(|url| Tag::parse(["relay", &url.to_string()]).ok());
        let (role, what) = if draft.is_base { ("owner", "the base policy") } else { ("admin", "their additions") };
        Self {
            title: format!("As {role}, {} will change {what}:", author.to_npub()),
            event: UnsignedEvent::new(author.into(), draft.created_at.into(), kind::POLICY.into(), tags, draft.content),
            also_to: Vec::new(),
            is_base: draft.is_base,
            changes: draft.changes,
            warnings: draft.warnings,
        }
    }

    pub fn publish(mut self, context: &Context, signing: &SigningContext, args: &PublishArgs) -> Outcome {
        let settings = &signing.loaded.state.settings;
        let has_store = signing.loaded.has_store || (settings.relays.is_empty() && context.typed.state.is_some());
        if settings.relays.is_empty() && !has_store && !args.dry_run {
            return Err(Failure::usage(
                "there is nowhere to publish to; name a relay with --relay, or a store with --state",
            ));
        }
        context.output.note(&self);
        if !args.yes && !args.dry_run {
            confirm(context)?;
        }
        let id = self.event.id();
        let event = context.block_on(signing.signer.sign_event(self.event.clone()))?.map_err(signer::failed)?;
        if event.id != id || event.verify().is_err() {
            return Err(signer::failed("it returned another event than it was given"));
        }
        if args.dry_run {
            use io::Write;
            if context.output.is_json {
                print_json(&event)?
            } else {
                writeln!(io::stdout(), "{}", TerminalSafe(&event.as_json()))?
            }
            return Ok(exit_code(true));
        }

        let configured = settings.relays.iter().map(|url| RelayTarget::configured(url, settings));
        let mut deliveries =
            context.block_on(join_all(configured.chain(std::mem::take(&mut self.also_to)).map(async |target| {
                let signer = Some(signing.signer.clone()).filter(|_| !target.is_discovered);
                Delivery::new(
                    &target.url,
                    async { Connection::open(&target, signer).await?.publish(&event).await }.await,
                )
            })))?;
        // An event that every relay refused must not govern this machine alone.
        if has_store && (settings.relays.is_empty() || deliveries.iter().any(|delivery| delivery.accepted)) {
            let visit = StoreClient::begin(&StateDir::new(&settings.state)).map_err(io::Error::other);
            let state = &signing.loaded.state;
            let ends_rebuild = self.is_base
                && signing.loaded.unrepaired().is_some_and(|damage| damage.yields_to(signing.author, state));
            let rebuilt = ends_rebuild.then(|| ToLeader::Rebuilt(Recovery::outright(state)));
            let stored = visit.and_then(|mut visit| visit.commit(event.as_json()).and_then(|()| visit.tell(rebuilt)));
            deliveries.push(Delivery::new("the local store", stored));
        }
        let is_published = deliveries.iter().any(|delivery| delivery.accepted);
        context.output.report(&Receipt {
            id: EventId(id.to_bytes()),
            created_at: event.created_at.as_secs(),
            release: self,
            deliveries,
        })?;
        Ok(exit_code(is_published))
    }
}

fn confirm(context: &Context) -> Result<(), Failure> {
    context.output.note("Publish? [y/N] ");
    let mut answer = String::new();
    if io::BufRead::read_line(&mut io::Read::take(io::stdin().lock(), 100), &mut answer)? == 0 {
        context.output.note('\n');
        return Err(Failure::usage("nobody answered, so nothing was published; pass --yes to skip the question"));
    }
    let is_yes = matches!(answer.trim().to_lowercase().as_str(), "y" | "yes");
    if is_yes { Ok(()) } else { Err(Failure::refused("nothing was published")) }
}

impl Display for PendingUpdate {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{BOLD}{}{BOLD:#}\n{}", self.title, Changes(&self.changes))?;
        self.warnings.iter().try_for_each(|warning| writeln!(out, "{WARY}warning:{WARY:#} {warning}"))
    }
}

impl Display for Receipt {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Delivery { to, error, .. } in &self.deliveries {
            match error {
                None => writeln!(out, "{GOOD}accepted{GOOD:#}  {to}")?,
                Some(error) => writeln!(out, "{BAD}failed{BAD:#}    {to}: {error}")?,
            }
        }
        let is_published = self.deliveries.iter().any(|delivery| delivery.accepted);
        if is_published { writeln!(out, "Published {}", self.id) } else { writeln!(out, "Nothing was published.") }
    }
}
