//! Reads a list of keys as people keep one: lines, CSV or JSON.

use serde_json::Value;

use crate::event::{Key, KeyError, KeySet};
use crate::limits;
use crate::util::format::count;
use crate::util::text::{excerpt, has_secret};

const SKIPPED_NAMED: usize = 5;
/// Where the keys stand in the objects that other tools write.
const JSON_POINTERS: [&str; 3] = ["/data/pubkeys", "/pubkeys", "/names"];

pub struct ListText {
    pub keys: KeySet,
    /// What is wrong with the lines that have no key.
    pub skipped: Option<String>,
    /// Whether it ends in the middle of a line that has no key yet.
    pub is_cut_short: bool,
}

#[derive(Default)]
struct Found {
    keys: Vec<Key>,
    skipped: usize,
    first_skipped: Vec<String>,
}

pub fn read(mut bytes: Vec<u8>) -> Result<ListText, String> {
    // Keys are ASCII, so this is all that it takes to read UTF-16. Other letters are only in names and comments.
    if memchr::memchr(0, &bytes).is_some() {
        bytes.retain(|byte| *byte != 0);
    }
    let text = String::from_utf8_lossy(&bytes);
    let text = text.trim_start_matches(['\u{feff}', char::REPLACEMENT_CHARACTER]);
    let mut found = Found::default();
    let mut is_cut_short = false;
    if text.trim_start().starts_with('<') {
        return Err("it is a web page".into());
    } else if text.trim_start().starts_with(['[', '{']) {
        found.add_json(&serde_json::from_str(text).map_err(|error| format!("it is not whole JSON: {error}"))?)?;
    } else {
        is_cut_short = !found.add_lines(text) && !text.ends_with(['\n', '\r']);
    }
    if found.keys.len() > limits::OUTSIDE_LIST_KEYS {
        return Err(format!("it has over {} keys", limits::OUTSIDE_LIST_KEYS));
    }
    let Found { keys, skipped, first_skipped } = found;
    let skipped =
        (skipped > 0).then(|| format!("it skips {}: {}", count(skipped, "bad line"), first_skipped.join("; ")));
    drop(bytes);
    Ok(ListText { keys: keys.into_iter().collect(), skipped, is_cut_short })
}

impl Found {
    /// Returns whether the last line is good.
    fn add_lines(&mut self, text: &str) -> bool {
        let line_end = if text.contains('\n') { '\n' } else { '\r' };
        let lines = (1..).zip(text.split(line_end)).map(|(number, line)| (number, without_comment(line.trim())));
        let mut lines = lines.filter(|(_, line)| !line.is_empty()).peekable();
        let mut is_first = true;
        let mut is_good = true;
        while let Some((number, line)) = lines.next() {
            let before = self.keys.len();
            // A second key in a row of a table is someone else, such as the inviter.
            let most = if is_first && lines.peek().is_none() { usize::MAX } else { 1 };
            self.keys.extend(fields(line).filter_map(key_in).take(most));
            let is_heading =
                is_first && ["key", "npub,", "npub;"].iter().any(|word| line.to_lowercase().contains(word));
            is_good = self.keys.len() > before || (is_heading && !has_secret(line));
            if !is_good {
                self.skip(&format!("line {number}"), line);
            }
            is_first = false;
        }
        is_good
    }

    fn add_json(&mut self, json: &Value) -> Result<(), String> {
        let entries: Vec<&Value> = match JSON_POINTERS.iter().find_map(|pointer| json.pointer(pointer)) {
            Some(Value::Object(names)) => names.values().collect(),
            list => {
                let expected = "its JSON is not an array, and has none of \"data.pubkeys\", \"pubkeys\" and \"names\"";
                list.unwrap_or(json).as_array().ok_or(expected)?.iter().collect()
            }
        };
        for (number, entry) in (1..).zip(entries) {
            let text = entry.get("pubkey").or(entry.get("npub")).unwrap_or(entry).as_str().unwrap_or_default();
            match text.parse() {
                Ok(key) => self.keys.push(key),
                Err(_) => self.skip(&format!("entry {number}"), text),
            }
        }
        Ok(())
    }

