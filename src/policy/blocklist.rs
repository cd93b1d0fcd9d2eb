//! The lists of what a text may not have. Admins may add to each.

use super::field::Field;
use super::{Passages, Rule, Samples, Sites, Words};

pub trait Blocklist: Field + Clone + PartialEq {
    const FIELD: &'static str;

    fn of(rule: &Rule) -> Option<&Self>;

    fn of_mut(rule: &mut Rule) -> &mut Option<Self>;

    /// The entries that `other` lacks, if there are any.
    fn beyond(&self, other: Option<&Self>) -> Option<Self> {
        other.map_or_else(|| Some(self.clone()), |other| self.without(other)).filter(|left| !left.is_off())
    }

    fn without(&self, other: &Self) -> Option<Self>;

    /// `None` if that is too much for one list.
    fn union(&self, other: &Self) -> Option<Self>;
}

macro_rules! blocklist {
    ($list:ident, $field:ident) => {
        impl Blocklist for $list {
            const FIELD: &'static str = stringify!($field);

            fn of(rule: &Rule) -> Option<&Self> {
                rule.$field.as_ref()
            }

            fn of_mut(rule: &mut Rule) -> &mut Option<Self> {
                &mut rule.$field
            }

            fn without(&self, other: &Self) -> Option<Self> {
                Self::new(self.entries() - other.entries())
            }

            fn union(&self, other: &Self) -> Option<Self> {
                Self::new(self.entries() | other.entries())
            }
        }
    };
}

blocklist!(Words, deny_words);
blocklist!(Samples, deny_like);
blocklist!(Passages, deny_passages);
blocklist!(Sites, deny_sites);
