//! The texts and sites that the staff block, so that stored events can be held against one of them.

use std::collections::BTreeSet;
use std::sync::OnceLock;

use foldhash::HashMap;

use crate::authority::{Authority, Origin};
use crate::content::Texts;
use crate::policy::{Passages, SampleId, Samples, Sites};

/// One entry of `deny_like`, `deny_passages` or `deny_sites`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Block {
    Like(String),
    Passage(String),
    Site(String),
}

impl Block {
    pub fn text(&self) -> &str {
        let (Self::Like(text) | Self::Passage(text) | Self::Site(text)) = self;
        text
    }
}

#[derive(Debug)]
struct Blocklists {
    origin: Origin,
    samples: Option<Samples>,
    passages: Option<Passages>,
    sites: Option<Sites>,
}

/// A text that may be in both lists, each with that one entry. They are made when they are first asked for.
#[derive(Debug, Default)]
struct BlockedText {
    text: String,
    sample: Option<OnceLock<Option<Samples>>>,
    passage: Option<OnceLock<Option<Passages>>>,
}

#[derive(Debug)]
pub struct Blocked {
    lists: Vec<Blocklists>,
    /// Made only if it is asked for.
    by_id: OnceLock<HashMap<SampleId, BlockedText>>,
}

impl Blocked {
    pub(super) fn by(authority: &Authority) -> Self {
        let mut lists = Vec::new();
        for (origin, policy) in authority.layers() {
            for (_, rule) in policy.rules_with_tiers() {
                let (samples, passages, sites) =
                    (rule.deny_like.clone(), rule.deny_passages.clone(), rule.deny_sites.clone());
                if samples.is_some() || passages.is_some() || sites.is_some() {
                    lists.push(Blocklists { origin, samples, passages, sites });
                }
            }
        }
        Self { lists, by_id: OnceLock::new() }
    }

    /// Each with where it stands. One that stands in several rules comes more than once.
    pub fn all(&self) -> impl Iterator<Item = (Block, Origin)> {
        self.lists.iter().flat_map(|lists| {
            let samples = lists.samples.iter().flat_map(Samples::entries).cloned().map(Block::Like);
            let passages = lists.passages.iter().flat_map(Passages::entries).cloned().map(Block::Passage);
            let sites = lists.sites.iter().flat_map(Sites::entries).cloned().map(Block::Site);
            samples.chain(passages).chain(sites).map(|block| (block, lists.origin))
        })
    }

    fn with_id(&self, id: SampleId) -> Option<&BlockedText> {
        let all = self.by_id.get_or_init(|| {
            let mut all = HashMap::<_, BlockedText>::default();
            for (block, _) in self.all().filter(|(block, _)| !matches!(block, Block::Site(_))) {
                let entry = all.entry(SampleId::of(block.text())).or_default();
                entry.text = block.text().into();
                match block {
                    Block::Like(_) => entry.sample = Some(OnceLock::new()),
                    _ => entry.passage = Some(OnceLock::new()),
                }
            }
            all
        });
        all.get(&id)
    }

    /// The sample or the passage with that id, if it is blocked.
    pub fn text(&self, id: SampleId) -> Option<&str> {
        self.with_id(id).map(|blocked| blocked.text.as_str())
    }

    /// Whether the sample or the passage with that id is blocked, and catches one of the texts.
    pub fn catches(&self, id: SampleId, texts: &Texts<'_>) -> bool {
        let Some(BlockedText { text, sample, passage }) = self.with_id(id) else { return false };
        let alone = || BTreeSet::from([text.clone()]);
        let sample = sample.as_ref().and_then(|cell| cell.get_or_init(|| Samples::new(alone())).as_ref());
        let passage = passage.as_ref().and_then(|cell| cell.get_or_init(|| Passages::new(alone())).as_ref());
        sample.is_some_and(|sample| sample.catching(texts).is_some())
            || passage.is_some_and(|passage| passage.catching(texts).is_some())
    }

    /// A sample or a passage that catches the text.
    pub fn catching(&self, text: &str) -> Option<(Block, Origin)> {
        let texts = Texts::new(vec![text.into()]);
        self.lists.iter().find_map(|lists| {
            let sample = lists.samples.as_ref().and_then(|samples| samples.catching(&texts)).cloned().map(Block::Like);
            let block = sample.or_else(|| lists.passages.as_ref()?.catching(&texts).cloned().map(Block::Passage))?;
            Some((block, lists.origin))
        })
    }

    /// The blocked site that covers this one.
    pub fn covering(&self, site: &str) -> Option<(Block, Origin)> {
        self.lists
            .iter()
            .find_map(|lists| Some((Block::Site(lists.sites.as_ref()?.covering(site)?.clone()), lists.origin)))
    }
}