    /// A line is quoted only if it is meant as an npub, since the file may hold anything.
    fn skip(&mut self, place: &str, text: &str) {
        self.skipped += 1;
        if self.first_skipped.len() >= SKIPPED_NAMED {
            return;
        }
        let is_secret = has_secret(text) || fields(text).any(|field| field.parse::<Key>() == Err(KeyError::Secret));
        self.first_skipped.push(match fields(text).find(|field| field.starts_with("npub")) {
            _ if is_secret => format!("{place} holds a secret key"),
            Some(npub) => format!("{place} has the broken key \"{}\"", excerpt(npub)),
            None => format!("{place} has no public key"),
        });
    }
}

fn without_comment(line: &str) -> &str {
    if line.starts_with(['#', ';']) || line.starts_with("//") {
        return "";
    }
    let starts_comment = |at: &usize| line[..*at].ends_with([' ', '\t']) && !line[..*at].contains(['"', ',']);
    memchr::memchr(b'#', line.as_bytes()).filter(starts_comment).map_or(line, |at| &line[..at])
}

fn fields(line: &str) -> impl Iterator<Item = &str> {
    line.split([',', ';', '|', '"', '\'', '#', ' ', '\t'])
}

fn key_in(field: &str) -> Option<Key> {
    /// An npub is the shortest way to write one.
    const SHORTEST_KEY: usize = 63;
    if field.len() < SHORTEST_KEY { None } else { field.parse().ok() }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{expand, key};

    #[test]
    fn every_usual_form_gives_the_same_keys() {
        let npub = key("max").to_npub();
        let upper = key("max").to_string().to_uppercase();
        for text in [
            format!("# members\r\n@mia\r\n\r\n{npub}  # was @bo\r\n"),
            format!("\u{feff}@mia\rnostr:{npub}"),
            format!("name,pubkey,invited by\n\"Mia #1\",@mia,@bo\nMäx;{upper}\n"),
            format!("@mia, {npub}"),
            format!(r#"["@mia", {{"pubkey": "{npub}"}}]"#),
            r#"{"data": {"pubkeys": ["@mia", "@max"]}}"#.into(),
            r#"{"names": {"mia": "@mia", "_": "@max"}, "relays": {"@bo": []}}"#.into(),
        ] {
            let text = expand(&text);
            let utf16 = "\u{feff}".encode_utf16().chain(text.trim_start_matches('\u{feff}').encode_utf16());
            for bytes in [text.clone().into_bytes(), utf16.flat_map(u16::to_le_bytes).collect()] {
                let list = read(bytes).unwrap();
                assert_eq!((list.keys, list.skipped), ([key("mia"), key("max")].into_iter().collect(), None), "{text}");
            }
        }
    }

    #[test]
    fn a_bad_line_is_named_and_a_secret_is_never_shown() {
        let secret = format!("nsec1{}", "q".repeat(58));
        let list = read(expand(&format!("@mia\nnpub1typo\n{secret}\npassword\nnpub1cut")).into_bytes()).unwrap();
        let expected = "it skips 4 bad lines: line 2 has the broken key \"npub1typo\"; line 3 holds a secret key; \
                        line 4 has no public key; line 5 has the broken key \"npub1cut\"";
        assert_eq!((list.keys.len(), list.skipped.unwrap().as_str(), list.is_cut_short), (1, expected, true));
        assert!(read(expand(r#"["@mia", "#).into_bytes()).is_err_and(|why| why.contains("not whole JSON")));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn text_without_a_key_gives_none(text in "(\\PC|#| |\"|,|\n|\r|\0|npub1|\\[|\\]){0,30}") {
            prop_assert!(read(text.into_bytes()).map_or(true, |list| list.keys.is_empty()));
        }
    }
}
