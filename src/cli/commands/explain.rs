//! `charter explain`.

use std::fmt::{self, Display};
use std::path::Path;

use serde::Serialize;

use crate::admin::LoadedState;
use crate::authority::{Control, Origin, Slot, validate};
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::output::{self, BAD, BOLD, DIM, GOOD, Output, age, count, date};
use crate::cli::settings::parse_all;
use crate::cli::{jsonl, lenient_json};
use crate::decide::{Action, Cause, EventClass, Reason, Request, Snapshot, Step, Verdict};
use crate::event::{Key, bare_entity};
use crate::policy::{Locator, Scope};
use crate::state::read_text;
use crate::telemetry::activity::Refused;
use crate::util::clock;
use crate::util::text::{excerpt, safe};

const FOLLOWERS_SHOWN: usize = 10;

/// Show why an event or a key is accepted or refused
#[derive(clap::Args)]
#[command(after_help = "\
The exit code is 0 for accepted and 1 for refused.

Examples:
  charter explain npub1… --kind 30023
  charter explain event.json
  charter explain 3f9a1c07be52          A refusal that `charter status` lists")]
pub struct Args {
    /// A key; an event or strfry request, as JSON, a file or -; or the id of a recent refusal
    subject: String,
    /// For a key: the kind that it writes
    #[arg(long, default_value_t = 1)]
    kind: u16,
    /// A key that the connection has proved (NIP-42)
    #[arg(long, value_name = "KEY")]
    authed: Vec<String>,
    /// For an event: when it arrives, in Unix seconds [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<u64>,
}

#[derive(Serialize)]
struct Explanation {
    author: Option<Key>,
    kind: Option<u16>,
    action: Action,
    reason: &'static str,
    message: String,
    steps: Vec<StepTaken>,
    cause: Option<Source>,
    /// How the author stands there, if that decided or might have.
    web_of_trust: Option<Trust>,
    /// The checks that only the running relay can make, and which may yet refuse.
    not_run: Vec<String>,
    /// What was decided at the time, if the subject is a recent refusal.
    recorded: Option<Refused>,
}

#[derive(Serialize)]
struct StepTaken {
    step: Step,
    /// `passed`, `decided`, `skipped` or `not reached`.
    result: &'static str,
}

#[derive(Serialize)]
struct Source {
    field: String,
    #[serde(flatten)]
    origin: Origin,
    /// Of an event: what it is, and its date.
    event: Option<(&'static str, u64)>,
    /// Of a named list: its `d` tag.
    list: Option<String>,
    file: Option<String>,
    line: Option<usize>,
}

#[derive(Serialize)]
struct Trust {
    min_followers: u64,
    /// The members who follow the author.
    followers: Vec<Key>,
    /// Members whose follow lists have not been found.
    missing_lists: usize,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let authed: Vec<Key> = parse_all("--authed", &args.authed)?;
    let subject = args.subject.trim();
    let path = Path::new(if subject == "-" { "/dev/stdin" } else { subject });
    let json = match subject.starts_with(['{', '[']) {
        true => Some(subject.to_owned()),
        false => path.exists().then(|| read_text(path)).transpose().map_err(|error| Failure::file(path, error))?,
    };
    let loaded = context.loaded()?;
    let inquiry = Inquiry { snapshot: loaded.state.snapshot(), loaded: &loaded, output: context.output };
    let explanation = match json {
        Some(json) => inquiry.of_event(&json, args.at, &authed),
        None => inquiry.of_key(subject, args.kind, &authed)?,
    };
    context.output.report(&explanation)?;
    Ok(exit_code(explanation.action == Action::Accept && explanation.recorded.is_none()))
}

fn recent_refusal(loaded: &LoadedState, subject: &str) -> Option<Refused> {
    use nostr_sdk::nips::nip19::{FromBech32, Nip19};
    let start = match Nip19::from_bech32(&bare_entity(subject)) {
        Ok(Nip19::EventId(id)) => id.to_hex(),
        Ok(Nip19::Event(event)) => event.event_id.to_hex(),
        _ => subject.to_lowercase(),
    };
    let mut refusals = loaded.leader.iter().flat_map(|leader| &leader.activity.refusals);
    refusals.find(|refused| start.len() >= 8 && refused.id.to_string().starts_with(&start)).cloned()
}

struct Inquiry<'a> {
    loaded: &'a LoadedState,
    snapshot: Snapshot,
    output: Output,
}

