//! The follow lists behind the web of trust. They can be most of a store, and few answers need them.

use std::sync::Arc;

use aho_corasick::AhoCorasick;

use super::LoadedState;
use crate::admin::AdminError;
use crate::authority::{Control, ListEvent, Slot, Stamp, kind};
use crate::event::{Event, KeySet};
use crate::limits;

/// The least that a `p` tag with a key takes in JSON.
const TAG_BYTES: usize = 72;

/// Which of them to load.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MembersLists {
    None,
    /// Enough to tell who follows these keys.
    About(KeySet),
    All,
}

impl LoadedState {
    /// Whether the policy has a web of trust, and its lists were left out.
    pub fn lacks_members_lists(&self) -> bool {
        self.members_lists == MembersLists::None && !self.state.web.members.is_empty()
    }

    /// Reads them from the store, once. A later [`fetch`](Self::fetch) asks the relays for them too.
    pub fn add_members_lists(&mut self, wanted: MembersLists) -> Result<(), AdminError> {
        match &wanted {
            _ if self.members_lists != MembersLists::None => return Ok(()),
            MembersLists::None => return Ok(()),
            MembersLists::All => self.read_store(None, Self::add)?,
            MembersLists::About(keys) => {
                // An escape could hide a key.
                let needles =
                    keys.iter().map(|key| key.to_string()).chain([r"\u003".into(), r"\u004".into(), r"\u006".into()]);
                let finder = AhoCorasick::builder().ascii_case_insensitive(true).build(needles).ok();
                self.read_store(None, |loaded, json| match &finder {
                    Some(finder) if !finder.is_match(&json) => loaded.add_unread(json),
                    _ => loaded.add(json),
                })?;
            }
        }
        self.members_lists = wanted;
        self.state.refresh();
        Ok(())
    }

    /// Counts a member's list as found, and as empty.
    fn add_unread(&mut self, json: String) {
        let Ok(event) = Event::parse(&json) else { return };
        let slot = Slot::new(event.kind(), event.author());
        let may_be_too_long = json.len() > limits::WEB_LIST_KEYS * TAG_BYTES;
        if slot.kind != kind::FOLLOWS || self.state.slots.contains(&slot) || may_be_too_long {
            return self.add(json);
        }
        let (keys, relays, malformed_keys, has_private_entries) = Default::default();
        let list = ListEvent { slot, stamp: Stamp::of(&event), keys, relays, malformed_keys, has_private_entries };
        self.state.insert(Control::List(Arc::new(list)));
    }
}
