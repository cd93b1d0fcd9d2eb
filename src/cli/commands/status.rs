//! `charter status`.

use std::fmt;
use std::process::ExitCode;

use crate::admin::MembersLists;
use crate::admin::names::{self, short};
use crate::admin::status::{RelayStatus, Status};
use crate::authority::{Origin, kind};
use crate::cli::context::{Context, Outcome};
use crate::cli::failure;
use crate::cli::output::{BAD, BOLD, GOOD, Render, WARY};
use crate::telemetry::activity::Refused;
use crate::telemetry::redis_state::RedisState;
use crate::util::format::{age, bytes, count};
use crate::util::text::safe;

const REFUSALS_SHOWN: usize = 10;

/// Show where the policy comes from, and how everything is doing
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  charter status
  charter status --owner npub1… --relay wss://relay.example --json")]
pub struct Args {}

pub fn run(context: &Context) -> Outcome {
    let loaded = context.try_load(MembersLists::All)?;
    context.output.report(&Status::of(&loaded))?;
    Ok(if loaded.is_cut_off() && loaded.events.is_empty() { failure::UNAVAILABLE.into() } else { ExitCode::SUCCESS })
}

fn section(out: &mut fmt::Formatter<'_>, title: &str, lines: impl IntoIterator<Item = String>) -> fmt::Result {
    let mut title = title;
    lines.into_iter().try_for_each(|line| writeln!(out, "{BOLD}{:<10}{BOLD:#}{line}", std::mem::take(&mut title)))
}

impl Render for Status {
    fn render(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dated = self.base.created_at.map(|date| format!(", {}", age(date))).unwrap_or_default();
        let file =
            self.base.file.iter().map(|file| {
                if self.base.origin == Origin::File { file.clone() } else { format!("it overrides {file}") }
            });
        section(out, "Base", [format!("{}{dated}", names::origin(self.base.origin))].into_iter().chain(file))?;
        section(out, "Digest", [self.digest.clone()])?;
        section(
            out,
            "Owners",
            self.owners.iter().map(|key| key.to_npub() + if self.root_owners.contains(&key) { " (root)" } else { "" }),
        )?;
        section(
            out,
            "Admins",
            self.admins.iter().map(|admin| {
                let own = self.contributions.iter().find(|own| own.author == admin);
                let own = own.map(|own| {
                    format!(
                        ": {} {}, {}, {}",
                        own.form,
                        short(own.id),
                        count(own.entries, "addition"),
                        age(own.created_at)
                    )
                });
                admin.to_npub() + &own.unwrap_or_default()
            }),
        )?;
        let delegated = self.delegated.iter().map(|own| {
            let additions = count(own.entries, "addition");
            format!("{additions} by {}, through the relay key, {}", own.author.to_npub(), age(own.created_at))
        });
        section(out, "Relay key", self.relay_keys.iter().map(|key| key.to_npub()).chain(delegated))?;
        let invites = self.invites.iter().map(|own| {
            format!(
                "{} open, {}, {} without access",
                own.open,
                count(own.members, "invited member"),
                own.without_access
            )
        });
        section(out, "Invites", invites)?;
        section(out, "Purging", self.purging.iter().map(|key| format!("the events of {}", key.to_npub())))?;
        let trash = self.trash.iter().map(|trash| {
            format!("{}, {} of {}", count(trash.events, "event"), bytes(trash.bytes), bytes(trash.max_bytes))
        });
        section(out, "Trash", trash)?;
        section(out, "Retention", self.retention.iter().flat_map(|retention| retention.lines()))?;
        section(
            out,
            "Lists",
            self.lists.iter().map(|list| {
                format!(
                    "{}: {}, {}",
                    names::list(&list.slot),
                    count(list.entries, if list.slot.kind == kind::RELAYS { "relay" } else { "key" }),
                    age(list.created_at)
                )
            }),
        )?;
        let outside = self.outside_lists.iter().map(|list| {
            format!(
                "{}: {}, {}",
                list.description,
                count(list.entries, "key"),
                list.updated_at.map_or("never fetched".into(), age)
            )
        });
        section(out, "Outside", outside)?;
        section(out, "Missing", self.missing_lists.iter().map(names::list))?;
        section(
            out,
            "Trust",
            self.web_of_trust.iter().map(|web| {
                format!(
                    "{} followed by {} or more, from the lists of {} of {}",
                    count(web.trusted, "key"),
                    web.min_followers,
                    web.lists,
                    count(web.members, "member")
                )
            }),
        )?;
        let mail = [
            "without the gateway, anyone can fetch private messages from strfry up to 1.1.4, and gift wraps from",
            "nostr-rs-relay; `charter doctor` tries it on your relay",
        ];
        section(out, "Mail", mail.into_iter().filter(|_| self.mail_needs_gateway).map(Into::into))?;
        let redis =
            |(state, processes): (&RedisState, &u64)| format!("{}, for {}", state.name(), count(*processes, "agent"));
        section(out, "Redis", self.redis.iter().map(redis))?;
        section(
            out,
            "Store",
            self.store.iter().map(|store| match store.leader_pid {
                Some(pid) if store.leader_is_frozen => {
                    format!("{}, held by process {pid}, which does not answer", store.path)
                }
                Some(pid) => format!("{}, {} running, led by process {pid}", store.path, count(store.copies, "agent")),
                None => format!("{}, with no agent holding it", store.path),
            }),
        )?;
        section(
            out,
            "Relays",
            self.relays.iter().map(|RelayStatus { url, discovered, state, error, limited, since }| {
                let state = state.name();
                let style = if error.is_some() { BAD } else { GOOD };
                let since = since.map(|since| format!(" (changed {})", age(since))).unwrap_or_default();
                let limited = limited.as_ref().map(|words| format!(", but limits subscriptions: {}", safe(words)));
                let error = error.as_ref().map(|error| format!(": {}", safe(error))).or(limited).unwrap_or_default();
                format!("{url}{} {style}{state}{style:#}{since}{error}", if *discovered { " (discovered)" } else { "" })
            }),
        )?;
        section(
            out,
            "Refused",
            self.recent_refusals.iter().take(REFUSALS_SHOWN).flat_map(|refused| {
                let Refused { at, id, author, kind, message, .. } = refused;
                [
                    format!("{}, kind {kind} by {}, {}", short(*id), author.to_npub(), age(*at)),
                    format!("  {}", safe(message)),
                ]
            }),
        )?;
        section(out, "Warnings", self.warnings.iter().map(|warning| format!("{WARY}{}{WARY:#}", warning.to_warning())))
    }
}
