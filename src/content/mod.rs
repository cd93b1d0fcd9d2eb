//! Reading texts for signs of spam: their links, their passages, and how much one is like another.

mod letters;
mod links;
mod passages;
mod sketch;
mod texts;

pub use self::letters::letters;
pub use self::links::{hosts, links, site_of};
pub use self::passages::{
    Passage, PassageKind, RUN_LETTERS, SHORT_LETTERS, has_payment_code, passages, passages_of_words, runs,
};
pub use self::sketch::{BANDS, MIN_LETTERS, Sketch};
pub use self::texts::{BETWEEN_TEXTS, Texts};

/// How many bytes at the start are of this sort. Links and mentions are long, so it tests 16 bytes at once.
#[inline(always)]
fn run_length(bytes: &[u8], is_in_run: impl Fn(u8) -> bool) -> usize {
    let mut length = 0;
    for chunk in bytes.as_chunks::<16>().0 {
        let mut is_whole = true;
        for byte in chunk {
            is_whole &= is_in_run(*byte);
        }
        if !is_whole {
            break;
        }
        length += chunk.len();
    }
    while bytes.get(length).is_some_and(|byte| is_in_run(*byte)) {
        length += 1;
    }
    length
}
