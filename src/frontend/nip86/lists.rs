//! The answers that only read. They show the whole policy in force, whoever made each entry.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::Api;
use crate::admin::people::People;
use crate::authority::Cause;
use crate::event::EventId;
use crate::event::{Address, EventRef, Key};
use crate::moderation::reports::{Case, Subject};
use crate::moderation::{Moderation, ModerationError, invites, whose};
use crate::policy::{Kinds, ListedEvent, PublicReason, Terms};
use crate::state::PolicyState;
use crate::store::state_dir::StateDir;
use crate::telemetry::recent::Verdicts;
use crate::util::format::count;

const LEADER_TIMEOUT: Duration = Duration::from_secs(1);
/// The cases whose notes are fetched for one call.
const WITH_TEXT: usize = 200;

/// Clients show only the reason, so an entry without one says there where it comes from.
struct Reasons<'s> {
    state: &'s PolicyState,
    verb: &'static str,
    /// Entries come list by list.
    last: Option<(Cause, String)>,
}

impl<'s> Reasons<'s> {
    fn new(state: &'s PolicyState, verb: &'static str) -> Self {
        Self { state, verb, last: None }
    }

    fn of(&mut self, reason: Option<&PublicReason>, cause: Cause) -> Value {
        self.last.take_if(|(last, _)| *last != cause);
        let (_, origin) =
            self.last.get_or_insert_with(|| (cause, format!("{} by {}", self.verb, whose(self.state, cause))));
        reason.map_or(&**origin, PublicReason::as_str).into()
    }
}

/// Each key once, with its longest entry, and of those one with a reason.
fn key_list<'t>(
    mut reasons: Reasons<'_>,
    entries: impl Iterator<Item = (Key, &'t Terms, Cause)>,
) -> BTreeMap<Key, Value> {
    let mut best = BTreeMap::new();
    for (key, terms, cause) in entries {
        let rank = (terms.until.unwrap_or(u64::MAX), terms.reason.is_some());
        if best.get(&key).is_none_or(|(other, _)| *other < rank) {
            let mut entry = json!({"pubkey": key, "reason": reasons.of(terms.reason.as_ref(), cause)});
            if let Some(until) = terms.until {
                entry["until"] = until.into();
            }
            best.insert(key, (rank, entry));
        }
    }
    best.into_iter().map(|(key, (_, entry))| (key, entry)).collect()
}

pub fn banned_keys(state: &PolicyState) -> Value {
    let snapshot = state.snapshot();
    let bans = snapshot.global_bans().iter();
    let entries = bans.flat_map(|ban| ban.keys(state.now).map(|key| (key, ban.list.terms(&key), ban.cause)));
    key_list(Reasons::new(state, "banned"), entries).into_values().collect()
}

pub fn allowed_keys(state: &PolicyState) -> Value {
    let snapshot = state.snapshot();
    let mut keys = key_list(Reasons::new(state, "let in"), snapshot.global_grants());
    keys.extend(state.authority.staff.everyone().iter().map(|key| (key, json!({"pubkey": key, "reason": "staff"}))));
    keys.into_iter().filter(|(key, _)| !snapshot.is_banned_everywhere(key)).map(|(_, entry)| entry).collect()
}

pub fn banned_events(state: &PolicyState) -> Value {
    let mut reasons = Reasons::new(state, "banned");
    let mut seen = BTreeSet::new();
    let bans = state.authority.event_bans().filter(|(id, ..)| seen.insert(*id));
    let entry = |(id, listed, cause): (_, &ListedEvent, _)| {
        with_address(json!({"id": id, "reason": reasons.of(listed.reason.as_ref(), cause)}), listed.event.address())
    };
    bans.map(entry).collect()
}

/// Clients know only ids, so an address goes by the id that stands for it.
fn with_address(mut entry: Value, address: Option<&Address>) -> Value {
    if let Some(address) = address {
        entry["address"] = json!(address);
    }
    entry
}

fn blacklist(state: &PolicyState) -> Kinds {
    state.authority.layers().flat_map(|(_, policy)| &policy.kind.blacklist).copied().collect()
}

/// Empty if the relay takes every kind that it does not refuse.
pub fn allowed_kinds(state: &PolicyState) -> Value {
    let layers = state.authority.layers().filter(|_| !state.authority.base.policy.kind.whitelist.is_empty());
    json!(&Kinds::from_iter(layers.flat_map(|(_, policy)| &policy.kind.whitelist).copied()) - &blacklist(state))
}

