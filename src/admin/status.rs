//! Where the policy comes from, and how everything is doing.

use std::collections::BTreeMap;

use serde::Serialize;

use super::outside_lists::{self, OutsideListStatus};
use super::{AdminWarning, LoadedState, records};
use crate::authority::{Authority, Loss, Origin, Refusal, Slot, kind};
use crate::event::{EventId, Key, KeySet};
use crate::moderation::trash::Trash;
use crate::moderation::{FailedTask, invites, purge};
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::policy::Policy;
use crate::retention::RetentionStatus;
use crate::settings::Settings;
use crate::telemetry::activity::Refused;
use crate::telemetry::redis_state::RedisState;
use crate::telemetry::shared_address::shared_address_warnings;
use crate::util::named::named_enum;
use crate::util::text::safe;
use crate::util::{clock, format};

#[derive(Serialize)]
pub struct Status {
    pub digest: String,
    pub base: Base,
    pub root_owners: KeySet,
    pub owners: KeySet,
    pub admins: KeySet,
    pub contributions: Vec<Contribution>,
    pub relay_keys: KeySet,
    pub delegated: Vec<Delegated>,
    pub invites: Option<InviteStatus>,
    /// Keys whose events wait to be deleted from strfry.
    pub purging: Vec<Key>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trash: Option<TrashStatus>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retention: Option<RetentionStatus>,
    pub lists: Vec<List>,
    pub missing_lists: Vec<Slot>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub outside_lists: Vec<OutsideListStatus>,
    pub web_of_trust: Option<TrustStatus>,
    pub store: Option<Store>,
    /// How many of the running processes find Redis in each state.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub redis: BTreeMap<RedisState, u64>,
    /// Whether the policy guards private messages, while no gateway is known to enforce that.
    pub mail_needs_gateway: bool,
    pub relays: Vec<RelayStatus>,
    pub recent_refusals: Vec<Refused>,
    pub warnings: Vec<AdminWarning>,
}

#[derive(Serialize)]
pub struct Base {
    #[serde(flatten)]
    pub origin: Origin,
    pub created_at: Option<u64>,
    pub file: Option<String>,
}

#[derive(Serialize)]
pub struct Contribution {
    pub id: EventId,
    pub author: Key,
    pub created_at: u64,
    pub form: &'static str,
    pub entries: usize,
}

/// What one member of the staff has in force through relay keys.
#[derive(Serialize)]
pub struct Delegated {
    pub author: Key,
    /// Of the newest part.
    pub created_at: u64,
    pub parts: usize,
    pub entries: usize,
}

#[derive(Serialize)]
pub struct InviteStatus {
    pub per_member: u64,
    /// Codes that can still be used.
    pub open: usize,
    pub members: usize,
    /// On record, but banned, or with a chain of inviters that no longer holds.
    pub without_access: usize,
}

#[derive(Serialize)]
pub struct TrashStatus {
    pub events: usize,
    pub bytes: u64,
    pub max_bytes: u64,
}

impl TrashStatus {
    /// `None` while it is empty.
    fn of(settings: &Settings) -> Option<Self> {
        let deletions = Trash::of(settings).deletions().ok().filter(|deletions| !deletions.is_empty())?;
        Some(Self {
            events: deletions.iter().map(|deletion| deletion.events).sum(),
            bytes: deletions.iter().map(|deletion| deletion.bytes).sum(),
            max_bytes: settings.trash.max_bytes,
        })
    }
}

#[derive(Serialize)]
pub struct List {
    #[serde(flatten)]
    pub slot: Slot,
    pub id: EventId,
    pub created_at: u64,
    pub entries: usize,
}

#[derive(Serialize)]
pub struct TrustStatus {
    pub min_followers: u64,
    pub members: usize,
    pub lists: usize,
    pub trusted: usize,
}

#[derive(Serialize)]
pub struct Store {
    pub path: String,
    pub leader_pid: Option<u32>,
    pub leader_is_frozen: bool,
    pub copies: usize,
}

