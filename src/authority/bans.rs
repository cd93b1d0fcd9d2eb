//! Who is banned. Writes, reads and the web of trust all go by this.

use super::{Authority, Cause, Ledger, ListEvent, Slot, kind};
use crate::event::{Key, KeySet};
use crate::policy::Scope;

#[derive(Debug)]
pub struct Ban {
    keys: KeySet,
    /// Lists are kept for other purposes too, so being on one never bans staff.
    spared: KeySet,
    pub cause: Cause,
}

impl Ban {
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.keys.without(&self.spared)
    }

    #[inline]
    pub fn covers(&self, key: &Key) -> bool {
        self.keys.contains(key) && !self.spared.contains(key)
    }
}

impl Authority {
    /// The write bans that the base and the admins set in `scope` itself.
    pub fn bans(&self, scope: Scope, ledger: &Ledger) -> Vec<Ban> {
        let staff = self.staff.everyone();
        // The field asks for the list, but it is the list that names the key.
        let of_list = |list: &ListEvent, cause: Cause| Ban {
            keys: list.keys.clone(),
            spared: staff.clone(),
            cause: Cause { origin: list.origin(), ..cause },
        };
        let mut bans = Vec::new();
        for (origin, rule) in self.layers().filter_map(|(origin, policy)| Some((origin, policy.rule(scope)?))) {
            let cause = |field| Cause::rule(origin, scope, field);
            bans.push(Ban { keys: rule.write_deny.clone(), spared: KeySet::default(), cause: cause("write_deny") });
            let lists = rule.write_deny_lists.iter().filter_map(|list| ledger.list(&list.into()));
            bans.extend(lists.map(|list| of_list(list, cause("write_deny_lists"))));
        }
        if scope == Scope::Global && self.base.policy.reads_mutes() {
            let lists = self.staff.admins.iter().filter_map(|admin| ledger.list(&Slot::new(kind::MUTES, admin)));
            bans.extend(lists.map(|list| of_list(list, Cause::top(self.base.origin, "policy_mute_blacklist_enabled"))));
        }
        bans.retain(|ban| !ban.keys.is_empty());
        bans
    }
}
