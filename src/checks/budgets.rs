//! Rate budgets and duplicate windows. Redis decides while it answers, and this process decides otherwise.
//!
//! The local tables follow what Redis decides, so that losing Redis frees nobody.

use std::io;
use std::sync::Arc;

use super::Case;
use super::duplicate::{Content, Duplicates};
use super::rate::{Bill, Rates, Refusal};
use super::redis::{Answer, Redis};
use crate::Settings;
use crate::decide::Verdict;
use crate::telemetry::counters::Counters;

pub struct Budgets {
    rates: Rates,
    duplicates: Duplicates,
    redis: Option<Redis>,
}

/// A write that is within its rates. Its content has yet to be remembered or forgotten.
pub struct Charged<'a> {
    /// With its fingerprint.
    content: Option<(Content<'a>, u64)>,
    /// `None` if this process judged the write by itself.
    from_redis: Option<Answer>,
    now: u64,
}

impl Budgets {
    pub fn new(settings: &Settings, counters: &Arc<Counters>) -> io::Result<Self> {
        let redis = settings.redis.as_ref().map(|redis| Redis::start(redis, counters)).transpose()?;
        Ok(Self { rates: Rates::default(), duplicates: Duplicates::default(), redis })
    }

    /// Prepares for many writes at once.
    #[cfg(feature = "gateway")]
    pub fn expect_bursts(&self) {
        if let Some(redis) = &self.redis {
            redis.expect_bursts();
        }
    }

    /// Draws on every budget of the write, or on none.
    pub fn charge<'a>(&self, case: &Case<'a>) -> Result<Charged<'a>, Verdict> {
        let now = case.request.received_at;
        let content = Content::of(case);
        let fingerprint = content.as_ref().map(|content| self.duplicates.fingerprint(content));
        let bill = Bill::of(case);
        let from_redis = self.ask_redis(bill.as_ref(), content.as_ref(), now);
        if let Some(bill) = &bill {
            self.charge_rates(bill, from_redis, now).map_err(|refusal| bill.verdict(refusal))?;
        }
        Ok(Charged { content: content.zip(fingerprint), from_redis, now })
    }

    /// One call answers for both the rates and the content, since each costs a round trip.
    fn ask_redis(&self, bill: Option<&Bill<'_>>, content: Option<&Content<'_>>, now: u64) -> Option<Answer> {
        let redis = self.redis.as_ref()?;
        match bill {
            None => redis.ask(None, false, Some(content?)),
            // A penalty that Redis has missed or lost still runs to its end here.
            Some(bill) if self.rates.is_penalized(bill, now) => None,
            Some(bill) => redis.ask(Some(bill), self.rates.has_seen(bill, now), content),
        }
    }

    fn charge_rates(&self, bill: &Bill<'_>, from_redis: Option<Answer>, now: u64) -> Result<(), Refusal> {
        let outcome = match from_redis {
            None => return self.rates.charge(bill, now),
            Some(Answer::Refused(refusal)) => Err(refusal),
            Some(Answer::Passed | Answer::ContentIsNew | Answer::Duplicate) => Ok(()),
        };
        self.rates.follow(bill, outcome, now);
        outcome
    }

    /// Remembers the content, or refuses the write if another event has brought it.
    pub fn remember_content(&self, charged: &Charged<'_>) -> Result<(), Verdict> {
        let Some((content, fingerprint)) = &charged.content else { return Ok(()) };
        let is_duplicate = match charged.from_redis {
            None => self.duplicates.is_duplicate(content, *fingerprint, charged.now),
            Some(Answer::Duplicate) => true,
            Some(_) => {
                self.duplicates.is_duplicate(content, *fingerprint, charged.now);
                false
            }
        };
        if is_duplicate { Err(content.refusal()) } else { Ok(()) }
    }

    /// Redis remembers content as soon as it is asked, so it has to be told of a later refusal.
    pub fn forget_content(&self, charged: &Charged<'_>) {
        if let (Some(redis), Some((content, _))) = (&self.redis, &charged.content)
            && charged.from_redis == Some(Answer::ContentIsNew)
        {
            redis.forget(content);
        }
    }
}
