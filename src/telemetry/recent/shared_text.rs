//! What all the texts of a group have in common. It begins as the first text, and shrinks as others join.

use memchr::memmem;

use crate::content::{BANDS, BETWEEN_TEXTS, PassageKind, RUN_LETTERS, Sketch, has_payment_code, letters, runs};

/// The most passages by which one text is found.
const PASSAGES: usize = 96;
/// A cut moves inwards by this many bytes at most, to reach the end of a word.
const WORD_BYTES: usize = 16;

/// One line of text, in the forms by which it is compared.
#[derive(Clone)]
pub struct SharedText {
    pub text: String,
    letters: Vec<u8>,
    sketch: Option<Sketch>,
    /// The hashes of its passages, each with the place of its letters.
    anchors: Vec<(u64, std::ops::Range<usize>)>,
    bands: Option<[u64; BANDS]>,
}

impl SharedText {
    pub fn of(text: &str) -> Self {
        let mut all = Vec::new();
        let mut anchors = Vec::new();
        for part in text.split(BETWEEN_TEXTS) {
            let own = letters(part);
            runs(if has_payment_code(part) { &[] } else { &own }, |passage| {
                let place = match passage.kind {
                    PassageKind::Run(start) => start as usize..start as usize + RUN_LETTERS,
                    PassageKind::ShortText => 0..own.len(),
                    PassageKind::Link | PassageKind::Site => return,
                };
                anchors.push((passage.hash, all.len() + place.start..all.len() + place.end));
            });
            all.extend(own);
        }
        // From both ends, since an advert often stands at one of them.
        if anchors.len() > PASSAGES {
            anchors.drain(PASSAGES / 2..anchors.len() - PASSAGES / 2);
        }
        let (sketch, bands) = Sketch::of_letters(&all).unzip();
        Self { text: text.into(), letters: all, sketch, anchors, bands }
    }

    pub fn has_letters(&self) -> bool {
        !self.letters.is_empty()
    }

    pub fn has_passages(&self) -> bool {
        !self.anchors.is_empty()
    }

    /// Whether it says more than a greeting does.
    pub fn is_long(&self) -> bool {
        self.sketch.is_some()
    }

    /// Texts that share a passage, or are alike, most likely have one of these in common.
    pub fn keys(&self) -> impl Iterator<Item = u64> {
        self.anchors.iter().map(|(hash, _)| *hash).chain(self.bands.into_iter().flatten())
    }

    /// Whether blocking it would catch the other text.
    pub fn catches(&self, other: &Self) -> bool {
        let is_like = self.sketch.zip(other.sketch).is_some_and(|(own, other)| own.is_like(&other));
        is_like || (self.has_passages() && memmem::find(&other.letters, &self.letters).is_some())
    }

    /// The part of it that the other text has too, around a passage of both.
    pub fn shared_with(&self, other: &Self) -> Option<Self> {
        let (own, theirs) = self.anchors.iter().find_map(|(hash, own)| {
            let (_, theirs) = other.anchors.iter().find(|(other, _)| other == hash)?;
            Some((own, theirs))
        })?;
        let are_same = |(one, other): &(&u8, &u8)| one == other;
        let before = self.letters.get(..own.start)?.iter().rev().zip(other.letters.get(..theirs.start)?.iter().rev());
        let after = self.letters.get(own.end..)?.iter().zip(other.letters.get(theirs.end..)?);
        // A short text stands alone, so what matches beside it does so by chance.
        let most = if own.len() < RUN_LETTERS { 0 } else { usize::MAX };
        let start = own.start - before.take(most).take_while(are_same).count();
        let end = own.end + after.take(most).take_while(are_same).count();
        let shared = Self::of(self.words_between(start, end));
        shared.catches(other).then_some(shared)
    }

    /// The whole words that have only letters from `start` up to `end`.
    fn words_between(&self, start: usize, end: usize) -> &str {
        let text = self.text.as_str();
        let places = Vec::from_iter((0..=text.len()).filter(|at| text.is_char_boundary(*at)));
        // A mention that is cut off is read as letters, so each cut counts from the start of its word.
        let letters_before = |at: usize| {
            let word_start = text[..at].rfind(' ').map_or(0, |space| space + 1);
            let word_end = text[at..].find(' ').map_or(text.len(), |space| at + space);
            let in_word = letters(&text[word_start..at]).len().min(letters(&text[word_start..word_end]).len());
            letters(&text[..word_start]).len() + in_word
        };
        let last_place_with = |count| places[places.partition_point(|at| letters_before(*at) <= count).max(1) - 1];
        let mut from = last_place_with(start);
        let mut to = last_place_with(end).max(from);
        let is_inside_word =
            |at: usize| text[..at].ends_with(char::is_alphanumeric) && text[at..].starts_with(char::is_alphanumeric);
        if is_inside_word(from) {
            from += text[from..to].find(' ').filter(|space| *space <= WORD_BYTES).unwrap_or(0);
        }
        if is_inside_word(to) {
            to = text[from..to]
                .rfind(' ')
                .map(|space| from + space)
                .filter(|space| to - space <= WORD_BYTES)
                .unwrap_or(to);
        }
        let words = text[from..to].trim_matches([' ', '|']);
        // The links that stand beside a text are not shared for that.
        words.rsplit_once(BETWEEN_TEXTS).filter(|(_, last)| letters(last).is_empty()).map_or(words, |(rest, _)| rest)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn shared(one: &str, other: &str) -> Option<String> {
        SharedText::of(one).shared_with(&SharedText::of(other)).map(|shared| shared.text)
    }

    #[test]
    fn two_texts_share_whole_words() {
        let offer = "Claim your free bitcoin airdrop today, limited offer for early users only!";
        let chinese = "每天免费领取比特币，加入我们的电报群就可以马上提现，名额有限";
        assert_eq!(shared(&format!("a cat {offer} those hills"), &format!("that {offer} these")).unwrap(), offer);
        assert_eq!(shared(&format!("你好{chinese}哈哈"), &format!("{chinese}谢谢")).unwrap(), chinese);
        let profile = |name: &str| format!("{name} | Free sats, DM me now | https://{name}.example/me.jpg");
        assert_eq!(shared(&profile("kim"), &profile("tim")).unwrap(), "Free sats, DM me now");
        assert_eq!(shared(offer, chinese), None);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]

        #[test]
        fn what_two_texts_share_catches_both(parts in ["([a-z]{1,9}|é|語| \\| |://|@| |npub1[a-z]{58}){0,30}"; 4]) {
            let [one, other] = [1, 2].map(|at| SharedText::of(&[&*parts[at], &parts[0], &parts[3]].concat()));
            if let Some(shared) = one.shared_with(&other) {
                prop_assert!(one.text.contains(&shared.text) && shared.catches(&other));
            }
        }
    }
}
