//! Words that are looked for all at once, in any case.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use aho_corasick::AhoCorasick;
use serde::{Serialize, Serializer};
use serde_json::Value;

use super::field::Field;
use super::lookalikes::skeleton;
use super::reader::{Node, Reader};
use crate::limits;

#[derive(Clone, Debug)]
pub struct Words {
    words: Arc<BTreeSet<String>>,
    finder: AhoCorasick,
    /// Built for the policies that ask for it.
    skeleton_finder: Arc<OnceLock<Option<AhoCorasick>>>,
}

/// Lower case, letter by letter: `str::to_lowercase` spells a sigma by its place in the word.
pub fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    text.chars().flat_map(char::to_lowercase).map(|letter| if letter == 'ς' { 'σ' } else { letter }).collect()
}

impl Words {
    fn new(words: BTreeSet<String>) -> Option<Self> {
        let finder = AhoCorasick::new(words.iter().map(|word| fold(word))).ok()?;
        Some(Self { finder, words: Arc::new(words), skeleton_finder: Arc::default() })
    }

    /// `folded` is text that has been through [`fold`].
    pub fn occur_in(&self, folded: &str) -> bool {
        self.finder.is_match(folded)
    }

    /// Finds the words in text that has been through [`skeletons`](super::skeletons).
    pub fn skeleton_finder(&self) -> Option<AhoCorasick> {
        let skeletons = self.words.iter().map(|word| skeleton(&fold(word))).filter(|word| !word.trim().is_empty());
        self.skeleton_finder.get_or_init(|| AhoCorasick::new(skeletons).ok()).clone()
    }

    /// The words that `other` lacks, if there are any.
    pub fn without(&self, other: Option<&Self>) -> Option<Self> {
        other
            .map_or_else(|| Some(self.clone()), |other| Self::new(&*self.words - &*other.words))
            .filter(|words| !words.is_off())
    }

    pub fn union(&self, other: &Self) -> Option<Self> {
        Self::new(&*self.words | &*other.words)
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
        let words = (reader.word_bytes <= limits::WORD_BYTES).then(|| Self::new(words)).flatten();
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