pub fn disallowed_kinds(state: &PolicyState) -> Value {
    json!(blacklist(state))
}

/// Flotilla hands out the first code, so there are only the caller's own, and first the one that lasts longest.
pub fn invites(moderation: &Moderation, staff: Key) -> Result<Value, ModerationError> {
    let are_on = moderation.state()?.authority.base.policy.invites.is_some();
    let mut own = invites::open(&StateDir::new(&moderation.settings.state))?;
    own.retain(|invite| are_on && invite.inviter == staff);
    // Clients hand out the first. One for a single person is most likely promised to someone.
    own.sort_by_key(|invite| Reverse((invite.uses > 1, invite.expires_at)));
    Ok(own.iter().map(|invite| invite.code.reveal()).collect())
}

impl Api {
    async fn cases(&self) -> Result<Vec<Case>, ModerationError> {
        self.agent.moderation().blocking(|moderation| moderation.cases(&moderation.state()?.snapshot())).await
    }

    /// The address of a reported article or the like, which its author could sign again.
    pub(super) async fn reported_address(&self, id: EventId, staff: Key) -> Result<Option<Address>, ModerationError> {
        let Some(case) = self.cases().await?.into_iter().find(|case| case.subject == Subject::Event(id)) else {
            return Ok(None);
        };
        let snapshot = self.agent.moderation().blocking(|moderation| Ok(moderation.state()?.snapshot())).await?;
        let notes = self.notes.get(&Vec::from_iter(case.events_to_look_up()), staff, &snapshot).await;
        Ok(case.note_among(&notes).and_then(|note| note.address.clone()))
    }

    /// A case about a key has no event, so it goes by the id of its first report.
    pub(super) async fn reported(&self, staff: Key) -> Result<Value, ModerationError> {
        let cases = self.cases().await?;
        let snapshot = self.agent.moderation().blocking(|moderation| Ok(moderation.state()?.snapshot())).await?;
        let ids = Vec::from_iter(cases.iter().take(WITH_TEXT).flat_map(Case::events_to_look_up));
        let notes = self.notes.get(&ids, staff, &snapshot).await;
        let entry = |case: &Case| {
            let note = case.note_among(&notes);
            let reasons = BTreeSet::from_iter(
                case.reports.iter().map(|report| &*report.reason).filter(|reason| !reason.is_empty()),
            );
            let (key, about) = match case.subject {
                Subject::Key(key) => {
                    (Some(key), format!(" about {} (banning this id only removes the report)", key.to_npub()))
                }
                Subject::Event(_) => (note.map(|note| note.author), String::new()),
            };
            let summary = [format!("{}{about}", count(case.reports.len(), "report"))]
                .into_iter()
                .chain(reasons.into_iter().map(Into::into));
            let reports = case.reports.iter().map(|report| {
                json!({"id": report.id, "pubkey": report.reporter, "created_at": report.created_at, "reason": report.reason})
            });
            let entry = json!({
                "id": case.subject.event().or(case.reports.first().map(|report| report.id)),
                "reason": Vec::from_iter(summary).join("; "),
                "pubkey": key,
                "content": note.map(|note| &note.text),
                "reports": Value::from_iter(reports),
            });
            with_address(entry, case.event().as_ref().and_then(EventRef::address))
        };
        Ok(cases.iter().map(entry).collect())
    }

    pub(super) async fn stats(&self) -> Result<Value, ModerationError> {
        let agent = Arc::clone(&self.agent);
        let reported = self.cases().await?.len();
        let stats = self.agent.moderation().blocking(move |moderation| {
            let state = moderation.state()?;
            let counts = agent.engine().leader_status(LEADER_TIMEOUT).unwrap_or_default().activity.counts;
            let verdicts = Verdicts::of(&counts);
            let people = People::of(&state.snapshot());
            Ok(json!({
                "members": people.members.len(),
                "banned_pubkeys": people.banned.len(),
                "banned_events": BTreeSet::from_iter(state.authority.event_bans().map(|(id, ..)| id)).len(),
                "needing_moderation": reported,
                "accepted": verdicts.accepted,
                "refused": verdicts.refused(),
                "digest": state.digest(),
            }))
        });
        stats.await
    }
}
