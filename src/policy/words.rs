//! Words that are looked for all at once, in any case.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use aho_corasick::{AhoCorasick, AhoCorasickKind};
use serde::{Serialize, Serializer};
use serde_json::Value;

use super::field::Field;
use super::lookalikes::skeleton;
use super::reader::{Node, Reader};
use super::word_filter::WordFilter;
use crate::limits;

/// A policy's words up to this size get the faster finder, which takes up to 500 bytes for each of theirs.
const FAST_BYTES: usize = 20 * 1024;

/// The only other letters whose lower case has an ASCII letter: the kelvin sign, and I with a dot.
const FOLDED_TO_ASCII: [&str; 2] = ["\u{212a}", "\u{130}"];

#[derive(Clone, Debug)]
pub struct Words {
    words: Arc<BTreeSet<String>>,
    is_ascii: bool,
    filter: Option<Arc<WordFilter>>,
    finder: AhoCorasick,
    /// Built for the policies that ask for it.
    skeleton_finder: Arc<OnceLock<Option<AhoCorasick>>>,
}

/// Lower case, letter by letter: `str::to_lowercase` spells a sigma by its place in the word.
pub fn fold(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    let mut copied = 0;
    // Most text that is not ASCII is ASCII but for an emoji or two, or is in a script that has no case.
    let has_case = |letter: &char| !matches!(letter, '\u{2d00}'..'\u{a640}' | '\u{ac00}'..'\u{ff21}' | '\u{1f000}'..);
    let starts = (0..).zip(text.bytes()).filter(|(_, byte)| *byte >= 0xc0).map(|(at, _)| at);
    for at in starts.take(if text.is_ascii() { 0 } else { usize::MAX }) {
        if let Some(letter) = text[at..].chars().next().filter(has_case) {
            folded.push_str(&text[copied..at]);
            folded.extend(letter.to_lowercase().map(|letter| if letter == 'ς' { 'σ' } else { letter }));
            copied = at + letter.len_utf8();
        }
    }
    folded.push_str(&text[copied..]);
    folded.make_ascii_lowercase();
    folded
}

impl Words {
    pub(super) fn new(words: BTreeSet<String>) -> Option<Self> {
        Self::with_finder(words, None)
    }

    fn with_finder(words: BTreeSet<String>, kind: Option<AhoCorasickKind>) -> Option<Self> {
        let folded = Vec::from_iter(words.iter().map(|word| fold(word)));
        let finder = AhoCorasick::builder().kind(kind).build(&folded).ok()?;
        Some(Self {
            is_ascii: folded.iter().all(|word| word.is_ascii()),
            filter: WordFilter::new(&folded).map(Arc::new),
            finder,
            words: Arc::new(words),
            skeleton_finder: Arc::default(),
        })
    }

    /// `folded` gives `text` after [`fold`], and is only called if it is needed.
    pub fn occur_in<'t>(&self, text: &'t str, folded: impl Fn() -> &'t str) -> bool {
        let has = |letter: &str| {
            memchr::memchr_iter(letter.as_bytes()[0], text.as_bytes()).any(|at| text[at..].starts_with(letter))
        };
        let needs_folding = !text.is_ascii() && (!self.is_ascii || FOLDED_TO_ASCII.into_iter().any(has));
        self.filter.as_ref().is_none_or(|filter| filter.may_have_word(if needs_folding { folded() } else { text }))
            && self.finder.is_match(folded())
    }

    /// The first word in a text that has been through [`fold`].
    pub fn first_in(&self, folded: &str) -> Option<&String> {
        self.words.iter().nth(self.finder.find(folded)?.pattern().as_usize())
    }

    /// The same, in a text that has been through [`skeletons`](super::skeletons).
    pub fn first_disguised_in(&self, shape: &str) -> Option<&String> {
        let found = &shape[self.skeleton_finder()?.find(shape)?.range()];
        self.words.iter().find(|word| skeleton(&fold(word)) == found)
    }

    /// Finds the words in text that has been through [`skeletons`](super::skeletons).
    pub fn skeleton_finder(&self) -> Option<AhoCorasick> {
        let skeletons = self.words.iter().map(|word| skeleton(&fold(word))).filter(|word| !word.trim().is_empty());
        self.skeleton_finder.get_or_init(|| AhoCorasick::new(skeletons).ok()).clone()
    }

    pub(super) fn entries(&self) -> &BTreeSet<String> {
        &self.words
    }
}

impl PartialEq for Words {
    fn eq(&self, other: &Self) -> bool {
        self.words == other.words
    }
}

impl Field for Words {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let words: BTreeSet<String> = reader.list(node, |node, reader| {
            let word = Some(String::read(node, reader)?).filter(|word| !word.trim().is_empty());
            reader.accept(node, word.ok_or("a blank word would refuse nearly everything"))
        })?;
        reader.word_bytes += words.iter().map(String::len).sum::<usize>();
        let kind = (reader.word_bytes <= FAST_BYTES).then_some(AhoCorasickKind::DFA);
        let words = (reader.word_bytes <= limits::WORD_BYTES).then(|| Self::with_finder(words, kind)).flatten();
        reader.accept(node, words.ok_or(format!("a policy's words may have {} bytes in all", limits::WORD_BYTES)))
    }

    fn schema() -> Value {
        BTreeSet::<String>::schema()
    }

    fn is_off(&self) -> bool {
        self.words.is_empty()
    }
}

impl Serialize for Words {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.words.serialize(serializer)
    }
}

#[test]
fn every_letter_folds_to_its_lower_case() {
    for letter in ('\0'..'\u{20000}').filter(|letter| *letter != 'ς') {
        assert_eq!(fold(&format!("A{letter}ς")), format!("a{}σ", letter.to_lowercase()));
        let gives_ascii = !letter.is_ascii() && letter.to_lowercase().any(|lower| lower.is_ascii());
        assert_eq!(gives_ascii, FOLDED_TO_ASCII.contains(&letter.to_string().as_str()));
    }
}

#[test]
fn a_word_is_found_in_any_case_with_or_without_the_filter() {
    for (word, text) in [("token", "a TO\u{212a}EN é"), ("токен", "a ТОКЕН"), ("airdrop", "🙂 AirDrop"), ("gm", "GM")]
    {
        let words = Words::new([word.to_owned()].into()).unwrap();
        let folded = fold(text);
        assert!(words.occur_in(text, || &folded) && !words.occur_in("other", || "other"), "{word}");
    }
}
