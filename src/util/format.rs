//! Numbers, dates and paths, as people read them.

use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use super::clock;
use super::text::safe;

pub fn path(path: &Path) -> String {
    safe(&path.to_string_lossy()).to_string()
}

pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

pub fn date(seconds: u64) -> String {
    const YEAR_9999: u64 = 253_402_300_799;
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(seconds.min(YEAR_9999)))
        .to_string()
        .replace('T', " ")
        .replace('Z', " UTC")
}

pub fn age(seconds: u64) -> String {
    let elapsed = clock::now().saturating_sub(seconds);
    let unit = [(86_400, "day"), (3600, "hour"), (60, "minute")].into_iter().find(|(length, _)| elapsed >= *length);
    unit.map_or_else(|| "just now".into(), |(length, name)| format!("{} ago", count(elapsed / length, name)))
}
