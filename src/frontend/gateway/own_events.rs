//! The events that the gateway answers with itself, signed by the relay key (NIP-43): an invite, and the member list.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use nostr_sdk::{EventBuilder, JsonUtil, Keys, Tag};
use parking_lot::Mutex;

use super::Gateway;
use super::filter::Filter;
use super::refusal::Refusal;
use crate::agent::InForce;
use crate::decide::Visibility;
use crate::event::Prefix;
use crate::event::{INVITE, Key, KeySet};
use crate::moderation::ModerationError;
use crate::moderation::invites::InviteError;
use crate::policy::Scope;
use crate::util::clock;

const MEMBER_LIST: u16 = 13_534;
/// About 1.5 MB. NIP-43 does not promise that the list is whole.
const MAX_LISTED: usize = 20_000;

/// The last member list, which is signed again only if the members have changed.
#[derive(Default)]
pub struct MemberList(Mutex<Option<Signed>>);

struct Signed {
    made_for: Weak<InForce>,
    members: KeySet,
    relay_key: Key,
    created_at: u64,
    json: Arc<str>,
}

#[derive(Default)]
pub struct OwnAnswer {
    /// Each event as JSON, or why the reader gets none.
    pub events: Vec<Result<Arc<str>, Refusal>>,
    /// Whether the upstream has nothing to add.
    pub is_whole: bool,
}

/// Whether it names a kind that may be the gateway's own.
pub fn are_asked_for(filters: &[Filter]) -> bool {
    filters.iter().filter_map(Filter::kinds).any(|kinds| kinds.contains(&MEMBER_LIST) || kinds.contains(&INVITE))
}

fn sign(keys: &Keys, kind: u16, tags: impl Iterator<Item = [String; 2]>, created_at: u64) -> Result<Arc<str>, Refusal> {
    let tags = [Tag::protected()].into_iter().chain(tags.filter_map(|tag| Tag::parse(tag).ok()));
    let event = EventBuilder::new(kind.into(), "").tags(tags).custom_created_at(created_at.into()).sign_with_keys(keys);
    event.map(|event| event.as_json().into()).map_err(|error| Refusal::error(error.to_string()))
}

impl Gateway {
    /// `None` while invites are off here, since the upstream may have its own. It blocks.
    pub(super) fn own_answer(&self, filters: &[Filter], reader: &[Key]) -> Option<OwnAnswer> {
        let in_force = Arc::clone(self.agent.in_force().as_ref()?);
        in_force.snapshot.invites_per_member().filter(|_| in_force.outage.is_none())?;
        let keys = self.agent.relay_key()?;
        let is_wanted =
            |kind| filters.iter().any(|filter| filter.would_match(kind, keys.public_key().into(), clock::now()));
        let events = [
            is_wanted(MEMBER_LIST).then(|| self.member_list(&in_force, &keys, reader)),
            is_wanted(INVITE).then(|| self.invite(&keys, reader)),
        ];
        let own = BTreeSet::from([MEMBER_LIST, INVITE]);
        let is_whole = events.iter().any(Option::is_some)
            && filters.iter().all(|filter| filter.kinds().is_some_and(|kinds| kinds.is_subset(&own)));
        Some(OwnAnswer { events: events.into_iter().flatten().collect(), is_whole })
    }

    fn invite(&self, keys: &Keys, reader: &[Key]) -> Result<Arc<str>, Refusal> {
        let mut refusal = Refusal::new(Prefix::AuthRequired, "authenticate (NIP-42) to get an invite");
        for key in reader {
            // Strangers cost no more than this.
            let invite = if self.agent.is_member(key) {
                self.agent.moderation().request_invite(*key)
            } else {
                Err(InviteError::NotAMember.into())
            };
            refusal = match invite {
                Ok(invite) => {
                    return sign(
                        keys,
                        INVITE,
                        [["claim".into(), invite.code.reveal().into()]].into_iter(),
                        clock::now(),
                    );
                }
                Err(ModerationError::Invite(error)) => Refusal::restricted(error.to_string()),
                Err(error) => {
                    tracing::error!("cannot make an invite: {error}");
                    Refusal::error("the relay cannot make an invite just now")
                }
            };
        }
        Err(refusal)
    }

    fn member_list(&self, in_force: &Arc<InForce>, keys: &Keys, reader: &[Key]) -> Result<Arc<str>, Refusal> {
        let snapshot = &in_force.snapshot;
        let relay_key = keys.public_key().into();
        // The kind lists are for what is stored.
        match snapshot.visibility(Scope::Kind(MEMBER_LIST), reader, true) {
            Visibility::All => {}
            _ if reader.is_empty() => return Err(Refusal::unauthenticated_reader()),
            _ => return Err(Refusal::restricted("only those who may read this relay get its member list")),
        }
        let mut last = self.member_list.0.lock();
        let made_for = Arc::downgrade(in_force);
        if let Some(last) = last.as_ref().filter(|last| last.made_for.ptr_eq(&made_for)) {
            return Ok(Arc::clone(&last.json));
        }
        let members: KeySet = snapshot.named_members().take(MAX_LISTED).collect();
        let (created_at, json) = match last.take() {
            Some(last) if last.members == members && last.relay_key == relay_key => (last.created_at, last.json),
            // Clients keep the newest, so it is dated after the one before.
            last => {
                let created_at = clock::now().max(last.map_or(0, |last| last.created_at + 1));
                (
                    created_at,
                    sign(keys, MEMBER_LIST, members.iter().map(|key| ["member".into(), key.to_string()]), created_at)?,
                )
            }
        };
        Ok(Arc::clone(&last.insert(Signed { made_for, members, relay_key, created_at, json }).json))
    }
}
