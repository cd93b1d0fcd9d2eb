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
