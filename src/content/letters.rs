//! Reduces a text to its letters and digits, so that what a spammer varies for free makes no difference.
//!
//! Case, look-alikes and accents are levelled. Spaces, punctuation, emoji, invisible characters, mentions and links go.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use icu_properties::CodePointSetData;
use icu_properties::props::DefaultIgnorableCodePoint;
use unicode_normalization::UnicodeNormalization;

use super::run_length;

/// The start of a key or an event's id (NIP-19), without the `1` that follows.
const MENTIONS: [&str; 5] = ["npub", "nprofile", "note", "nevent", "naddr"];
/// The fewest characters after that `1`.
const MENTION_CHARS: usize = 50;
const NAME_CHARS: usize = 32;

const DROPPED: u8 = 0;
/// It may begin or end a mention or a link, or is not ASCII.
const SPECIAL: u8 = 0xff;

const fn levelled(byte: u8) -> u8 {
    match byte.to_ascii_lowercase() {
        b'0' => b'o',
        b'1' | b'i' => b'l',
        letter if letter.is_ascii_alphanumeric() => letter,
        _ => DROPPED,
    }
}

static BY_BYTE: [u8; 256] = {
    let mut table = [SPECIAL; 256];
    let mut byte = 0;
    while byte < 0x80 {
        if !matches!(byte, b':' | b'@' | b'1' | b'[') {
            table[byte as usize] = levelled(byte);
        }
        byte += 1;
    }
    table
};

/// One byte for each letter. A Chinese or Korean character says more, and gets two.
pub fn letters(text: &str) -> Vec<u8> {
    let bytes = text.as_bytes();
    // No character gives more bytes than it has, and one is written three bytes beyond that.
    let mut letters = vec![0; bytes.len() + 4];
    let mut count = 0;
    let mut at = 0;
    while let Some(&byte) = bytes.get(at) {
        let letter = BY_BYTE[usize::from(byte)];
        if letter != SPECIAL {
            // Written even if it is dropped, since a branch here would often be guessed wrong.
            letters[count] = letter;
            count += usize::from(letter != DROPPED);
            at += 1;
        } else if let Some(character) = (!byte.is_ascii()).then(|| text[at..].chars().next()).flatten() {
            let shape = remembered_shape(character);
            letters[count..count + 4].copy_from_slice(&shape.to_le_bytes());
            count += (4 - shape.leading_zeros() as usize / 8).min(character.len_utf8());
            at += character.len_utf8();
        } else if let Some((letters_before, bytes_from)) = mention_or_link(bytes, at) {
            count = count.saturating_sub(letters_before);
            at += bytes_from;
        } else {
            letters[count] = levelled(byte);
            count += usize::from(letters[count] != DROPPED);
            at += 1;
        }
    }
    letters.truncate(count);
    letters
}

/// How many letters before `at`, and how many bytes from it on, belong to one.
fn mention_or_link(text: &[u8], at: usize) -> Option<(usize, usize)> {
    let (before, rest) = text.split_at(at);
    let after = &rest[1..];
    match rest {
        [b':', b'/', b'/', ..] => {
            let scheme = match before {
                [.., b'h', b't', b't', b'p', b's'] => "https",
                _ => ["http", "wss", "ws"].into_iter().find(|scheme| before.ends_with(scheme.as_bytes())).unwrap_or(""),
            };
            Some((scheme.len(), 1 + run_length(after, |byte| byte.is_ascii_graphic())))
        }
        [b'1', ..] if before.last().is_some_and(u8::is_ascii_lowercase) && after.len() >= MENTION_CHARS => {
            let start = MENTIONS.into_iter().find(|start| before.ends_with(start.as_bytes()))?;
            let has_scheme = before[..at - start.len()].ends_with(b"nostr:");
            let length = run_length(after, |byte| byte.is_ascii_alphanumeric());
            (length >= MENTION_CHARS).then_some((start.len() + if has_scheme { "nostr".len() } else { 0 }, 1 + length))
        }
        // An @ before an npub is left to the arm above.
        [b'@', ..] if !after.starts_with(b"npub1") => {
            let name = after.iter().take(NAME_CHARS).take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_');
            Some((0, 1 + name.count()))
        }
        [b'[', ..] if before.ends_with(b"#") => {
            Some((0, 1 + after.iter().take(4).take_while(|byte| byte.is_ascii_digit()).count()))
        }
        _ => None,
    }
}

