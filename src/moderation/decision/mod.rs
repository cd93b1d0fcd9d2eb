//! From a decision by the staff to the events that the relay key signs for it. Nothing is stored here.

mod draft;
mod entry;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use nostr_sdk::Keys;

use self::draft::Draft;
pub(super) use self::draft::has_acted;
use self::entry::Entry;
use super::{ModerationError, relay_key};
use crate::authority::{Cause, Origin, kind};
use crate::decide::{Action, INVITES, Reason, STRANGER};
use crate::event::{EventId, EventRef, JOIN, Key, KeySet, LEAVE};
use crate::net::url::RelayUrl;
use crate::policy::{Edit, Field, PublicReason, Scope, Terms};
use crate::state::PolicyState;
use crate::util::clock;

type Decided = Result<(), ModerationError>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Decision {
    BanKey(Key, Option<PublicReason>),
    UnbanKey(Key),
    /// It lifts a ban too.
    AllowKey(Key, Option<PublicReason>),
    /// It also ends a membership that came from an invite.
    DisallowKey(Key),
    /// Only the relay key's grant goes, whatever else lets them in.
    LiftGrant(Key),
    /// The person who decides becomes their inviter.
    Adopt(Key),
    BanEvent(EventRef, Option<PublicReason>),
    UnbanEvent(EventId),
    /// Only the relay key's bans go, whatever else bans those events.
    LiftEventBans(Vec<EventId>),
    /// A ban that the report with this id asks for.
    Reported(EventId, Box<Decision>),
    AllowKind(u16),
    DisallowKind(u16),
    /// Only the relay key's entries change, whatever else bans or lets in.
    Many(Box<ManyEntries>),
}

/// One edit of many keys and events, for the whole relay. Each part is signed once for all of them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ManyEntries {
    pub edit: Edit,
    pub keys: KeySet,
    pub events: BTreeSet<EventRef>,
    pub terms: Terms,
}

impl ManyEntries {
    fn apply<'a>(&'a self, draft: &mut Draft<'a>, state: &PolicyState) -> Decided {
        if self.edit == Edit::Ban {
            if let Some(key) = self.keys.iter().find(|key| state.authority.staff.contains(key)) {
                return Err(ModerationError::BansStaff(key));
            }
            let control_events = state.control_events();
            if self.events.iter().any(|event| state.is_control(event, &control_events)) {
                return Err(ModerationError::ControlEvent);
            }
        }
        let of_key = if matches!(self.edit, Edit::Ban | Edit::Unban) { Entry::Ban } else { Entry::Grant };
        for entry in self.keys.iter().map(of_key).chain(self.events.iter().map(Entry::BannedEvent)) {
            match self.edit {
                Edit::Ban | Edit::Allow => draft.add(entry, &self.terms)?,
                Edit::Unban | Edit::Disallow => draft.lift(entry),
            }
        }
        Ok(())
    }
}

impl Decision {
    /// The events to store, and whether the decision then holds. What can be lifted is, even if more remains.
    pub(super) fn events(
        &self,
        state: &PolicyState,
        keys: &Keys,
        staff: Key,
        now: u64,
    ) -> Result<(Vec<String>, Decided), ModerationError> {
        if !state.authority.staff.contains(&staff) {
            return Err(ModerationError::NotStaff(staff));
        }
        let mut draft = Draft::new(state, keys, staff, now);
        let outcome = match self.apply(&mut draft, state) {
            // It is recorded whole or not at all.
            Err(error) if matches!(self, Self::Many(_)) => return Err(error),
            outcome => outcome,
        };
        Ok((draft.sign()?, outcome))
    }

    /// What would be in force afterwards, or why it cannot be carried out.
    pub fn tried(&self, state: &PolicyState, staff: Key) -> Result<PolicyState, ModerationError> {
        let (events, outcome) = self.events(state, &relay_key::named_in(state)?, staff, clock::now())?;
        outcome.map(|()| state.with_events(&events))
    }

    /// For a decision that changes nothing here, while `relay` may have a newer record than this server.
    pub(super) fn events_to_repeat(
        &self,
        state: &PolicyState,
        keys: &Keys,
        staff: Key,
        now: u64,
        relay: RelayUrl,
    ) -> Result<Vec<String>, ModerationError> {
        // An entry that only the relay knows of cannot be lifted, since its part is not known.
        if matches!(self, Self::UnbanKey(_) | Self::UnbanEvent(_) | Self::DisallowKey(_)) {
            return Err(ModerationError::NothingToLiftYet(relay));
        }
        let mut draft = Draft::new(state, keys, staff, now).renewing();
        self.apply(&mut draft, state)?;
        draft.sign()
    }