#[derive(Serialize)]
pub struct RelayStatus {
    pub url: RelayUrl,
    pub discovered: bool,
    pub state: RelayState,
    pub error: Option<String>,
    /// The words in which it refused a subscription, if it works with fewer.
    pub limited: Option<String>,
    pub since: Option<u64>,
}

named_enum! {
    pub enum RelayState {
        Ok = "ok",
        Failing = "failing",
        Connecting = "connecting",
    }
}

impl Status {
    /// The digest and the counts of trust need all the members' lists.
    pub fn of(loaded: &LoadedState) -> Self {
        let state = &loaded.state;
        let authority = &loaded.state.authority;
        let read = || state.slots.iter().filter(|slot| slot.is_list());
        let list = |slot: &Slot| {
            let list = state.ledger.list(slot)?;
            Some(List {
                slot: slot.clone(),
                id: list.stamp.id,
                created_at: list.stamp.created_at,
                entries: list.keys.len() + list.relays.len(),
            })
        };
        let contributions = authority.signed_contributions().map(|own| Contribution {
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
                file: state.settings.policy.as_deref().map(format::path),
            },
            root_owners: authority.staff.roots.clone(),
            owners: authority.staff.owners.clone(),
            admins: authority.staff.admins.clone(),
            contributions: contributions.collect(),
            relay_keys: authority.base.policy.relay_keys.clone(),
            delegated: delegated(authority),
            invites: invite_status(loaded),
            purging: purge::waiting(&state.settings)
                .unwrap_or_default()
                .iter()
                .filter_map(|request| request.target.key())
                .collect(),
            trash: TrashStatus::of(&state.settings),
            retention: loaded.retention_status(),
            lists: read().filter_map(list).collect(),
            // Many people have no relay list, and nothing in the policy waits on one.
            missing_lists: read()
                .filter(|slot| slot.kind != kind::RELAYS && state.ledger.list(slot).is_none())
                // A relay shares only as many lists as it needs.
                .filter(|slot| slot.place_in_shared_bans().is_none_or(|place| place == 0))
                .cloned()
                .collect(),
            outside_lists: OutsideListStatus::all(state),
            web_of_trust: authority.base.policy.min_followers().map(|min_followers| TrustStatus {
                min_followers,
                members: state.web.members.len(),
                lists: state.web.lists(),
                trusted: state.web.trusted.keys(min_followers).count(),
            }),
            store: loaded.has_store.then(|| Store {
                path: format::path(&state.settings.state),
                leader_pid: loaded.leader.as_ref().map(|leader| leader.pid).or(loaded.frozen_leader),
                leader_is_frozen: loaded.frozen_leader.is_some(),
                copies: loaded.leader.as_ref().map_or(0, |leader| leader.copies),
            }),
            redis: redis(loaded),
            mail_needs_gateway: authority.base.policy.guards_mail() && !state.settings.sees_reads,
            relays: relays(loaded),
            recent_refusals: loaded.leader.iter().flat_map(|leader| leader.activity.refusals.clone()).collect(),
            warnings: warnings(loaded),
        }
    }
}

impl RelayStatus {
    fn new(target: &RelayTarget, error: Option<String>, has_answered: bool) -> Self {
        let state = match error {
            Some(_) => RelayState::Failing,
            None if has_answered => RelayState::Ok,
            None => RelayState::Connecting,
        };
        Self { url: target.url.clone(), discovered: target.is_discovered, state, error, limited: None, since: None }
    }
}

fn redis(loaded: &LoadedState) -> BTreeMap<RedisState, u64> {
    loaded.leader.as_ref().map(|leader| RedisState::tally(&leader.activity.gauges)).unwrap_or_default()
}

fn invite_status(loaded: &LoadedState) -> Option<InviteStatus> {
    let per_member = loaded.state.authority.base.policy.invites.as_ref()?.per_member.unwrap_or(0);
    let snapshot = loaded.state.snapshot();
    let members = loaded.state.invited().filter(|invited| snapshot.is_member(&invited.key)).count();
    let open = invites::open(&loaded.dir()).map_or(0, |open| open.len());
    Some(InviteStatus { per_member, open, members, without_access: loaded.state.invited().count() - members })
}

