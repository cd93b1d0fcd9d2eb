//! Other people's text: reading it as they saved it, and showing it safely.

use std::fmt::{self, Write};

/// Why bytes are not text.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum EncodingError {
    #[error("line {0} is not UTF-8; save the file as UTF-8")]
    NotUtf8(usize),
    #[error("the file looks like UTF-16 but is cut short or damaged; save it as UTF-8")]
    NotUtf16,
}

/// The byte order of UTF-16 text, from its mark or from the zero beside its first ASCII letter.
pub fn utf16_order(start: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    match start {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Some(u16::from_be_bytes),
        _ => None,
    }
}

/// Decodes a file saved as UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode(bytes: Vec<u8>) -> Result<String, EncodingError> {
    let mut text = match utf16_order(&bytes) {
        Some(unit) => match bytes.as_chunks() {
            (pairs, []) => char::decode_utf16(pairs.iter().copied().map(unit))
                .collect::<Result<String, _>>()
                .map_err(|_| EncodingError::NotUtf16)?,
            _ => return Err(EncodingError::NotUtf16),
        },
        None => String::from_utf8(bytes).map_err(|error| {
            let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            EncodingError::NotUtf8(memchr::memchr_iter(b'\n', valid).count() + 1)
        })?,
    };
    if text.starts_with('\u{feff}') {
        text.remove(0);
    }
    Ok(text)
}

/// The line and column of a byte offset, both from 1.
pub fn position(text: &str, offset: usize) -> (usize, usize) {
    let before = &text[..text.floor_char_boundary(offset)];
    let line_start = memchr::memrchr(b'\n', before.as_bytes()).map_or(0, |newline| newline + 1);
    (memchr::memchr_iter(b'\n', before.as_bytes()).count() + 1, before[line_start..].chars().count() + 1)
}

const SECRET_PREFIX: &str = "nsec1";
/// An nsec has 63 characters. A shorter run still counts, since it may be one with a slip.
const SECRET_MIN_LEN: usize = 30;

/// The length of the secret key that `text` starts with, if it does.
fn leading_secret(text: &[u8]) -> Option<usize> {
    let prefix = text.get(..SECRET_PREFIX.len())?;
    if !prefix.eq_ignore_ascii_case(SECRET_PREFIX.as_bytes()) {
        return None;
    }
    let len = text.iter().take_while(|byte| byte.is_ascii_alphanumeric()).count();
    (len >= SECRET_MIN_LEN).then_some(len)
}

/// The length of the `://user:password@` that `text` starts with, if it does.
fn leading_password(text: &str) -> Option<usize> {
    let word = text.strip_prefix("://")?.split(char::is_whitespace).next()?;
    let (before, _) = word.rsplit_once('@')?;
    before.split('/').next()?.contains(':').then_some("://".len() + before.len() + 1)
}

/// Whether `text` holds an `nsec`.
pub fn has_secret(text: &str) -> bool {
    let bytes = text.as_bytes();
    memchr::memchr2_iter(b'n', b'N', bytes).any(|at| {
        // Inside a longer word, such as an npub, the letters are a coincidence.
        let starts_word = at == 0 || !bytes[at - 1].is_ascii_alphanumeric();
        starts_word && leading_secret(&bytes[at..]).is_some()
    })
}

/// Shows text on one line, with control characters escaped, secret keys and passwords hidden, and the length cut.
pub struct Safe<'a> {
    text: &'a str,
    max_chars: usize,
}

/// For a name or value quoted inside a message.
pub fn excerpt(text: &str) -> Safe<'_> {
    Safe { text, max_chars: 80 }
}

/// For a whole message from outside.
pub fn safe(text: &str) -> Safe<'_> {
    Safe { text, max_chars: 600 }
}

/// Characters that move the cursor, or reorder or hide the text around them.
pub fn is_deceptive(letter: char) -> bool {
    letter.is_control()
        || matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

impl fmt::Display for Safe<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = self.text;
        for _ in 0..self.max_chars {
            if let Some(len) = leading_secret(rest.as_bytes()) {
                out.write_str("<secret key>")?;
                rest = &rest[len..];
            }
            if let Some(len) = leading_password(rest) {
                out.write_str("://<password>@")?;
                rest = &rest[len..];
            }
            let Some(letter) = rest.chars().next() else { return Ok(()) };
            if is_deceptive(letter) {
                write!(out, "{}", letter.escape_default())?;
            } else {
                out.write_char(letter)?;
            }
            rest = &rest[letter.len_utf8()..];
        }
        if rest.is_empty() { Ok(()) } else { out.write_char('…') }
    }
}

/// The name that `typed` is most likely a slip for.
pub fn nearest<'a>(typed: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed: String = typed.chars().take(64).flat_map(char::to_lowercase).collect();
    names.into_iter().min_by_key(|name| strsim::damerau_levenshtein(&typed, name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "{\"é\": \"🙂\"}";
        for saved in [text.to_owned(), format!("\u{feff}{text}")] {
            for unit in [u16::to_le_bytes, u16::to_be_bytes] {
                assert_eq!(decode(saved.encode_utf16().flat_map(unit).collect()).unwrap(), text);
            }
            assert_eq!(decode(saved.into_bytes()).unwrap(), text);
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        assert_eq!(decode(b"{\n\"caf\xe9\"}".to_vec()), Err(EncodingError::NotUtf8(2)));
        assert_eq!(decode(b"\xff\xfe{".to_vec()), Err(EncodingError::NotUtf16));
    }

    #[test]
    fn shown_text_cannot_drive_a_terminal_or_leak_a_key() {
        let shown = safe("a\n\x1b[2J\u{202e}é").to_string();
        assert_eq!(shown, r"a\n\u{1b}[2J\u{202e}é");
        let secret = format!("see NSEC1{}.", "q".repeat(58));
        assert!(has_secret(&secret));
        assert_eq!(safe(&secret).to_string(), "see <secret key>.");
        assert_eq!(excerpt(&"x".repeat(81)).to_string(), format!("{}…", "x".repeat(80)));
    }
}