impl Inquiry<'_> {
    /// During a rebuild, only updates are taken.
    fn verdict(&self, class: &EventClass, by_the_rules: impl FnOnce() -> Verdict) -> Verdict {
        match self.loaded.unrepaired() {
            Some(_) if *class != EventClass::Control => Verdict::reject(Reason::Unavailable, crate::agent::REBUILDING),
            _ => class.verdict(by_the_rules),
        }
    }

    fn of_key(&self, subject: &str, kind: u16, authed: &[Key]) -> Result<Explanation, Failure> {
        let recorded = recent_refusal(self.loaded, subject);
        let unknown = |error| Failure::usage(format_args!("{error}, a file, or the id of a recent refusal"));
        let (key, kind) = match &recorded {
            Some(refused) => (refused.author, refused.kind),
            None => (subject.parse().map_err(unknown)?, kind),
        };
        let class = self.snapshot.classify_slot(&Slot::new(kind, key));
        let verdict = self.verdict(&class, || self.snapshot.access(key, authed, Scope::Kind(kind)));
        // An event's id looks just like a key that nothing names.
        if recorded.is_none()
            && Key::from_hex(subject).is_some()
            && matches!(verdict.reason, Reason::Audience | Reason::Closed | Reason::Open)
        {
            self.output.warn("this was read as a key; if it is an event's id, pass the event itself");
        }
        let skipped = |step| matches!(step, Step::Shape | Step::Control | Step::Requirements | Step::Checks);
        Ok(Explanation { recorded, ..Explanation::new(self, &verdict, Some((key, kind)), authed, skipped) })
    }

    fn of_event(&self, text: &str, at: Option<u64>, authed: &[Key]) -> Explanation {
        let tidied = lenient_json::objects(text).ok().and_then(|objects| <[String; 1]>::try_from(objects).ok());
        let json = tidied.as_ref().map_or(text, |[json]| json);
        let mut request = match jsonl::parse(json.as_bytes(), Some(clock::now())) {
            Ok(request) => request,
            Err(malformed) => return Explanation::new(self, &malformed.into(), None, &[], |_| false),
        };
        request.received_at = at.unwrap_or(request.received_at);
        request.authenticated.to_mut().extend(authed);
        let verdict = match self.snapshot.classify(&request.event) {
            EventClass::Control => of_update(self.loaded, &request),
            class => {
                if let Err(problem) = request.event.verify() {
                    self.output.warn(format_args!("a relay would refuse this before asking the policy: {problem}"));
                }
                self.verdict(&class, || self.snapshot.decide(&request))
            }
        };
        let write = (request.event.author(), request.event.kind());
        Explanation::new(self, &verdict, Some(write), &request.authenticated, |_| false)
    }
}

fn of_update(loaded: &LoadedState, request: &Request<'_>) -> Verdict {
    let state = &loaded.state;
    let admitted = validate(&request.event, request.received_at).and_then(|()| {
        match Control::read(&request.event, state.settings.url.as_ref()) {
            Some(Control::Policy(policy)) => state.admit_inline(&policy),
            _ => Ok(()),
        }
    });
    admitted.map_or_else(|refusal| (&refusal).into(), |()| Verdict::accept(Reason::Control))
}

impl Explanation {
    fn new(
        Inquiry { loaded, snapshot, .. }: &Inquiry<'_>,
        verdict: &Verdict,
        write: Option<(Key, u16)>,
        authed: &[Key],
        is_skipped: impl Fn(Step) -> bool,
    ) -> Self {
        let is_admitted = verdict.action == Action::Accept && verdict.reason != Reason::Control;
        let step = |step: Step| {
            let result = match step.cmp(&verdict.reason.step()) {
                std::cmp::Ordering::Equal => "decided",
                std::cmp::Ordering::Greater if step != Step::Checks || !is_admitted => "not reached",
                _ if is_skipped(step) => "skipped",
                _ => "passed",
            };
            StepTaken { step, result }
        };
        let keys: Vec<Key> = write.iter().map(|(author, _)| *author).chain(authed.iter().copied()).collect();
        let is_about_trust =
            verdict.reason == Reason::Audience || verdict.cause.is_some_and(|cause| cause.path() == "web_of_trust");
        let stateful_checks =
            write.filter(|_| is_admitted).and_then(|(_, kind)| snapshot.stateful_checks(kind, crate::Source::Client));
        Self {
            not_run: stateful_checks
                .iter()
                .flat_map(|stateful_checks| stateful_checks.causes())
                .map(|cause| cause.path())
                .collect(),
            author: write.map(|(author, _)| author),
            kind: write.map(|(_, kind)| kind),
            action: verdict.action,
            reason: verdict.reason(),
            message: verdict.explanation(),
            steps: Step::ALL.into_iter().map(step).collect(),
            cause: verdict.cause.map(|cause| Source::new(loaded, cause, &keys)),
            web_of_trust: write.filter(|_| is_about_trust).and_then(|(author, _)| Trust::of(loaded, author)),
            recorded: None,
        }
    }
}

