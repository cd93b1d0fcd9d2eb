//! `charter ban`, `unban`, `allow` and `disallow`.

use std::fmt::{self, Display};

use serde::Serialize;

use crate::agent::View;
use crate::authority::{Origin, kind};
use crate::cli::kit::draft::{self, Draft};
pub use crate::cli::kit::edit::Edit;
use crate::cli::kit::release::{Desk, Release, ReleaseArgs};
use crate::cli::kit::settings::parse_all;
use crate::cli::kit::{Context, Failure, Outcome, exit_code, output};
use crate::decide::{Action, Reason, Snapshot, Verdict};
use crate::event::{Key, KeySet};
use crate::policy::{Policy, Rule, Scope, Warning};

/// A key that nothing names, to stand for everyone else.
const STRANGER: Key = Key([0xff; 32]);

#[derive(clap::Args)]
pub struct Args {
    /// npubs or hex keys
    #[arg(required = true, value_name = "KEY")]
    keys: Vec<String>,
    /// Only for this kind
    #[arg(long)]
    kind: Option<u16>,
    #[command(flatten)]
    release: ReleaseArgs,
}

#[derive(Serialize)]
struct Unchanged {
    published: bool,
    reasons: Vec<String>,
}

pub fn run(edit: Edit, args: &Args, context: &Context) -> Outcome {
    let keys: KeySet = parse_all::<Key>("key", &args.keys)?.into_iter().collect();
    let scope = args.kind.map_or(Scope::Global, Scope::Kind);
    let desk = Desk::open(context, kind::POLICY)?;
    // The relay that did not answer may be the one with the newest event, which an edit would undo.
    if desk.survey.failures().next().is_some() {
        return Err(Failure::unfetched(&desk.survey));
    }
    context.vouch_for(&desk.survey, false)?;
    let view = &desk.survey.view;
    let (own, before) = (own_document(&desk)?, view.snapshot());

    let mut edited = own.clone();
    // A grant is no favour where everyone may write, as it would shut the rest out, or where nobody may.
    let stranger = before.access(STRANGER, &[], scope);
    if edit != Edit::Allow || !(stranger.action == Action::Accept || stranger.reason == Reason::Kind) {
        edit.apply(&mut edited, scope, &keys, desk.author, &view.authority);
    }
    if edited == own {
        let outcomes: Vec<_> = keys.iter().map(|key| (key, outcome(edit, view, &before, key, scope))).collect();
        let reasons = outcomes.iter().map(|(key, verdict)| standing(*key, verdict)).collect();
        context.output.report(&Unchanged { published: false, reasons })?;
        return Ok(exit_code(outcomes.iter().all(|(_, verdict)| edit.is_achieved(verdict))));
    }

    let mut draft = Draft::new(&desk.survey, desk.author, &edited)?;
    let after = draft.after.snapshot();
    refuse_side_effects(&draft.after, &before, &after)?;
    draft
        .warnings
        .retain(|warning| !view.warnings.contains(warning) && !view.authority.base.policy.advice().contains(warning));
    let in_vain = keys
        .iter()
        .map(|key| (key, outcome(edit, &draft.after, &after, key, scope)))
        .filter(|(_, verdict)| !edit.is_achieved(verdict))
        .collect::<Vec<_>>()
        .into_iter();
    draft
        .warnings
        .extend(in_vain.map(|(key, verdict)| Warning::new("", format!("no effect: {}", standing(key, &verdict)))));
    if draft.is_base
        && edit == Edit::Allow
        && own.has_global_audience()
        && args.kind.is_some()
        && !own.rule(scope).is_some_and(Rule::has_write_grant)
    {
        let message = "gets an audience of its own: a copy of today's global grants, the admins' too, which later ones will not reach";
        draft.warnings.push(Warning::new(scope.path(""), message));
    }
    Release::of_policy(desk.author, draft).publish(context, &desk, &args.release)
}

/// The base for an owner, and the admin's additions, as an extension, for an admin.
fn own_document(desk: &Desk) -> Result<Policy, Failure> {
    let authority = &desk.survey.view.authority;
    if desk.survey.is_scoped_elsewhere(desk.author) {
        return Err(Failure::refused(
            "your newest policy is for another relay, and this would replace it; name that relay with --url",
        ));
    }
    if authority.base.origin == Origin::Default {
        return Err(Failure::refused(
            "found no policy to edit; check --relay and --url, or have an owner run `charter publish` first",
        ));
    }
    if authority.staff.owners.contains(&desk.author) {
        return Ok(authority.base_document());
    }
    if !authority.staff.admins.contains(&desk.author) {
        return Err(Failure::refused(format_args!(
            "{} is neither an owner nor an admin of this relay",
            desk.author.to_npub()
        )));
    }
    Ok(draft::additions(&desk.survey.view, desk.author))
}

/// The key's verdict in `scope`, unless a single kind still has what the edit was to lift everywhere.
fn outcome(edit: Edit, view: &View, snapshot: &Snapshot, key: Key, scope: Scope) -> Verdict {
    let verdict = snapshot.access(key, &[], scope);
    let is_left = |verdict: &Verdict| match edit {
        Edit::Unban => verdict.reason == Reason::Banned,
        Edit::Disallow => {
            verdict.reason == Reason::Granted
                && snapshot.access(STRANGER, &[], verdict.cause.and_then(|cause| cause.scope).unwrap_or(scope)).action
                    != Action::Accept
        }
        Edit::Ban | Edit::Allow => false,
    };
    let kinds = view.authority.layers().flat_map(|(_, policy)| policy.rules.keys());
    let kinds = kinds.filter(|_| scope == Scope::Global && edit.is_achieved(&verdict));
    let left = kinds.map(|kind| snapshot.access(key, &[], Scope::Kind(*kind))).find(is_left);
    left.unwrap_or(verdict)
}

fn standing(key: Key, verdict: &Verdict) -> String {
    let state = match verdict.reason {
        Reason::Banned => "is banned",
        Reason::Staff => "is staff, and so in every audience",
        Reason::Open => "is not banned, and everyone may write",
        Reason::Kind => "may not write, as the relay does not take this kind",
        _ if verdict.action == Action::Accept => "is not banned, and may write",
        _ => "is not banned, but may not write",
    };
    let cause = verdict.cause.map(|cause| format!(" ({} in {})", cause.path(), output::origin(cause.origin)));
    format!("{} {state}{}", key.to_npub(), cause.unwrap_or_default())
}

/// An edit about a few keys must not open or close a kind to everyone.
fn refuse_side_effects(view: &View, before: &Snapshot, after: &Snapshot) -> Result<(), Failure> {
    let kinds = view.authority.layers().flat_map(|(_, policy)| policy.rules.keys().chain(&policy.kind.whitelist));
    for scope in kinds.map(|kind| Scope::Kind(*kind)).chain([Scope::Global]) {
        let [was_open, is_open] =
            [before, after].map(|snapshot| snapshot.access(STRANGER, &[], scope).action == Action::Accept);
        if was_open != is_open {
            let verb = if is_open { "open" } else { "close" };
            return Err(Failure::refused(format_args!(
                "this would also {verb} {scope} to everyone else; to mean that, edit the policy and use `charter publish`"
            )));
        }
    }
    Ok(())
}

impl Display for Unchanged {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "This edit has no effect, so nothing was published.")?;
        self.reasons.iter().try_for_each(|reason| writeln!(out, "  {reason}"))
    }
}
