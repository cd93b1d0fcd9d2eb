//! The events that the gateway answers with itself, signed by the relay key (NIP-43): an invite, and those about members.

use std::sync::Arc;

use nostr_sdk::{EventBuilder, JsonUtil, Keys, Tag};
use serde_json::json;
use yawc::Frame;

use super::Gateway;
use super::filter::Filter;
use super::member_list::{MEMBER_KINDS, MEMBER_LIST};
use super::refusal::ClientRefusal;
use super::session::ClientSession;
use super::sockets::Flow;
use crate::decide::Visibility;
use crate::event::{EventId, INVITE, Key, Prefix};
use crate::moderation::ModerationError;
use crate::moderation::invites::InviteError;
use crate::policy::Scope;
use crate::util::clock;

#[derive(Clone)]
pub struct OwnEvent {
    pub id: EventId,
    pub kind: u16,
    pub author: Key,
    pub created_at: u64,
    /// The key in its `p` tag.
    pub tagged: Option<Key>,
    json: Arc<str>,
}

impl OwnEvent {
    pub fn sign(
        keys: &Keys,
        kind: u16,
        tags: impl IntoIterator<Item = [String; 2]>,
        created_at: u64,
    ) -> Result<Self, ClientRefusal> {
        let tags = [Tag::protected()].into_iter().chain(tags.into_iter().filter_map(|tag| Tag::parse(tag).ok()));
        let unsigned = EventBuilder::new(kind.into(), "").tags(tags).allow_self_tagging();
        let event = unsigned.custom_created_at(created_at.into()).sign_with_keys(keys);
        let event = event.map_err(|error| ClientRefusal::error(error.to_string()))?;
        let json = event.as_json().into();
        Ok(Self { id: EventId(event.id.to_bytes()), kind, author: event.pubkey.into(), created_at, tagged: None, json })
    }

    /// How an invite would look to a filter. None is made unless it is wanted.
    fn unmade_invite(author: Key) -> Self {
        Self { id: EventId([0; 32]), kind: INVITE, author, created_at: clock::now(), tagged: None, json: "".into() }
    }
}

#[derive(Default)]
pub struct OwnAnswer {
    pub events: Vec<OwnEvent>,
    /// Why the reader is not given something that they asked for.
    pub refusal: Option<ClientRefusal>,
    /// Whether the upstream has nothing to add.
    pub is_whole: bool,
    /// The version of the member list that it is from.
    pub version: u64,
}

fn is_own(kind: &u16) -> bool {
    *kind == INVITE || MEMBER_KINDS.contains(kind)
}

pub fn asks_about_members(filter: &Filter) -> bool {
    filter.kinds().is_some_and(|kinds| MEMBER_KINDS.iter().any(|kind| kinds.contains(kind)))
}

impl Gateway {
    /// Whether the filter names a kind or an id that may be the gateway's own.
    pub(super) fn may_have_own_for(&self, filter: &Filter) -> bool {
        filter.kinds().is_some_and(|kinds| kinds.iter().any(is_own))
            || (filter.has_ids() && self.member_list.last().events_after(0).any(|event| filter.matches(event)))
    }

    /// `None` while invites are off here, since the upstream may have its own. It blocks.
    pub(super) fn own_answer(&self, filters: &[Filter], reader: &[Key], makes_invites: bool) -> Option<OwnAnswer> {
        let keys = self.agent.relay_key().filter(|_| self.agent.takes_invites() && self.agent.outage().is_none())?;
        let author = keys.public_key().into();
        let is_only_for_own = |filter: &Filter| {
            filter.kinds().is_some_and(|kinds| kinds.iter().all(is_own)) && filter.allows("authors", author)
        };
        let mut answer = OwnAnswer { is_whole: filters.iter().all(is_only_for_own), ..OwnAnswer::default() };
        if filters.iter().any(|filter| asks_about_members(filter) || filter.has_ids()) {
            match self.may_know_members(reader).and_then(|()| self.member_list.refresh(self, &keys)) {
                Ok(published) => {
                    let newest = || published.events_after(0).rev();
                    let found = filters
                        .iter()
                        .flat_map(|filter| newest().filter(|event| filter.matches(event)).take(filter.limit()));
                    let ids = std::collections::BTreeSet::from_iter(found.map(|event| event.id));
                    answer.events.extend(newest().filter(|event| ids.contains(&event.id)).cloned());
                    answer.version = published.version;
                }
                Err(refusal) => answer.refusal = Some(refusal),
            }
        }
        let unmade = OwnEvent::unmade_invite(author);
        if makes_invites
            && filters.iter().any(|filter| !filter.has_ids() && filter.matches(&unmade) && filter.limit() > 0)
        {
            match self.invite(&keys, reader) {
                Ok(invite) => answer.events.push(invite),
                Err(refusal) => answer.refusal = answer.refusal.or(Some(refusal)),
            }
        }
        Some(answer)
    }

    fn invite(&self, keys: &Keys, reader: &[Key]) -> Result<OwnEvent, ClientRefusal> {
        let mut refusal = ClientRefusal::new(Prefix::AuthRequired, "authenticate (NIP-42) to get an invite");
        for key in reader {
            // Strangers cost no more than this.
            let invite = if self.agent.is_member(key) {
                self.agent.moderation().request_invite(*key)
            } else {
                Err(InviteError::NotAMember.into())
            };
            refusal = match invite {
                Ok(invite) => {
                    return OwnEvent::sign(keys, INVITE, [["claim".into(), invite.code.reveal().into()]], clock::now());
                }
                Err(ModerationError::Invite(error)) => ClientRefusal::restricted(error.to_string()),
                Err(error) => {
                    tracing::error!("cannot make an invite: {error}");
                    ClientRefusal::error("the relay cannot make an invite just now")
                }
            };
        }
        Err(refusal)
    }

    fn may_know_members(&self, reader: &[Key]) -> Result<(), ClientRefusal> {
        let in_force = self.agent.in_force();
        // The kind lists are for what is stored.
        match in_force.as_ref().map(|in_force| in_force.snapshot.visibility(Scope::Kind(MEMBER_LIST), reader, true)) {
            Some(Visibility::All) => Ok(()),
            _ if reader.is_empty() => Err(ClientRefusal::unauthenticated_reader()),
            _ => Err(ClientRefusal::restricted("only those who may read this relay get its member list")),
        }
    }
}

impl ClientSession<'_> {
    pub(super) async fn send_own(&mut self, id: &str, event: &OwnEvent) -> Flow {
        self.sockets.pass_down(Frame::text(format!(r#"["EVENT",{},{}]"#, json!(id), event.json))).await
    }

    /// Tells the open subscriptions what has changed among the members since they last heard.
    pub(super) async fn send_member_changes(&mut self) -> Flow {
        let published = self.gateway.member_list.last();
        let may_know = self.gateway.may_know_members(&self.client.authenticated).is_ok();
        let mut news = Vec::new();
        for (id, open) in self.subscriptions.requests_mut() {
            let unheard = published.events_after(std::mem::replace(&mut open.members_version, published.version));
            let wanted =
                unheard.filter(|event| may_know && open.member_filters.iter().any(|filter| filter.matches(event)));
            news.extend(wanted.map(|event| (id.clone(), event)));
        }
        for (id, event) in news {
            self.send_own(&id, event).await?;
        }
        Ok(())
    }
}
