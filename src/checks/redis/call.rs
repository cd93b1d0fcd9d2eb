//! The arguments of `limits.lua`, and its answer.

use redis::Cmd;

use crate::checks::bill::{Bill, OverBudget};
use crate::checks::duplicate::Content;
use crate::checks::name::{Name, Purpose};
use crate::checks::named_events::MAX_NAMED;
use crate::checks::rate::REPEAT_SECONDS;
use crate::event::digest;
use crate::policy::Scope;

pub const SCRIPT: &str = include_str!("limits.lua");
const MICROS: u64 = 1_000_000;
/// About 30 years. Lua's numbers are exact only up to 2^53.
const MAX_MICROS: u64 = 1_000_000_000 * MICROS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RedisAnswer {
    Passed,
    /// It has passed, and its content is now remembered.
    ContentIsNew,
    /// It has been charged, and another event has brought its content.
    Duplicate,
    Refused(OverBudget),
}

impl RedisAnswer {
    pub fn from_reply((outcome, charge, wait): (u8, usize, i64)) -> Self {
        let wait_seconds = wait.max(1).unsigned_abs().div_ceil(MICROS);
        match outcome {
            0 => Self::Passed,
            1 => Self::ContentIsNew,
            2 => Self::Duplicate,
            3 => Self::Refused(OverBudget::new(Some(charge), wait_seconds)),
            _ => Self::Refused(OverBudget::new(None, wait_seconds)),
        }
    }
}

fn micros(seconds: u64) -> u64 {
    seconds.saturating_mul(MICROS).min(MAX_MICROS)
}

fn short_hash(parts: &[&[u8]]) -> String {
    faster_hex::hex_string(&digest(&parts.concat())[..16])
}

/// Makes the calls of one fleet, whose keys all begin with its prefix.
pub struct Calls {
    pub prefix: String,
}

impl Calls {
    fn key(&self, name: Name) -> String {
        format!("{}:{}", self.prefix, short_hash(&[self.prefix.as_bytes(), &name.0]))
    }

    /// It has the prefix too, for a user that may touch no other keys.
    fn unused_key(&self) -> String {
        format!("{}:", self.prefix)
    }

    pub fn content_key(&self, content: &Content<'_>) -> String {
        let scope = content.cause.scope.unwrap_or(Scope::Global);
        self.key(Name::new(Purpose::Content, scope, [0; 2], &digest(content.text.as_bytes())))
    }

    /// The arguments for a write that draws on nothing, and is remembered for a microsecond.
    pub fn ping(&self) -> Vec<String> {
        let unused = self.unused_key();
        // With two keys, as a write has, so that a cluster refuses it as it would a write.
        let other = format!("{unused}:named");
        ["4", &unused, &unused, &other, &unused, "", "1", "0", "0", "0", "0", ""].map(str::to_owned).into()
    }

    /// `script` is the hash under which Redis knows the script.
    pub fn judge(
        &self,
        script: &str,
        bill: Option<&Bill<'_>>,
        is_seen_here: bool,
        content: Option<&Content<'_>>,
    ) -> Cmd {
        let charges = bill.map_or(&[][..], |bill| &bill.charges);
        let penalty = bill.and_then(|bill| bill.penalty.as_ref());
        let event = bill.and_then(|bill| bill.event);

        let mut call = redis::cmd("EVALSHA");
        call.arg(script).arg(4 + 2 * charges.len());
        call.arg(event.map_or_else(|| self.unused_key(), |event| self.key(event)));
        let content_key = content.map_or_else(|| self.unused_key(), |content| self.content_key(content));
        call.arg(&content_key).arg(format!("{content_key}:named"));
        call.arg(penalty.map_or_else(|| self.unused_key(), |penalty| self.key(penalty.address)));
        for key in charges.iter().map(|charge| self.key(charge.budget)) {
            call.arg(&key).arg(format!("{key}:repeats"));
        }

        call.arg(content.map(|content| short_hash(&[&content.event.id().0])).unwrap_or_default());
        call.arg(event.map_or(0, |_| micros(REPEAT_SECONDS)));
        call.arg(content.map_or(0, |content| micros(content.window_seconds)));
        call.arg(&penalty.map_or([0; 2], |penalty| [penalty.terms.after, micros(penalty.terms.seconds)]));
        call.arg(is_seen_here);
        let named = content.iter().flat_map(|content| content.event.named_events().take(MAX_NAMED));
        call.arg(String::from_iter(named.map(|id| short_hash(&[&id.0]))));
        for charge in charges {
            let [cost, capacity] = [charge.cost, charge.capacity].map(|nanos| (nanos / 1000).clamp(1, MAX_MICROS));
            call.arg(cost).arg(capacity).arg(charge.has_twin);
        }
        call
    }
}
