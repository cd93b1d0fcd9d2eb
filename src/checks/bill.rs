//! Which budgets a write draws on, and by how much.
//!
//! A write has two bills. Its author's and its address's budgets are charged first. Those that authors share are charged
//! last, so that what any other check refuses takes nothing from honest people.

use std::net::IpAddr;

use super::Case;
use super::free::FreeContent;
use super::name::{Name, Purpose, address_subject};
use super::traffic::FirstTierTraffic;
use crate::decide::{Cause, Reason, Source, Verdict};
use crate::event::{Key, digest};
use crate::net::address::network;
use crate::policy::{Per, RateLimit, RatePenalty, RateUnit, Scope};
use crate::util::text::excerpt;

pub const SECOND: u64 = 1_000_000_000;
/// The most sites, or recipients, whose budgets one write may draw on.
pub const MAX_SUBJECTS: usize = 32;

pub struct Bill<'a> {
    pub charges: Vec<Charge<'a>>,
    /// The event, if any budget is charged for it.
    pub event: Option<Name>,
    pub penalty: Option<Penalty<'a>>,
    /// Whether this process judges it by itself, even with Redis.
    pub is_local: bool,
}

pub struct Charge<'a> {
    pub budget: Name,
    /// Anyone can send an author's event again, so repeats draw only on a twin of their budget.
    pub has_twin: bool,
    /// Both in nanoseconds of refilling.
    pub cost: u64,
    pub capacity: u64,
    pub share: Option<NetworkShare>,
    pub whose: Whose<'a>,
    pub cause: &'a Cause,
    /// Its limit's place in `rate_limits`.
    pub limit: Option<u8>,
}

/// How much of what is left in a shared budget the writer's network may have taken lately.
#[derive(Clone, Copy)]
pub struct NetworkShare {
    pub network: IpAddr,
    pub percent: u64,
}

#[derive(Clone, Copy)]
pub enum Whose<'a> {
    /// The author's or the address's.
    Own,
    Site(&'a str),
    Recipient,
    Tier,
}

/// It is the address's, and never the author's, whose events anyone can send.
pub struct Penalty<'a> {
    pub address: Name,
    pub terms: RatePenalty,
    pub cause: &'a Cause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OverBudget {
    /// The place of the charge that is too much, or `None` for the penalty.
    pub charge: Option<usize>,
    pub wait_seconds: u64,
    /// Whether the budget has room, but not for this network.
    pub is_over_share: bool,
}

impl OverBudget {
    pub fn new(charge: Option<usize>, wait_seconds: u64) -> Self {
        Self { charge, wait_seconds, is_over_share: false }
    }
}

fn name(case: &Case<'_>, purpose: Purpose, cause: &Cause, numbers: [u64; 2], subject: &[u8; 32]) -> Name {
    Name::new(purpose, cause.scope.unwrap_or(Scope::Global), numbers, subject).in_tier(case.tier)
}

/// With part of the author, so that a forged id cannot mark another's event.
fn event_name(case: &Case<'_>, purpose: Purpose) -> Name {
    let event = &case.request.event;
    let by = [0, 1].map(|at| u64::from_le_bytes(event.author().0.as_chunks().0[at]));
    Name::new(purpose, Scope::Global, by, &event.id().0)
}

impl<'a> Charge<'a> {
    #[inline]
    fn new(
        case: &Case<'_>,
        (place, limit): (u8, &RateLimit),
        cause: &'a Cause,
        whose: Whose<'a>,
        subject: &[u8; 32],
    ) -> Self {
        let budget = name(case, Purpose::of(limit), cause, [limit.amount, limit.seconds], subject);
        let span = limit.seconds.saturating_mul(SECOND);
        let (cost, capacity) = match limit.unit {
            RateUnit::Events => (span / limit.amount, span / limit.amount * limit.amount),
            RateUnit::Bytes => {
                let share = case.request.event.bytes_as_sent() as f64 / limit.amount as f64;
                ((share * span as f64) as u64, span)
            }
        };
        let has_twin = !matches!(limit.per, Per::Ip | Per::Network);
        Self { budget, has_twin, cost, capacity, share: None, whose, cause, limit: Some(place) }
    }
}

