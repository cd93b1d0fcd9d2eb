//! What a verdict can be traced back to.

use super::Origin;
use crate::policy::{Place, Scope};

/// The field behind a verdict, and the event or file that put it there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cause {
    pub origin: Origin,
    /// The rule that holds the field, or `None` for a top-level field.
    pub scope: Option<Scope>,
    /// The tier that holds the rule, by its place.
    pub tier: Option<u8>,
    pub field: &'static str,
}

impl Cause {
    pub fn top(origin: Origin, field: &'static str) -> Self {
        Self { origin, scope: None, tier: None, field }
    }

    pub fn rule(origin: Origin, scope: Scope, field: &'static str) -> Self {
        Self::at(origin, Place { tier: None, scope }, field)
    }

    pub fn at(origin: Origin, place: Place, field: &'static str) -> Self {
        Self { origin, scope: Some(place.scope), tier: place.tier, field }
    }

    pub fn path(&self) -> String {
        self.scope.map_or_else(|| self.field.to_owned(), |scope| Place { tier: self.tier, scope }.path(self.field))
    }
}
