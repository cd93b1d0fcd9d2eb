//! `deny_like`: samples of spam, with which texts are compared.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

use super::field::Field;
use super::reader::{Node, Reader};
use crate::content::{MIN_LETTERS, Sketch, Texts};
use crate::event::fingerprint;
use crate::limits;
use crate::util::text::is_deceptive;

/// The most of a note that becomes a sample. That is like the whole of a note three times as long.
const SAMPLE_BYTES: usize = 4096;

/// A short name for a sample, so that nobody has to type or store its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct SampleId(u64);

impl SampleId {
    pub fn of(text: &str) -> Self {
        Self(fingerprint(text))
    }
}

impl fmt::Display for SampleId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:016x}", self.0)
    }
}

impl FromStr for SampleId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let id = u64::from_str_radix(text, 16).ok().filter(|_| text.len() == 16);
        id.map(Self).ok_or("a text's id is 16 hex digits")
    }
}

impl From<SampleId> for String {
    fn from(id: SampleId) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for SampleId {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

#[derive(Clone, Debug)]
pub struct Samples {
    texts: Arc<BTreeSet<String>>,
    sketches: Arc<[Sketch]>,
}

impl Samples {
    /// A note's text as a sample: on one line, and not too long.
    pub fn form_of(text: &str) -> String {
        let text = &text[..text.floor_char_boundary(SAMPLE_BYTES)];
        Vec::from_iter(text.split_whitespace()).join(" ").replace(is_deceptive, "")
    }

    /// `None` if one of them is too short.
    pub fn new(texts: BTreeSet<String>) -> Option<Self> {
        let sketches = texts.iter().map(|text| Sketch::of(text)).collect::<Option<_>>()?;
        Some(Self { texts: Arc::new(texts), sketches })
    }

    pub fn entries(&self) -> &BTreeSet<String> {
        &self.texts
    }

    /// The first sample that one of the texts is much like.
    pub fn catching(&self, texts: &Texts<'_>) -> Option<&String> {
        let is_like = |sample: &Sketch| texts.sketches().iter().any(|text| sample.is_like(text));
        self.texts.iter().nth(self.sketches.iter().position(is_like)?)
    }
}

impl PartialEq for Samples {
    fn eq(&self, other: &Self) -> bool {
        self.texts == other.texts
    }
}

impl Field for Samples {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let texts: BTreeSet<String> = reader.list(node, |node, reader| {
            let text = Some(String::read(node, reader)?).filter(|text| Sketch::of(text).is_some());
            let too_short = || {
                format!("a sample needs {MIN_LETTERS} letters beside its links and mentions; put a shorter text in deny_passages")
            };
            reader.accept(node, text.ok_or_else(too_short))
        })?;
        reader.samples += texts.len();
        let samples = (reader.samples <= limits::SAMPLES).then(|| Self::new(texts)).flatten();
        reader.accept(node, samples.ok_or(format!("a policy may have {} samples in all", limits::SAMPLES)))
    }

    fn schema() -> Value {
        BTreeSet::<String>::schema()
    }

    fn is_off(&self) -> bool {
        self.texts.is_empty()
    }
}

impl Serialize for Samples {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.texts.serialize(serializer)
    }
}
