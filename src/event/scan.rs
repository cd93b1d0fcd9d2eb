//! A strict JSON scanner that borrows from its input and never allocates.
//!
//! Every write passes through here, and `serde_json` alone would spend the whole latency budget.
//! Property tests and a fuzz target hold the two to the same grammar.

use std::borrow::Cow;

use wide::u8x16;

use crate::limits;

/// Why input is not a well-formed event or request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub(crate) &'static str);

pub type Scanned<T> = Result<T, Malformed>;

const SYNTAX: Malformed = Malformed("this is not valid JSON");

/// A valid JSON string, still in its quotes.
#[derive(Clone, Copy, Debug)]
pub struct JsonString<'a> {
    quoted: &'a str,
    has_escapes: bool,
}

impl<'a> JsonString<'a> {
    pub const EMPTY: Self = Self { quoted: "\"\"", has_escapes: false };

    /// The string as it was sent.
    pub fn quoted(self) -> &'a str {
        self.quoted
    }

    #[inline(always)]
    pub fn decode(self) -> Cow<'a, str> {
        self.without_escapes().map_or_else(|| Cow::Owned(self.unescape()), Cow::Borrowed)
    }

    /// `None` if it has some.
    #[inline(always)]
    pub fn without_escapes(self) -> Option<&'a str> {
        (!self.has_escapes).then(|| &self.quoted[1..self.quoted.len() - 1])
    }

    #[inline(never)]
    fn unescape(self) -> String {
        let mut text = String::with_capacity(self.quoted.len());
        let mut rest = &self.quoted[1..self.quoted.len() - 1];
        while let Some(at) = memchr::memchr(b'\\', rest.as_bytes()) {
            text.push_str(&rest[..at]);
            text.push(match rest.as_bytes().get(at + 1) {
                Some(b'n') => '\n',
                Some(&itself @ (b'"' | b'\\' | b'/')) => itself.into(),
                // The rest are rare. The scanner has checked them, so this cannot fail.
                _ => return serde_json::from_str(self.quoted).unwrap_or_default(),
            });
            rest = &rest[at + 2..];
        }
        text + rest
    }

    /// Appends the string with only the escapes that NIP-01 asks for.
    pub fn write_minified(self, out: &mut String) {
        if self.has_escapes {
            out.push_str(&serde_json::Value::from(self.decode()).to_string());
        } else {
            out.push_str(self.quoted);
        }
    }
}

