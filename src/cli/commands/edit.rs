//! `charter ban`, `unban`, `allow` and `disallow`.

use std::fmt::{self, Display};

use serde::Serialize;

pub use crate::admin::Edit;
use crate::admin::{Draft, STRANGER, draft, outcome, side_effects, standing, still_closed, still_reading};
use crate::authority::{Origin, kind};
use crate::cli::context::{Context, Outcome, exit_code};
use crate::cli::failure::Failure;
use crate::cli::publishing::{PendingUpdate, PublishArgs, SigningContext};
use crate::cli::settings::parse_all;
use crate::decide::{Action, Reason};
use crate::event::{Key, KeySet};
use crate::policy::{Policy, Rule, Scope, Warning};

#[derive(clap::Args)]
pub struct Args {
    /// npubs or hex keys
    #[arg(required = true, value_name = "KEY")]
    keys: Vec<String>,
    /// Only for this kind
    #[arg(long)]
    kind: Option<u16>,
    #[command(flatten)]
    release: PublishArgs,
}

#[derive(Serialize)]
struct Unchanged {
    published: bool,
    reasons: Vec<String>,
}

pub fn run(edit: Edit, args: &Args, context: &Context) -> Outcome {
    let keys: KeySet = parse_all::<Key>("key", &args.keys)?.into_iter().collect();
    let scope = args.kind.map_or(Scope::Global, Scope::Kind);
    let signing = SigningContext::open(context, kind::POLICY)?;
    // The relay that did not answer may be the one with the newest event, which an edit would undo.
    if signing.loaded.failures().next().is_some() {
        return Err(Failure::unfetched(&signing.loaded));
    }
    context.vouch_for(&signing.loaded, false)?;
    let state = &signing.loaded.state;
    let (own, before) = (own_document(&signing)?, state.snapshot());

    let mut edited = own.clone();
    // A grant is no favour where everyone may write, as it would shut the rest out, or where nobody may.
    let stranger = before.access(STRANGER, &[], scope);
    if edit != Edit::Allow || !(stranger.action == Action::Accept || stranger.reason == Reason::Kind) {
        edit.apply(&mut edited, scope, &keys, signing.author, &state.authority);
    }
    if edited == own {
        let outcomes: Vec<_> = keys.iter().map(|key| (key, outcome(edit, state, &before, key, scope))).collect();
        let banned = keys.iter().filter(|_| edit == Edit::Ban && scope == Scope::Global);
        let reading =
            banned.filter_map(|key| still_reading(&signing.loaded, state, &before, key)).map(|warning| warning.message);
        let reasons = outcomes.iter().map(|(key, verdict)| standing(*key, verdict)).chain(reading).collect();
        context.output.report(&Unchanged { published: false, reasons })?;
        return Ok(exit_code(outcomes.iter().all(|(_, verdict)| edit.is_achieved(verdict))));
    }

    let mut draft = Draft::new(&signing.loaded, signing.author, &edited)?;
    let after = draft.after.snapshot();
    let of_reads = side_effects(&draft.after, &before, &after)?;
    draft
        .warnings
        .retain(|warning| !state.warnings.contains(warning) && !state.authority.base.policy.advice().contains(warning));
    draft.warnings.extend(of_reads);
    for key in keys.iter() {
        let verdict = outcome(edit, &draft.after, &after, key, scope);
        if !edit.is_achieved(&verdict) {
            draft.warnings.push(Warning::new("", format!("no effect: {}", standing(key, &verdict))));
        } else if edit == Edit::Allow && scope == Scope::Global {
            draft.warnings.extend(still_closed(&draft.after, &after, key));
        } else if edit == Edit::Ban && scope == Scope::Global {
            draft.warnings.extend(still_reading(&signing.loaded, &draft.after, &after, key));
        }
    }
    let has_grant = |policy: &Policy| policy.rule(scope).is_some_and(Rule::has_write_grant);
    if draft.is_base && args.kind.is_some() && has_grant(&edited) && !has_grant(&own) {
        let message = "gets an audience of its own, from a copy of today's global grants; the admins' among them \
                       become the owners', and their later ones will not reach it";
        draft.warnings.push(Warning::new(scope.path(""), message));
    }
    PendingUpdate::of_policy(signing.author, draft).publish(context, &signing, &args.release)
}

/// The base for an owner, and the admin's additions, as an extension, for an admin.
fn own_document(signing: &SigningContext) -> Result<Policy, Failure> {
    let authority = &signing.loaded.state.authority;
    if signing.loaded.is_scoped_elsewhere(signing.author) {
        return Err(Failure::refused(
            "your newest policy is for another relay, and this would replace it; name that relay with --url",
        ));
    }
    if signing.loaded.unrepaired().is_some() {
        return Err(Failure::unavailable(
            "the policy to edit may have been lost; import a backup, or publish a whole policy",
        ));
    }
    if authority.base.origin == Origin::Default {
        return Err(Failure::refused(
            "found no policy to edit; check --relay and --url, or have an owner run `charter publish` first",
        ));
    }
    if authority.staff.owners.contains(&signing.author) {
        return Ok(authority.base_document());
    }
    if !authority.staff.admins.contains(&signing.author) {
        return Err(Failure::refused(format_args!(
            "{} is neither an owner nor an admin of this relay",
            signing.author.to_npub()
        )));
    }
    Ok(draft::additions(&signing.loaded.state, signing.author))
}

impl Display for Unchanged {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "This edit has no effect, so nothing was published.")?;
        self.reasons.iter().try_for_each(|reason| writeln!(out, "  {reason}"))
    }
}
