//! `charter status`.

use std::fmt::{self, Display};
use std::process::ExitCode;

use serde::Serialize;

use crate::admin::LoadedState;
use crate::authority::{Loss, Origin, Refusal, Slot, kind};
use crate::cli::context::{Context, Outcome};
use crate::cli::failure;
use crate::cli::output::{self, BAD, BOLD, GOOD, WARY, age, count, short};
use crate::event::{EventId, Key, KeySet};
use crate::net::url::RelayUrl;
use crate::policy::{Policy, Warning};
use crate::telemetry::activity::Refused;
use crate::telemetry::shared_address::shared_address_warnings;
use crate::util::text::{excerpt, safe};

const REFUSALS_SHOWN: usize = 10;

/// Show where the policy comes from, and how everything is doing
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  charter status
  charter status --owner npub1… --relay wss://relay.example --json")]
pub struct Args {}

#[derive(Serialize)]
struct Status {
    digest: String,
    base: Base,
    root_owners: KeySet,
    owners: KeySet,
    admins: KeySet,
    contributions: Vec<Contribution>,
    lists: Vec<List>,
    missing_lists: Vec<Slot>,
    web_of_trust: Option<TrustStatus>,
    store: Option<Store>,
    relays: Vec<Relay>,
    recent_refusals: Vec<Refused>,
    warnings: Vec<Warning>,
}

#[derive(Serialize)]
struct Base {
    #[serde(flatten)]
    origin: Origin,
    created_at: Option<u64>,
    file: Option<String>,
}

#[derive(Serialize)]
struct Contribution {
    id: EventId,
    author: Key,
    created_at: u64,
    form: &'static str,
    entries: usize,
}

#[derive(Serialize)]
struct List {
    #[serde(flatten)]
    slot: Slot,
    id: EventId,
    created_at: u64,
    entries: usize,
}

#[derive(Serialize)]
struct TrustStatus {
    min_followers: u64,
    members: usize,
    lists: usize,
    trusted: usize,
}

#[derive(Serialize)]
struct Store {
    path: String,
    leader_pid: Option<u32>,
    leader_is_frozen: bool,
    copies: usize,
}

#[derive(Serialize)]
struct Relay {
    url: RelayUrl,
    discovered: bool,
    /// `ok`, `failing` or `connecting`.
    state: &'static str,
    error: Option<String>,
    /// The words in which it refused a subscription, if it works with fewer.
    limited: Option<String>,
    since: Option<u64>,
}

pub fn run(context: &Context) -> Outcome {
    let loaded = context.try_load()?;
    context.output.report(&Status::of(&loaded))?;
    Ok(if loaded.is_cut_off() && loaded.events.is_empty() { failure::UNAVAILABLE.into() } else { ExitCode::SUCCESS })
}

impl Status {
    fn of(loaded: &LoadedState) -> Self {
        let (state, authority) = (&loaded.state, &loaded.state.authority);
        let read = || state.slots.iter().filter(|slot| slot.kind != kind::POLICY);
        let list = |slot: &Slot| {
            let list = state.ledger.list(slot)?;
            Some(List {
                slot: slot.clone(),
                id: list.stamp.id,
                created_at: list.stamp.created_at,
                entries: list.keys.len() + list.relays.len(),
            })
        };
        let contributions = authority.contributions.iter().map(|own| Contribution {
            id: own.event.stamp.id,
            author: own.event.author,
            created_at: own.event.stamp.created_at,
            form: if own.is_extension { "extension" } else { "whole" },
            entries: Policy::default().changes_to(&own.additions).len(),
        });
        Self {
            digest: state.digest(),
            base: Base {
                origin: authority.base.origin,
                created_at: Some(authority.base.since).filter(|since| *since > 0),
                file: state.settings.policy.as_deref().map(output::path),
            },
            root_owners: authority.staff.roots.clone(),
            owners: authority.staff.owners.clone(),
            admins: authority.staff.admins.clone(),
            contributions: contributions.collect(),
            lists: read().filter_map(list).collect(),
            // Many people have no relay list, and nothing in the policy waits on one.
            missing_lists: read()
                .filter(|slot| slot.kind != kind::RELAYS && state.ledger.list(slot).is_none())
                .cloned()
                .collect(),
            web_of_trust: authority.base.policy.min_followers().map(|min_followers| TrustStatus {
                min_followers,
                members: state.web.members.len(),
                lists: state.web.lists(),
                trusted: state.web.trusted.keys(min_followers).count(),
            }),
            store: loaded.has_store.then(|| Store {
                path: output::path(&state.settings.state),
                leader_pid: loaded.leader.as_ref().map(|leader| leader.pid).or(loaded.frozen_leader),
                leader_is_frozen: loaded.frozen_leader.is_some(),
                copies: loaded.leader.as_ref().map_or(0, |leader| leader.copies),
            }),
            relays: relays(loaded),
            recent_refusals: loaded.leader.iter().flat_map(|leader| leader.activity.refusals.clone()).collect(),
            warnings: warnings(loaded),
        }
    }
}

