//! Numbers, dates and paths, as people read them.

use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use super::clock;
use super::text::safe;
use crate::util::clock::{DAY, HOUR, MINUTE};

const UNITS: [(u64, &str); 3] = [(DAY, "day"), (HOUR, "hour"), (MINUTE, "minute")];

pub fn path(path: &Path) -> String {
    safe(&path.to_string_lossy()).to_string()
}

pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn bytes(bytes: u64) -> String {
    bytesize::ByteSize(bytes).to_string()
}

pub fn date(seconds: u64) -> String {
    const YEAR_9999: u64 = 253_402_300_799;
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds.min(YEAR_9999)))
        .to_string()
        .replace('T', " ")
        .replace('Z', " UTC")
}

/// The date without its time.
pub fn day(seconds: u64) -> String {
    date(seconds).chars().take_while(|letter| *letter != ' ').collect()
}

/// In the largest unit that it is a whole number of.
pub fn duration(duration: Duration) -> String {
    let seconds = duration.as_secs();
    let (length, name) = UNITS.into_iter().find(|(length, _)| seconds.is_multiple_of(*length)).unwrap_or((1, "second"));
    count(seconds / length, name)
}

pub fn age(seconds: u64) -> String {
    let elapsed = clock::now().saturating_sub(seconds);
    let unit = UNITS.into_iter().find(|(length, _)| elapsed >= *length);
    unit.map_or_else(|| "just now".into(), |(length, name)| format!("{} ago", count(elapsed / length, name)))
}
