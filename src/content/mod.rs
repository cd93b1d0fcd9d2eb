//! Reading an event's text for signs of spam: its links, and how much it is like another.

mod letters;
mod links;
mod sketch;

pub use self::links::{hosts, site_of};
pub use self::sketch::{BANDS, MIN_LETTERS, Sketch};
