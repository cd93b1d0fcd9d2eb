//! After damage to the store: what is lost, and whether the rebuild has ended.

use std::collections::BTreeSet;
use std::fmt;

use super::PolicyState;
use crate::authority::{Authority, PolicyEvent, Slot, kind};
use crate::event::Key;
use crate::store::{Damage, Recovery};

/// What ordinary writes are told during a rebuild.
pub const REBUILDING: &str = "the policy is being recovered; try again later";

/// Something that has happened, and may end a rebuild.
#[derive(Clone, Copy)]
pub enum Evidence<'a> {
    EveryRelayAnswered,
    /// The base may have changed. Anyone can send a lost one again, so it counts only if it is newer.
    BaseArrived,
    /// This owner has just signed a base, on this machine.
    BaseSigned(Key),
    /// A backup with events of these slots has been imported.
    Imported(&'a BTreeSet<Slot>),
}

/// Why a rebuild goes on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StillMissing {
    #[error("no owner who can be relied on has published since")]
    NewBase,
    #[error("what was lost is not known")]
    Unknown,
    #[error("this has no event that the policy reads")]
    Empty,
    #[error("this lacks {}", describe(.0))]
    Lacks(Slot),
}

/// What damage has cost.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Lost {
    Event(Slot),
    Unknown,
}

impl fmt::Display for Lost {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Event(slot) => write!(out, "{} is lost, with any bans in it", describe(slot)),
            Self::Unknown => out.write_str("what the damaged store held is not known, so bans may be lost"),
        }
    }
}

fn describe(slot: &Slot) -> String {
    let which = match slot.kind {
        kind::POLICY => "a",
        _ if slot.has_parts() => "a part of the",
        _ => "the newest",
    };
    format!("{which} {} of {}", slot.noun(), slot.staff().unwrap_or(slot.author).to_npub())
}

impl PolicyState {
    /// Whether this state reads events, and does not have them again.
    ///
    /// `known` are the recoveries that were on record before the events were read. The events of a
    /// later one may still be on their way.
    pub fn needs_rebuild(&self, damage: &Damage, known: &[Recovery]) -> bool {
        let anchors = self.anchors();
        let has_own_relays = |heard: &BTreeSet<_>| self.settings.relays.iter().all(|relay| heard.contains(relay));
        let covers = |recovery: &Recovery| {
            recovery.anchors == anchors
                && recovery.relays.as_ref().is_none_or(has_own_relays)
                && known.contains(recovery)
        };
        !self.slots.is_empty() && !damage.recovered.iter().any(covers)
    }

    /// The recovery to put on record, if `evidence` ends the rebuild.
    pub fn end_rebuild(&self, damage: &Damage, evidence: Evidence<'_>) -> Result<Recovery, StillMissing> {
        let mut relays = None;
        match evidence {
            Evidence::EveryRelayAnswered => relays = Some(self.settings.relays.iter().cloned().collect()),
            Evidence::BaseArrived => {
                let base = self
                    .authority
                    .chain
                    .last()
                    .filter(|base| self.is_settled() && base.stamp.created_at > damage.newest_policy);
                self.rely_on(base.ok_or(StillMissing::NewBase)?.author, damage)?;
            }
            Evidence::BaseSigned(owner) => self.rely_on(owner, damage)?,
            Evidence::Imported(slots) => {
                // Follow lists are in no inventory, so one from elsewhere may be a stranger's replay.
                let is_from_elsewhere = |slot: &&Slot| {
                    slot.kind == kind::FOLLOWS && self.ledger.list(slot).is_some() && !slots.contains(slot)
                };
                let missing = self.missing(damage).ok_or(StillMissing::Unknown)?;
                if let Some(slot) = missing.iter().chain(self.slots.iter().filter(is_from_elsewhere)).next() {
                    return Err(StillMissing::Lacks(slot.clone()));
                }
                slots.first().ok_or(StillMissing::Empty)?;
            }
        }
        Ok(Recovery { anchors: self.anchors(), relays })
    }

    /// What is lost of the events that this state would go by.
    pub fn lost(&self, damage: &Damage) -> Vec<Lost> {
        match self.missing(damage) {
            _ if self.slots.is_empty() => Vec::new(),
            Some(missing) => missing.into_iter().map(Lost::Event).collect(),
            None => vec![Lost::Unknown],
        }
    }

    /// A dismissed owner can send its appointment again, so all but a root must wait for the other owners' lost policies.
    fn rely_on(&self, owner: Key, damage: &Damage) -> Result<(), StillMissing> {
        let staff = &self.authority.staff;
        let could_dismiss =
            |slot: &Slot| slot.kind == kind::POLICY && slot.author != owner && staff.owners.contains(&slot.author);
        let is_sure = staff.roots.contains(&owner)
            || self.missing(damage).is_some_and(|missing| !missing.iter().any(could_dismiss));
        is_sure.then_some(()).ok_or(StillMissing::NewBase)
    }

    fn anchors(&self) -> BTreeSet<Key> {
        let staff = &self.authority.staff;
        match staff.everyone() {
            _ if !staff.roots.is_empty() => staff.roots.iter().collect(),
            admins if !admins.is_empty() => admins.iter().collect(),
            _ => self.slots.iter().map(|slot| slot.author).collect(),
        }
    }

    /// The slots of the lost policies and ban lists that this state would go by, if that can be known.
    fn missing(&self, damage: &Damage) -> Option<Vec<Slot>> {
        let lost = damage.lost.as_ref()?;
        // An author's newest policy need not be the one in force, so the merge says which it needs.
        let mut policies = self.ledger.policies.clone();
        for key in lost.policies() {
            policies.insert(PolicyEvent::archived(key.author(), key.stamp()).into());
        }
        let merged = Authority::resolve(&self.local, &policies);
        let needed = merged
            .lacking()
            .filter(|(slot, stamp)| self.ledger.policies.by(slot.author).iter().all(|held| held.stamp != *stamp));
        let others = self.slots.iter().filter(|slot| slot.kind != kind::POLICY).filter(|slot| {
            let mut lost = lost.of_slot(slot);
            lost.any(|key| self.ledger.newest(&Slot { part: key.part(), ..Slot::clone(slot) }) < Some(key.stamp()))
        });
        Some(needed.map(|(slot, _)| slot).chain(others.cloned()).collect())
    }
}
