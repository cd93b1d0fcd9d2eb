//! Regular expressions, which match in linear time and compile within a budget.

use regex_automata::meta::Regex;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::field::Field;
use super::reader::{Node, Reader};
use crate::limits;

#[derive(Clone, Debug)]
pub struct Pattern {
    source: String,
    regex: Regex,
}

impl Pattern {
    fn compile(source: &str) -> Result<Self, String> {
        if source.len() > limits::PATTERN_SOURCE_BYTES {
            return Err(format!("the pattern is longer than {} bytes", limits::PATTERN_SOURCE_BYTES));
        }
        let config = Regex::config().nfa_size_limit(Some(limits::PATTERN_BYTES)).hybrid_cache_capacity(256 * 1024);
        match Regex::builder().configure(config).build(&with_ascii_classes(source)) {
            Ok(regex) => Ok(Self { source: source.to_owned(), regex }),
            Err(error) => Err(match error.syntax_error() {
                // The lines before the last draw the pattern, which is the author's text.
                Some(syntax) => {
                    let text = syntax.to_string();
                    format!(
                        "not a valid pattern: {}",
                        text.lines().last().unwrap_or_default().trim_start_matches("error: ")
                    )
                }
                None => format!("the pattern compiles to more than {} bytes", limits::PATTERN_BYTES),
            }),
        }
    }

    pub fn matches(&self, text: &str) -> bool {
        self.regex.is_match(text)
    }

    pub fn compiled_bytes(&self) -> usize {
        self.regex.memory_usage()
    }

    pub fn source(&self) -> &str {
        &self.source
    }
}

/// ORLY's patterns are Go's, where `\d`, `\w`, `\s` and `\b` are ASCII. Rust's would admit more.
fn with_ascii_classes(source: &str) -> String {
    let mut rewritten = String::with_capacity(source.len());
    let mut letters = source.chars();
    while let Some(letter) = letters.next() {
        if letter != '\\' {
            rewritten.push(letter);
            continue;
        }
        match letters.next() {
            Some('d') => rewritten.push_str("[0-9]"),
            Some('D') => rewritten.push_str("[^0-9]"),
            Some('w') => rewritten.push_str("[0-9A-Za-z_]"),
            Some('W') => rewritten.push_str("[^0-9A-Za-z_]"),
            Some('s') => rewritten.push_str(r"[\t\n\f\r\x20]"),
            Some('S') => rewritten.push_str(r"[^\t\n\f\r\x20]"),
            Some('b') => rewritten.push_str(r"(?-u:\b)"),
            Some('B') => rewritten.push_str(r"(?-u:\B)"),
            other => rewritten.extend(std::iter::once('\\').chain(other)),
        }
    }
    rewritten
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.source == other.source
    }
}

impl Field for Pattern {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        let source = reader.string(node, "a pattern in quotes")?;
        let within_budget = |reader: &Reader<'_>| {
            reader.patterns <= limits::PATTERNS && reader.pattern_bytes <= limits::ALL_PATTERN_BYTES
        };
        if !within_budget(reader) {
            return None;
        }
        let compiled = Pattern::compile(source);
        reader.patterns += 1;
        // A failure is charged too, or a policy full of huge patterns would be slow to refuse.
        reader.pattern_bytes += compiled.as_ref().map_or(limits::PATTERN_BYTES, Pattern::compiled_bytes);
        if compiled.is_ok() && !within_budget(reader) {
            let count = limits::PATTERNS;
            let bytes = limits::ALL_PATTERN_BYTES;
            reader.report(
                node,
                format_args!("a policy may have {count} patterns, compiling to {bytes} bytes in all"),
                None,
            );
        }
        reader.accept(node, compiled)
    }

    fn schema() -> Value {
        json!({"type": "string", "maxLength": limits::PATTERN_SOURCE_BYTES})
    }

    fn is_off(&self) -> bool {
        self.source.is_empty()
    }
}

impl Serialize for Pattern {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.source)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shorthand_classes_are_ascii_as_in_orly() {
        let matches = |pattern, text| Pattern::compile(pattern).unwrap().matches(text);
        assert!(matches(r"^[\w-]{1,200}\s\d$", "a-b_c 7"));
        assert!(!matches(r"^\d$", "٣"));
        assert!(!matches(r"^\w$", "é"));
        assert!(matches(r"^\\d.\p{L}$", r"\déé"));
    }
}
