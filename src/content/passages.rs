//! The passages of a text: some runs of its letters, or the whole of a short text, and each of its links.
//!
//! Winnowing picks the run with the smallest hash in each window. So two texts that share 47 letters always share a
//! passage, whatever stands around them. The hashes are fixed, since a record holds some of them.

use super::links;
use super::links::Link;

pub const RUN_LETTERS: usize = 32;
/// A shorter text has no passage, since everyone writes such words.
pub const SHORT_LETTERS: usize = 12;
const WINDOW: usize = 16;
/// How invoices and tokens begin. Those of one wallet share long runs, which no person has written.
const PAYMENT_CODES: [&str; 2] = ["lnbc", "cashu"];
const PAYMENT_CODE_BYTES: usize = 150;
/// A longer word after a `#` is a sentence without spaces.
const HASHTAG_BYTES: usize = 30;
/// Fewer than this seldom make up a run.
const FEW_HASHTAGS: usize = 3;
const COUNTER_BYTES: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Passage {
    pub hash: u64,
    pub kind: PassageKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PassageKind {
    /// With its place among the letters.
    Run(u32),
    ShortText,
    Link,
    /// A link with no path.
    Site,
}

impl PassageKind {
    pub fn is_link(self) -> bool {
        matches!(self, Self::Link | Self::Site)
    }
}

impl Passage {
    pub fn of_link(link: &Link<'_>) -> Self {
        let mut hash = 1;
        let mut pieces = 0;
        link.for_each_piece(|_, piece| {
            hash = hash_of(hash, piece.as_bytes());
            pieces += 1;
        });
        Self { hash, kind: if pieces == 1 { PassageKind::Site } else { PassageKind::Link } }
    }
}

/// `letters` are those of the text. A passage may come more than once.
pub fn passages(text: &str, letters: &[u8], mut found: impl FnMut(Passage)) {
    links(text).for_each(|link| found(Passage::of_link(&link)));
    passages_of_words(text, letters, found);
}

/// The same, without its links.
pub fn passages_of_words(text: &str, letters: &[u8], mut found: impl FnMut(Passage)) {
    // Many honest people end their notes with the same few hashtags.
    let has_hashtags = memchr::memchr_iter(b'#', text.as_bytes()).nth(FEW_HASHTAGS - 1).is_some();
    if has_hashtags || has_payment_code(text) {
        runs(&letters_without(text, |word| is_hashtag(word) || has_payment_code(word)), &mut found);
    } else {
        runs(letters, &mut found);
    }
    // A counter makes each copy of a short text another text.
    let has_digit = |word: &str| word.bytes().any(|byte| byte.is_ascii_digit());
    let has_counter = || text.split_ascii_whitespace().any(|word| word.len() <= COUNTER_BYTES && has_digit(word));
    if (SHORT_LETTERS..RUN_LETTERS + WINDOW).contains(&letters.len()) && has_counter() {
        let rest = letters_without(text, |word| is_hashtag(word) || (word.is_ascii() && has_digit(word)));
        if rest.len() < RUN_LETTERS && rest != letters {
            runs(&rest, found);
        }
    }
}

fn letters_without(text: &str, is_left_out: impl Fn(&str) -> bool) -> Vec<u8> {
    let mut rest = String::with_capacity(text.len() + 1);
    for word in text.split_ascii_whitespace().filter(|word| !is_left_out(word)) {
        rest.push_str(word);
        rest.push(' ');
    }
    super::letters(&rest)
}

fn is_hashtag(word: &str) -> bool {
    word.starts_with('#') && word.len() <= HASHTAG_BYTES
}

pub fn has_payment_code(text: &str) -> bool {
    let is_code = |word: &str| word.len() >= PAYMENT_CODE_BYTES && PAYMENT_CODES.iter().any(|code| word.contains(code));
    // A code covers one of these pieces whole, and nearly every other piece has an early space or slash.
    let mut pieces = text.as_bytes().as_chunks::<{ PAYMENT_CODE_BYTES / 2 }>().0.iter();
    pieces.any(|piece| piece.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte)))
        && text.split_ascii_whitespace().any(|word| word.is_ascii() && is_code(word))
}