#[derive(Clone, Debug)]
pub struct Scanner<'a> {
    input: &'a str,
    at: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(input: &'a str) -> Self {
        Self { input, at: 0 }
    }

    #[inline(always)]
    fn byte(&self) -> Option<u8> {
        self.input.as_bytes().get(self.at).copied()
    }

    /// The first byte of the next token.
    #[inline(always)]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            let byte = self.byte()?;
            if byte > b' ' || !matches!(byte, b' ' | b'\t' | b'\r' | b'\n') {
                return Some(byte);
            }
            self.at += 1;
        }
    }

    /// Steps over the next token if it is `token`.
    #[inline(always)]
    pub fn eat(&mut self, token: u8) -> bool {
        if self.byte() == Some(token) || self.peek() == Some(token) {
            self.at += 1;
            return true;
        }
        false
    }

    #[inline(always)]
    pub fn expect(&mut self, token: u8, otherwise: Malformed) -> Scanned<()> {
        if self.eat(token) { Ok(()) } else { Err(otherwise) }
    }

    pub fn end(&mut self) -> Scanned<()> {
        self.peek().map_or(Ok(()), |_| Err(SYNTAX))
    }

    /// Runs `read`, and also returns the input that it consumed.
    #[inline(always)]
    pub fn spanned<T>(&mut self, read: impl FnOnce(&mut Self) -> Scanned<T>) -> Scanned<(T, &'a str)> {
        self.peek();
        let start = self.at;
        let value = read(self)?;
        Ok((value, &self.input[start..self.at]))
    }

    #[inline(always)]
    pub fn string(&mut self, otherwise: Malformed) -> Scanned<JsonString<'a>> {
        self.expect(b'"', otherwise)?;
        let start = self.at - 1;
        let mut has_escapes = false;
        loop {
            self.at = next_special(self.input.as_bytes(), self.at);
            let byte = self.byte();
            self.at += 1;
            match byte {
                Some(b'"') => return Ok(JsonString { quoted: &self.input[start..self.at], has_escapes }),
                Some(b'\\') => self.escape()?,
                _ => return Err(SYNTAX),
            }
            has_escapes = true;
        }
    }

    /// Steps over a minified list of lists of strings that have no escapes, if one is next.
    ///
    /// Nearly all tags are that, and they are most of what a relay receives.
    #[inline]
    pub fn plain_rows(&mut self) -> bool {
        let bytes = self.input.as_bytes();
        let is_at = |at: usize, text: &[u8]| bytes.get(at..).is_some_and(|rest| rest.starts_with(text));
        if !is_at(self.at, br#"[[""#) {
            return false;
        }
        let mut at = self.at + 3;
        loop {
            // A one-letter name is not worth a vector.
            if let Some(&[b'a'..=b'z', b'"', b',', b'"']) = bytes.get(at..at + 4) {
                at += 4;
            }
            at = next_special(bytes, at);
            if is_at(at, br#""],[""#) {
                at += 5;
            } else if is_at(at, br#"",""#) {
                at += 3;
            } else if is_at(at, br#""]]"#) {
                self.at = at + 3;
                return true;
            } else {
                return false;
            }
        }
    }

    fn escape(&mut self) -> Scanned<()> {
        let letter = self.byte();
        self.at += 1;
        match letter {
            Some(b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't') => Ok(()),
            Some(b'u') => match self.code_unit()? {
                0xd800..0xdc00 if self.literal("\\u") && matches!(self.code_unit()?, 0xdc00..0xe000) => Ok(()),
                0xd800..0xe000 => Err(Malformed("a string holds half of a surrogate pair")),
                _ => Ok(()),
            },
            _ => Err(SYNTAX),
        }
    }

    fn code_unit(&mut self) -> Scanned<u16> {
        let digits = self.input.as_bytes().get(self.at..self.at + 4).ok_or(SYNTAX)?;
        self.at += 4;
        faster_hex::hex_decode_array(digits).map(u16::from_be_bytes).map_err(|_| SYNTAX)
    }

    /// Steps over `word`, if it comes next to the letter.
    #[inline(always)]
    pub fn literal(&mut self, word: &str) -> bool {
        let found = self.input.as_bytes().get(self.at..).is_some_and(|rest| rest.starts_with(word.as_bytes()));
        self.at += if found { word.len() } else { 0 };
        found
    }

    /// A string of 64 bytes that `decode` accepts, which it must not do if any needs escaping.
    #[inline(always)]
    pub fn digits<T>(&mut self, decode: impl FnOnce(&str) -> Option<T>) -> Option<(T, JsonString<'a>)> {
        let quoted = self.input.get(self.at..self.at + 66)?;
        let value = decode(quoted.strip_prefix('"')?.strip_suffix('"')?)?;
        self.at += quoted.len();
        Some((value, JsonString { quoted, has_escapes: false }))
    }

    /// The input since `start` was cloned from this scanner.
    #[inline(always)]
    pub fn since(&self, start: &Self) -> &'a str {
        &self.input[start.at..self.at]
    }

    /// Steps over a `null`, if one is next.
    #[inline(always)]
    pub fn null(&mut self) -> bool {
        self.peek() == Some(b'n') && self.literal("null")
    }

    /// A whole number from 0 to `u64::MAX`, written with digits alone.
    #[inline(always)]
    pub fn unsigned(&mut self, otherwise: Malformed) -> Scanned<u64> {
        let first = self.peek().filter(u8::is_ascii_digit).ok_or(otherwise)?;
        self.at += 1;
        let mut value = u64::from(first - b'0');
        while let Some(digit @ b'0'..=b'9') = self.byte().filter(|_| first != b'0') {
            value =
                value.checked_mul(10).and_then(|tens| tens.checked_add(u64::from(digit - b'0'))).ok_or(otherwise)?;
            self.at += 1;
        }
        if matches!(self.byte(), Some(b'.' | b'e' | b'E')) { Err(otherwise) } else { Ok(value) }
    }

    #[inline(always)]
    pub fn array(&mut self, otherwise: Malformed, mut element: impl FnMut(&mut Self) -> Scanned<()>) -> Scanned<()> {
        self.expect(b'[', otherwise)?;
        if self.eat(b']') {
            return Ok(());
        }
        loop {
            element(self)?;
            if !self.eat(b',') {
                return self.expect(b']', SYNTAX);
            }
        }
    }

    /// Calls `field` with each name, to read the value that follows it.
    #[inline(always)]
    pub fn object(
        &mut self,
        otherwise: Malformed,
        mut field: impl FnMut(&mut Self, &str) -> Scanned<()>,
    ) -> Scanned<()> {
        self.expect(b'{', otherwise)?;
        if self.eat(b'}') {
            return Ok(());
        }
        loop {
            let name = self.string(SYNTAX)?.decode();
            self.expect(b':', SYNTAX)?;
            field(self, &name)?;
            if !self.eat(b',') {
                return self.expect(b'}', SYNTAX);
            }
        }
    }

    /// Checks and steps over any value.
    pub fn skip(&mut self) -> Scanned<()> {
        self.skip_within(limits::NESTING)
    }

    fn skip_within(&mut self, levels: usize) -> Scanned<()> {
        match self.peek() {
            Some(b'[' | b'{') if levels == 0 => Err(Malformed("the JSON is nested more than 64 deep")),
            Some(b'[') => self.array(SYNTAX, |inner| inner.skip_within(levels - 1)),
            Some(b'{') => self.object(SYNTAX, |inner, _| inner.skip_within(levels - 1)),
            Some(b'"') => self.string(SYNTAX).map(drop),
            _ if self.literal("null") || self.literal("true") || self.literal("false") => Ok(()),
            _ => self.skip_number(),
        }
    }

    fn skip_number(&mut self) -> Scanned<()> {
        self.literal("-");
        if !self.literal("0") {
            self.skip_digits()?;
        }
        if self.literal(".") {
            self.skip_digits()?;
        }
        if self.literal("e") || self.literal("E") {
            let _signed = self.literal("+") || self.literal("-");
            self.skip_digits()?;
        }
        Ok(())
    }

    fn skip_digits(&mut self) -> Scanned<()> {
        let start = self.at;
        while self.byte().is_some_and(|byte| byte.is_ascii_digit()) {
            self.at += 1;
        }
        if self.at > start { Ok(()) } else { Err(SYNTAX) }
    }
}

