//! How many connections, subscriptions and filters each address may hold at once.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::IpAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Config;
use super::refusal::ClientRefusal;
use crate::event::Prefix;
use crate::net::address::as_one_client;
use crate::settings::ExemptRanges;
use crate::telemetry::counters::Counters;
use crate::telemetry::metric::Metric;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Allowance {
    /// With those that have sent no request yet, or only ask for the information document.
    pub sockets: usize,
    pub connections: usize,
    /// HTTP requests for the upstream, with those that wait for their turn.
    pub requests: usize,
    pub subscriptions: usize,
    pub filters: usize,
}

impl Allowance {
    fn combined(self, other: Self, with: fn(usize, usize) -> usize) -> Self {
        Self {
            sockets: with(self.sockets, other.sockets),
            connections: with(self.connections, other.connections),
            requests: with(self.requests, other.requests),
            subscriptions: with(self.subscriptions, other.subscriptions),
            filters: with(self.filters, other.filters),
        }
    }
}

#[derive(Clone)]
pub struct Quotas(Arc<Usage>);

struct Usage {
    most: Allowance,
    requests_at_once: usize,
    exempt: ExemptRanges,
    /// Only addresses that hold something, so no more than there are connections.
    held: Mutex<HashMap<IpAddr, Held>>,
    counters: Arc<Counters>,
}

#[derive(Default)]
struct Held {
    amount: Allowance,
    /// Made for the address's first HTTP request.
    turns: Option<Arc<Semaphore>>,
}

/// Gives back what it holds when dropped.
pub struct Share {
    quotas: Quotas,
    /// `None` if it is exempt.
    address: Option<IpAddr>,
    amount: Allowance,
}

impl Quotas {
    pub fn new(config: &Config, exempt: ExemptRanges, counters: &Arc<Counters>) -> Self {
        Self(Arc::new(Usage {
            most: config.per_address,
            requests_at_once: config.requests_at_once.min(Semaphore::MAX_PERMITS),
            exempt,
            held: Mutex::default(),
            counters: Arc::clone(counters),
        }))
    }

    pub fn socket(&self, address: IpAddr) -> Result<Share, ClientRefusal> {
        self.take(address, Allowance { sockets: 1, ..Allowance::default() })
    }

    pub fn connection(&self, address: IpAddr) -> Result<Share, ClientRefusal> {
        self.take(address, Allowance { connections: 1, ..Allowance::default() })
    }

    pub fn request(&self, address: IpAddr) -> Result<Share, ClientRefusal> {
        self.take(address, Allowance { requests: 1, ..Allowance::default() })
    }

    pub fn subscription(&self, address: IpAddr, filters: usize) -> Result<Share, ClientRefusal> {
        self.take(address, Allowance { subscriptions: 1, filters, ..Allowance::default() })
    }

    fn take(&self, address: IpAddr, amount: Allowance) -> Result<Share, ClientRefusal> {
        let address = (!self.0.exempt.contains(address)).then(|| as_one_client(address));
        if let Some(address) = address {
            self.add(address, amount)?;
        }
        self.gauge(amount, 1);
        Ok(Share { quotas: self.clone(), address, amount })
    }

    fn add(&self, address: IpAddr, amount: Allowance) -> Result<(), ClientRefusal> {
        let most = self.0.most;
        let mut held = self.0.held.lock();
        let total =
            held.get(&address).map(|held| held.amount).unwrap_or_default().combined(amount, usize::saturating_add);
        let counts = [
            ("sockets", total.sockets, most.sockets),
            ("connections", total.connections, most.connections),
            ("requests", total.requests, most.requests),
            ("subscriptions", total.subscriptions, most.subscriptions),
            ("filters", total.filters, most.filters),
        ];
        if let Some((what, _, most)) = counts.into_iter().find(|(_, total, most)| total > most) {
            return Err(ClientRefusal::new(
                Prefix::RateLimited,
                format!("one address may have {most} {what}; close some"),
            ));
        }
        held.entry(address).or_default().amount = total;
        Ok(())
    }

    fn gauge(&self, amount: Allowance, sign: i64) {
        let counters = &self.0.counters;
        counters.adjust(Metric::OpenConnections, sign * amount.connections as i64);
        counters.adjust(Metric::OpenSubscriptions, sign * amount.subscriptions as i64);
        counters.adjust(Metric::OpenFilters, sign * amount.filters as i64);
    }
}

impl Share {
    /// Waits until few enough of the address's HTTP requests are in progress. They take their turns in order.
    pub async fn turn(&self) -> Option<OwnedSemaphorePermit> {
        let usage = &self.quotas.0;
        let new_turns = || Arc::new(Semaphore::new(usage.requests_at_once));
        let turns = Arc::clone(usage.held.lock().get_mut(&self.address?)?.turns.get_or_insert_with(new_turns));
        turns.acquire_owned().await.ok()
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        if let Some(address) = self.address
            && let Entry::Occupied(mut held) = self.quotas.0.held.lock().entry(address)
        {
            let left = held.get().amount.combined(self.amount, usize::saturating_sub);
            held.get_mut().amount = left;
            if left == Allowance::default() {
                held.remove();
            }
        }
        self.quotas.gauge(self.amount, -1);
    }
}
