//! `deny_sites`: host names, each with all the names below it.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::Serialize;
use serde_json::Value;

use super::field::Field;
use super::reader::{Node, Reader};
use crate::content::hosts;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Sites(Arc<BTreeSet<String>>);

impl Sites {
    pub fn new(names: BTreeSet<String>) -> Option<Self> {
        Some(Self(Arc::new(names)))
    }

    pub fn entries(&self) -> &BTreeSet<String> {
        &self.0
    }

    pub fn covers(&self, host: &str) -> bool {
        self.covering(host).is_some()
    }

    /// The entry that covers the host.
    pub fn covering(&self, host: &str) -> Option<&String> {
        Self::names_over(host).find_map(|name| self.0.get(name))
    }

    /// The host, and each name that it stands below.
    pub fn names_over(host: &str) -> impl Iterator<Item = &str> {
        std::iter::successors(Some(host), |name| Some(name.split_once('.')?.1))
    }

    /// People paste whole links, so those are taken for their host.
    pub fn name_in(typed: &str) -> Option<String> {
        let typed = typed.trim().trim_start_matches("*.");
        let link = if typed.contains("://") { typed.to_owned() } else { format!("https://{typed}") };
        let host =
            hosts(&link).next().filter(|host| host.contains(['.', ':']) && !typed.contains(char::is_whitespace))?;
        Some(host.strip_prefix("www.").filter(|rest| rest.contains('.')).unwrap_or(&host).to_owned())
    }
}

impl Field for Sites {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        const EXPECTED: &str = "a site's name, such as \"example.com\"";
        let read_name = |node: &Node<'_>, reader: &mut Reader<'_>| {
            Self::name_in(reader.string(node, EXPECTED)?).or_else(|| reader.mismatch(node, EXPECTED))
        };
        Self::new(reader.list(node, read_name)?)
    }

    fn schema() -> Value {
        BTreeSet::<String>::schema()
    }

    fn is_off(&self) -> bool {
        self.0.is_empty()
    }
}