/// Fills `slot`. A repeated field is refused, since two readers could each take a different one.
#[inline(always)]
pub fn once<T>(slot: &mut Option<T>, value: T) -> Scanned<()> {
    slot.replace(value).map_or(Ok(()), |_| Err(Malformed("a field is given twice")))
}

/// The index of the next quote, backslash or control byte, or the end of `bytes`.
#[inline(always)]
fn next_special(bytes: &[u8], start: usize) -> usize {
    let mask = |chunk: &[u8; 16]| {
        // Flipping one bit puts the quote next to the control bytes, so one comparison finds both.
        let chunk = u8x16::from_array(*chunk);
        let bit = u8x16::splat(0x02);
        ((chunk ^ bit).min(u8x16::splat(0x20)).simd_eq(chunk ^ bit) | chunk.simd_eq(u8x16::splat(b'\\'))).to_bitmask()
    };
    let mut rest = bytes.get(start..).unwrap_or_default();
    while let Some((block, after)) = rest.split_first_chunk::<32>() {
        let (chunks, _) = block.as_chunks();
        match mask(&chunks[0]) | mask(&chunks[1]) << 16 {
            0 => rest = after,
            found => return bytes.len() - rest.len() + found.trailing_zeros() as usize,
        }
    }
    bytes.len() - rest.len() + rest.iter().take_while(|byte| !matches!(byte, b'"' | b'\\' | 0..=0x1f)).count()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn is_json(text: &str) -> bool {
        let mut scanner = Scanner::new(text);
        scanner.skip().and_then(|()| scanner.end()).is_ok()
    }

    fn near_json() -> impl Strategy<Value = String> {
        let tokens = prop::sample::select(vec![
            "{", "}", "[", "]", "[", "]", ",", ":", "\"", "\"a\"", "\"a\":", "0", "12", "-", ".", "e1", "+", " ", "\t",
            "null", "true", "\\", "é", "\u{1}",
        ]);
        prop::collection::vec(tokens, 0..7).prop_map(|tokens| tokens.concat())
    }

    fn near_string() -> impl Strategy<Value = String> {
        let pieces = prop::sample::select(vec![
            "a",
            "0123456789abcde !#0123456789abc",
            "🙂",
            "\\n",
            "\\/",
            "\\\"",
            "\\\\",
            "\\u00e9",
            "\\u001F",
            "\\ud83d",
            "\\ude42",
            "\\u12",
            "\\x",
            "\\",
            "\n",
            "\u{7f}",
        ]);
        prop::collection::vec(pieces, 0..6).prop_map(|pieces| format!("\"{}\"", pieces.concat()))
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(10_000))]

        #[test]
        fn the_grammar_is_serde_jsons(text in near_json()) {
            prop_assert_eq!(is_json(&text), serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok());
        }

        #[test]
        fn the_short_cut_takes_only_rows_of_strings(
            pieces in prop::collection::vec(prop::sample::select(vec![
                "p", "é", "0123456789abcdefghijklmnopqrstuvwxyz", "\",\"", "\",\"", "\"],[\"", "\"", "\\", "\t", "]", " ",
            ]), 0..9),
        ) {
            let text = format!("[[\"{}\"]]", pieces.concat());
            let mut scanner = Scanner::new(&text);
            if scanner.plain_rows() {
                prop_assert!(serde_json::from_str::<Vec<Vec<String>>>(&text[..scanner.at]).is_ok());
            }
        }

        #[test]
        fn strings_decode_as_in_serde_json(text in near_string()) {
            let decoded = Scanner::new(&text).string(SYNTAX).ok().filter(|_| is_json(&text));
            let decoded = decoded.map(|text| text.decode().into_owned());
            prop_assert_eq!(decoded, serde_json::from_str::<String>(&text).ok());
        }
    }

    #[test]
    fn nesting_is_bounded() {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert!(is_json(&nested(limits::NESTING)));
        assert!(!is_json(&nested(limits::NESTING + 1)));
        assert!(!is_json(&nested(1_000_000)));
    }
}
