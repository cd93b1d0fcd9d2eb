//! Rules out most text at a fraction of the cost of searching it for words.
//!
//! A search takes one step for each byte, and each step waits for the last. This only looks up pieces of the text among
//! the words' beginnings, and the lookups overlap.

use foldhash::HashSet;

/// Shorter pieces are in nearly every text, so a list with a shorter word gets no filter.
const MIN_BYTES: usize = 4;
const PIECE_BYTES: usize = 8;

#[derive(Debug)]
pub struct WordFilter(Vec<Group>);

/// Short words are apart from long ones, whose pieces would otherwise be as short.
#[derive(Debug)]
struct Group {
    piece_bytes: usize,
    /// Wherever a word stands, one of its first `step` pieces begins at a multiple of this.
    step: usize,
    pieces: HashSet<u64>,
    /// A Bloom filter of the pieces, which spares nearly every lookup there.
    bits: Vec<u64>,
}

impl WordFilter {
    pub fn new(words: &[String]) -> Option<Self> {
        let (long, short) = words.iter().map(String::as_bytes).partition(|word| word.len() >= PIECE_BYTES);
        let groups = Vec::from_iter([long, short].into_iter().filter_map(Group::new));
        groups.iter().all(|group| group.piece_bytes >= MIN_BYTES).then_some(Self(groups))
    }

    /// False only if the text has none of the words, whatever the case of its ASCII letters.
    pub fn may_have_word(&self, text: &str) -> bool {
        self.0.iter().any(|group| group.may_have_word(text.as_bytes()))
    }
}

impl Group {
    fn new(words: Vec<&[u8]>) -> Option<Self> {
        let shortest = words.iter().map(|word| word.len()).min()?;
        let piece_bytes = shortest.min(PIECE_BYTES);
        let step = (shortest - piece_bytes + 1).min(PIECE_BYTES);
        let bits = vec![0; (words.len() * step).next_power_of_two()];
        let mut group = Self { piece_bytes, step, pieces: HashSet::default(), bits };
        for (word, at) in words.iter().flat_map(|word| (0..step).map(move |at| (word, at))) {
            let piece = group.piece(&word[at..]);
            let (place, [one, other]) = group.bits_of(piece);
            group.bits[place] |= 1 << one | 1 << other;
            group.pieces.insert(piece);
        }
        Some(group)
    }

    /// The piece with which `bytes` begin.
    #[inline(always)]
    fn piece(&self, bytes: &[u8]) -> u64 {
        let padded = || bytes.iter().rev().fold(0, |piece, byte| piece << 8 | u64::from(*byte));
        let piece = bytes.first_chunk().map_or_else(padded, |eight| u64::from_le_bytes(*eight));
        // This bit is all that tells ASCII's cases apart.
        (piece | u64::from_ne_bytes([0x20; 8])) & u64::MAX >> (8 * (PIECE_BYTES - self.piece_bytes))
    }

    #[inline(always)]
    fn bits_of(&self, piece: u64) -> (usize, [u64; 2]) {
        let hash = (piece ^ piece >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((hash >> 32) as usize & (self.bits.len() - 1), [hash >> 58, hash >> 52 & 63])
    }

    fn may_have_word(&self, text: &[u8]) -> bool {
        let mut rest = text;
        while rest.len() >= self.piece_bytes {
            let piece = self.piece(rest);
            let (place, [one, other]) = self.bits_of(piece);
            if self.bits[place] >> one & self.bits[place] >> other & 1 == 1 && self.pieces.contains(&piece) {
                return true;
            }
            rest = rest.get(self.step..).unwrap_or_default();
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn it_rules_out_text_that_has_no_word() {
        let filter = WordFilter::new(&["airdrop", "free bitcoin"].map(String::from)).unwrap();
        assert!(!filter.may_have_word("good morning, and some fresh air to all"));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn it_never_rules_out_text_that_has_one(
            words in prop::collection::vec("[a-cé]{4,20}", 1..4), before in "[a-c]{0,12}", after in "[a-c]{0,9}",
        ) {
            let filter = WordFilter::new(&words).unwrap();
            for word in &words {
                let text = [&before, &word.to_ascii_uppercase(), &after].map(String::as_str).concat();
                prop_assert!(filter.may_have_word(&text));
            }
        }
    }
}
