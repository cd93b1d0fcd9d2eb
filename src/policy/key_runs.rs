//! Reads a large policy without holding its text, which is twice the size of its keys.
//!
//! Each long run of keys is decoded as it goes by, and a short mark takes its place in the text. The result counts only
//! if a list of keys takes up every mark: one in a comment or in another list shows that this short cut does not apply.

use std::io::{self, Read};

use super::reader::Node;
use crate::event::Key;

/// Large enough for a run's memory to go back to the system once it is freed.
const RUN_KEYS: usize = if cfg!(test) { 3 } else { 8192 };
const CHUNK_BYTES: u64 = if cfg!(test) { 100 } else { 1 << 18 };
/// A key in hex, with its quotes and its comma.
const ENTRY_BYTES: usize = 67;

#[derive(Default)]
pub struct KeyRuns {
    /// What every mark starts with. It is random, so no policy has it.
    mark: String,
    runs: Vec<Option<Vec<Key>>>,
}

/// The key with which `bytes` begin, if a comma follows it, and the length of both.
fn entry(bytes: &[u8]) -> Option<(Key, usize)> {
    let rest = bytes.get(..ENTRY_BYTES.min(bytes.len()))?.strip_prefix(b"\"")?;
    let text = str::from_utf8(&rest[..memchr::memchr(b'"', rest)?]).ok()?;
    let is_entry = rest.get(text.len() + 1) == Some(&b',') && (text.len() == 64 || text.starts_with("npub1"));
    let key = is_entry.then(|| Key::from_hex(text).or_else(|| text.parse().ok())).flatten()?;
    text.bytes().all(|byte| byte.is_ascii_alphanumeric()).then_some((key, text.len() + 3))
}

impl KeyRuns {
    /// The runs in the input, and the rest of its text.
    pub fn take_from(mut input: impl Read) -> io::Result<(Self, Vec<u8>)> {
        let mark = format!("run {:x} ", std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0));
        let mut runs = Vec::new();
        let mut text = Vec::new();
        let mut chunk = Vec::new();
        let mut run = Vec::new();
        let mut run_start = 0;
        loop {
            let is_last = input.by_ref().take(CHUNK_BYTES).read_to_end(&mut chunk)? == 0;
            // An entry may be cut by the chunk's end, so the last bytes wait for the next.
            let mut at = 0;
            let end = if is_last { chunk.len() } else { chunk.len().saturating_sub(ENTRY_BYTES) };
            while let Some(&byte) = chunk.get(at).filter(|_| at < end) {
                let (key, length) = entry(&chunk[at..]).map_or((None, 1), |(key, length)| (Some(key), length));
                match key {
                    Some(key) => {
                        run_start = if run.is_empty() { text.len() } else { run_start };
                        run.push(key);
                    }
                    None if matches!(byte, b' ' | b'\t' | b'\r' | b'\n') => {}
                    None => run.clear(),
                }
                text.extend_from_slice(&chunk[at..at + length]);
                at += length;
                if run.len() == RUN_KEYS {
                    text.truncate(run_start);
                    text.extend_from_slice(format!("\"{mark}{}\",", runs.len()).as_bytes());
                    runs.push(Some(std::mem::take(&mut run)));
                }
            }
            chunk.drain(..at);
            if is_last {
                return Ok((Self { mark, runs }, text));
            }
        }
    }

    pub fn keys(&self) -> usize {
        self.runs.iter().flatten().count() * RUN_KEYS
    }

    /// The run that `node` stands for, if it is a mark.
    pub fn take(&mut self, node: &Node<'_>) -> Option<Vec<Key>> {
        let number = node.as_string_lit().filter(|_| !self.runs.is_empty())?.value.strip_prefix(&self.mark)?;
        self.runs.get_mut(number.parse::<usize>().ok()?)?.take()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::policy::Policy;
    use crate::testing::key;

    fn streamed(text: &str) -> Option<Policy> {
        Policy::parse_large(text.as_bytes()).unwrap()
    }

    #[test]
    fn it_takes_hex_and_npubs_on_one_line_or_many() {
        let keys = (0..20).map(|number| key(&number.to_string()));
        let keys = Vec::from_iter(keys.map(|key| if key.0[0] < 128 { key.to_string() } else { key.to_npub() }));
        let policy = serde_json::json!({"global": {"write_allow": keys, "write_deny": keys[..7]}});
        for text in [format!("{policy}"), format!("{policy:#}")] {
            assert_eq!(super::KeyRuns::take_from(text.as_bytes()).unwrap().0.keys(), 18 + 6);
            assert_eq!(streamed(&text), Some(Policy::parse(&text).unwrap()));
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn any_policy_that_it_gives_is_the_one_in_the_text(
            field in prop::sample::select(vec!["write_allow", "write_deny", "event_deny", "deny_words", "_note"]),
            pieces in prop::collection::vec(prop_oneof![
                12 => any::<u8>().prop_map(|name| format!("\"{}\",", key(&name.to_string()))),
                3 => prop::sample::select(vec!["\n", " ", "//", "/*", "*/", "\"", "\\", "\"*\",", ","]).prop_map(String::from),
            ], 0..14),
        ) {
            let text = format!("{{\"global\": {{\"{field}\": [{}\n]}}}}", pieces.concat());
            if let Some(policy) = streamed(&text) {
                prop_assert_eq!(Some(policy), Policy::parse(&text).ok());
            }
        }
    }
}
