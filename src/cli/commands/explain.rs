//! `charter explain`.

use std::fmt::{self, Display};
use std::path::Path;

use serde::Serialize;

use crate::agent::{Refused, Survey, read_text};
use crate::authority::{Control, Origin, vet};
use crate::cli::kit::output::{self, BAD, BOLD, DIM, GOOD, age, date};
use crate::cli::kit::settings::parse_all;
use crate::cli::kit::{Context, Failure, Outcome, exit_code, jsonl};
use crate::clock;
use crate::decide::{Action, Cause, Reason, Request, Route, Step, Verdict};
use crate::event::{Key, bare_entity};
use crate::policy::{Locator, Scope};
use crate::text::safe;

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
    file: Option<String>,
    line: Option<usize>,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let authed: Vec<Key> = parse_all("--authed", &args.authed)?;
    let subject = args.subject.trim();
    let path = Path::new(if subject == "-" { "/dev/stdin" } else { subject });
    let json = match subject.starts_with('{') {
        true => Some(subject.to_owned()),
        false => path.exists().then(|| read_text(path)).transpose().map_err(|error| Failure::file(path, error))?,
    };
    let survey = context.survey()?;
    let explanation = match json {
        Some(json) => of_event(&survey, &json, args.at, &authed),
        None => {
            let recorded = recent_refusal(&survey, subject);
            let (key, kind) = match &recorded {
                Some(refused) => (refused.author, refused.kind),
                None => (
                    subject.parse().map_err(|error| {
                        Failure::usage(format_args!("{error}, a file, or the id of a recent refusal"))
                    })?,
                    args.kind,
                ),
            };
            let verdict = survey.view.snapshot().access(key, &authed, Scope::Kind(kind));
            let skipped = |step| matches!(step, Step::Shape | Step::Control | Step::Requirements | Step::Checks);
            Explanation { recorded, ..Explanation::new(&survey, &verdict, Some((key, kind)), &authed, skipped) }
        }
    };
    context.output.report(&explanation)?;
    Ok(exit_code(explanation.action == Action::Accept && explanation.recorded.is_none()))
}

fn recent_refusal(survey: &Survey, subject: &str) -> Option<Refused> {
    use nostr_sdk::nips::nip19::{FromBech32, Nip19};
    let start = match Nip19::from_bech32(&bare_entity(subject)) {
        Ok(Nip19::EventId(id)) => id.to_hex(),
        Ok(Nip19::Event(event)) => event.event_id.to_hex(),
        _ => subject.to_lowercase(),
    };
    let mut refusals = survey.leader.iter().flat_map(|leader| &leader.activity.refusals);
    refusals.find(|refused| start.len() >= 8 && refused.id.to_string().starts_with(&start)).cloned()
}

fn of_event(survey: &Survey, json: &str, at: Option<u64>, authed: &[Key]) -> Explanation {
    let mut request = match jsonl::parse(json.as_bytes(), Some(clock::now())) {
        Ok(request) => request,
        Err(malformed) => return Explanation::new(survey, &malformed.into(), None, &[], |_| false),
    };
    request.received_at = at.unwrap_or(request.received_at);
    request.authenticated.to_mut().extend(authed);
    let snapshot = survey.view.snapshot();
    let verdict = match snapshot.route(&request.event) {
        Route::Ordinary | Route::MemberList => snapshot.decide(&request),
        Route::Usurper => (&crate::authority::Refusal::NotStaff).into(),
        Route::Control => of_update(survey, &request),
    };
    Explanation::new(
        survey,
        &verdict,
        Some((request.event.author(), request.event.kind())),
        &request.authenticated,
        |_| false,
    )
}

fn of_update(survey: &Survey, request: &Request<'_>) -> Verdict {
    let view = &survey.view;
    let admitted = vet(&request.event, request.received_at).and_then(|()| {
        match Control::read(&request.event, view.settings.url.as_ref()) {
            Some(Control::Policy(policy)) => view.admit_inline(&policy),
            _ => Ok(()),
        }
    });
    admitted.map_or_else(|refusal| (&refusal).into(), |()| Verdict::accept(Reason::Control))
}

impl Explanation {
    fn new(
        survey: &Survey,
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
        let snapshot = survey.view.snapshot();
        let agenda = write.filter(|_| is_admitted).and_then(|(_, kind)| snapshot.agenda(kind));
        Self {
            not_run: agenda.iter().flat_map(|agenda| agenda.causes()).map(|cause| cause.path()).collect(),
            author: write.map(|(author, _)| author),
            kind: write.map(|(_, kind)| kind),
            action: verdict.action,
            reason: verdict.reason(),
            message: verdict.explanation(),
            steps: Step::ALL.into_iter().map(step).collect(),
            cause: verdict.cause.map(|cause| Source::new(survey, cause, &keys)),
            recorded: None,
        }
    }
}

impl Source {
    fn new(survey: &Survey, cause: Cause, keys: &[Key]) -> Self {
        let field = cause.path();
        let file = survey.file.as_ref().filter(|_| cause.origin == Origin::File);
        let event =
            survey.events.keys().find(|(_, stamp)| matches!(cause.origin, Origin::Event { id, .. } if id == stamp.id));
        Self {
            origin: cause.origin,
            event: event.map(|(slot, stamp)| (slot.noun(), stamp.created_at)),
            file: file.and(survey.view.settings.policy.as_deref()).map(output::path),
            line: file.and_then(|(text, _)| Locator::new(text).find(&field, keys)).map(|(line, _)| line),
            field,
        }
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
        let Some(Source { field, origin, event, file, line }) = &self.cause else { return Ok(()) };
        write!(out, "\nDecided by {BOLD}{field}{BOLD:#}")?;
        match (origin, event, file) {
            (Origin::Event { id, author }, Some((noun, created_at)), _) => {
                writeln!(out, ", through the {noun} of {}\n  event {id}, {}", author.to_npub(), date(*created_at))
            }
            (.., Some(file)) => writeln!(out, " in {file}{}", line.map(|line| format!(":{line}")).unwrap_or_default()),
            _ => writeln!(out, " in {}", output::origin(*origin)),
        }
    }
}
