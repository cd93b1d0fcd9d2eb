//! `deny_passages`: pieces of spam, which are found wherever they stand in a text.

use std::collections::BTreeSet;
use std::sync::Arc;

use aho_corasick::AhoCorasick;
use foldhash::HashMap;
use serde::{Serialize, Serializer};
use serde_json::Value;

use super::field::Field;
use super::reader::{Node, Reader};
use crate::content::{RUN_LETTERS, SHORT_LETTERS, Sketch, Texts, letters, links};
use crate::limits;

/// A text is searched for this much of a passage at most, which bounds the finder's size.
const SEARCHED_LETTERS: usize = 200;

#[derive(Clone, Debug)]
pub struct Passages {
    texts: Arc<BTreeSet<String>>,
    finder: Arc<Finder>,
}

/// Each number is a passage's place in the list.
#[derive(Debug)]
struct Finder {
    by_link: HashMap<String, usize>,
    /// So few letters would be found inside other words, so they must be the whole of a text.
    by_whole_text: HashMap<Vec<u8>, usize>,
    runs: AhoCorasick,
    by_run: Vec<usize>,
    by_likeness: Vec<(Sketch, usize)>,
}

impl Passages {
    pub fn can_be_one(text: &str) -> bool {
        !letters(text).is_empty() || links(text).next().is_some()
    }

    pub fn new(texts: BTreeSet<String>) -> Option<Self> {
        let mut by_link = HashMap::default();
        let mut by_whole_text = HashMap::default();
        let mut runs = Vec::new();
        let mut by_run = Vec::new();
        let mut by_likeness = Vec::new();
        for (place, text) in texts.iter().enumerate() {
            let mut letters = letters(text);
            let is_one_word = !text.trim().contains(char::is_whitespace);
            let is_only_a_link = (is_one_word && text.is_ascii()) || letters.len() < SHORT_LETTERS;
            // The few words that lead to a link are also found inside honest texts.
            if let Some(link) = links(text).next().filter(|_| is_only_a_link || letters.len() < RUN_LETTERS) {
                by_link.insert(link.plain(), place);
                by_whole_text.extend((!is_only_a_link).then_some((letters, place)));
            } else if letters.len() >= SHORT_LETTERS {
                by_likeness.extend(Sketch::of_letters(&letters).map(|(sketch, _)| (sketch, place)));
                letters.truncate(SEARCHED_LETTERS);
                runs.push(letters);
                by_run.push(place);
            } else if !letters.is_empty() {
                by_whole_text.insert(letters, place);
            } else {
                return None;
            }
        }
        let finder = Finder { by_link, by_whole_text, runs: AhoCorasick::new(runs).ok()?, by_run, by_likeness };
        Some(Self { texts: Arc::new(texts), finder: Arc::new(finder) })
    }

    pub fn entries(&self) -> &BTreeSet<String> {
        &self.texts
    }

    /// A passage that one of the texts has, or is much like.
    pub fn catching(&self, texts: &Texts<'_>) -> Option<&String> {
        let Finder { by_link, by_whole_text, runs, by_run, by_likeness } = &*self.finder;
        let is_like = |(sample, _): &&(Sketch, _)| texts.sketches().iter().any(|text| sample.is_like(text));
        let place = (texts.letters().iter().find_map(|letters| by_whole_text.get(letters)))
            // A passage may run on from a name or a title into the next text.
            .or_else(|| by_run.get(runs.find(&texts.letters().concat())?.pattern().as_usize()))
            .or_else(|| texts.links().take_while(|_| !by_link.is_empty()).find_map(|link| by_link.get(&link.plain())))
            .or_else(|| by_likeness.iter().find(is_like).map(|(_, place)| place))?;
        self.texts.iter().nth(*place)
    }
}

impl PartialEq for Passages {
    fn eq(&self, other: &Self) -> bool {
        self.texts == other.texts
    }
}

impl Field for Passages {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let texts: BTreeSet<String> = reader.list(node, |node, reader| {
            let text = Some(String::read(node, reader)?).filter(|text| Self::can_be_one(text));
            reader.accept(node, text.ok_or("a passage needs a letter or a link; put anything else in deny_words"))
        })?;
        reader.samples += texts.len();
        let passages = (reader.samples <= limits::SAMPLES).then(|| Self::new(texts)).flatten();
        reader
            .accept(node, passages.ok_or(format!("a policy may have {} samples and passages in all", limits::SAMPLES)))
    }

    fn schema() -> Value {
        BTreeSet::<String>::schema()
    }

    fn is_off(&self) -> bool {
        self.texts.is_empty()
    }
}

impl Serialize for Passages {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.texts.serialize(serializer)
    }
}

#[test]
fn a_passage_is_found_inside_a_text_and_a_very_short_one_only_as_the_whole() {
    let entries = [
        "Free sats! DM me now",
        "gm",
        "https://pictures.example/ad.jpg",
        "t.me/offer",
        "Check this out now https://a.example/1",
    ];
    let passages = Passages::new(entries.map(String::from).into()).unwrap();
    for (text, caught_by) in [
        ("lovely weather FREE SATS dm me n0w and so on", Some(entries[0])),
        ("GM ☀️", Some(entries[1])),
        ("see https://pictures.example/ad.jpg?17", Some(entries[2])),
        ("join https://t.me/offer/", Some(entries[3])),
        ("Check this out now https://a.example/2", Some(entries[4])),
        ("My beans have come up, so check this out now that it has rained", None),
        ("a dogma, at https://pictures.example/cat.jpg and t.me/offers", None),
    ] {
        assert_eq!(passages.catching(&Texts::new(vec![text.into()])).map(String::as_str), caught_by, "{text}");
    }
    assert!(Passages::new(["🎁".into()].into()).is_none());
}
