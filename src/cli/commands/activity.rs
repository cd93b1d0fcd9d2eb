//! `charter activity`.

use std::fmt;
use std::process::ExitCode;

use serde::Serialize;

use crate::admin::{LoadedState, MembersLists};
use crate::cli::context::{Context, Outcome};
use crate::cli::failure::Failure;
use crate::cli::output::{BOLD, DIM, Render, WARY};
use crate::cluster::StoreClient;
use crate::decide::Reason;
use crate::telemetry::recent::{Period, PeriodSummary, Ranking, RepeatedText, Sample, Summary, Verdicts, Wave};
use crate::util::format::{age, bytes, count};
use crate::util::text::{excerpt, safe};

const REFUSALS_SHOWN: usize = 20;

/// Show what has been written lately: repeating texts, sites, authors, kinds and newcomers
#[derive(clap::Args)]
#[command(after_help = "\
Run it on the server. Writes are counted only while a process there has --manage.

Examples:
  charter activity
  charter activity --day --by-size
  charter activity --refusals --reason rate --tier stranger")]
pub struct Args {
    /// The last day, and not the last hour
    #[arg(long)]
    day: bool,
    /// Sort sites, authors and kinds by their bytes. --json has both orders
    #[arg(long)]
    by_size: bool,
    /// Show the latest refusals instead
    #[arg(long, conflicts_with_all = ["day", "by_size"])]
    refusals: bool,
    /// Only the refusals with this reason, such as rate
    #[arg(long, requires = "refusals")]
    reason: Option<String>,
    /// Only the refusals in this tier
    #[arg(long, requires = "refusals")]
    tier: Option<String>,
}

#[derive(Serialize)]
struct Activity {
    period: &'static str,
    waves: Vec<Wave>,
    #[serde(flatten)]
    counted: PeriodSummary,
    newcomers: Vec<Sample>,
    #[serde(skip)]
    is_by_size: bool,
}

#[derive(Serialize)]
struct Refusals {
    refusals: Vec<Sample>,
}

/// From the process that runs here, with only the texts that are public.
pub fn recent(loaded: &LoadedState) -> Result<Summary, Failure> {
    let unavailable = |_| {
        Failure::unavailable("no charter of this release is running on this state directory; run this on the server")
    };
    let mut summary =
        StoreClient::connect(&loaded.dir()).and_then(|mut leader| leader.activity()).map_err(unavailable)?;
    if !summary.is_on {
        return Err(Failure::unavailable("writes are not being counted; start charter with --manage"));
    }
    let snapshot = loaded.state.snapshot();
    summary.keep_texts(|kind, _| snapshot.has_public_text(kind));
    Ok(summary)
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let loaded = context.load(MembersLists::None)?;
    let summary = recent(&loaded)?;
    if args.refusals {
        let reasons = Reason::ALL.into_iter().filter(|reason| reason.prefix().is_some());
        require_among("--reason", args.reason.as_ref(), reasons.map(|reason| reason.name().into()).collect())?;
        require_among(
            "--tier",
            args.tier.as_ref(),
            loaded.state.snapshot().tier_names().map(|name| name.to_string()).collect(),
        )?;
        let mut refusals = summary.refusals;
        refusals.retain(|refused| args.reason.is_none() || refused.reason() == args.reason.as_ref());
        refusals.retain(|refused| args.tier.is_none() || refused.tier == args.tier);
        context.output.report(&Refusals { refusals })?;
    } else {
        let period = if args.day { Period::Day } else { Period::Hour };
        context.output.report(&Activity {
            period: period.name(),
            counted: summary.of(period).clone(),
            waves: summary.waves,
            newcomers: summary.newcomers,
            is_by_size: args.by_size,
        })?;
    }
    Ok(ExitCode::SUCCESS)
}

fn require_among(flag: &str, typed: Option<&String>, known: Vec<String>) -> Result<(), Failure> {
    match typed {
        Some(_) if known.is_empty() => Err(Failure::usage(format_args!("{flag}: this policy has none"))),
        Some(typed) if !known.contains(typed) => {
            Err(Failure::usage(format_args!("{flag}: \"{}\" is not one of {}", excerpt(typed), known.join(", "))))
        }
        _ => Ok(()),
    }
}

impl Activity {
    fn render_ranking<K>(
        &self,
        out: &mut fmt::Formatter<'_>,
        title: &str,
        ranking: &Ranking<K>,
        name: impl Fn(&K) -> String,
    ) -> fmt::Result {
        let rows = if self.is_by_size { &ranking.by_bytes } else { &ranking.by_count };
        if !rows.is_empty() {
            writeln!(out, "\n{BOLD}{title}{BOLD:#}\n{DIM}   writes  got in       size{DIM:#}")?;
        }
        for row in rows {
            writeln!(
                out,
                "  {:>7} {:>7} {:>10}  {}",
                row.tally.events,
                row.tally.got_in,
                bytes(row.tally.bytes),
                name(&row.name)
            )?;
        }
        Ok(())
    }
}

impl Render for Activity {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counted = &self.counted;
        let all = Verdicts::sum(&counted.chart);
        writeln!(
            out,
            "{BOLD}In the last {}:{BOLD:#} {} accepted, {} refused",
            self.period,
            all.accepted,
            all.refused()
        )?;
        for (tier, own) in &all.by_tier {
            writeln!(out, "  {}: {} accepted, {} refused", safe(tier), own.accepted, own.refused)?;
        }
        if counted.sampled < all.total() {
            writeln!(out, "{DIM}The lists below count {} of them.{DIM:#}", counted.sampled)?;
        }
        if !self.waves.is_empty() {
            writeln!(out, "{WARY}A wave of writes is coming in.{WARY:#}")?;
        }
        if !counted.texts.is_empty() {
            writeln!(out, "\n{BOLD}Texts that keep repeating{BOLD:#} (`charter block --like ID` blocks one)")?;
        }
        for text in &counted.texts {
            let notes = count(text.tally.events, "note");
            let or_more = if text.keys >= RepeatedText::MOST_KEYS { " or more" } else { "" };
            let id = if text.can_be_blocked { text.id.to_string() } else { "(no letters; use deny_words)".into() };
            writeln!(out, "  {id}  {notes} by {}{or_more}, {} got in", count(text.keys, "key"), text.tally.got_in)?;
            writeln!(out, "    {}", excerpt(text.block().text()))?;
        }
        self.render_ranking(out, "Most linked sites", &counted.sites, |site| safe(site).to_string())?;
        self.render_ranking(out, "Busiest authors", &counted.authors, |key| key.to_npub())?;
        self.render_ranking(out, "Busiest kinds", &counted.kinds, |kind| format!("kind {kind}"))?;
        if !self.newcomers.is_empty() {
            writeln!(out, "\n{BOLD}The latest notes by newcomers{BOLD:#}")?;
        }
        for note in &self.newcomers {
            writeln!(out, "  {}  {}\n    {}", note.author.to_npub(), age(note.at), excerpt(&note.text))?;
        }
        Ok(())
    }
}

impl Render for Refusals {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.refusals.is_empty() {
            writeln!(out, "Nothing like that has been refused lately.")?;
        }
        for refused in self.refusals.iter().take(REFUSALS_SHOWN) {
            writeln!(out, "{}  kind {}, {}", refused.author.to_npub(), refused.kind, age(refused.at))?;
            if !refused.text.is_empty() {
                writeln!(out, "  {}", excerpt(&refused.text))?;
            }
            if let Some(refusal) = &refused.refusal {
                writeln!(out, "  {DIM}{}{DIM:#}", safe(&refusal.message))?;
            }
        }
        Ok(())
    }
}
