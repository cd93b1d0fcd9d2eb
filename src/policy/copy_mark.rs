//! The mark on a kind's rule whose audience an edit copied from the global one.

use super::{Policy, Rule};

/// Some published policies have only this description as their mark, and older releases know no other.
const DESCRIPTION: &str = "The global audience, and more by `charter allow --kind`";

impl Rule {
    pub(crate) fn is_copy(&self) -> bool {
        self._copies_global.unwrap_or(self.description.as_deref() == Some(DESCRIPTION))
    }

    pub(crate) fn mark_copy(&mut self) {
        self._copies_global = Some(true);
        self.description.get_or_insert_with(|| DESCRIPTION.into());
    }

    pub(crate) fn unmark_copy(&mut self) {
        self._copies_global = None;
        self.description.take_if(|description| description == DESCRIPTION);
    }
}

impl Policy {
    /// Gives each copy the field, so that its description can be reworded.
    pub(crate) fn with_copies_marked(mut self) -> Self {
        for rule in self.rules.single.values_mut().filter(|rule| rule.is_copy()) {
            rule._copies_global = Some(true);
        }
        self
    }
}
