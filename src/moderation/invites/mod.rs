//! Invites (NIP-43). Their codes are local and secret. Who came in by one is a record that the relay key signs.

mod guesses;
mod invite;
mod membership;
pub(super) mod record;

use std::time::Duration;

use nostr_sdk::secp256k1::rand;

pub(super) use self::guesses::Guesses;
pub use self::invite::{Code, Invite, InviteError};
use super::{Moderation, ModerationError, relay_key};
use crate::decide::Snapshot;
use crate::event::Key;
use crate::limits;
use crate::state::PolicyState;
use crate::store::state_dir::StateDir;
use crate::store::{JsonRecord, Merge, Record};
use crate::util::clock::{self, DAY};

pub const DEFAULT_LIFETIME: Duration = Duration::from_secs(7 * DAY);
/// An invite that has ended is kept this long, so that its holder can be told why.
const KEPT_SECONDS: u64 = 30 * DAY;

/// What someone asks for.
pub struct NewInvite {
    pub code: Option<Code>,
    pub uses: u32,
    pub lifetime: Duration,
}

impl Default for NewInvite {
    fn default() -> Self {
        Self { code: None, uses: 1, lifetime: DEFAULT_LIFETIME }
    }
}

/// From old to new.
pub type Invites = Vec<Invite>;

impl JsonRecord for Invites {
    const RECORD: Record = Record::json::<Self>("moderation/invites.json", "its invites no longer work");
}

impl Merge for Invites {
    fn merge(&mut self, mut backed_up: Self) {
        backed_up.retain(|old| self.iter().all(|invite| invite.code != old.code));
        self.splice(..0, backed_up);
    }
}

/// Those that can still be used, from old to new.
pub fn open(dir: &StateDir) -> std::io::Result<Vec<Invite>> {
    let now = clock::now();
    Ok(Vec::from_iter(Invites::read(dir)?.into_iter().filter(|invite| invite.is_open(now))))
}

/// Owners manage every invite, and admins their own and the members'.
pub fn may_manage(state: &PolicyState, staff: Key, invite: &Invite) -> bool {
    let all = &state.authority.staff;
    invite.inviter == staff || all.owners.contains(&staff) || !all.contains(&invite.inviter)
}

/// How many more people this key may bring in. The staff have no limit.
pub fn allowance(state: &PolicyState, snapshot: &Snapshot, inviter: Key) -> Result<u64, InviteError> {
    let per_member = snapshot.invites_per_member().ok_or(InviteError::Off)?;
    let left = || per_member.saturating_sub(state.invited().filter(|invited| invited.by == inviter).count() as u64);
    match per_member {
        _ if !snapshot.is_member(&inviter) => Err(InviteError::NotAMember),
        _ if snapshot.is_staff(&inviter) => Ok(u64::MAX),
        0 => Err(InviteError::OnlyStaff),
        _ => Some(left()).filter(|left| *left > 0).ok_or(InviteError::NoneLeft(per_member)),
    }
}

impl Moderation {
    #[cold]
    pub fn has_made_invites(&self) -> bool {
        Invites::RECORD.exists(&self.dir)
    }

    /// Returns once it is on disk. Asking again for an open code of one's own gives the same invite.
    pub fn create_invite(&self, inviter: Key, new: NewInvite) -> Result<Invite, ModerationError> {
        self.add_invite(inviter, new, |_| None)
    }

    /// For NIP-86, which cannot say how many people a code is for.
    pub fn create_clients_invite(&self, inviter: Key, code: Option<Code>) -> Result<Invite, ModerationError> {
        let uses = self.state()?.authority.base.policy.invites.as_ref().and_then(|invites| invites.client_code_uses);
        let uses = uses.unwrap_or(1).max(1).try_into().unwrap_or(u32::MAX);
        self.create_invite(inviter, NewInvite { code, uses, ..NewInvite::default() })
    }

    /// For a client that asks whenever it shows a page. Once no more may be open, it gets the newest again.
    pub fn request_invite(&self, inviter: Key) -> Result<Invite, ModerationError> {
        self.add_invite(inviter, NewInvite::default(), |own| own.last().copied().cloned())
    }

    fn add_invite(
        &self,
        inviter: Key,
        NewInvite { code, uses, lifetime }: NewInvite,
        when_too_many: impl FnOnce(&[&Invite]) -> Option<Invite>,
    ) -> Result<Invite, ModerationError> {
        let state = self.state()?;
        let now = clock::now();
        let snapshot = state.snapshot();
        let left = allowance(&state, &snapshot, inviter)?;
        relay_key::named_in(&state)?;
        let code = code.unwrap_or_else(Code::random);
        let add = |invites: &mut Vec<Invite>| {
            invites.retain(|invite| now < invite.expires_at.saturating_add(KEPT_SECONDS));
            if let Some(same) = invites.iter().find(|invite| invite.code == code) {
                return (same.inviter == inviter && same.is_open(now)).then(|| same.clone()).ok_or(InviteError::Taken);
            }
            let own = Vec::from_iter(invites.iter().filter(|invite| invite.inviter == inviter && invite.is_open(now)));
            if own.len() as u64 >= left.min(limits::INVITES_EACH as u64) {
                return when_too_many(&own).ok_or(InviteError::TooMany);
            }
            // Members can never take the last places from the staff.
            if invites.len() + if snapshot.is_staff(&inviter) { 0 } else { limits::INVITES_EACH } >= limits::INVITES {
                invites.remove(invites.iter().position(|invite| !invite.is_open(now)).ok_or(InviteError::TooMany)?);
            }
            let expires_at = now.saturating_add(lifetime.as_secs());
            let invite = Invite {
                code,
                inviter,
                created_at: now,
                expires_at,
                uses,
                used: 0,
                joining: Vec::new(),
                salt: rand::random(),
            };
            invites.push(invite.clone());
            Ok(invite)
        };
        Ok(Invites::update(&self.dir, add)??)
    }

    /// Nobody who came in by it is affected. It is no error if there is none.
    pub fn delete_invite(&self, staff: Key, is_meant: impl Fn(&Invite) -> bool) -> Result<(), ModerationError> {
        let state = self.state()?;
        let delete = |invites: &mut Vec<Invite>| match invites.iter().position(is_meant) {
            Some(at) if !may_manage(&state, staff, &invites[at]) => Err(InviteError::NotYours),
            found => Ok(found.map(|at| invites.remove(at))),
        };
        let deleted = Invites::update(&self.dir, delete)??;
        if let Some(invite) = deleted.filter(|_| state.authority.base.policy.invites.is_some()) {
            let note = |state: &_, keys: &_| self.commit(&record::note_deleted(state, keys, &invite, clock::now())?);
            if let Err(error) = self.with_relay_key(note) {
                tracing::warn!("an invite is deleted, but restoring a backup would bring it back: {error}");
            }
        }
        Ok(())
    }

    /// Marks the invites as used, or drops them, that were used or deleted after a backup was taken.
    pub fn catch_up_invites(&self) -> Result<(), ModerationError> {
        if !self.has_made_invites() {
            return Ok(());
        }
        let state = self.state()?;
        let keys = relay_key::named_in(&state)?;
        let now = clock::now();
        let catch_up = |invite: &mut Invite| !invite.is_open(now) || record::catch_up(&state, &keys, invite);
        Ok(Invites::update(&self.dir, |invites| invites.retain_mut(catch_up))?)
    }
}
