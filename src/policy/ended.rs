//! Dropping the entries that have ended, without changing who may do what.

use super::{Field, Policy, Rule};
use crate::event::{Key, KeySet};

impl Policy {
    /// `staff` is named where an audience would otherwise be left with nobody, and so stop restricting.
    pub(crate) fn drop_ended(&mut self, now: u64, staff: Key) {
        let is_base = !self.is_extension();
        let staff = KeySet::from_iter([staff]);
        self.global.drop_ended(now, is_base.then_some(&staff));
        for rule in self.rules.ranges.values_mut() {
            rule.drop_ended(now, Some(&staff));
        }
        self.rules.single.retain(|kind, rule| {
            let before = rule.clone();
            let is_whitelisted = self.kind.whitelist.contains(kind);
            let has_limit = super::Limit::ALL.iter().any(|limit| limit.of(rule).is_some());
            rule.drop_ended(now, (is_base || is_whitelisted || has_limit).then_some(&staff));
            // An admin's rule with only a description opens its kind.
            is_base || *rule == before || Rule { description: None, ..rule.clone() } != Rule::default()
        });
    }
}

impl Rule {
    fn drop_ended(&mut self, now: u64, staff: Option<&KeySet>) {
        let had_writers = self.has_write_grant();
        let had_readers = !self.read_allow.is_off();
        for list in [&mut self.write_deny, &mut self.read_deny, &mut self.write_allow.keys, &mut self.read_allow.keys] {
            list.retain(|_, terms| terms.hold_at(now));
        }
        let Some(staff) = staff else { return };
        if had_writers && !self.has_write_grant() {
            self.write_allow.keys = staff.clone().into();
        }
        if had_readers && !self.has_read_grant() {
            self.read_allow.keys = staff.clone().into();
        }
    }
}
