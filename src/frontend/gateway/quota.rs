//! How many connections, subscriptions and filters each address may hold at once.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use parking_lot::Mutex;

use super::refusal::Refusal;
use crate::event::Prefix;
use crate::net::address::network;
use crate::telemetry::counters::Counters;
use crate::telemetry::metric::Metric;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Allowance {
    /// With those that have sent no request yet, or only ask for the information document.
    pub sockets: usize,
    pub connections: usize,
    /// HTTP requests that are being passed to the upstream.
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
    /// Only addresses that hold something, so no more than there are connections.
    held: Mutex<HashMap<IpAddr, Allowance>>,
    counters: Arc<Counters>,
}

/// Gives back what it holds when dropped.
pub struct Share {
    quotas: Quotas,
    address: IpAddr,
    amount: Allowance,
}

impl Quotas {
    pub fn new(most: Allowance, counters: &Arc<Counters>) -> Self {
        Self(Arc::new(Usage { most, held: Mutex::default(), counters: Arc::clone(counters) }))
    }

    pub fn socket(&self, address: IpAddr) -> Result<Share, Refusal> {
        self.take(address, Allowance { sockets: 1, ..Allowance::default() })
    }

    pub fn connection(&self, address: IpAddr) -> Result<Share, Refusal> {
        self.take(address, Allowance { connections: 1, ..Allowance::default() })
    }

    pub fn request(&self, address: IpAddr) -> Result<Share, Refusal> {
        self.take(address, Allowance { requests: 1, ..Allowance::default() })
    }

    pub fn subscription(&self, address: IpAddr, filters: usize) -> Result<Share, Refusal> {
        self.take(address, Allowance { subscriptions: 1, filters, ..Allowance::default() })
    }

    fn take(&self, address: IpAddr, amount: Allowance) -> Result<Share, Refusal> {
        let most = self.0.most;
        let address = network(address);
        let mut held = self.0.held.lock();
        let total = held.get(&address).copied().unwrap_or_default().combined(amount, usize::saturating_add);
        let counts = [
            ("sockets", total.sockets, most.sockets),
            ("connections", total.connections, most.connections),
            ("requests", total.requests, most.requests),
            ("subscriptions", total.subscriptions, most.subscriptions),
            ("filters", total.filters, most.filters),
        ];
        if let Some((what, _, most)) = counts.into_iter().find(|(_, total, most)| total > most) {
            return Err(Refusal::new(Prefix::RateLimited, format!("one address may have {most} {what}; close some")));
        }
        held.insert(address, total);
        self.gauge(amount, 1);
        Ok(Share { quotas: self.clone(), address, amount })
    }

    fn gauge(&self, amount: Allowance, sign: i64) {
        let counters = &self.0.counters;
        counters.adjust(Metric::OpenConnections, sign * amount.connections as i64);
        counters.adjust(Metric::OpenSubscriptions, sign * amount.subscriptions as i64);
        counters.adjust(Metric::OpenFilters, sign * amount.filters as i64);
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let mut held = self.quotas.0.held.lock();
        let left = held.remove(&self.address).unwrap_or_default().combined(self.amount, usize::saturating_sub);
        held.extend((left != Allowance::default()).then_some((self.address, left)));
        self.quotas.gauge(self.amount, -1);
    }
}
