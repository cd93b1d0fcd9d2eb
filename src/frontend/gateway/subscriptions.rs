//! What a connection has asked for, and has not yet closed.

use foldhash::HashMap;
use tokio::time::Instant;

use super::filter::{Filter, Reach};
use super::quota::Share;
use crate::event::{EventId, Key};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verb {
    Req,
    Count,
    Negentropy,
}

impl Verb {
    const ALL: [Self; 3] = [Self::Req, Self::Count, Self::Negentropy];

    /// The type of the message that opens one.
    pub fn name(self) -> &'static str {
        match self {
            Self::Req => "REQ",
            Self::Count => "COUNT",
            Self::Negentropy => "NEG-OPEN",
        }
    }
}

pub struct Subscription {
    pub opened: Instant,
    /// The events sent so far, until EOSE or the upstream's first other answer.
    pub stored: Option<u64>,
    /// Of each filter, kept so that a change of policy can be weighed.
    pub reaches: Vec<Reach>,
    /// The filters that ask for the gateway's own events about members, and the last version of those that it has had.
    pub member_filters: Vec<Filter>,
    pub members_version: u64,
    /// The gateway's own events, which go into the upstream's first answer by negentropy.
    pub own_ids: Vec<EventId>,
    /// The client's keys whose private messages it asks for.
    pub mail_of: Vec<Key>,
    pub is_only_mail: bool,
    pub _share: Share,
}

/// Each verb has ids of its own.
#[derive(Default)]
pub struct Subscriptions([HashMap<String, Subscription>; 3]);

impl Subscriptions {
    pub fn get(&self, verb: Verb, id: &str) -> Option<&Subscription> {
        self.0[verb as usize].get(id)
    }

    pub fn get_mut(&mut self, verb: Verb, id: &str) -> Option<&mut Subscription> {
        self.0[verb as usize].get_mut(id)
    }

    pub fn requests_mut(&mut self) -> impl Iterator<Item = (&String, &mut Subscription)> {
        self.0[Verb::Req as usize].iter_mut()
    }

    pub fn insert(&mut self, verb: Verb, id: String, subscription: Subscription) {
        self.0[verb as usize].insert(id, subscription);
    }

    pub fn remove(&mut self, verb: Verb, id: &str) -> Option<Subscription> {
        self.0[verb as usize].remove(id)
    }

    pub fn ids_where(&self, test: impl Fn(Verb, &Subscription) -> bool) -> Vec<(Verb, String)> {
        let all = Verb::ALL.into_iter().flat_map(|verb| self.0[verb as usize].iter().map(move |open| (verb, open)));
        all.filter(|(verb, (_, open))| test(*verb, open)).map(|(verb, (id, _))| (verb, id.clone())).collect()
    }
}
