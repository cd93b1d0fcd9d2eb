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
use crate::decide::{Action, Reason, Sight, Snapshot, Verdict};
use crate::event::{Key, KeySet};
use crate::policy::{Kinds, Policy, Rule, Scope, Warning};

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
    let of_reads = side_effects(&draft.after, &before, &after)?;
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
    draft.warnings.extend(of_reads);
    if edit == Edit::Allow && scope == Scope::Global {
        draft.warnings.extend(keys.iter().filter_map(|key| still_closed(&draft.after, &after, key)));
    }
    let has_grant = |policy: &Policy| policy.rule(scope).is_some_and(Rule::has_write_grant);
    if draft.is_base && args.kind.is_some() && has_grant(&edited) && !has_grant(&own) {
        let message = "gets an audience of its own, from a copy of today's global grants; the admins' among them \
                       become the owners', and their later ones will not reach it";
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

/// The kinds that a key that may write in general still may not.
fn still_closed(view: &View, snapshot: &Snapshot, key: Key) -> Option<Warning> {
    let is_closed = |scope| matches!(snapshot.access(key, &[], scope).reason, Reason::Audience | Reason::Banned);
    let kinds: Kinds = view.authority.layers().flat_map(|(_, policy)| policy.rules.keys().copied()).collect();
    let closed: Vec<String> =
        kinds.into_iter().filter(|kind| is_closed(Scope::Kind(*kind))).map(|kind| kind.to_string()).collect();
    (!closed.is_empty() && !is_closed(Scope::Global)).then(|| {
        Warning::new(
            "",
            format!(
                "{} still may not write kind {}, which has its own audience or ban; see --kind",
                key.to_npub(),
                closed.join(", ")
            ),
        )
    })
}

/// An edit about a few keys must not open or close a kind to everyone. For reading that is only a
/// warning, unless something shows that there is a gateway.
fn side_effects(view: &View, before: &Snapshot, after: &Snapshot) -> Result<Option<Warning>, Failure> {
    let kinds = view.authority.layers().flat_map(|(_, policy)| policy.rules.keys().chain(&policy.kind.whitelist));
    let scopes: Vec<Scope> = kinds.map(|kind| Scope::Kind(*kind)).chain([Scope::Global]).collect();
    let change = |doing: &str, is_open: &dyn Fn(&Snapshot, Scope) -> bool| {
        let scope = *scopes.iter().find(|scope| is_open(before, **scope) != is_open(after, **scope))?;
        let verb = if is_open(after, scope) { "open" } else { "close" };
        Some(format!("this would also {verb} {scope} to {doing} by everyone else"))
    };
    let of_writes =
        change("writing", &|snapshot, scope| snapshot.access(STRANGER, &[], scope).action == Action::Accept);
    let of_reads = change("reading", &|snapshot, scope| snapshot.sight(scope, &[STRANGER], false) == Sight::All);
    let has_gateway = view.settings.sees_reads || !view.authority.base.policy.unenforced().is_empty();
    match of_writes.or_else(|| of_reads.clone().filter(|_| has_gateway)) {
        Some(effect) => {
            Err(Failure::refused(format_args!("{effect}; to mean that, edit the policy and use `charter publish`")))
        }
        None => Ok(of_reads.map(|effect| Warning::new("", format!("behind a gateway, {effect}")))),
    }
}

impl Display for Unchanged {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "This edit has no effect, so nothing was published.")?;
        self.reasons.iter().try_for_each(|reason| writeln!(out, "  {reason}"))
    }
}