/// The passages among these letters.
pub fn runs(letters: &[u8], mut found: impl FnMut(Passage)) {
    let Some(last) = letters.len().checked_sub(RUN_LETTERS) else {
        if letters.len() >= SHORT_LETTERS {
            found(Passage { hash: hash_of(0, letters), kind: PassageKind::ShortText });
        }
        return;
    };
    let mut found_at = |start: usize| {
        let hash = hash_of(0, &letters[start..start + RUN_LETTERS]);
        found(Passage { hash, kind: PassageKind::Run(start as u32) });
    };
    // Padding often stands on one side only, so the first and the last run always count.
    found_at(0);
    let mut chosen = 0;
    for start in smallest_in_each_window(letters) {
        if start != chosen && start != last {
            found_at(start);
            chosen = start;
        }
    }
    if last > 0 {
        found_at(last);
    }
}

/// Where each of those runs begins. It takes the same few steps for each letter, whatever the text.
fn smallest_in_each_window(letters: &[u8]) -> impl Iterator<Item = usize> {
    let (first, rest) = letters.split_at(letters.len().min(RUN_LETTERS - 1));
    // Each step shifts one more bit out, so only the last 32 letters count.
    let roll = |hash: u32, letter: &u8| (hash << 1).wrapping_add(LETTER_HASHES[usize::from(*letter)]);
    let mut hash = first.iter().fold(0, roll);
    let mut smallest = vec![0.0; rest.len()];
    for (start, (letter, marked)) in rest.iter().zip(&mut smallest).enumerate() {
        hash = roll(hash, letter);
        // The low bits say where in a window a run stands. As floats, the CPU compares four at once.
        *marked = f32::from_bits(1 << 29 | hash >> 3 & !(WINDOW as u32 - 1) | (start % WINDOW) as u32);
    }
    let windows = (smallest.len() + 1).saturating_sub(WINDOW);
    for width in [1, 2, 4, 8] {
        for at in 0..smallest.len().saturating_sub(width) {
            let (own, other) = (smallest[at], smallest[at + width]);
            smallest[at] = if own < other { own } else { other };
        }
    }
    let place = |(window, hash): (usize, f32)| window + (hash.to_bits() as usize).wrapping_sub(window) % WINDOW;
    smallest.into_iter().take(windows).enumerate().map(place)
}

static LETTER_HASHES: [u32; 256] = {
    let mut table = [0; 256];
    let mut letter = 0;
    while letter < table.len() {
        table[letter] = mix(mix(letter as u64 + 1)) as u32;
        letter += 1;
    }
    table
};

const fn mix(bits: u64) -> u64 {
    let product = (bits ^ 0x243f_6a88_85a3_08d3) as u128 * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

#[inline]
fn hash_of(start: u64, bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let hash = words.iter().fold(start, |hash, word| mix(hash ^ u64::from_le_bytes(*word)));
    mix(hash ^ rest.iter().fold(1, |word, byte| word << 8 | u64::from(*byte)))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;

    use super::*;

    fn hashes(text: &str) -> HashSet<u64> {
        let mut hashes = HashSet::new();
        passages(text, &super::super::letters(text), |passage| _ = hashes.insert(passage.hash));
        hashes
    }

    #[test]
    fn a_short_text_is_one_passage_and_a_greeting_is_none() {
        for variant in ["ＦREE  sats, dm me n0w 🎁", "Free sats! DM me now 48213", "#x7 Free sats! DM me now"] {
            assert!(hashes("Free sats! DM me now").is_subset(&hashes(variant)), "{variant}");
        }
        assert_eq!([hashes("Free sats! DM me now").len(), hashes("Good morning!").len()], [1, 0]);
    }

    #[test]
    fn two_invoices_of_one_wallet_share_nothing() {
        let [one, other] = ["thanks", "for you"].map(|word| hashes(&format!("{word} lnbc10u{}", "pq9x".repeat(60))));
        assert!(one.is_disjoint(&other));
    }

    #[test]
    fn two_notes_with_the_same_hashtags_share_nothing() {
        let tags = "#bitcoin #nostr #grownostr #plebchain #zap #photography";
        let [one, other] = ["The harbour at dawn", "My first loaf"].map(|text| hashes(&format!("{text} {tags}")));
        assert!(!one.is_empty() && one.is_disjoint(&other));
    }

    #[test]
    fn a_stored_hash_keeps_its_meaning() {
        assert_eq!(Vec::from_iter(hashes("Good morning, Nostr")), [4_820_307_393_876_357_990]);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn texts_that_share_47_letters_share_a_passage(shared in "[a-h]{47}", padding in ["[a-z]{0,90}"; 4]) {
            let [one, other] = [0, 2].map(|at| format!("{}{shared}{}", padding[at], padding[at + 1]));
            prop_assert!(!hashes(&one).is_disjoint(&hashes(&other)));
            prop_assert!(hashes(&one).len() <= 4 + one.len() / 4);
        }
    }
}
