//! Sizes and durations, as a form shows them and as people type them. A bare number is in bytes or seconds.

use std::time::Duration;

use super::words::number;
use crate::util::clock::DAY;
use crate::util::format;

const SIZES: [(u64, &str); 6] =
    [(1 << 30, "GiB"), (1_000_000_000, "GB"), (1 << 20, "MiB"), (1_000_000, "MB"), (1 << 10, "KiB"), (1000, "kB")];

#[derive(Clone, Copy)]
pub enum Unit {
    Bytes,
    Seconds,
    /// A plain count of these, such as bits.
    Of(&'static str),
}

impl Unit {
    /// Exact, so that reading it gives the same amount.
    pub fn show(self, amount: u64) -> String {
        match self {
            Self::Bytes => match SIZES.into_iter().find(|(size, _)| amount > 0 && amount.is_multiple_of(*size)) {
                Some((size, name)) => format!("{} {name}", amount / size),
                None => format::count(amount, "byte"),
            },
            Self::Seconds => format::duration(Duration::from_secs(amount)),
            Self::Of(name) => format!("{} {name}", number(amount)),
        }
    }

    pub fn read(self, typed: &str) -> Result<u64, &'static str> {
        let typed = typed.to_lowercase();
        let (amount, problem) = match self {
            Self::Bytes => {
                let size = typed.trim_end_matches("ytes").trim_end_matches("yte").parse::<bytesize::ByteSize>();
                (size.ok().map(|size| size.as_u64()), "This must be a size, such as 64 KiB or 2 MB, or empty.")
            }
            Self::Seconds => {
                // A month of 30.44 days would come back as millions of seconds.
                let step = if typed.contains("month") || typed.contains("year") { DAY } else { 1 };
                let time = humantime::parse_duration(&typed);
                (
                    time.ok().map(|time| time.as_secs() / step * step),
                    "This must be a time, such as 15 minutes or 30 days, or empty.",
                )
            }
            Self::Of(_) => (None, "This must be a whole number above 0, or empty."),
        };
        typed.parse().ok().or(amount).filter(|amount| *amount > 0).ok_or(problem)
    }
}

#[test]
fn what_is_shown_reads_as_the_same_amount() {
    assert_eq!(
        [65_536, 2_000_000, 1, 1234].map(|size| Unit::Bytes.show(size)),
        ["64 KiB", "2 MB", "1 byte", "1234 bytes"]
    );
    assert_eq!([900, 86_400, 61].map(|time| Unit::Seconds.show(time)), ["15 minutes", "1 day", "61 seconds"]);
    assert_eq!(["1 month", "1 Year"].map(|typed| Unit::Seconds.read(typed)), [Ok(30 * DAY), Ok(365 * DAY)]);
    for unit in [Unit::Bytes, Unit::Seconds] {
        for amount in [1, 61, 900, 1234, 65_536, 86_400, 2_000_000, 3 << 30] {
            assert_eq!([unit.read(&unit.show(amount)), unit.read(&amount.to_string())], [Ok(amount); 2]);
        }
        assert!(["0", "-5", "soon", "5 apples"].iter().all(|typed| unit.read(typed).is_err()));
    }
}