fn delegated(authority: &Authority) -> Vec<Delegated> {
    let mut by_author = BTreeMap::new();
    for part in authority.delegated() {
        let author = part.event.staff();
        let all = by_author.entry(author).or_insert(Delegated { author, created_at: 0, parts: 0, entries: 0 });
        all.created_at = all.created_at.max(part.event.stamp.created_at);
        all.parts += 1;
        all.entries += Policy::default().changes_to(&part.additions).len();
    }
    by_author.into_values().collect()
}

fn relays(loaded: &LoadedState) -> Vec<RelayStatus> {
    let watched = loaded.leader.iter().flat_map(|leader| &leader.relays).map(|(target, health)| RelayStatus {
        limited: health.limited.clone(),
        since: Some(health.since).filter(|since| *since > 0),
        ..RelayStatus::new(target, health.error.clone(), health.is_up())
    });
    let asked = loaded.fetched.iter().map(|(target, error)| {
        RelayStatus::new(target, error.as_ref().map(|error| safe(&error.to_string()).to_string()), true)
    });
    watched.chain(asked).collect()
}

pub fn warnings(loaded: &LoadedState) -> Vec<AdminWarning> {
    let state = &loaded.state;
    let mut warnings = loaded.warnings();
    for author in state.authority.staff.everyone().iter() {
        let newest = state.ledger.policies.by(author).first();
        match newest.map(|event| (event.stamp.id, state.authority.standing(event))) {
            None | Some((_, Ok(()) | Err(Refusal::Superseded(_)))) => {}
            Some((id, Err(refusal))) => warnings.push(AdminWarning::NotInForce { id, author, refusal }),
        }
    }
    warnings.extend(state.slots.iter().filter(|slot| slot.is_list()).flat_map(|slot| list_warnings(loaded, slot)));
    for event in state.ledger.policies.delegated().filter(|event| state.slots.contains(&event.slot().whole())) {
        let id = event.stamp.id;
        let author = event.staff();
        warnings.extend(state.authority.standing(event).err().map(|refusal| AdminWarning::NotInForce {
            id,
            author,
            refusal,
        }));
    }
    warnings.extend(outside_lists::warnings(loaded));
    warnings.extend(FailedTask::all(&loaded.dir()).into_iter().map(AdminWarning::Failing));
    warnings.extend(records::damage(&loaded.dir()));
    for (target, health) in loaded.leader.iter().flat_map(|leader| &leader.relays) {
        warnings.extend(
            health.lost.clone().map(|problem| AdminWarning::RelayLostEvent { url: target.url.clone(), problem }),
        );
    }
    let is_managed_here = loaded.has_store && !state.authority.base.policy.relay_keys.is_empty();
    warnings.extend((is_managed_here && state.settings.url.is_none()).then_some(AdminWarning::NoUrl));
    let shared = loaded.leader.iter().flat_map(|leader| shared_address_warnings(&leader.activity.gauges));
    warnings.extend(shared.map(AdminWarning::SharedAddress));
    warnings.extend(redis(loaded).into_keys().filter_map(RedisState::problem).map(AdminWarning::RedisAway));
    warnings.extend(state.warnings.iter().cloned().map(AdminWarning::Policy));
    warnings
}

pub fn list_warnings(loaded: &LoadedState, slot: &Slot) -> Vec<AdminWarning> {
    let lists = loaded.lists_of(slot);
    let shrank = |loss: &Loss<'_>| AdminWarning::ListShrank {
        slot: slot.clone(),
        change: loss.change(),
        message: loss.warning(),
    };
    let mut warnings = Vec::from_iter(Loss::in_history(&lists, clock::now()).iter().map(shrank));
    if let Some(list) = lists.first().filter(|_| slot.kind != kind::FOLLOWS) {
        warnings.extend(list.has_private_entries.then(|| AdminWarning::PrivateEntries(slot.clone())));
        warnings
            .extend((list.malformed_keys > 0).then(|| AdminWarning::MalformedKeys(slot.clone(), list.malformed_keys)));
    }
    warnings
}