/// Working a shape out takes a hundred times as long as looking it up.
#[inline]
fn remembered_shape(character: char) -> u32 {
    /// Each is inverted, so that 0 means unknown.
    static SHAPES: [AtomicU32; 0x2_0000] = [const { AtomicU32::new(0) }; 0x2_0000];
    let Some(remembered) = SHAPES.get(character as usize) else {
        return if character.is_alphanumeric() { own_bytes(character) } else { 0 };
    };
    if remembered.load(Relaxed) == 0 {
        remembered.store(!shape(character), Relaxed);
    }
    !remembered.load(Relaxed)
}

/// Up to four bytes, from the lowest, and none of them 0.
#[cold]
fn shape(character: char) -> u32 {
    let is_invisible = CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(character);
    if is_invisible || !character.is_alphanumeric() {
        return 0;
    }
    let plain = String::from_iter(character.to_string().nfkc());
    let spellings = [plain.clone(), plain.to_lowercase(), plain.to_uppercase()];
    let small = plain.to_uppercase().to_lowercase().chars().next().unwrap_or(character);
    spellings.iter().find_map(|spelling| latin_shape(spelling)).unwrap_or_else(|| own_bytes(small))
}

/// The Latin letters that these look like, if they do.
fn latin_shape(spelling: &str) -> Option<u32> {
    let is_accent = |letter: &char| ('\u{300}'..='\u{36f}').contains(letter);
    let bare = String::from_iter(spelling.nfd().filter(|letter| !is_accent(letter)));
    let shape = if bare.is_ascii() {
        bare
    } else {
        unicode_security::skeleton(&bare).filter(|letter| !is_accent(letter)).collect()
    };
    let letters = Vec::from_iter(shape.bytes().map(levelled).filter(|letter| *letter != DROPPED).take(4));
    (shape.is_ascii() && !letters.is_empty())
        .then(|| letters.iter().rfold(0, |all, letter| all << 8 | u32::from(*letter)))
}

fn own_bytes(character: char) -> u32 {
    let code = u32::from(character);
    let says_more = matches!(character, '\u{3400}'..='\u{9fff}' | '\u{ac00}'..='\u{d7ff}' | '\u{20000}'..);
    let second = if says_more { 0x80 | (code >> 7 & 0x7f) } else { 0 };
    second << 8 | 0x80 | (code & 0x7f)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn what_is_varied_for_free_makes_no_difference() {
        let npub = crate::testing::key("mia").to_npub();
        let variants = [
            "B U Y  M O R E... B1TC0IN!!!".to_owned(),
            "𝐁𝐮𝐲 ｍｏｒｅ bítcöin 🚀❤️".to_owned(),
            "Вuу m\u{200b}оr\u{3164}е bi\u{ad}tсοin".to_owned(),
            format!("nostr:{npub} buy #[12] more @{npub} @someone bitcoin https://example.com/a?b=1"),
        ];
        for variant in variants {
            assert_eq!(letters(&variant), letters("buy more bitcoin"), "{variant}");
        }
        assert_eq!(letters("ПРИВЕТ, МИР"), letters("привет мир"));
        assert_ne!(letters("你好"), letters("您好"));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        #[test]
        fn no_text_has_more_letters_than_bytes(text in "(\\PC|://|npub1|nostr:|@|#\\[|ﷺ|ⅷ){0,20}") {
            let letters = letters(&text);
            prop_assert!(letters.len() <= text.len() && !letters.contains(&0));
        }
    }
}
