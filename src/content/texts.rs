//! The texts of one event, in each form that a block may need.

use std::borrow::Cow;
use std::cell::OnceCell;

use super::links::Link;
use super::{Sketch, letters, links};

/// It stands between the texts of one event, where they are shown on one line.
pub const BETWEEN_TEXTS: &str = " | ";

/// Each form is made once at most.
pub struct Texts<'a> {
    texts: Vec<Cow<'a, str>>,
    letters: OnceCell<Vec<Vec<u8>>>,
    sketches: OnceCell<Vec<Sketch>>,
}

impl<'a> Texts<'a> {
    pub fn new(texts: Vec<Cow<'a, str>>) -> Self {
        Self { texts, letters: OnceCell::new(), sketches: OnceCell::new() }
    }

    pub fn links(&self) -> impl Iterator<Item = Link<'_>> {
        self.texts.iter().flat_map(|text| links(text))
    }

    pub fn letters(&self) -> &[Vec<u8>] {
        self.letters.get_or_init(|| self.texts.iter().map(|text| letters(text)).collect())
    }

    /// Of those that are long enough to have one.
    pub fn sketches(&self) -> &[Sketch] {
        let sketch = |letters: &Vec<u8>| Some(Sketch::of_letters(letters)?.0);
        self.sketches.get_or_init(|| self.letters().iter().filter_map(sketch).collect())
    }
}
