//! Budgets and duplicate windows that a fleet shares through Redis. A write costs one call of `limits.lua`.

mod pool;

use std::io;
use std::sync::Arc;

use self::pool::Pool;
use super::duplicate::Content;
use super::name::{Name, Purpose};
use super::rate::{Bill, REPEAT_SECONDS, Refusal};
use crate::event::digest;
use crate::policy::Scope;
use crate::settings::RedisSettings;
use crate::telemetry::counters::Counters;

const SCRIPT: &str = include_str!("limits.lua");
const MICROS: u64 = 1_000_000;
/// About 30 years. Lua's numbers are exact only up to 2^53.
const MAX_MICROS: u64 = 1_000_000_000 * MICROS;

pub struct Redis {
    prefix: String,
    pool: Pool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    Passed,
    /// It has passed, and its content is now remembered.
    ContentIsNew,
    /// It has been charged, and another event has brought its content.
    Duplicate,
    Refused(Refusal),
}

fn micros(seconds: u64) -> u64 {
    seconds.saturating_mul(MICROS).min(MAX_MICROS)
}

fn short_hash(parts: &[&[u8]]) -> String {
    faster_hex::hex_string(&digest(&parts.concat())[..16])
}

impl Redis {
    pub fn start(settings: &RedisSettings, counters: &Arc<Counters>) -> io::Result<Self> {
        // A write that draws on nothing, and is remembered for a microsecond.
        let unused = format!("{}:", settings.prefix);
        let ping = ["3", &unused, &unused, &unused, "", "1", "0", "0", "0", "0"].map(str::to_owned).into();
        Ok(Self { prefix: settings.prefix.clone(), pool: Pool::start(&settings.url, SCRIPT, ping, counters)? })
    }

    #[cfg(feature = "gateway")]
    pub fn expect_bursts(&self) {
        self.pool.expect_bursts();
    }

    fn key(&self, name: Name) -> String {
        format!("{}:{}", self.prefix, short_hash(&[self.prefix.as_bytes(), &name.0]))
    }

    fn content_key(&self, content: &Content<'_>) -> String {
        let scope = content.cause.scope.unwrap_or(Scope::Global);
        self.key(Name::new(Purpose::Content, scope, [0; 2], &digest(content.text.as_bytes())))
    }

    /// `None` if this process must judge the write by itself.
    pub fn ask(&self, bill: Option<&Bill<'_>>, is_seen_here: bool, content: Option<&Content<'_>>) -> Option<Answer> {
        let (charges, penalty) = bill.map_or((&[][..], None), |bill| (&bill.charges, bill.penalty.as_ref()));
        let event = bill.and_then(|bill| bill.event);
        let call = |script: &str| {
            let mut call = redis::cmd("EVALSHA");
            call.arg(script).arg(3 + 2 * charges.len());
            let keys = [
                event.map(|event| self.key(event)),
                content.map(|content| self.content_key(content)),
                penalty.map(|penalty| self.key(penalty.address)),
            ];
            // An unused key has the prefix too, for a user that may touch no others.
            keys.into_iter().for_each(|key| _ = call.arg(key.unwrap_or_else(|| format!("{}:", self.prefix))));
            for key in charges.iter().map(|charge| self.key(charge.budget)) {
                call.arg(&key).arg(format!("{key}:repeats"));
            }
            call.arg(content.map(|content| short_hash(&[&content.event.0])).unwrap_or_default());
            call.arg(event.map_or(0, |_| micros(REPEAT_SECONDS)));
            call.arg(content.map_or(0, |content| micros(content.window_seconds)));
            call.arg(&penalty.map_or([0; 2], |penalty| [penalty.terms.after, micros(penalty.terms.seconds)]));
            call.arg(is_seen_here);
            for charge in charges {
                let [cost, capacity] = [charge.cost, charge.capacity].map(|nanos| (nanos / 1000).clamp(1, MAX_MICROS));
                call.arg(cost).arg(capacity).arg(charge.has_twin);
            }
            call
        };
        let (outcome, charge, wait): (u8, usize, i64) = self.pool.query(call)?;
        let wait_seconds = wait.max(1).unsigned_abs().div_ceil(MICROS);
        Some(match outcome {
            0 => Answer::Passed,
            1 => Answer::ContentIsNew,
            2 => Answer::Duplicate,
            _ => Answer::Refused(Refusal { charge: (outcome == 3).then_some(charge), wait_seconds }),
        })
    }

    /// Forgets new content whose write a later check has refused. Nobody waits for this.
    pub fn forget(&self, content: &Content<'_>) {
        self.pool.delete_later(self.content_key(content));
    }
}
