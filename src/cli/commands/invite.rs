//! `charter invite`.

use std::fmt;
use std::process::ExitCode;
use std::time::Duration;

use serde::Serialize;

use crate::admin::{AdminError, MembersLists};
use crate::cli::context::{Context, Outcome};
use crate::cli::failure::Failure;
use crate::cli::output::Render;
use crate::cli::settings::parse_all;
use crate::event::Key;
use crate::moderation::ModerationError;
use crate::moderation::invites::{Code, DEFAULT_LIFETIME, NewInvite};
use crate::util::format::{count, date};

/// Make an invite, on the server
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  charter invite
  charter invite --uses 20 --for 1d --as npub1…")]
pub struct Args {
    /// How many people it admits
    #[arg(long, value_name = "N", default_value = "1", value_parser = clap::value_parser!(u32).range(1..))]
    uses: u32,

    /// How long it lasts, such as 12h or 30d [default: 7d]
    #[arg(long = "for", value_name = "TIME", value_parser = humantime::parse_duration)]
    lifetime: Option<Duration>,

    /// The owner or admin whose invite it is [default: the first --owner]
    #[arg(long = "as", value_name = "KEY")]
    inviter: Option<String>,
}

#[derive(Serialize)]
struct Created {
    code: Code,
    /// `None` without `--url`.
    link: Option<String>,
    /// The relay and the code, as Flotilla's field takes them.
    flotilla_link: Option<String>,
    inviter: Key,
    uses: u32,
    expires_at: u64,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let lifetime = args.lifetime.unwrap_or(DEFAULT_LIFETIME);
    if lifetime.as_secs() == 0 {
        return Err(Failure::usage("--for must be a second or more"));
    }
    let named = parse_all::<Key>("--as", args.inviter.as_slice())?.pop();
    let loaded = context.load(MembersLists::None)?;
    let settings = &loaded.state.settings;
    let staff = &loaded.state.authority.staff;
    let inviter =
        named.or(settings.owners.first().copied()).or(staff.everyone().iter().next()).ok_or(AdminError::NoPolicy)?;
    if !staff.contains(&inviter) {
        return Err(ModerationError::NotStaff(inviter).into());
    }
    let new = NewInvite { code: None, uses: args.uses, lifetime };
    let invite = loaded.moderation()?.create_invite(inviter, new)?;
    let link = settings.url.as_ref().map(|url| invite.code.link_at(url));
    if link.is_none() {
        context.output.warn("without --url there is no link, so this is only the code");
    }
    let flotilla_link = settings.url.as_ref().map(|url| invite.code.for_flotilla(url));
    if !context.output.is_json {
        if let Some(link) = &flotilla_link {
            context.output.note(format_args!("In Flotilla, paste this instead of the link below: {link}\n"));
        }
        context.output.note(format_args!(
            "This can be used {}, until {}:\n",
            count(invite.uses, "time"),
            date(invite.expires_at)
        ));
    }
    context.output.report(&Created {
        code: invite.code,
        link,
        flotilla_link,
        inviter,
        uses: invite.uses,
        expires_at: invite.expires_at,
    })?;
    Ok(ExitCode::SUCCESS)
}

impl Render for Created {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}", self.link.as_deref().unwrap_or(self.code.reveal()))
    }
}
