//! Finds where a field stands in a policy's text.

use jsonc_parser::common::Ranged;

use super::reader::{Node, syntax_tree};
use super::values::whole_number;
use super::{Problem, Warning};
use crate::event::Key;
use crate::util::text::position;

pub struct Locator<'t> {
    text: &'t str,
    tree: Option<Node<'t>>,
}

impl<'t> Locator<'t> {
    pub fn new(text: &'t str) -> Self {
        Self { text, tree: syntax_tree(text).ok() }
    }

    pub(super) fn of(text: &'t str, tree: Node<'t>) -> Self {
        Self { text, tree: Some(tree) }
    }

    pub fn place(&self, Warning { path, message }: Warning) -> Problem {
        let (line, column) = self.find(&path, &[]).unwrap_or((1, 1));
        Problem { line, column, path, message, help: None }
    }

    /// The line and column of the field at a dotted path, or of one of `keys` in it.
    /// Where the path leads nowhere, the last field on it that exists.
    pub fn find(&self, path: &str, keys: &[Key]) -> Option<(usize, usize)> {
        let mut node = self.tree.as_ref()?;
        let mut offset = None;
        for step in path.split(['.', '[']) {
            if let Some(index) = step.strip_suffix(']').and_then(whole_number::<usize>) {
                let Some(element) = node.as_array().and_then(|list| list.elements.get(index)) else { break };
                node = element;
                offset = Some(element.start());
                continue;
            }
            let is_step = |name: &str| {
                name == step || whole_number::<u16>(name).is_some_and(|kind| Some(kind) == whole_number(step))
            };
            let Some(entry) =
                node.as_object().and_then(|object| object.properties.iter().find(|entry| is_step(entry.name.as_str())))
            else {
                break;
            };
            node = &entry.value;
            offset = Some(entry.start());
        }
        let entries = node.as_array().into_iter().flat_map(|list| &list.elements);
        let mut listed =
            entries.filter_map(|entry| entry.as_string_lit().or_else(|| entry.as_object()?.get_string("key")));
        let key = listed.find(|text| !keys.is_empty() && text.value.parse().is_ok_and(|key| keys.contains(&key)));
        key.map(Ranged::start).or(offset).map(|offset| position(self.text, offset))
    }
}
