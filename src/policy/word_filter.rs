//! Rules out most text at a fraction of the cost of searching it for words.
//!
//! A search takes one step for each byte, and each step waits for the last. This only looks up pieces of the text in a
//! Bloom filter of the words' beginnings, and the lookups overlap.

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
        let mut group = Self { piece_bytes, step, bits: vec![0; (words.len() * step).next_power_of_two()] };
        for (word, at) in words.iter().flat_map(|word| (0..step).map(move |at| (word, at))) {
            let (place, bits) = group.bits_of(&word[at..]);
            group.bits[place] |= bits;
        }
        Some(group)
    }

    /// Where the piece with which `bytes` begin has its bits.
    #[inline(always)]
    fn bits_of(&self, bytes: &[u8]) -> (usize, u64) {
        let padded = || bytes.iter().rev().fold(0, |piece, byte| piece << 8 | u64::from(*byte));
        let piece = bytes.first_chunk().map_or_else(padded, |eight| u64::from_le_bytes(*eight));
        // This bit is all that tells ASCII's cases apart.
        let piece = (piece | u64::from_ne_bytes([0x20; 8])).unbounded_shl(8 * (PIECE_BYTES - self.piece_bytes) as u32);
        let product = u128::from(piece) * 0x9e37_79b9_7f4a_7c15;
        let hash = (product >> 64) as u64 ^ product as u64;
        let bits = 1 << (hash & 63) | 1 << (hash >> 6 & 63) | 1 << (hash >> 12 & 63) | 1 << (hash >> 18 & 63);
        ((hash >> 32) as usize & (self.bits.len() - 1), bits)
    }

    fn may_have_word(&self, text: &[u8]) -> bool {
        let mut rest = text;
        while rest.len() >= self.piece_bytes {
            let (place, bits) = self.bits_of(rest);
            if self.bits[place] & bits == bits {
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
