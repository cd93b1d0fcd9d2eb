//! Who is banned. Writes, reads and the web of trust all go by this.

use super::{Authority, Cause, Ledger, ListEvent, Slot, kind};
use crate::event::{EventId, Key, KeySet};
use crate::policy::{KeyList, ListedEvent, Scope};

#[derive(Clone, Debug, PartialEq)]
pub struct Ban {
    pub list: KeyList,
    /// Lists are kept for other purposes too, so being on one never bans staff.
    spared: KeySet,
    pub cause: Cause,
}

impl Ban {
    pub fn keys(&self, now: u64) -> impl Iterator<Item = Key> {
        self.list.current(now).filter(|key| !self.spared.contains(key))
    }

    #[inline]
    pub fn covers(&self, key: &Key, now: u64) -> bool {
        self.list.covers(key, now) && !self.spared.contains(key)
    }
}

impl Authority {
    /// The write bans that the base and the admins set in `scope` itself.
    pub fn bans(&self, scope: Scope, ledger: &Ledger) -> Vec<Ban> {
        let staff = self.staff.everyone();
        // The field asks for the list, but it is the list that names the key.
        let of_list = |list: &ListEvent, cause: Cause| Ban {
            list: list.keys.clone(),
            spared: staff.clone(),
            cause: Cause { origin: list.origin(), ..cause },
        };
        let mut bans = Vec::new();
        for (origin, name, rule) in self.rules_of(scope) {
            let cause = |field| Cause::rule(origin, name, field);
            bans.push(Ban { list: rule.write_deny.clone(), spared: KeySet::default(), cause: cause("write_deny") });
            let lists = rule.write_deny_lists.iter().filter_map(|list| ledger.named(list, cause("write_deny_lists")));
            bans.extend(lists.map(|(list, cause)| Ban { list, spared: staff.clone(), cause }));
        }
        if scope == Scope::Global && self.base.policy.reads_mutes() {
            let lists = self.staff.admins.iter().filter_map(|admin| ledger.list(&Slot::new(kind::MUTES, admin)));
            bans.extend(lists.map(|list| of_list(list, Cause::top(self.base.origin, "policy_mute_blacklist_enabled"))));
        }
        bans.retain(|ban| !ban.list.is_empty());
        bans
    }

    /// Each ban of an event or an address. An event that several ban comes more than once.
    pub fn event_bans(&self) -> impl Iterator<Item = (EventId, &ListedEvent, Cause)> {
        self.layers().flat_map(|(origin, policy)| {
            let cause = Cause::rule(origin, Scope::Global, "event_deny");
            policy.global.event_deny.iter().map(move |(id, entry)| (*id, entry, cause))
        })
    }

    /// When each entry with an end has it, in the policies and in the lists that are read.
    pub fn ends(&self, ledger: &Ledger) -> impl Iterator<Item = u64> {
        let rules = self.layers().flat_map(|(_, policy)| policy.all_rules());
        let in_rules = rules
            .flat_map(|(_, rule)| [&rule.write_deny, &rule.read_deny, &rule.write_allow.keys, &rule.read_allow.keys]);
        let mutes = self.staff.admins.iter().map(|admin| Slot::new(kind::MUTES, admin));
        let named = self.named_lists().into_iter().filter_map(|list| list.address().map(Slot::from));
        let lists = mutes.chain(named).filter_map(|slot| ledger.list(&slot));
        in_rules.flat_map(KeyList::ends).chain(Vec::from_iter(lists.flat_map(|list| list.keys.ends())))
    }
}
