//! The samples and sites that the staff block, so that stored events can be held against one of them.

use std::sync::OnceLock;

use foldhash::HashMap;

use crate::authority::Authority;
use crate::content::Sketch;
use crate::policy::{SampleId, Samples, Sites};

#[derive(Debug)]
pub struct Blocked {
    samples: Vec<Samples>,
    sites: Vec<Sites>,
    /// Made only if it is asked for.
    sketches: OnceLock<HashMap<SampleId, Sketch>>,
}

impl Blocked {
    pub(super) fn by(authority: &Authority) -> Self {
        let rules = || authority.layers().flat_map(|(_, policy)| policy.rules_with_tiers()).map(|(_, rule)| rule);
        Self {
            samples: rules().filter_map(|rule| rule.deny_like.clone()).collect(),
            sites: rules().filter_map(|rule| rule.deny_sites.clone()).collect(),
            sketches: OnceLock::new(),
        }
    }

    /// `None` unless some `deny_like` has that sample.
    pub fn sample(&self, id: SampleId) -> Option<&Sketch> {
        self.sketches.get_or_init(|| self.samples.iter().flat_map(Samples::sketches).collect()).get(&id)
    }

    pub fn has_text_like(&self, text: &str) -> bool {
        Sketch::of(text).is_some_and(|sketch| self.samples.iter().any(|samples| samples.has_one_like(&sketch)))
    }

    pub fn has_site(&self, site: &str) -> bool {
        self.sites.iter().any(|sites| sites.covers(site))
    }
}