fn relays(loaded: &LoadedState) -> Vec<Relay> {
    let watched = loaded.leader.iter().flat_map(|leader| &leader.relays);
    let watched = watched.map(|(target, health)| {
        (target, &health.error, health.limited.clone(), Some(health.since).filter(|since| *since > 0), health.is_up())
    });
    let asked = loaded.fetched.iter().map(|(target, error)| (target, error, None, None, true));
    let relay = |(target, error, limited, since, has_answered): (
        &crate::net::target::RelayTarget,
        &Option<String>,
        _,
        _,
        bool,
    )| {
        let state = if error.is_some() {
            "failing"
        } else if has_answered {
            "ok"
        } else {
            "connecting"
        };
        Relay { url: target.url.clone(), discovered: target.is_discovered, state, error: error.clone(), limited, since }
    };
    watched.chain(asked).map(relay).collect()
}

fn warnings(loaded: &LoadedState) -> Vec<Warning> {
    let state = &loaded.state;
    let mut messages = loaded.doubts();
    for author in state.authority.staff.everyone().iter() {
        let (npub, applying) = (author.to_npub(), state.ledger.policies.by(author).first());
        match applying.map(|event| (event.stamp.id, state.authority.standing(event))) {
            None | Some((_, Ok(()) | Err(Refusal::Superseded(_)))) => {}
            Some((id, Err(refusal))) => {
                messages.push(format!("policy {} by {npub} is not in force: {refusal}", short(id)))
            }
        }
    }
    for slot in state.slots.iter().filter(|slot| slot.kind != kind::POLICY) {
        let lists = loaded.lists_of(slot);
        messages.extend(Loss::in_history(&lists, crate::util::clock::now()).iter().map(Loss::warning));
        let Some(list) = lists.first().filter(|_| slot.kind != kind::FOLLOWS) else { continue };
        if list.has_private_entries {
            messages.push(format!(
                "the {} has private entries, which the relay cannot read; only public ones count",
                name(slot)
            ));
        }
        if list.malformed_keys > 0 {
            messages.push(format!(
                "the {} has {} with no hex key, which the relay cannot read",
                name(slot),
                count(list.malformed_keys, "p tag")
            ));
        }
    }
    messages.extend(loaded.leader.iter().flat_map(|leader| shared_address_warnings(&leader.activity.gauges)));
    messages.into_iter().map(|message| Warning::new("", message)).chain(state.warnings.iter().cloned()).collect()
}

fn section(out: &mut fmt::Formatter<'_>, title: &str, lines: impl IntoIterator<Item = String>) -> fmt::Result {
    let mut title = title;
    lines.into_iter().try_for_each(|line| writeln!(out, "{BOLD}{:<10}{BOLD:#}{line}", std::mem::take(&mut title)))
}

fn name(slot: &Slot) -> String {
    let quoted = if slot.is_named() { format!(" \"{}\"", excerpt(&slot.name)) } else { String::new() };
    format!("{}{quoted} of {}", slot.noun(), slot.author.to_npub())
}

impl Display for Status {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dated = self.base.created_at.map(|date| format!(", {}", age(date))).unwrap_or_default();
        let file =
            self.base.file.iter().map(|file| {
                if self.base.origin == Origin::File { file.clone() } else { format!("it overrides {file}") }
            });
        section(out, "Base", [format!("{}{dated}", output::origin(self.base.origin))].into_iter().chain(file))?;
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
        section(
            out,
            "Lists",
            self.lists.iter().map(|list| {
                format!(
                    "{}: {}, {}",
                    name(&list.slot),
                    count(list.entries, if list.slot.kind == kind::RELAYS { "relay" } else { "key" }),
                    age(list.created_at)
                )
            }),
        )?;
        section(out, "Missing", self.missing_lists.iter().map(name))?;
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
            self.relays.iter().map(|Relay { url, discovered, state, error, limited, since }| {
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
        section(out, "Warnings", self.warnings.iter().map(|warning| format!("{WARY}{warning}{WARY:#}")))
    }
}
