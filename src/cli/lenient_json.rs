//! Events as people paste them, turned into the strict JSON that a relay would send.

use std::fmt::Write;

use jsonc_parser::ast::Value as Node;
use serde_json::json;

use crate::event::Malformed;
use crate::policy::syntax_tree;

const NUMBERS: [&str; 3] = ["kind", "created_at", "receivedAt"];

/// The events or requests in `text`: an object, a list of them, or an `["EVENT", …]` message.
pub fn objects(text: &str) -> Result<Vec<String>, Malformed> {
    let tree = syntax_tree(text).map_err(|_| Malformed("it is not a whole JSON value; put each event on one line"))?;
    let nodes = match &tree {
        Node::Array(list) => match list.elements.as_slice() {
            [Node::StringLit(verb), .., event] if verb.value == "EVENT" => std::slice::from_ref(event),
            events => events,
        },
        other => std::slice::from_ref(other),
    };
    let strict = |node: &Node<'_>| {
        let mut out = String::new();
        write(&mut out, node.as_object().map(|_| node).ok_or(Malformed("an event must be a JSON object"))?);
        Ok(out)
    };
    nodes.iter().map(strict).collect()
}

/// Not through `serde_json::Value`, which would hide a field that is given twice.
fn write(out: &mut String, node: &Node<'_>) {
    let comma = |index| if index == 0 { "" } else { "," };
    match node {
        Node::Object(object) => {
            out.push('{');
            for (index, field) in object.properties.iter().enumerate() {
                let _ = write!(out, "{}{}:", comma(index), json!(field.name.as_str()));
                let quoted = field.value.as_string_lit().filter(|_| NUMBERS.contains(&field.name.as_str()));
                match quoted.and_then(|text| text.value.trim().parse::<u64>().ok()) {
                    Some(number) => out.push_str(&number.to_string()),
                    None => write(out, &field.value),
                }
            }
            out.push('}');
        }
        Node::Array(list) => {
            out.push('[');
            for (index, element) in list.elements.iter().enumerate() {
                out.push_str(comma(index));
                write(out, element);
            }
            out.push(']');
        }
        Node::StringLit(text) => out.push_str(&json!(text.value).to_string()),
        Node::NumberLit(number) => out.push_str(number.value),
        Node::BooleanLit(flag) => out.push_str(if flag.value { "true" } else { "false" }),
        Node::NullKeyword(_) => out.push_str("null"),
    }
}
