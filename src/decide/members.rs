//! Members, where being one counts for more than access: for a tier, or to skip a gate.

use super::audience::{Grant, Grantee};
use super::compile::{Compiler, list_grant};
use super::{Action, Cause, Placement, Reason, STRANGER, Snapshot, Verdict, WhyInTier};
use crate::authority::kind;
use crate::event::Key;
use crate::policy::Scope;

impl Compiler<'_> {
    /// The keys that the staff have allowed by name, the admins' follows, and invited people.
    pub(super) fn favoured(&self) -> Vec<Grant> {
        if !self.base.favours_members() {
            return Vec::new();
        }
        let mut grants = Vec::new();
        for (origin, policy) in self.authority.layers() {
            let cause = Cause::rule(origin, Scope::Global, "write_allow");
            grants.push(Grant { to: Grantee::Keys(policy.global.write_allow.keys.clone()), cause });
        }
        if self.base.needs_admins_follows() {
            let cause = Cause::top(self.authority.base.origin, "policy_admins");
            grants
                .extend(self.lists_of(&self.authority.staff.admins, kind::FOLLOWS).map(|list| list_grant(list, cause)));
        }
        grants.push(self.invited_grant());
        grants.retain(Grant::can_admit);
        grants
    }
}

impl Snapshot {
    /// What makes the key a member, if the policy favours members. Bans are not looked at.
    #[inline]
    pub fn favour(&self, key: &Key, now: u64) -> Option<Cause> {
        self.favoured.iter().find(|grant| grant.names(key, now)).map(|grant| grant.cause)
    }

    /// Whether the key is staff, a member, or in the first of several tiers.
    pub fn trusts(&self, key: &Key, tier: Option<Placement>) -> bool {
        let is_in_first_tier = self.tiers.len() > 1 && tier.is_some_and(|tier| tier.index == 0);
        self.is_staff(key) || self.membership(key).is_some() || (is_in_first_tier && !self.is_banned_everywhere(key))
    }

    /// The same, for a key whose tier is not known yet.
    pub fn trusts_key(&self, key: &Key) -> bool {
        self.trusts(key, self.place_key(key, 0))
    }

    /// Whether the key is in no tier but the last, and nobody has let it in by name.
    pub fn is_newcomer(&self, key: &Key, tier: Option<Placement>) -> bool {
        !self.trusts(key, tier) && tier.is_none_or(|tier| tier.why == WhyInTier::EveryoneElse)
    }

    /// Whether everyone may write, so that allowing someone means trusting them.
    pub fn allowing_means_trusting(&self) -> bool {
        self.favours_members && self.access(STRANGER, &[], Scope::Global).action == Action::Accept
    }

    /// As [`access`](Self::access). But where allowing means trusting, only a member's reason is [`Reason::Granted`].
    pub fn standing(&self, key: Key, scope: Scope) -> Verdict {
        let access = self.access(key, &[], scope);
        if scope != Scope::Global || access.action != Action::Accept || !self.allowing_means_trusting() {
            return access;
        }
        match self.favour(&key, self.now) {
            Some(cause) => Verdict::accept(Reason::Granted).because(cause),
            None if self.is_staff(&key) => Verdict::accept(Reason::Staff),
            None => Verdict::accept(Reason::Open),
        }
    }
}