    fn apply<'a>(&'a self, draft: &mut Draft<'a>, state: &PolicyState) -> Decided {
        let terms = |reason: &Option<PublicReason>| Terms { reason: reason.clone(), until: None };
        match self {
            Self::BanKey(key, _) if state.authority.staff.contains(key) => Err(ModerationError::BansStaff(*key)),
            Self::BanKey(key, reason) => draft.add(Entry::Ban(*key), &terms(reason)),
            Self::UnbanKey(key) => unban(draft, *key),
            Self::AllowKey(key, reason) => {
                unban(draft, *key)?;
                let base = &state.authority.base.policy;
                let snapshot = state.snapshot();
                if base.favours_members() || snapshot.access(STRANGER, &[], Scope::Global).action != Action::Accept {
                    return draft.add(Entry::Grant(*key), &terms(reason));
                }
                // A grant is no use where the audience is everyone.
                let checks =
                    [("a gate", base.global.gates.is_off()), ("a NIP-05 domain", base.global.nip05_domains.is_off())];
                let check = checks.into_iter().find(|(_, is_off)| !is_off && !snapshot.is_banned_everywhere(key));
                check.map_or(Ok(()), |(check, _)| Err(ModerationError::Checked(check.into())))
            }
            Self::LiftGrant(key) => {
                draft.lift(Entry::Grant(*key));
                Ok(())
            }
            Self::Adopt(key) => draft.adopt(*key),
            Self::DisallowKey(key) => {
                draft.remove_invited(*key)?;
                draft.lift(Entry::Grant(*key));
                let after = draft.outcome()?;
                match after.snapshot().membership(key) {
                    _ if after.authority.staff.contains(key) => Err(ModerationError::AlwaysMember),
                    grant => remains(&after, "this key is still let in", grant),
                }
            }
            Self::BanEvent(event, _) if state.is_control(event, &state.control_events()) => {
                Err(ModerationError::ControlEvent)
            }
            Self::BanEvent(event, reason) => draft.add(Entry::BannedEvent(event), &terms(reason)),
            Self::UnbanEvent(id) => {
                draft.lift(Entry::BannedEvent(&(*id).into()));
                let after = draft.outcome()?;
                remains(&after, "the event is still banned", after.snapshot().event_ban(id).and_then(|ban| ban.cause))
            }
            Self::LiftEventBans(ids) => {
                for id in ids {
                    draft.lift(Entry::BannedEvent(&(*id).into()));
                }
                Ok(())
            }
            Self::Reported(report, ban) => {
                draft.note_report(*report);
                ban.apply(draft, state)
            }
            Self::Many(entries) => entries.apply(draft, state),
            Self::AllowKind(kind) => {
                draft.lift(Entry::Blacklisted(*kind));
                let after = draft.outcome()?;
                let refusing = after.authority.layers().find(|(_, policy)| policy.kind.blacklist.contains(kind));
                remains(
                    &after,
                    "the kind is still refused",
                    refusing.map(|(origin, _)| Cause::top(origin, "kind.blacklist")),
                )?;
                match after.authority.base.policy.whitelist_refuses_writes(*kind) {
                    true => draft.add(Entry::Whitelisted(*kind), &Terms::default()),
                    false => Ok(()),
                }
            }
            Self::DisallowKind(kind::POLICY | kind::DELEGATED | kind::INVITED) => Err(ModerationError::ControlEvent),
            Self::DisallowKind(JOIN | LEAVE) if state.authority.base.policy.invites.is_some() => {
                Err(ModerationError::InviteKind)
            }
            Self::DisallowKind(kind) => {
                draft.add(Entry::Blacklisted(*kind), &Terms::default())?;
                draft.lift(Entry::Whitelisted(*kind));
                Ok(())
            }
        }
    }
}

fn unban(draft: &mut Draft<'_>, key: Key) -> Decided {
    draft.lift(Entry::Ban(key));
    let after = draft.outcome()?;
    let verdict = after.snapshot().access(key, &[], Scope::Global);
    remains(&after, "this key is still banned", verdict.cause.filter(|_| verdict.reason == Reason::Banned))
}

fn remains(state: &PolicyState, what: &'static str, cause: Option<Cause>) -> Decided {
    let Some(cause) = cause else { return Ok(()) };
    let remedy = match cause.origin {
        Origin::Delegated { .. } => "only that person or an owner can lift it, on the server that has that key",
        origin if origin == state.authority.base.origin => "an owner can change that in the console",
        _ if state.list_at(cause.origin).is_some() => "its author can change that list in their client",
        _ => "their author can change those in the console",
    };
    Err(ModerationError::Remains { what, whose: format!("{}; {remedy}", whose(state, cause)) })
}

/// Where an entry stands, and whose it is.
pub fn whose(state: &PolicyState, cause: Cause) -> String {
    if cause.field == INVITES {
        return "an invite".into();
    }
    let Some((_, author)) = cause.origin.event() else {
        return format!("{} in the server's policy file", cause.path());
    };
    let author = author.to_npub();
    match (cause.origin, state.list_at(cause.origin)) {
        (Origin::Delegated { .. }, _) => format!("{author}, through the relay key"),
        (_, Some(slot)) => format!("the {} of {author}", slot.noun()),
        (origin, _) if origin == state.authority.base.origin => format!("{} in the policy of {author}", cause.path()),
        _ => format!("{} in the additions of {author}", cause.path()),
    }
}
