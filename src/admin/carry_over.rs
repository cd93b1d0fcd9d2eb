//! What `charter carry-over` takes its entries from, and what it would change.

use std::collections::BTreeMap;

use serde::Serialize;

use super::backup::Backup;
use super::{AdminError, LoadedState};
use crate::authority::{Slot, Stamp};
use crate::event::{Event, Key};
use crate::moderation::carry_over::CarryOver;
use crate::moderation::{ModerationError, relay_key};
use crate::policy::{Change, Policy};

#[derive(Serialize)]
pub struct PendingCarryOver {
    #[serde(skip)]
    what: CarryOver,
    #[serde(skip)]
    earlier: BTreeMap<Slot, String>,
    /// What each of the staff would then have in force through this server's key.
    pub entries: BTreeMap<Key, Vec<Change>>,
    /// Those whom it would put on record as invited, or give another inviter.
    pub members: Vec<Key>,
}

impl PendingCarryOver {
    /// It takes the entries from the backup if there is one, and otherwise from the store and the relays.
    pub async fn prepare(
        loaded: &mut LoadedState,
        what: CarryOver,
        backup: Option<&Backup>,
    ) -> Result<Self, AdminError> {
        let keys = relay_key::named_in(&loaded.state)?;
        let own_key = Key::from(keys.public_key());
        if let CarryOver::Staff { to, .. } = what
            && !loaded.state.authority.staff.contains(&to)
        {
            return Err(ModerationError::NotStaff(to).into());
        }
        let mut newest = BTreeMap::<Slot, (Stamp, String)>::new();
        let mut add = |json: &str| {
            let Ok(event) = Event::parse(json) else { return };
            let Some(slot) = Slot::of(&event).filter(Slot::has_parts) else { return };
            let stamp = Stamp::of(&event);
            if newest.get(&slot).is_none_or(|(held, _)| *held < stamp) && event.verify().is_ok() {
                newest.insert(slot, (stamp, json.to_owned()));
            }
        };
        match backup {
            Some(backup) => backup.for_each_event(|_, json| {
                add(json);
                Ok(())
            })?,
            None => {
                loaded.fetch(&earlier_slots(loaded, what)).await;
                for json in loaded.events.values() {
                    add(json);
                }
            }
        }
        let earlier = newest.into_iter().map(|(slot, (_, json))| (slot, json)).collect();

        let before = &loaded.state;
        let after = before.with_events(&what.events(&earlier, before, &keys)?);
        let mut entries = BTreeMap::<Key, Vec<Change>>::new();
        for part in after.authority.delegated().filter(|part| part.event.author == own_key) {
            let old = before.authority.delegated().find(|old| old.event.slot() == part.event.slot());
            let changes = old.map_or(&Policy::default(), |old| &old.additions).changes_to(&part.additions);
            if !changes.is_empty() {
                entries.entry(part.event.staff()).or_default().extend(changes);
            }
        }
        let [were, will_be] = [before, &after].map(|state| {
            let own = state.authority.invited_parts(&state.ledger).filter(|(list, _)| list.slot.author == own_key);
            BTreeMap::from_iter(own.flat_map(|(_, part)| &part.members).map(|member| (member.key, member.by)))
        });
        let members = will_be.into_iter().filter(|(key, by)| were.get(key) != Some(by)).map(|(key, _)| key).collect();
        Ok(Self { what, earlier, entries, members })
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty() && self.members.is_empty()
    }

    pub fn carry_out(&self, loaded: &LoadedState) -> Result<(), AdminError> {
        Ok(loaded.moderation()?.carry_over(self.what, &self.earlier)?)
    }
}

fn earlier_slots(loaded: &LoadedState, what: CarryOver) -> Vec<Slot> {
    let authority = &loaded.state.authority;
    match what {
        CarryOver::RelayKey(key) => {
            let delegated = Vec::from_iter(authority.staff.everyone().iter().map(|staff| Slot::delegated(key, staff)));
            [delegated, vec![Slot::invited(key)]].concat()
        }
        CarryOver::Staff { from, .. } => {
            authority.base.policy.relay_keys.iter().map(|key| Slot::delegated(key, from)).collect()
        }
    }
}
