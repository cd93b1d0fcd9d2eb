//! A summary of a text, of fixed size, from which to tell how much two texts share (one-permutation MinHash).
//!
//! Each run of five letters is hashed into one of 64 bins, and each bin keeps its smallest hash. Two texts agree in
//! about as large a share of their bins as they do of their runs. The hash is fixed, so every machine decides alike.

use super::letters::letters;

/// A shorter text is like no other, since many people send the same greeting.
pub const MIN_LETTERS: usize = 25;
/// How many keys a sketch is filed under.
pub const BANDS: usize = 8;

const RUN: usize = 5;
const BINS: usize = 64;
const EMPTY: u8 = 0;
/// The share of the shorter text's runs that the longer must have too. So padding a text does not hide it.
const SHARED_PERCENT: u64 = 65;
/// The share of all their runs. So a long text is not like each short one that it quotes.
const AGREEING_PERCENT: u64 = 30;

#[derive(Clone, Copy, Debug)]
pub struct Sketch {
    /// A byte of each bin's smallest hash.
    bins: [u8; BINS],
    runs: u32,
}

impl Sketch {
    /// `None` if the text is too short to be compared.
    pub fn of(text: &str) -> Option<Self> {
        Self::with_bands(text).map(|(sketch, _)| sketch)
    }

    /// Also keys to file it under. Two texts that are alike most likely have one of those in common.
    pub fn with_bands(text: &str) -> Option<(Self, [u64; BANDS])> {
        if text.len() < MIN_LETTERS {
            return None;
        }
        Self::of_letters(&letters(text))
    }

    pub fn of_letters(letters: &[u8]) -> Option<(Self, [u64; BANDS])> {
        let count = letters.len();
        if count < MIN_LETTERS {
            return None;
        }
        let mut smallest = [u32::MAX; BINS];
        let mut add = |run: u64| {
            let hash = mix(run << (8 * (8 - RUN)));
            let bin = &mut smallest[(hash >> 58) as usize];
            *bin = (*bin).min((hash >> 26) as u32);
        };
        // Each run is read as eight bytes, of which the last three are shifted out.
        for bytes in letters.array_windows() {
            add(u64::from_le_bytes(*bytes));
        }
        for skipped in 1..=8 - RUN {
            add(u64::from_le_bytes(*letters.last_chunk()?) >> (8 * skipped));
        }
        let mut bins = [EMPTY; BINS];
        for (bin, hash) in bins.iter_mut().zip(&smallest) {
            *bin = if *hash == u32::MAX { EMPTY } else { (*hash as u8).max(1) };
        }
        // A short text leaves most bins empty, so a band takes the smallest hash of four bins, twice.
        let bands = std::array::from_fn(|band| {
            let least = |start: usize| smallest[start..start + 4].iter().copied().fold(u32::MAX, u32::min);
            u64::from(least(8 * band)) << 32 | u64::from(least(8 * band + 4))
        });
        Some((Self { bins, runs: u32::try_from(count - RUN + 1).unwrap_or(u32::MAX) }, bands))
    }

    pub fn is_like(&self, other: &Self) -> bool {
        let mut used = 0u8;
        let mut agreeing = 0u8;
        for (ours, theirs) in self.bins.iter().zip(&other.bins) {
            used += u8::from(ours | theirs != EMPTY);
            agreeing += u8::from(ours == theirs) & u8::from(*ours != EMPTY);
        }
        let [used, agreeing] = [used, agreeing].map(u64::from);
        // What they share is `agreeing / (used + agreeing)` of the runs of both.
        let both = u64::from(self.runs) + u64::from(other.runs);
        let shorter = u64::from(self.runs.min(other.runs));
        agreeing > 0
            && 100 * agreeing >= AGREEING_PERCENT * used
            && 100 * agreeing * both >= SHARED_PERCENT * shorter * (used + agreeing)
    }
}

#[inline]
fn mix(run: u64) -> u64 {
    (run ^ run >> 24).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn are_alike(one: &str, other: &str) -> bool {
        Sketch::of(one).zip(Sketch::of(other)).is_some_and(|(one, other)| one.is_like(&other))
    }

    #[test]
    fn a_few_changed_words_or_some_padding_do_not_hide_a_text() {
        let offer = "Claim your free tokens now, before the doors close at midnight and the price goes up for everyone";
        let chinese = "每天免费领取比特币，加入我们的电报群就可以马上提现，名额有限先到先得";
        for (one, other) in [
            (offer, offer.replace("tokens", "coins").replace("midnight", "noon")),
            (offer, format!("lovely weather in the mountains this week {offer} 8f3a9c")),
            (chinese, chinese.replace("每天", "天天").replace("马上", "立刻") + "哈哈"),
        ] {
            assert!(are_alike(one, &other), "{other}");
        }
    }

    #[test]
    fn greetings_and_different_texts_are_not_alike() {
        for (one, other) in [
            ("Good morning, everyone! ☀️☀️☀️", "Good morning, everyone! ☀️☀️☀️"),
            ("大家早上好，周末愉快", "大家早上好，周末愉快"),
            ("look https://pictures.example/albums/2026/one.jpg", "look https://pictures.example/albums/2026/two.jpg"),
            (
                "I think that the best part of the trip was the food",
                "I think that the best way to learn is to build things",
            ),
        ] {
            assert!(!are_alike(one, other), "{other}");
        }
    }

    #[test]
    fn long_texts_are_told_apart_too() {
        let mut random = fastrand::Rng::with_seed(1);
        let [one, other] = [(); 2].map(|()| String::from_iter((0..100_000).map(|_| random.lowercase())));
        assert!(!are_alike(&one, &other) && are_alike(&one, &one[9_000..]));
    }
}