impl<'a> Bill<'a> {
    /// The budgets of the author and of the address.
    pub fn own(case: &Case<'a>) -> Option<Self> {
        let checks = case.stateful_checks;
        let has_none = checks.rate_limits.is_none() && checks.bytes_per_second.is_none() && checks.penalty.is_none();
        if has_none || case.is_staff || !case.is_counted {
            return None;
        }
        let author = case.request.event.author().0;
        let address = case.address();
        // Clients whose address is unknown count as one. An old or a copied event has no client.
        let has_no_client = case.request.source != Source::Client || (address.is_none() && case.is_replayed);
        let mut charges = Vec::new();
        if let Some((limits, cause)) = &checks.rate_limits {
            for (place, limit) in (0..).zip(&limits.0) {
                let subject = match limit.per {
                    Per::Ip | Per::Network if case.is_from_exempt_range || has_no_client => continue,
                    Per::Ip => address_subject(address),
                    Per::Network => address_subject(address.map(network)),
                    Per::Pubkey => author,
                    Per::Site | Per::Recipient | Per::Tier => continue,
                };
                charges.push(Charge::new(case, (place, limit), cause, Whose::Own, &subject));
            }
        }
        if let Some((rate, cause)) = &checks.bytes_per_second {
            let budget = name(case, Purpose::BytesByAuthor, cause, [*rate, 1], &author);
            let cost = (case.request.event.to_json().len() as u64).saturating_mul(SECOND) / rate;
            charges.push(Charge {
                budget,
                has_twin: true,
                cost,
                capacity: SECOND,
                share: None,
                whose: Whose::Own,
                cause,
                limit: None,
            });
        }
        let penalty = checks.penalty.as_ref().filter(|_| address.is_some() && !case.is_from_exempt_range).map(
            |(terms, cause)| Penalty {
                address: name(case, Purpose::Penalty, cause, [terms.after, terms.seconds], &address_subject(address)),
                terms: *terms,
                cause,
            },
        );
        let event = (!charges.is_empty()).then(|| event_name(case, Purpose::Paid));
        (event.is_some() || penalty.is_some()).then_some(Self { charges, event, penalty, is_local: false })
    }

    /// The budgets of the linked sites, of the recipients and of the tier.
    pub fn shared(case: &'a Case<'a>, free: &FreeContent, traffic: &FirstTierTraffic) -> Result<Option<Self>, Verdict> {
        let is_exempt = case.is_staff || case.request.source != Source::Client;
        let Some((limits, cause)) = case.stateful_checks.rate_limits.as_ref().filter(|_| !is_exempt) else {
            return Ok(None);
        };
        let too_many = |reason, what| {
            Verdict::reject(reason, format!("the event names too many {what}; keep it to {MAX_SUBJECTS} or fewer"))
                .because(*cause)
        };
        let now = case.request.received_at;
        let network = case.address().filter(|_| !case.is_from_exempt_range).map(network);
        let mut charges = Vec::new();
        for (place, limit) in (0..).zip(&limits.0) {
            let mut add = |whose, subject: &[u8; 32]| {
                let mut charge = Charge::new(case, (place, limit), cause, whose, subject);
                if let Some(grows_from) = limit.grows_from {
                    let growth = traffic.events_an_hour(now) as f64 / grows_from as f64;
                    charge.cost = (charge.cost as f64 / growth.max(1.0)) as u64;
                }
                charge.share =
                    network.zip(limit.network_percent).map(|(network, percent)| NetworkShare { network, percent });
                charges.push(charge);
            };
            match limit.per {
                Per::Ip | Per::Network | Per::Pubkey => {}
                Per::Site if case.sites().len() > MAX_SUBJECTS => return Err(too_many(Reason::MaxLinks, "sites")),
                Per::Site => {
                    for site in case.sites().iter().filter(|site| !free.has_site(site, now)) {
                        add(Whose::Site(site), &site_subject(site));
                    }
                }
                Per::Recipient => {
                    for key in recipients(case).ok_or_else(|| too_many(Reason::MaxMentions, "recipients"))? {
                        add(Whose::Recipient, &key.0);
                    }
                }
                Per::Tier => add(Whose::Tier, &[0; 32]),
            }
        }
        Ok((!charges.is_empty()).then(|| Self {
            charges,
            event: Some(event_name(case, Purpose::PaidShared)),
            penalty: None,
            is_local: limits.0.iter().any(RateLimit::goes_by_traffic),
        }))
    }

    pub fn verdict(&self, OverBudget { charge, wait_seconds, is_over_share }: OverBudget) -> Verdict {
        let charge = charge.and_then(|at| self.charges.get(at));
        let why = match charge.map(|charge| charge.whose) {
            _ if is_over_share => "too much has come from your network".into(),
            Some(Whose::Own) => "slow down".into(),
            Some(Whose::Site(site)) => format!("there have been too many links to {} here", excerpt(site)),
            Some(Whose::Recipient) => "this recipient has been sent too much".into(),
            Some(Whose::Tier) => "the relay is too busy just now".into(),
            None => "your address kept writing too fast".to_owned(),
        };
        let cause = charge.map(|charge| charge.cause).or(self.penalty.as_ref().map(|penalty| penalty.cause));
        Verdict {
            cause: cause.copied(),
            limit: charge.and_then(|charge| charge.limit),
            ..Verdict::reject(Reason::Rate, format!("{why}; try again in {wait_seconds} s"))
        }
    }
}

/// A short name stands for itself, which spares the hash.
fn site_subject(site: &str) -> [u8; 32] {
    let name = site.as_bytes();
    if name.len() > 32 { digest(name) } else { std::array::from_fn(|at| name.get(at).copied().unwrap_or(0)) }
}

/// Each once. `None` if there are too many.
fn recipients(case: &Case<'_>) -> Option<Vec<Key>> {
    let mut keys = Vec::new();
    for key in case.request.event.tagged_keys() {
        if !keys.contains(&key) {
            keys.push(key);
        }
        if keys.len() > MAX_SUBJECTS {
            return None;
        }
    }
    Some(keys)
}
