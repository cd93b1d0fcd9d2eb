//! An event's tags, read on demand from JSON whose shape is already checked.

use std::borrow::Cow;

use super::scan::{JsonString, Malformed, Scanned, Scanner};

const SHAPE: Malformed = Malformed("tags must be lists of strings");

/// Checks that a list of lists of strings comes next, and returns its JSON.
#[inline(always)]
pub(super) fn scan<'a>(scanner: &mut Scanner<'a>) -> Scanned<&'a str> {
    scanner
        .spanned(|scanner| if scanner.plain_rows() || scanner.literal("[]") { Ok(()) } else { scan_any(scanner) })
        .map(|((), json)| json)
}

#[inline(never)]
fn scan_any(scanner: &mut Scanner<'_>) -> Scanned<()> {
    scanner.array(SHAPE, |tag| tag.array(SHAPE, |field| field.string(SHAPE).map(drop)))
}

#[inline]
pub(super) fn iter(json: &str) -> impl Iterator<Item = Tag<'_>> {
    let mut scanner = Scanner::new(json);
    scanner.eat(b'[');
    std::iter::from_fn(move || {
        scanner.eat(b',');
        scanner.eat(b'[').then(|| {
            let mut field = || next_field(&mut scanner);
            let name = field();
            let value = field();
            let rest = scanner.clone();
            while next_field(&mut scanner).is_some() {}
            scanner.eat(b']');
            Tag { name, value, rest }
        })
    })
}

#[inline(always)]
fn next_field<'a>(scanner: &mut Scanner<'a>) -> Option<JsonString<'a>> {
    scanner.eat(b',');
    scanner.string(SHAPE).ok()
}

/// One tag of an [`Event`](super::Event).
#[derive(Clone, Debug)]
pub struct Tag<'a> {
    name: Option<JsonString<'a>>,
    value: Option<JsonString<'a>>,
    rest: Scanner<'a>,
}

impl<'a> Tag<'a> {
    /// The first field, or `""` for an empty tag.
    #[inline]
    pub fn name(&self) -> Cow<'a, str> {
        self.name.unwrap_or(JsonString::EMPTY).decode()
    }

    /// The second field, or `""` if there is none.
    pub fn value(&self) -> Cow<'a, str> {
        self.value.unwrap_or(JsonString::EMPTY).decode()
    }

    /// Every field, from the name on.
    pub fn fields(&self) -> impl Iterator<Item = Cow<'a, str>> + use<'a> {
        self.texts().map(JsonString::decode)
    }

    pub(super) fn texts(&self) -> impl Iterator<Item = JsonString<'a>> + use<'a> {
        let mut rest = self.rest.clone();
        self.name.into_iter().chain(self.value).chain(std::iter::from_fn(move || next_field(&mut rest)))
    }
}
