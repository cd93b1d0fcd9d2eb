//! The follow lists behind the web of trust. They can be most of a store, and few answers need them.

use std::sync::Arc;

use super::LoadedState;
use crate::admin::AdminError;
use crate::authority::{Control, ListEvent, Slot, Stamp, kind};
use crate::event::{Event, KeySet};
use crate::limits;

/// Which of them to load.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MembersLists {
    None,
    /// Enough to tell who follows these keys.
    About(KeySet),
    All,
}

impl LoadedState {
    /// Whether the policy has a web of trust, and its lists are not all here.
    pub fn lacks_members_lists(&self) -> bool {
        self.members_lists != MembersLists::All && !self.state.web.members.is_empty()
    }

    /// Reads them from the store. A later [`fetch`](Self::fetch) asks the relays for them too.
    pub fn add_members_lists(&mut self, wanted: MembersLists) -> Result<(), AdminError> {
        if wanted == MembersLists::None || self.members_lists == MembersLists::All {
            return Ok(());
        }
        if self.members_lists != MembersLists::None {
            self.state.forget_members_lists();
        }
        self.read_store(None, |loaded, json| match &wanted {
            MembersLists::About(keys) => loaded.add_only(keys, json),
            _ => loaded.add(json),
        })?;
        self.members_lists = wanted;
        self.state.refresh();
        Ok(())
    }

    /// Of a member's list, keeps only the `wanted` keys.
    fn add_only(&mut self, wanted: &KeySet, json: String) {
        let Ok(event) = Event::parse(&json) else { return };
        let slot = Slot::new(event.kind(), event.author());
        let mut length = 0;
        let keys =
            KeySet::from_iter(event.tagged_keys().inspect(|_| length += 1).filter(|key| wanted.contains(key))).into();
        // A list that is too long vouches for nobody, which only the whole of it shows.
        if slot.kind != kind::FOLLOWS || self.state.slots.contains(&slot) || length > limits::WEB_LIST_KEYS {
            return self.add(json);
        }
        let list = ListEvent { keys, ..ListEvent::empty(slot, Stamp::of(&event)) };
        self.state.insert(Control::List(Arc::new(list)));
    }
}
