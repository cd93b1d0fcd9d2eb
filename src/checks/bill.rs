//! Which budgets a write draws on, and by how much.
//!
//! A write has two bills. Its author's and its address's budgets are charged first. Those that authors share are charged
//! last, so that what any other check refuses takes nothing from honest people.

use super::Case;
use super::free_sites::FreeSites;
use super::name::{Name, Purpose, address_subject};
use crate::decide::{Cause, Reason, Source, Verdict};
use crate::event::{Key, digest};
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
}

pub struct Charge<'a> {
    pub budget: Name,
    /// Anyone can send an author's event again, so repeats draw only on a twin of their budget.
    pub has_twin: bool,
    /// Both in nanoseconds of refilling.
    pub cost: u64,
    pub capacity: u64,
    pub whose: Whose<'a>,
    pub cause: &'a Cause,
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
}

/// A copied event's signature is not checked yet, so it must not spend its supposed author's budget.
fn is_exempt(case: &Case<'_>) -> bool {
    case.is_staff || case.request.source != Source::Client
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
    fn new(case: &Case<'_>, limit: &RateLimit, cause: &'a Cause, whose: Whose<'a>, subject: &[u8; 32]) -> Self {
        let budget = name(case, Purpose::of(limit), cause, [limit.amount, limit.seconds], subject);
        let span = limit.seconds.saturating_mul(SECOND);
        let (cost, capacity) = match limit.unit {
            RateUnit::Events => (span / limit.amount, span / limit.amount * limit.amount),
            RateUnit::Bytes => {
                let share = case.request.event.bytes_as_sent() as f64 / limit.amount as f64;
                ((share * span as f64) as u64, span)
            }
        };
        Self { budget, has_twin: limit.per != Per::Ip, cost, capacity, whose, cause }
    }
}

impl<'a> Bill<'a> {
    /// The budgets of the author and of the address.
    pub fn own(case: &Case<'a>) -> Option<Self> {
        let checks = case.stateful_checks;
        let has_none = checks.rate_limits.is_none() && checks.bytes_per_second.is_none() && checks.penalty.is_none();
        if has_none || is_exempt(case) {
            return None;
        }
        let author = case.request.event.author().0;
        let address = case.request.address();
        let mut charges = Vec::new();
        if let Some((limits, cause)) = &checks.rate_limits {
            for limit in &limits.0 {
                let subject = match limit.per {
                    Per::Ip if case.is_from_exempt_range || (address.is_none() && case.is_replayed) => continue,
                    Per::Ip => address_subject(address),
                    Per::Pubkey => author,
                    Per::Site | Per::Recipient | Per::Tier => continue,
                };
                charges.push(Charge::new(case, limit, cause, Whose::Own, &subject));
            }
        }
        if let Some((rate, cause)) = &checks.bytes_per_second {
            let budget = name(case, Purpose::BytesByAuthor, cause, [*rate, 1], &author);
            let cost = (case.request.event.to_json().len() as u64).saturating_mul(SECOND) / rate;
            charges.push(Charge { budget, has_twin: true, cost, capacity: SECOND, whose: Whose::Own, cause });
        }
        let penalty = checks.penalty.as_ref().filter(|_| address.is_some() && !case.is_from_exempt_range).map(
            |(terms, cause)| Penalty {
                address: name(case, Purpose::Penalty, cause, [terms.after, terms.seconds], &address_subject(address)),
                terms: *terms,
                cause,
            },
        );
        let event = (!charges.is_empty()).then(|| event_name(case, Purpose::Paid));
        (event.is_some() || penalty.is_some()).then_some(Self { charges, event, penalty })
    }

    /// The budgets of the linked sites, of the recipients and of the tier.
    pub fn shared(case: &'a Case<'a>, free_sites: &FreeSites) -> Result<Option<Self>, Verdict> {
        let Some((limits, cause)) = case.stateful_checks.rate_limits.as_ref().filter(|_| !is_exempt(case)) else {
            return Ok(None);
        };
        let too_many = |reason, what| {
            Verdict::reject(reason, format!("the event names too many {what}; keep it to {MAX_SUBJECTS} or fewer"))
                .because(*cause)
        };
        let mut charges = Vec::new();
        for limit in &limits.0 {
            match limit.per {
                Per::Ip | Per::Pubkey => {}
                Per::Site if case.sites().len() > MAX_SUBJECTS => return Err(too_many(Reason::MaxLinks, "sites")),
                Per::Site => {
                    for site in case.sites().iter().filter(|site| !free_sites.has(site, case.request.received_at)) {
                        charges.push(Charge::new(case, limit, cause, Whose::Site(site), &site_subject(site)));
                    }
                }
                Per::Recipient => {
                    let recipients = recipients(case).ok_or_else(|| too_many(Reason::MaxMentions, "recipients"))?;
                    charges
                        .extend(recipients.iter().map(|key| Charge::new(case, limit, cause, Whose::Recipient, &key.0)));
                }
                Per::Tier => charges.push(Charge::new(case, limit, cause, Whose::Tier, &[0; 32])),
            }
        }
        Ok((!charges.is_empty()).then(|| Self {
            charges,
            event: Some(event_name(case, Purpose::PaidShared)),
            penalty: None,
        }))
    }

    pub fn verdict(&self, OverBudget { charge, wait_seconds }: OverBudget) -> Verdict {
        let charge = charge.and_then(|at| self.charges.get(at));
        let why = match charge.map(|charge| charge.whose) {
            Some(Whose::Own) => "slow down".into(),
            Some(Whose::Site(site)) => format!("there have been too many links to {} here", excerpt(site)),
            Some(Whose::Recipient) => "this recipient has been sent too much".into(),
            Some(Whose::Tier) => "the relay is too busy just now".into(),
            None => "your address kept writing too fast".to_owned(),
        };
        let cause = charge.map(|charge| charge.cause).or(self.penalty.as_ref().map(|penalty| penalty.cause));
        Verdict {
            cause: cause.copied(),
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
