//! The member list, and who has joined and left (NIP-43). They follow the policy, and are kept only in memory.

use std::sync::{Arc, Weak};
use std::time::Duration;

use nostr_sdk::Keys;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::Gateway;
use super::own_events::OwnEvent;
use super::refusal::ClientRefusal;
use crate::agent::InForce;
use crate::event::{Key, KeySet};
use crate::util::clock;

pub const MEMBER_LIST: u16 = 13_534;
const MEMBER_ADDED: u16 = 8000;
const MEMBER_REMOVED: u16 = 8001;
pub const MEMBER_KINDS: [u16; 3] = [MEMBER_LIST, MEMBER_ADDED, MEMBER_REMOVED];
/// About 1.5 MB. NIP-43 does not promise that the list is whole.
const MAX_LISTED: usize = 20_000;
/// When more people than this join or leave at once, only the list says so.
const MAX_CHANGES: usize = 200;

#[derive(Default)]
pub struct MemberList {
    /// The policy that was last looked at. Its lock lets one thread sign at a time.
    made_for: Mutex<Weak<InForce>>,
    published: watch::Sender<Arc<SignedMemberList>>,
}

#[derive(Default)]
pub struct SignedMemberList {
    /// Counts the changes.
    pub version: u64,
    members: KeySet,
    /// From old to new, each with the version that brought it. The list is the last.
    events: Vec<(u64, OwnEvent)>,
}

impl SignedMemberList {
    pub fn events_after(&self, version: u64) -> impl DoubleEndedIterator<Item = &OwnEvent> {
        self.events.iter().filter(move |(own, _)| *own > version).map(|(_, event)| event)
    }

    fn list(&self) -> Option<&OwnEvent> {
        self.events.last().map(|(_, list)| list)
    }

    fn followed_by(&self, members: KeySet, keys: &Keys) -> Result<Self, ClientRefusal> {
        let version = self.version + 1;
        let list = self.list().filter(|list| list.author == Key::from(keys.public_key()));
        // Clients keep the newest, so it is dated after the one before.
        let created_at = clock::now().max(list.map_or(0, |list| list.created_at + 1));
        let added = members.without(&self.members).map(|key| (MEMBER_ADDED, key));
        let removed = self.members.without(&members).map(|key| (MEMBER_REMOVED, key));
        let changes = Vec::from_iter(added.chain(removed).take(MAX_CHANGES + 1));
        let mut events = Vec::new();
        if list.is_some() && changes.len() <= MAX_CHANGES {
            let earlier = self.events.iter().filter(|(_, event)| event.kind != MEMBER_LIST);
            events.extend(earlier.cloned());
            for (kind, key) in changes {
                let mut event = OwnEvent::sign(keys, kind, [["p".into(), key.to_string()]], created_at)?;
                event.tagged = Some(key);
                events.push((version, event));
            }
            events.drain(..events.len().saturating_sub(MAX_CHANGES));
        }
        let tags = members.iter().map(|key| ["member".into(), key.to_string()]);
        events.push((version, OwnEvent::sign(keys, MEMBER_LIST, tags, created_at)?));
        Ok(Self { version, members, events })
    }
}

impl MemberList {
    pub fn last(&self) -> Arc<SignedMemberList> {
        Arc::clone(&self.published.borrow())
    }

    pub fn watch(&self) -> watch::Receiver<Arc<SignedMemberList>> {
        self.published.subscribe()
    }

    /// Signs it again if the members have changed. It blocks.
    pub fn refresh(&self, gateway: &Gateway, keys: &Keys) -> Result<Arc<SignedMemberList>, ClientRefusal> {
        let mut made_for = self.made_for.lock();
        let last = self.last();
        // Each list is dated after the last, so a burst of changes would carry the date into the future.
        if last.list().is_some_and(|list| list.created_at == clock::now() + 1) {
            std::thread::sleep(
                Duration::from_secs(1) - Duration::from_nanos(clock::since_epoch().subsec_nanos().into()),
            );
        }
        // Read under the lock, so that an older policy never follows a newer one.
        let Some(in_force) = gateway.agent.in_force().clone().filter(|in_force| in_force.outage.is_none()) else {
            return Ok(last);
        };
        let has_same_key = last.list().is_some_and(|list| list.author == Key::from(keys.public_key()));
        if has_same_key && made_for.ptr_eq(&Arc::downgrade(&in_force)) {
            return Ok(last);
        }
        let members: KeySet = in_force.snapshot.named_members().take(MAX_LISTED).collect();
        if !has_same_key || members != last.members {
            self.published.send_replace(Arc::new(last.followed_by(members, keys)?));
        }
        *made_for = Arc::downgrade(&in_force);
        Ok(self.last())
    }
}

impl Gateway {
    /// Keeps the list current until the gateway stops, so that open subscriptions hear of each change.
    pub(super) async fn follow_members(self: Arc<Self>) {
        let mut changes = self.agent.changes();
        changes.mark_changed();
        while let Some(Ok(())) = self.stop.run_until_cancelled(changes.changed()).await {
            if self.agent.takes_invites() {
                let gateway = Arc::clone(&self);
                let refresh =
                    move || gateway.agent.relay_key().map(|keys| gateway.member_list.refresh(&gateway, &keys));
                drop(tokio::task::spawn_blocking(refresh).await);
            }
        }
    }
}
