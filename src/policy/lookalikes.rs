//! Reduces text to what it looks like, so that two spellings which look the same are equal (UTS #39).

use icu_properties::CodePointSetData;
use icu_properties::props::DefaultIgnorableCodePoint;
use unicode_normalization::UnicodeNormalization;

use super::fold;

/// The two ways to read `text`. A capital may stand for its own small letter, or for the letter that
/// it resembles: a Cyrillic "В" is a "в" in a Russian word, and a "b" in an English one.
pub fn skeletons(text: &str) -> [String; 2] {
    [skeleton(&fold(text)), skeleton(text)]
}

pub(super) fn skeleton(text: &str) -> String {
    let invisible = CodePointSetData::new::<DefaultIgnorableCodePoint>();
    // Only the Latin accents: in other scripts a mark makes another word.
    let is_accent = |letter: &char| matches!(letter, '\u{300}'..='\u{36f}' | '\u{20d0}'..='\u{20ff}');
    let letters = text.nfkd().filter(|letter| !invisible.contains(*letter) && !is_accent(letter));
    // Twice, since the small form of a shape may have a shape of its own.
    shapes(fold(&shapes(letters)).chars())
}

fn shapes(letters: impl Iterator<Item = char>) -> String {
    let mut shapes = String::new();
    let mut follows_small_letter = false;
    for letter in letters {
        let start = shapes.len();
        shapes.extend(unicode_security::skeleton(letter.encode_utf8(&mut [0; 4])));
        match &shapes[start..] {
            // A capital I looks like an l, but is only taken for one among small letters.
            "l" if letter.is_uppercase() && !follows_small_letter => shapes.replace_range(start.., "i"),
            // Or "corn" would be found in every "comment".
            "rn" => shapes.replace_range(start.., "m"),
            _ => {}
        }
        follows_small_letter = letter.is_lowercase();
    }
    shapes
}
