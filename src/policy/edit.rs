//! Banning, allowing and taking either back, in one document. The commands and the relay key both do it this way.

use super::{KeyList, ListedEvent, Policy, Rule, Scope, Terms};
use crate::event::{EventRef, KeySet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edit {
    Ban,
    Unban,
    Allow,
    Disallow,
}

impl Edit {
    fn change(self, list: &mut KeyList, keys: &KeySet, terms: &Terms) {
        match self {
            Self::Ban | Self::Allow => list.set(keys, terms),
            Self::Unban | Self::Disallow => list.retain(|key, _| !keys.contains(key)),
        }
    }
}

impl Policy {
    /// `base` is the owners' policy in force.
    pub(crate) fn edit_keys(&mut self, edit: Edit, scope: Scope, keys: &KeySet, terms: &Terms, base: &Self) {
        let is_extension = self.is_extension();
        let rule = self.rule_mut(scope);
        // Where the owners keep one list of members for writing and reading, it stays one. An extension whose readers
        // are all writers is from a time when they did, so there too both grants end together.
        let is_read_too = base.rule(scope).is_some_and(Rule::has_one_member_list)
            || (edit == Edit::Disallow
                && is_extension
                && rule.read_allow.keys.without(&rule.write_allow.keys).next().is_none());
        match edit {
            Edit::Ban | Edit::Unban => edit.change(&mut rule.write_deny, keys, terms),
            Edit::Allow | Edit::Disallow => {
                edit.change(&mut rule.write_allow.keys, keys, terms);
                if is_read_too {
                    edit.change(&mut rule.read_allow.keys, keys, terms);
                }
            }
        }
    }

    /// Every edit but a ban lifts the event's ban.
    pub(crate) fn edit_event(&mut self, edit: Edit, event: &EventRef, terms: &Terms) {
        match edit {
            Edit::Ban => self.global.event_deny.set(ListedEvent { event: event.clone(), reason: terms.reason.clone() }),
            Edit::Unban | Edit::Allow | Edit::Disallow => self.global.event_deny.remove(&event.id()),
        }
    }
}
