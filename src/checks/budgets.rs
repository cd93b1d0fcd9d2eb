//! Rate budgets and duplicate windows. Redis decides while it answers, and this process decides otherwise.
//!
//! The local tables follow what Redis decides, so that losing Redis frees nobody.

use std::io;
use std::sync::Arc;

use super::Case;
use super::bill::{Bill, OverBudget};
use super::duplicate::{Content, Duplicates, Novelty};
use super::free::FreeContent;
use super::rate::Rates;
use super::redis::{Redis, RedisAnswer};
use super::traffic::FirstTierTraffic;
use crate::Settings;
use crate::decide::Verdict;
use crate::telemetry::counters::Counters;

#[derive(Default)]
pub struct Budgets {
    rates: Rates,
    duplicates: Duplicates,
    pub traffic: FirstTierTraffic,
    redis: Option<Redis>,
}

/// A write that is within its author's and its address's rates. Its content has yet to be remembered or forgotten.
pub struct Charged<'a> {
    /// With its fingerprint.
    content: Option<(Content<'a>, u64)>,
    /// `None` if this process judged the write by itself.
    from_redis: Option<RedisAnswer>,
    is_new_here: bool,
    now: u64,
}

impl Budgets {
    pub fn new(settings: &Settings, counters: &Arc<Counters>) -> io::Result<Self> {
        let redis = settings.redis.as_ref().map(|redis| Redis::start(redis, counters)).transpose()?;
        Ok(Self { redis, ..Self::default() })
    }

    /// Prepares for many writes at once.
    #[cfg(feature = "gateway")]
    pub fn expect_bursts(&self) {
        if let Some(redis) = &self.redis {
            redis.expect_bursts();
        }
    }

    /// Draws on every budget of the author and of the address, or on none.
    pub fn charge_own<'a>(&self, case: &'a Case<'a>) -> Result<Charged<'a>, Verdict> {
        let now = case.request.received_at;
        let content = Content::of(case);
        let fingerprint = content.as_ref().map(|content| self.duplicates.fingerprint(content));
        let bill = Bill::own(case);
        let from_redis = self.ask_redis(bill.as_ref(), content.as_ref(), now);
        if let Some(bill) = &bill {
            self.charge_rates(bill, from_redis, now).map_err(|refusal| bill.verdict(refusal))?;
        }
        Ok(Charged { content: content.zip(fingerprint), from_redis, is_new_here: false, now })
    }

    /// Draws on every budget that the write shares with other authors, or on none.
    pub fn charge_shared(&self, case: &Case<'_>, free: &FreeContent) -> Result<(), Verdict> {
        let Some(bill) = Bill::shared(case, free, &self.traffic)? else { return Ok(()) };
        let now = case.request.received_at;
        let from_redis = self.ask_redis(Some(&bill), None, now);
        self.charge_rates(&bill, from_redis, now).map_err(|refusal| bill.verdict(refusal))
    }

    /// One call answers for both the rates and the content, since each costs a round trip.
    fn ask_redis(&self, bill: Option<&Bill<'_>>, content: Option<&Content<'_>>, now: u64) -> Option<RedisAnswer> {
        let redis = self.redis.as_ref()?;
        match bill {
            None => redis.ask(None, false, Some(content?)),
            Some(bill) if bill.is_local => None,
            // A penalty that Redis has missed or lost still runs to its end here.
            Some(bill) if self.rates.is_penalized(bill, now) => None,
            Some(bill) => redis.ask(Some(bill), self.rates.has_seen(bill, now), content),
        }
    }

    fn charge_rates(&self, bill: &Bill<'_>, from_redis: Option<RedisAnswer>, now: u64) -> Result<(), OverBudget> {
        let outcome = match from_redis {
            None => return self.rates.charge(bill, now),
            Some(RedisAnswer::Refused(refusal)) => Err(refusal),
            Some(RedisAnswer::Passed | RedisAnswer::ContentIsNew | RedisAnswer::Duplicate) => Ok(()),
        };
        self.rates.follow(bill, outcome, now);
        outcome
    }

    /// Remembers the content, or refuses the write if another event has brought it.
    pub fn remember_content(&self, charged: &mut Charged<'_>) -> Result<(), Verdict> {
        let Some((content, fingerprint)) = &charged.content else { return Ok(()) };
        if charged.from_redis == Some(RedisAnswer::Duplicate) {
            return Err(content.refusal());
        }
        let novelty = self.duplicates.remember(content, *fingerprint, charged.now);
        charged.is_new_here = novelty == Novelty::New;
        if novelty == Novelty::Duplicate && charged.from_redis.is_none() { Err(content.refusal()) } else { Ok(()) }
    }

    /// For a write that is refused after all. Redis remembers content as soon as it is asked.
    pub fn forget_content(&self, charged: &Charged<'_>) {
        let Some((content, fingerprint)) = &charged.content else { return };
        if charged.is_new_here {
            self.duplicates.forget(*fingerprint, charged.now);
        }
        if let Some(redis) = self.redis.as_ref().filter(|_| charged.from_redis == Some(RedisAnswer::ContentIsNew)) {
            redis.forget(content);
        }
    }
}
