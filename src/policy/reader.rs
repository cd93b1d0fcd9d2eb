//! Walks a policy's JSON, collecting every mistake with its place instead of stopping at the first.

use std::collections::HashSet;
use std::fmt::Display;

use jsonc_parser::ast::ObjectProp;
pub use jsonc_parser::ast::Value as Node;
use jsonc_parser::common::Ranged;
use jsonc_parser::{CollectOptions, ParseOptions};

use super::field::Field;
use super::key_runs::KeyRuns;
use super::problem::{PolicyError, Problem};
use super::{Locator, Warning};
use crate::limits;
use crate::util::text::{self, excerpt, position};

const MAX_PROBLEMS: usize = 100;

/// JSON with comments and trailing commas, and no other liberty.
const SYNTAX: ParseOptions = ParseOptions {
    allow_comments: true,
    allow_trailing_commas: true,
    allow_loose_object_property_names: false,
    allow_missing_commas: false,
    allow_single_quoted_strings: false,
    allow_hexadecimal_numbers: false,
    allow_unary_plus_numbers: false,
    allow_bare_decimal_point_numbers: false,
    allow_non_finite_numbers: false,
    allow_extended_string_escapes: false,
};

pub fn syntax_tree(text: &str) -> Result<Node<'_>, PolicyError> {
    // Each value follows one of these bytes, so this bounds the tree before it is built.
    if let Some(offset) = memchr::memchr3_iter(b',', b'[', b'{', text.as_bytes()).nth(limits::POLICY_VALUES) {
        let message = format!("the policy has more than {} values", limits::POLICY_VALUES);
        return Err(PolicyError::at(text, offset, message, None));
    }
    let parsed = jsonc_parser::parse_to_ast(text, &CollectOptions::default(), &SYNTAX).map_err(|error| {
        let offset = error.range().start;
        let curly = text.get(offset..).is_some_and(|rest| rest.starts_with(['“', '”', '‘', '’']));
        let message = format!("not valid JSON: {}", text::safe(&error.kind().to_string()));
        PolicyError::at(text, offset, message, curly.then_some("use straight double quotes"))
    })?;
    parsed
        .value
        .ok_or_else(|| PolicyError::at(text, 0, "the policy is empty".into(), Some("the smallest policy is {}")))
}

/// `review` finds the mistakes that only show in the whole.
pub fn read<T: Field>(
    text: &str,
    key_runs: &mut KeyRuns,
    review: impl Fn(&T) -> Vec<Warning>,
) -> Result<T, PolicyError> {
    let tree = syntax_tree(text)?;
    let mut reader = Reader {
        text,
        key_runs,
        path: Vec::new(),
        problems: Vec::new(),
        patterns: 0,
        pattern_bytes: 0,
        word_bytes: 0,
        samples: 0,
    };
    let value = T::read(&tree, &mut reader);
    let locator = Locator::of(text, tree);
    for mistake in value.iter().flat_map(review) {
        if !reader.problems.iter().any(|problem| problem.path == mistake.path) {
            reader.problems.push(locator.place(mistake));
        }
    }
    match value {
        Some(value) if reader.problems.is_empty() => Ok(value),
        _ => Err(PolicyError { problems: reader.problems }),
    }
}

enum Step {
    Field(String),
    Index(usize),
}

pub struct Reader<'t> {
    text: &'t str,
    pub key_runs: &'t mut KeyRuns,
    path: Vec<Step>,
    problems: Vec<Problem>,
    pub patterns: usize,
    pub pattern_bytes: usize,
    pub word_bytes: usize,
    pub samples: usize,
}

impl Reader<'_> {
    pub fn report(&mut self, at: &impl Ranged, message: impl Display, help: Option<String>) {
        if self.is_full() {
            return;
        }
        let (line, column) = position(self.text, at.start());
        let steps = self.path.iter().map(|step| match step {
            Step::Field(name) => format!(".{}", excerpt(name)),
            Step::Index(index) => format!("[{index}]"),
        });
        let path = steps.collect::<String>().trim_start_matches('.').to_owned();
        self.problems.push(Problem { line, column, path, message: message.to_string(), help });
    }

    fn is_full(&self) -> bool {
        self.problems.len() >= MAX_PROBLEMS
    }

    /// The value, or `None` after reporting its error.
    pub fn accept<T>(&mut self, at: &impl Ranged, result: Result<T, impl Display>) -> Option<T> {
        result.map_err(|error| self.report(at, error, None)).ok()
    }

    pub fn mismatch<T>(&mut self, node: &Node<'_>, expected: &str) -> Option<T> {
        let found = match node {
            Node::StringLit(text) => format!("\"{}\"", excerpt(&text.value)),
            Node::NumberLit(number) => excerpt(number.value).to_string(),
            Node::BooleanLit(flag) => flag.value.to_string(),
            Node::Object(_) => "an object".into(),
            Node::Array(_) => "a list".into(),
            Node::NullKeyword(_) => "null".into(),
        };
        self.report(node, format_args!("expected {expected}, found {found}"), None);
        None
    }

    /// A string, unless it holds a secret key: a policy is made to be published.
    pub fn string<'n>(&mut self, node: &'n Node<'_>, expected: &str) -> Option<&'n str> {
        match node {
            Node::StringLit(text) if text::has_secret(&text.value) => self.accept(node, Err(crate::KeyError::Secret)),
            Node::StringLit(text) => Some(&text.value),
            _ => self.mismatch(node, expected),
        }
    }

    pub fn list<T, C: FromIterator<T>>(
        &mut self,
        node: &Node<'_>,
        mut read: impl FnMut(&Node<'_>, &mut Self) -> Option<T>,
    ) -> Option<C> {
        let Node::Array(list) = node else { return self.mismatch(node, "a list in [ ]") };
        let elements = list.elements.iter().enumerate().filter_map(|(index, element)| {
            self.path.push(Step::Index(index));
            let value = if self.is_full() { None } else { read(element, self) };
            self.path.pop();
            value
        });
        Some(elements.collect())
    }

    /// Visits each entry of an object, and reports names that repeat.
    pub fn entries(&mut self, node: &Node<'_>, mut visit: impl FnMut(&ObjectProp<'_>, &mut Self)) -> Option<()> {
        let Node::Object(object) = node else { return self.mismatch(node, "an object in { }") };
        let mut seen = HashSet::new();
        for entry in &object.properties {
            let name = entry.name.as_str();
            self.path.push(Step::Field(name.to_owned()));
            if !seen.insert(name) && !is_comment(name) {
                self.report(entry, "this field is given twice", Some("merge the two".into()));
            } else if !self.is_full() {
                visit(entry, self);
            }
            self.path.pop();
        }
        Some(())
    }

    pub fn unknown_field(&mut self, entry: &ObjectProp<'_>, known: &[&'static str]) {
        let name = entry.name.as_str();
        if is_comment(name) {
            return;
        }
        let help = if super::Rule::FIELDS.contains(&name) {
            Some("it belongs in `global` or in a kind's rule".to_owned())
        } else if super::Who::FIELDS.contains(&name) && known == super::Tier::FIELDS {
            Some("it belongs in the tier's `who`".to_owned())
        } else if super::Policy::FIELDS.contains(&name) {
            Some("it belongs at the top level".to_owned())
        } else {
            text::nearest(name, known.iter().copied()).map(|nearest| format!("did you mean `{nearest}`?"))
        };
        self.report(entry, format_args!("unknown field `{}`", excerpt(name)), help);
    }
}

/// Fields such as `_note` and `$schema` are for people and editors.
pub fn is_comment(name: &str) -> bool {
    name.starts_with(['_', '$'])
}
