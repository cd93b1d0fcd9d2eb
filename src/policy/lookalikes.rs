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
    let letters =
        text.nfkd().filter(|letter| !invisible.contains(*letter) && !('\u{300}'..='\u{36f}').contains(letter));
    let (mut shapes, mut follows_small_letter) = (String::with_capacity(text.len()), false);
    for letter in letters {
        let start = shapes.len();
        shapes.extend(unicode_security::skeleton(letter.encode_utf8(&mut [0; 4])));
        // A capital I looks like an l, but is only taken for one among small letters.
        if &shapes[start..] == "l" && letter.is_uppercase() && letter != 'L' && !follows_small_letter {
            shapes.replace_range(start.., "i");
        }
        follows_small_letter = letter.is_lowercase();
    }
    unicode_security::skeleton(&fold(&shapes)).collect()
}
