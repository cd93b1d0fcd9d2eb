//! `charter explain`.

use std::fmt;
use std::path::Path;

use crate::admin::explain::{Explanation, Provenance, Question, StepResult, StepTaken, Trust};
use crate::admin::tier::TierStanding;
use crate::admin::{MembersLists, names};
use crate::authority::Origin;
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::output::{BAD, BOLD, DIM, GOOD, Render, WARY};
use crate::cli::settings::parse_all;
use crate::cli::{jsonl, lenient_json};
use crate::decide::Action;
use crate::event::Key;
use crate::policy::TierName;
use crate::state::read_text;
use crate::util::clock;
use crate::util::format::{age, count, date};
use crate::util::text::{excerpt, safe};

const FOLLOWERS_SHOWN: usize = 10;

/// Show why an event or a key is accepted or refused
#[derive(clap::Args)]
#[command(after_help = "\
The exit code is 1 for refused, and otherwise 0. Gates and scripts are not asked.

Examples:
  charter explain npub1… --kind 30023
  charter explain event.json
  charter explain 3f9a1c07be52          A refusal that `charter status` lists")]
pub struct Args {
    /// A key; an event or strfry request, as JSON, a file or -; or the id of a banned event or a recent refusal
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

pub fn run(args: &Args, context: &Context) -> Outcome {
    let authed: Vec<Key> = parse_all("--authed", &args.authed)?;
    let typed = args.subject.trim();
    let json = event_json(typed)?;
    let mut loaded = context.load(MembersLists::None)?;
    let subject = match json.as_ref().map(|json| jsonl::parse(json.as_bytes(), Some(clock::now()))) {
        Some(Ok(mut request)) => {
            request.received_at = args.at.unwrap_or(request.received_at);
            request.authenticated.to_mut().extend(authed);
            Question::Write(request)
        }
        Some(Err(malformed)) => Question::Unreadable(malformed),
        None => Question::named(typed, args.kind, authed, &loaded).map_err(|error| {
            Failure::usage(format_args!("{error}, a file, or the id of a banned event or a recent refusal"))
        })?,
    };
    let lists = subject.members_lists(&loaded);
    context.add_members_lists(&mut loaded, lists)?;
    let explanation = subject.explain(&loaded);
    for warning in &explanation.warnings {
        context.output.warn(warning);
    }
    context.output.report(&explanation)?;
    Ok(exit_code(explanation.action == Action::Accept && explanation.recorded.is_none()))
}

/// The event that was typed, or is in the file that was named.
fn event_json(typed: &str) -> Result<Option<String>, Failure> {
    let path = Path::new(if typed == "-" { "/dev/stdin" } else { typed });
    let text = match typed.starts_with(['{', '[']) {
        true => Some(typed.to_owned()),
        false => path.exists().then(|| read_text(path)).transpose().map_err(|error| Failure::file(path, error))?,
    };
    Ok(text.map(|text| match lenient_json::objects(&text).map(<[String; 1]>::try_from) {
        Ok(Ok([tidied])) => tidied,
        _ => text,
    }))
}

impl Render for Trust {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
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

impl Render for TierStanding {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let whose = if self.is_by_recipient { "The recipient's tier" } else { "Tier" };
        let name = self.name.as_ref().map_or("none", TierName::as_str);
        writeln!(out, "\n{whose}: {BOLD}{name}{BOLD:#}, because {}.", self.reason())?;
        self.higher.iter().try_for_each(|tier| writeln!(out, "  {tier}"))
    }
}

impl Render for Explanation {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(refused) = &self.recorded {
            writeln!(
                out,
                "{BAD}Refused{BAD:#} {}: {}\n\nFor its author and kind, as things stand now:",
                age(refused.at),
                safe(&refused.message)
            )?;
        }
        let (style, word) = match self.action {
            Action::Accept if !self.depends_on.is_empty() => (WARY, "Cannot tell"),
            Action::Accept => (GOOD, "Accepted"),
            Action::Reject => (BAD, "Refused"),
            Action::ShadowReject => (BAD, "Shadow-rejected"),
        };
        let write = self.author.zip(self.kind).map(|(author, kind)| format!(": kind {kind} by {}", author.to_npub()));
        writeln!(out, "{style}{word}{style:#}{}\n", write.unwrap_or_default())?;
        for StepTaken { step, result } in &self.steps {
            let name = step.name();
            match *result {
                StepResult::Decided if self.action == Action::Accept => {
                    writeln!(out, "  {name:<13} {style}accepts{style:#} ({})", self.reason)?
                }
                StepResult::Decided => {
                    writeln!(out, "  {name:<13} {style}refuses{style:#} with \"{}\"", safe(&self.message))?
                }
                StepResult::Passed => writeln!(out, "  {name:<13} passed")?,
                other => writeln!(out, "  {DIM}{name:<13} {}{DIM:#}", other.name())?,
            }
        }
        if !self.depends_on.is_empty() {
            writeln!(
                out,
                "\nThe answer is up to {}, which only the running relay asks.",
                self.depends_on.join(" and ")
            )?;
        }
        let others =
            Vec::from_iter(self.not_run.iter().filter(|field| !self.depends_on.contains(field)).map(String::as_str));
        if !others.is_empty() {
            writeln!(out, "\nThe relay also checks {}, which may yet refuse it.", others.join(", "))?;
        }
        if let Some(inviter) = self.invited_by {
            writeln!(out, "\nInvited by {}. That counts while they are an unbanned member.", inviter.to_npub())?;
        }
        if let Some(tier) = &self.tier {
            tier.render(out)?;
        }
        if let Some(trust) = &self.web_of_trust {
            trust.render(out)?;
        }
        let Some(Provenance { field, origin, event, list, outside_list, file, line, reason, until }) = &self.cause
        else {
            return Ok(());
        };
        // A refusal has said them already.
        if self.action == Action::Accept {
            if let Some(until) = until {
                write!(out, "\nThis grant ends at {}.", date(*until))?;
            }
            if let Some(reason) = reason {
                write!(out, "\nThe reason for it: {}", safe(reason.as_str()))?;
            }
        }
        if let Some(list) = outside_list {
            write!(out, "\nThe key is on {}.", list.description())?;
        }
        write!(out, "\nDecided by {BOLD}{field}{BOLD:#}")?;
        match (origin, event, file) {
            (Origin::Event { id, author }, Some((noun, created_at)), _) => {
                let name = list.as_ref().map(|name| format!(" \"{}\"", excerpt(name))).unwrap_or_default();
                writeln!(out, ", through the {noun}{name} of {}\n  event {id}, {}", author.to_npub(), date(*created_at))
            }
            (Origin::Delegated { id, author }, Some((_, created_at)), _) => {
                writeln!(out, ", by {}, through the relay key\n  event {id}, {}", author.to_npub(), date(*created_at))
            }
            (.., Some(file)) => writeln!(out, " in {file}{}", line.map(|line| format!(":{line}")).unwrap_or_default()),
            _ => writeln!(out, " in {}", names::origin(*origin)),
        }
    }
}
