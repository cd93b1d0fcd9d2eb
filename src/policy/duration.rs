//! ISO 8601 durations such as `P7D` and `PT1H30M`.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::field::Field;
use super::reader::{Node, Reader};

use crate::util::clock::DAY;

const DATE_UNITS: &[(char, u64)] = &[('Y', 365 * DAY), ('M', 30 * DAY), ('W', 7 * DAY), ('D', DAY)];
const TIME_UNITS: &[(char, u64)] = &[('H', 3600), ('M', 60), ('S', 1)];

/// A duration, or `""` for none. One of no length is no limit.
#[derive(Clone, Debug)]
pub struct IsoDuration {
    text: String,
    pub seconds: Option<u64>,
}

impl IsoDuration {
    pub fn of_seconds(seconds: u64) -> Self {
        let text = if seconds.is_multiple_of(DAY) { format!("P{}D", seconds / DAY) } else { format!("PT{seconds}S") };
        Self { text, seconds: Some(seconds) }
    }

    pub fn parse(typed: &str) -> Option<Self> {
        let text = typed.trim().to_ascii_uppercase();
        let seconds = if text.is_empty() { None } else { Some(seconds(&text)?) };
        Some(Self { text, seconds })
    }
}

fn seconds(text: &str) -> Option<u64> {
    let body = text.strip_prefix('P').filter(|body| !body.is_empty() && !body.ends_with('T'))?;
    let (date, time) = body.split_once('T').unwrap_or((body, ""));
    sum(date, DATE_UNITS)?.checked_add(sum(time, TIME_UNITS)?)
}

/// Adds up amounts whose units each appear at most once, and in order.
fn sum(mut rest: &str, units: &[(char, u64)]) -> Option<u64> {
    let mut total = 0u64;
    for &(letter, unit) in units {
        if let Some((amount, after)) = rest.split_once(letter) {
            total = total.checked_add(scale(amount, unit)?)?;
            rest = after;
        }
    }
    rest.is_empty().then_some(total)
}

/// A decimal `amount` of `unit`, rounded down to a second.
fn scale(amount: &str, unit: u64) -> Option<u64> {
    let (whole, fraction) = amount.split_once('.').unwrap_or((amount, "0"));
    let number = |digits: &str| digits.bytes().all(|byte| byte.is_ascii_digit()).then(|| digits.parse::<u64>().ok())?;
    let tenths = 10u64.checked_pow(fraction.len().try_into().ok()?)?;
    number(whole)?.checked_mul(unit)?.checked_add(number(fraction)?.checked_mul(unit)? / tenths)
}

impl PartialEq for IsoDuration {
    fn eq(&self, other: &Self) -> bool {
        self.seconds == other.seconds
    }
}

impl Field for IsoDuration {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        const EXPECTED: &str = "an ISO 8601 duration such as \"P7D\" or \"PT12H\"";
        Self::parse(reader.string(node, EXPECTED)?).or_else(|| reader.mismatch(node, EXPECTED))
    }

    fn schema() -> Value {
        json!({"type": "string", "pattern": "^([Pp][0-9.YMWDTHSymwdths]+)?$"})
    }

    fn is_off(&self) -> bool {
        self.seconds.is_none_or(|seconds| seconds == 0)
    }
}

impl Serialize for IsoDuration {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_have_their_length() {
        let lengths = [
            ("P1Y", 365 * DAY),
            ("P1M", 30 * DAY),
            ("PT1M", 60),
            ("P2W", 14 * DAY),
            (" p7d ", 7 * DAY),
            ("P1DT2H30M", DAY + 9000),
            ("PT1.5H", 5400),
            ("P0D", 0),
        ];
        for (text, length) in lengths {
            assert_eq!(IsoDuration::parse(text).unwrap().seconds, Some(length), "{text}");
        }
    }

    #[test]
    fn anything_else_is_refused() {
        let overflowing = ["P999999999999Y", "PT18446744073709551615S1M", "P1DT18446744073709551615S"];
        let malformed =
            ["7 days", "P", "PT", "P1DT", "P7", "PD", "P1H", "P1D1Y", "P1D1D", "P-1D", "P+1D", "P.5D", "P1.D", "P1 D"];
        for text in malformed.into_iter().chain(overflowing) {
            assert!(IsoDuration::parse(text).is_none(), "{text}");
        }
    }
}
