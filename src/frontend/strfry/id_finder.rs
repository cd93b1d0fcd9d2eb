//! Finds the event's id in a request that is too broken or too long to parse.
//!
//! strfry restarts a plugin that answers with another id, so even a rejection needs the right one.

/// The longest id, with its quotes, that leaves room in a reply for a message.
pub const MAX_ID_BYTES: usize = 8000;

/// Follows only strings and nesting, in constant memory.
#[derive(Default)]
pub struct IdFinder {
    depth: usize,
    in_string: bool,
    after_backslash: bool,
    /// The string being read or last read, with its quotes.
    string: Vec<u8>,
    /// Whether the top-level field being read is `event`.
    in_event: bool,
    next_is_id: bool,
    id: Option<Vec<u8>>,
}

impl IdFinder {
    pub fn feed(&mut self, piece: &[u8]) {
        for &byte in piece {
            if self.id.is_some() {
                return;
            }
            if self.in_string { self.inside_string(byte) } else { self.between_strings(byte) }
        }
    }

    fn inside_string(&mut self, byte: u8) {
        if self.string.len() <= MAX_ID_BYTES {
            self.string.push(byte);
        }
        self.in_string = byte != b'"' || self.after_backslash;
        self.after_backslash = byte == b'\\' && !self.after_backslash;
        if !self.in_string && self.next_is_id {
            self.id = Some(std::mem::take(&mut self.string));
        }
    }

    fn between_strings(&mut self, byte: u8) {
        match byte {
            b'"' => {
                self.in_string = true;
                self.string.clear();
                return self.string.push(byte);
            }
            b':' if self.depth == 1 => self.in_event = self.string == br#""event""#,
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ if byte.is_ascii_whitespace() => return,
            _ => {}
        }
        self.next_is_id = byte == b':' && self.depth == 2 && self.in_event && self.string == br#""id""#;
    }

    /// The id as it was sent, in its quotes, or `""` if there is none that a reply can hold.
    pub fn finish(self) -> String {
        let id = self.id.filter(|id| id.len() <= MAX_ID_BYTES && serde_json::from_slice::<String>(id).is_ok());
        id.and_then(|id| String::from_utf8(id).ok()).unwrap_or_else(|| "\"\"".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_events_own_id_is_found() {
        let cases = [
            (
                r#"{"id":"no","x":{"id":"no"},"event":{"a":[{"id":"no"}],"content":"\\\"id\":\"no\\","id" : "Y\n"#,
                r#""""#,
            ),
            (
                r#"{"id":"no","x":{"id":"no"},"event":{"a":[{"id":"no"}],"content":"\\\"id\":\"no\\","id" : "Y\n","#,
                r#""Y\n""#,
            ),
            (r#"{"event":{"id":5,"pubkey":"no"}}"#, r#""""#),
            (r#"{"event":{"id":["no"]}}"#, r#""""#),
            (r#"{"event":{"id":"\x"}}"#, r#""""#),
        ];
        for (line, expected) in cases {
            let mut finder = IdFinder::default();
            for piece in line.as_bytes().chunks(3) {
                finder.feed(piece);
            }
            assert_eq!(finder.finish(), expected, "{line}");
        }
    }
}