impl Source {
    fn new(loaded: &LoadedState, cause: Cause, keys: &[Key]) -> Self {
        let field = cause.path();
        let file = loaded.file.as_ref().filter(|_| cause.origin == Origin::File);
        let event =
            loaded.events.keys().find(|(_, stamp)| matches!(cause.origin, Origin::Event { id, .. } if id == stamp.id));
        Self {
            origin: cause.origin,
            event: event.map(|(slot, stamp)| (slot.noun(), stamp.created_at)),
            list: event.filter(|(slot, _)| slot.is_named()).map(|(slot, _)| slot.name.clone()),
            file: file.and(loaded.state.settings.policy.as_deref()).map(output::path),
            line: file.and_then(|(text, _)| Locator::new(text).find(&field, keys)).map(|(line, _)| line),
            field,
        }
    }
}

impl Trust {
    fn of(loaded: &LoadedState, author: Key) -> Option<Self> {
        let (min_followers, web) = (loaded.state.authority.base.policy.min_followers()?, &loaded.state.web);
        Some(Self {
            min_followers,
            followers: web.vouching_for(author).collect(),
            missing_lists: web.members.len() - web.lists(),
        })
    }
}

impl Display for Trust {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { min_followers, followers, missing_lists } = self;
        write!(
            out,
            "\nIn the web of trust: followed by {}, and it takes {min_followers}",
            count(followers.len(), "member")
        )?;
        if *missing_lists > 0 {
            write!(out, " ({} not found)", count(*missing_lists, "follow list"))?;
        }
        writeln!(out)?;
        followers.iter().take(FOLLOWERS_SHOWN).try_for_each(|member| writeln!(out, "  {}", member.to_npub()))
    }
}

impl Display for Explanation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(refused) = &self.recorded {
            writeln!(
                out,
                "{BAD}Refused{BAD:#} {}: {}\n\nFor its author and kind, as things stand now:",
                age(refused.at),
                safe(&refused.message)
            )?;
        }
        let (style, word) = match self.action {
            Action::Accept => (GOOD, "Accepted"),
            Action::Reject => (BAD, "Refused"),
            Action::ShadowReject => (BAD, "Shadow-rejected"),
        };
        let write = self.author.zip(self.kind).map(|(author, kind)| format!(": kind {kind} by {}", author.to_npub()));
        writeln!(out, "{style}{word}{style:#}{}\n", write.unwrap_or_default())?;
        for StepTaken { step, result } in &self.steps {
            let name = format!("{step:?}").to_lowercase();
            match *result {
                "decided" if self.action == Action::Accept => {
                    writeln!(out, "  {name:<13} {style}accepts{style:#} ({})", self.reason)?
                }
                "decided" => writeln!(out, "  {name:<13} {style}refuses{style:#} with \"{}\"", safe(&self.message))?,
                "passed" => writeln!(out, "  {name:<13} passed")?,
                other => writeln!(out, "  {DIM}{name:<13} {other}{DIM:#}")?,
            }
        }
        if !self.not_run.is_empty() {
            writeln!(out, "\nThe relay also checks {}, which may yet refuse it.", self.not_run.join(", "))?;
        }
        self.web_of_trust.iter().try_for_each(|trust| trust.fmt(out))?;
        let Some(Source { field, origin, event, list, file, line }) = &self.cause else { return Ok(()) };
        write!(out, "\nDecided by {BOLD}{field}{BOLD:#}")?;
        match (origin, event, file) {
            (Origin::Event { id, author }, Some((noun, created_at)), _) => {
                let name = list.as_ref().map(|name| format!(" \"{}\"", excerpt(name))).unwrap_or_default();
                writeln!(out, ", through the {noun}{name} of {}\n  event {id}, {}", author.to_npub(), date(*created_at))
            }
            (.., Some(file)) => writeln!(out, " in {file}{}", line.map(|line| format!(":{line}")).unwrap_or_default()),
            _ => writeln!(out, " in {}", output::origin(*origin)),
        }
    }
}
