//! `charter ban`, `unban`, `allow` and `disallow`.

use std::fmt::{self, Display};

use serde::Serialize;

use crate::agent::View;
use crate::authority::{Origin, kind};
use crate::cli::kit::draft::Draft;
use crate::cli::kit::release::{Desk, Release, ReleaseArgs};
use crate::cli::kit::settings::parse_all;
use crate::cli::kit::{Context, Failure, Outcome, exit_code, output};
use crate::decide::{Action, Reason, Snapshot, Verdict};
use crate::event::{Key, KeySet};
use crate::policy::{Policy, Rule, Scope, Warning};

/// A key that nothing names, to stand for everyone else.
const STRANGER: Key = Key([0xff; 32]);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Edit {
    Ban,
    Unban,
    Allow,
    Disallow,
}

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
    // Where everyone may write, a grant would be no favour: it would shut the rest out.
    if edit != Edit::Allow || before.access(STRANGER, &[], scope).action != Action::Accept {
        edit.apply(&mut edited, scope, &keys, desk.author);
    }
    if edited == own {
        let reasons = keys.iter().map(|key| standing(key, &before.access(key, &[], scope))).collect();
        context.output.report(&Unchanged { published: false, reasons })?;
        return Ok(exit_code(keys.iter().all(|key| edit.is_achieved(&before.access(key, &[], scope)))));
    }

    let mut draft = Draft::new(&desk.survey, desk.author, &edited)?;
    let after = draft.after.snapshot();
    refuse_side_effects(&draft.after, &before, &after)?;
    draft
        .warnings
        .retain(|warning| !view.warnings.contains(warning) && !view.authority.base.policy.advice().contains(warning));
    let in_vain =
        keys.iter().map(|key| (key, after.access(key, &[], scope))).filter(|(_, verdict)| !edit.is_achieved(verdict));
    draft
        .warnings
        .extend(in_vain.map(|(key, verdict)| Warning::new("", format!("no effect: {}", standing(key, &verdict)))));
    if draft.is_base
        && edit == Edit::Allow
        && own.has_global_audience()
        && args.kind.is_some()
        && !own.rule(scope).is_some_and(Rule::has_write_grant)
    {
        let message =
            "gets an audience of its own, starting from the owners' global grants; no other global grant will reach it";
        draft.warnings.push(Warning::new(scope.path(""), message));
    }
    Release::of_policy(desk.author, draft).publish(context, &desk, &args.release)
}

/// The base for an owner, and the admin's additions, as an extension, for an admin.
fn own_document(desk: &Desk) -> Result<Policy, Failure> {
    let authority = &desk.survey.view.authority;
    let slot = crate::authority::Slot::new(kind::POLICY, desk.author);
    let newest = desk.survey.events_of(&slot).next().map(|(stamp, _)| stamp);
    if newest.is_some() && newest != desk.survey.view.ledger.policies.by(desk.author).first().map(|event| event.stamp) {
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
    Ok(authority
        .contribution(desk.author)
        .map_or_else(|| Policy { extend: Some(true), ..Policy::default() }, |own| own.as_extension()))
}

impl Edit {
    fn apply(self, policy: &mut Policy, scope: Scope, keys: &KeySet, author: Key) {
        let (is_base, had_rule) =
            (!policy.is_extension(), policy.rule(scope).is_some_and(|rule| *rule != Rule::default()));
        let had_entry = policy.rule(scope).is_some();
        let rule = if self == Self::Allow && is_base { policy.own_audience(scope) } else { policy.rule_mut(scope) };
        let had_grant = rule.has_write_grant();
        match self {
            Self::Ban => rule.write_deny = rule.write_deny.union(keys),
            Self::Unban => rule.write_deny = rule.write_deny.without(keys).collect(),
            Self::Allow => rule.write_allow.keys = rule.write_allow.keys.union(keys),
            Self::Disallow => rule.write_allow.keys = rule.write_allow.keys.without(keys).collect(),
        }
        // A rule that loses its last grant would stop restricting. Staff are in every audience anyway.
        if had_grant && !rule.has_write_grant() && (is_base || *rule != Rule::default()) {
            rule.write_allow.keys = [author].into_iter().collect();
        }
        if let Scope::Kind(kind) = scope
            && *rule == Rule::default()
            && (!had_entry || (had_rule && !is_base))
        {
            policy.rules.remove(&kind);
        }
    }

    fn is_achieved(self, verdict: &Verdict) -> bool {
        match self {
            Self::Ban => verdict.reason == Reason::Banned,
            Self::Unban => verdict.reason != Reason::Banned,
            Self::Allow => verdict.action == Action::Accept,
            Self::Disallow => verdict.action != Action::Accept,
        }
    }
}

fn standing(key: Key, verdict: &Verdict) -> String {
    let state = match verdict.reason {
        Reason::Banned => "is banned",
        Reason::Staff => "is staff, and so in every audience",
        Reason::Open => "is not banned, and everyone may write",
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
