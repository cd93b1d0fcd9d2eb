//! `deny_like`: samples of spam, with which texts are compared.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Serialize, Serializer};
use serde_json::Value;

use super::field::Field;
use super::reader::{Node, Reader};
use crate::content::{MIN_LETTERS, Sketch};
use crate::limits;

#[derive(Clone, Debug)]
pub struct Samples {
    texts: Arc<BTreeSet<String>>,
    sketches: Arc<[Sketch]>,
}

impl Samples {
    pub(super) fn new(texts: BTreeSet<String>) -> Option<Self> {
        let sketches = texts.iter().map(|text| Sketch::of(text)).collect::<Option<_>>()?;
        Some(Self { texts: Arc::new(texts), sketches })
    }

    pub(super) fn entries(&self) -> &BTreeSet<String> {
        &self.texts
    }

    pub fn has_one_like(&self, text: &Sketch) -> bool {
        self.sketches.iter().any(|sample| sample.is_like(text))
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
                format!("a sample needs {MIN_LETTERS} letters beside its links and mentions; put a shorter text in deny_words")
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
