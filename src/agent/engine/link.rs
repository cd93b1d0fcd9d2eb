//! What the engine knows of its leader, and has told it.

use std::collections::BTreeSet;

use super::{Engine, Output};
use crate::authority::{PolicyEvent, Slot, Stamp};
use crate::cluster::protocol::ToLeader;
use crate::event::EventId;

#[derive(Debug, Default, PartialEq, Eq)]
pub enum Connection {
    #[default]
    Searching,
    Connected,
    /// There is no leader, and this process cannot be one for this reason.
    Impossible(String),
}

#[derive(Default)]
pub struct Link {
    pub connection: Connection,
    /// What this replica last said that it reads, and the number under which it did.
    pub interest: Option<crate::relays::Interest>,
    pub epoch: u64,
    /// The archived events that this leader has been asked for.
    pub recalled: Vec<(Slot, Stamp)>,
    /// The policy events in force that this leader has not shown to be in its store.
    pub unseen: BTreeSet<EventId>,
}

impl Link {
    /// False if a replica that outlived the store remembers one of them, and the new store lacks it.
    pub fn has_stored<'e>(&self, mut events: impl Iterator<Item = &'e std::sync::Arc<PolicyEvent>>) -> bool {
        events.all(|event| !self.unseen.contains(&event.stamp.id))
    }
}

impl Engine {
    pub(super) fn send(&mut self, message: ToLeader) {
        if self.link.connection == Connection::Connected {
            self.outputs.push_back(Output::Send(message));
        }
    }

    /// Hands a new leader what the old one knew, or left unanswered.
    pub(super) fn greet_leader(&mut self) {
        self.link.connection = Connection::Connected;
        self.link.recalled.clear();
        self.link.unseen = self.state.authority.in_force().map(|event| event.stamp.id).collect();
        let commits = self.commits.pending.iter().map(|(ticket, submission)| submission.commit(*ticket));
        let interest =
            self.link.interest.clone().map(|interest| ToLeader::Interest { epoch: self.link.epoch, interest });
        self.outputs.extend(commits.chain(interest).map(Output::Send));
        self.is_dirty = true;
    }

    /// Asks for the archived events that the merge is waiting for.
    pub(super) fn recall_archived(&mut self) {
        let asked = std::mem::replace(&mut self.link.recalled, self.state.lacking.clone());
        for (slot, stamp) in self.state.lacking.clone().into_iter().filter(|lacking| !asked.contains(lacking)) {
            self.send(ToLeader::Recall(slot, stamp));
        }
    }

    /// Tells the leader what this replica now reads, and what it no longer needs.
    pub(super) fn tell_interest(&mut self) {
        let interest = self.state.interest();
        if self.link.interest.as_ref() != Some(&interest) {
            self.link.epoch += 1;
            self.send(ToLeader::Interest { epoch: self.link.epoch, interest: interest.clone() });
            if let Some(old) = self.link.interest.take() {
                self.send_some(ToLeader::Release, old.members.difference(&interest.members).copied().collect());
                self.send_some(ToLeader::Retire, old.slots.difference(&interest.slots).cloned().collect());
            }
            self.link.interest = Some(interest);
        }
        self.send_some(ToLeader::Forget, self.state.surplus());
        if self.link.connection == Connection::Connected {
            self.state.evict();
        }
    }

    fn send_some<T>(&mut self, message: fn(Vec<T>) -> ToLeader, items: Vec<T>) {
        if !items.is_empty() {
            self.send(message(items));
        }
    }
}
