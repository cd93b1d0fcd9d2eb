//! Invited members. Where the admins' follows count, so do they, and otherwise they count as listed members.

use super::audience::{Grant, Grantee};
use super::compile::Compiler;
use super::{Action, Cause, Snapshot, Visibility};
use crate::authority::with_whole_chain;
use crate::event::{Key, KeySet};
use crate::policy::Scope;

/// The field in a verdict's cause, for someone who is in by an invite.
pub const INVITES: &str = "invites";

impl Compiler<'_> {
    /// Those whose chain of inviters holds. The compiler must have none yet.
    pub(super) fn invited_members(&self, now: u64) -> KeySet {
        if self.base.invites.is_none() {
            return KeySet::default();
        }
        let mut grants = self.grants(Scope::Global);
        grants.extend(self.favoured());
        let bans = self.authority.bans(Scope::Global, self.ledger);
        if self.base.reads_follows() {
            self.add_admins_follows(&mut grants, Cause::top(self.authority.base.origin, INVITES));
        }
        let is_member =
            |key: &Key| self.authority.staff.contains(key) || grants.iter().any(|grant| grant.singles_out(key, now));
        with_whole_chain(self.authority.invited(self.ledger), is_member, |key| {
            bans.iter().any(|ban| ban.covers(key, now))
        })
    }

    pub(super) fn invited_grant(&self) -> Grant {
        Grant { to: Grantee::Keys(self.invited.clone().into()), cause: Cause::top(self.authority.base.origin, INVITES) }
    }

    /// Whether they read by being listed, which they do if every listed member does.
    pub(super) fn invited_read_as_listed(&self) -> bool {
        let writers = &self.base.global.write_allow.keys;
        let readers = &self.base.global.read_allow.keys;
        !self.invited.is_empty()
            && !self.base.reads_follows()
            && !readers.is_empty()
            && writers.without(readers).next().is_none()
    }
}

impl Snapshot {
    /// How many people each member may bring in. `None` if invites are off.
    #[inline]
    pub fn invites_per_member(&self) -> Option<u64> {
        self.invites_per_member
    }

    /// Whether the key is not banned, and is staff, invited or named by a global grant.
    pub fn is_member(&self, key: &Key) -> bool {
        self.membership(key).is_some()
            || ((self.is_staff(key) || self.invited.contains(key)) && !self.is_banned_everywhere(key))
    }

    /// Whether the key came in by an invite, even if its chain of inviters no longer holds.
    pub fn is_on_invite_record(&self, key: &Key) -> bool {
        self.invited.contains(key) || self.invited_without_chain.contains(key)
    }

    /// Whether an invite would give the key nothing new.
    pub fn needs_no_invite(&self, key: Key) -> bool {
        let reads = || self.visibility(Scope::Global, &[key], true) == Visibility::All;
        self.is_member(&key) || (self.access(key, &[], Scope::Global).action == Action::Accept && reads())
    }

    /// The invited members who are none under `after`.
    pub fn invited_who_lose_access<'s>(&'s self, after: &'s Self) -> impl Iterator<Item = Key> {
        self.invited.iter().filter(|key| self.is_member(key) && !after.needs_no_invite(*key))
    }
}
