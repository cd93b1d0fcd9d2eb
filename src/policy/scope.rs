//! Naming one of a policy's rules.

use std::fmt;

use crate::event::KindGroup;

/// Which of a policy's rules, or of a tier's, is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Scope {
    Global,
    Kind(u16),
    /// The kinds in the range that have no rule of their own.
    Range(KindRange),
    /// Only a tier has rules for groups.
    Group(KindGroup),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KindRange {
    pub first: u16,
    pub last: u16,
}

/// Where a rule stands in the whole document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// By its place among the tiers.
    pub tier: Option<u8>,
    pub scope: Scope,
}

impl Scope {
    pub fn kind(self) -> Option<u16> {
        if let Self::Kind(kind) = self { Some(kind) } else { None }
    }

    /// The kinds that a rule names by their numbers.
    pub fn range(self) -> Option<KindRange> {
        match self {
            Self::Kind(kind) => Some(KindRange { first: kind, last: kind }),
            Self::Range(range) => Some(range),
            Self::Global | Self::Group(_) => None,
        }
    }

    /// The group that all of its kinds are in.
    pub fn group(self) -> Option<KindGroup> {
        match self {
            Self::Kind(kind) => Some(KindGroup::of(kind)),
            Self::Group(group) => Some(group),
            Self::Global | Self::Range(_) => None,
        }
    }

    /// Where the rule, or one of its fields, stands in the document.
    pub fn path(self, field: &str) -> String {
        let dot = if field.is_empty() { "" } else { "." };
        match self {
            Self::Global => format!("global{dot}{field}"),
            Self::Kind(kind) => format!("rules.{kind}{dot}{field}"),
            Self::Range(range) => format!("rules.{range}{dot}{field}"),
            Self::Group(group) => format!("groups.{}{dot}{field}", group.name()),
        }
    }
}

impl KindRange {
    #[inline]
    pub fn contains(self, kind: u16) -> bool {
        (self.first..=self.last).contains(&kind)
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.first <= other.last && other.first <= self.last
    }
}

impl Place {
    pub fn path(self, field: &str) -> String {
        let tier = self.tier.map(|index| format!("tiers[{index}].")).unwrap_or_default();
        tier + &self.scope.path(field)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Global => out.write_str("global"),
            Self::Kind(kind) => write!(out, "kind {kind}"),
            Self::Range(KindRange { first, last }) => write!(out, "kinds {first} to {last}"),
            Self::Group(group) => write!(out, "the group {}", group.name()),
        }
    }
}

impl fmt::Display for KindRange {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}-{}", self.first, self.last)
    }
}
