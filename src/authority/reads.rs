//! Which events the policy in force reads, and where their authors publish.

use std::collections::BTreeSet;

use super::{Authority, Ledger, Slot, kind};
use crate::event::KeySet;
use crate::net::url::RelayUrl;
use crate::policy::{ListName, Policy};

impl Authority {
    /// The slots of the control events. With `relay_lists`, also of their authors' relay lists.
    pub fn slots(&self, relay_lists: bool) -> BTreeSet<Slot> {
        self.slots_of(self.layers().map(|(_, policy)| policy), relay_lists)
    }

    /// Those that the base and the admins name, of every kind.
    pub fn named_lists(&self) -> BTreeSet<ListName> {
        self.layers().flat_map(|(_, policy)| policy.named_lists()).collect()
    }

    /// The slots that would be read if no admin had added anything.
    pub fn owners_slots(&self) -> BTreeSet<Slot> {
        self.slots_of([&*self.base.policy].into_iter(), true)
    }

    fn slots_of<'p>(&self, layers: impl Iterator<Item = &'p Policy>, relay_lists: bool) -> BTreeSet<Slot> {
        let base = &self.base.policy;
        let admins = |kind, is_read: bool| {
            self.staff.admins.iter().filter(move |_| is_read).map(move |admin| Slot::new(kind, admin))
        };
        let mut slots: BTreeSet<Slot> =
            self.staff.everyone().iter().map(|author| Slot::new(kind::POLICY, author)).collect();
        slots.extend(admins(kind::FOLLOWS, base.needs_admins_follows()).chain(admins(kind::MUTES, base.reads_mutes())));
        if base.has_outside_bans() {
            slots.extend(self.staff.everyone().iter().map(|staff| Slot::new(kind::FOLLOWS, staff)));
        }
        for policy in layers {
            let curators = policy.all_rules().flat_map(|(_, rule)| rule.curators());
            slots.extend(curators.map(|curator| Slot::new(kind::FOLLOWS, curator)));
            slots.extend(policy.named_lists().iter().filter_map(ListName::address).map(Slot::from));
        }
        if relay_lists {
            let authors: KeySet = slots.iter().map(|slot| slot.author).collect();
            slots.extend(authors.iter().map(|author| Slot::new(kind::RELAYS, author)));
        }
        slots.extend(super::delegated::slots(&self.base, &self.staff).into_iter().chain(self.invited_slots()));
        slots
    }

    /// Where the authors of `slots` publish, most needed first: everyone's first choice comes
    /// before anyone's second, and the staff's before the curators'.
    pub fn outboxes(&self, slots: &BTreeSet<Slot>, ledger: &Ledger) -> Vec<RelayUrl> {
        let lists = slots.iter().filter(|slot| slot.kind == kind::RELAYS).filter_map(|slot| ledger.list(slot));
        let mut ranked: Vec<_> = lists
            .flat_map(|list| {
                let is_curator = !self.staff.contains(&list.slot.author);
                list.relays.iter().enumerate().map(move |(choice, url)| (choice, is_curator, url))
            })
            .collect();
        ranked.sort();
        let mut seen = BTreeSet::new();
        ranked.into_iter().map(|(.., url)| url).filter(|url| seen.insert(*url)).cloned().collect()
    }
}
