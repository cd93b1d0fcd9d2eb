//! The checks on what an event says: its words, its links, and what it is like.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::BTreeSet;

use aho_corasick::AhoCorasick;

use super::conditions::Inherited;
use super::{Cause, Reason, Request, Verdict};
use crate::content::{Texts, hosts};
use crate::event::{Event, ZAP_RECEIPT};
use crate::policy::{Blocklist, Field, Passages, Pattern, Samples, Sites, Words, fold, skeletons};
use crate::util::text::excerpt;

#[derive(Debug)]
pub enum ContentCheck {
    MaxLinks(u64),
    Words {
        words: Words,
        /// If look-alikes count too.
        skeletons: Option<AhoCorasick>,
        /// The tags whose values are searched beside the content.
        tags: BTreeSet<String>,
    },
    Patterns(Vec<Pattern>),
    Sites(Sites),
    Like(Samples),
    Passages(Passages),
}

/// An event's content in each form that a check may need. Each is made once at most.
pub struct ContentForms<'a, 'e> {
    event: &'a Event<'e>,
    decoded: OnceCell<Cow<'e, str>>,
    folded: OnceCell<String>,
    skeletons: OnceCell<[String; 2]>,
    for_blocks: OnceCell<Texts<'e>>,
}

impl<'a, 'e> ContentForms<'a, 'e> {
    pub fn of(event: &'a Event<'e>) -> Self {
        Self {
            event,
            decoded: OnceCell::new(),
            folded: OnceCell::new(),
            skeletons: OnceCell::new(),
            for_blocks: OnceCell::new(),
        }
    }

    fn plain(&self) -> &str {
        let event = self.event;
        self.decoded.get_or_init(|| if event.kind() == ZAP_RECEIPT { event.zap_text().into() } else { event.content() })
    }

    /// The values of the tags with these names, one to a line. `None` if there are none.
    fn of_tags(&self, names: &BTreeSet<String>) -> Option<Self> {
        if names.is_empty() {
            return None;
        }
        let values =
            Vec::from_iter(self.event.tags().filter(|tag| names.contains(&*tag.name())).map(|tag| tag.value()));
        (!values.is_empty()).then(|| Self { decoded: Cow::from(values.join("\n")).into(), ..Self::of(self.event) })
    }

    fn folded(&self) -> &str {
        self.folded.get_or_init(|| fold(self.plain()))
    }

    fn skeletons(&self) -> &[String; 2] {
        self.skeletons.get_or_init(|| skeletons(self.plain()))
    }

    fn for_blocks(&self) -> &Texts<'e> {
        self.for_blocks.get_or_init(|| texts_for_blocks(self.event))
    }
}

/// All that a reader sees, and the content as it stands, whatever the kind.
pub fn texts_for_blocks<'e>(event: &Event<'e>) -> Texts<'e> {
    let content = if event.kind() == ZAP_RECEIPT { event.zap_text().into() } else { event.content() };
    let mut texts = event.shown_texts();
    if !texts.contains(&content) {
        texts.push(content);
    }
    Texts::new(texts)
}

impl ContentCheck {
    pub(super) fn of_owners(inherited: Inherited<'_>) -> impl Iterator<Item = (Self, Cause)> {
        let checks = [
            setting!(inherited, max_links).map(|(most, cause)| (Self::MaxLinks(most), cause)),
            setting!(inherited, deny_words).map(|(words, cause)| (Self::for_words(words, inherited), cause)),
            setting!(inherited, deny_patterns).map(|(patterns, cause)| (Self::Patterns(patterns), cause)),
            setting!(inherited, deny_sites).map(|(sites, cause)| (Self::Sites(sites), cause)),
            setting!(inherited, deny_like).map(|(samples, cause)| (Self::Like(samples), cause)),
            setting!(inherited, deny_passages).map(|(passages, cause)| (Self::Passages(passages), cause)),
        ];
        checks.into_iter().flatten()
    }

    pub(super) fn of_admins(inherited: Inherited<'_>) -> impl Iterator<Item = (Self, Cause)> {
        let words = Self::added(inherited, move |words| Self::for_words(words, inherited));
        let texts = Self::added(inherited, Self::Like).chain(Self::added(inherited, Self::Passages));
        words.chain(Self::added(inherited, Self::Sites)).chain(texts)
    }

    fn added<List: Blocklist + 'static>(
        inherited: Inherited<'_>,
        check: impl Fn(List) -> Self,
    ) -> impl Iterator<Item = (Self, Cause)> {
        let lists = inherited.authority.added_blocklists::<List>(inherited.place.scope);
        lists.map(move |(list, cause)| (check(list.clone()), cause))
    }

    fn for_words(words: Words, inherited: Inherited<'_>) -> Self {
        let skeletons = setting!(inherited, deny_lookalikes).and_then(|_| words.skeleton_finder());
        let tags = setting!(inherited, deny_words_in_tags).map(|(tags, _)| tags).unwrap_or_default();
        Self::Words { words, skeletons, tags }
    }

    pub fn refusal(&self, request: &Request<'_>, text: &ContentForms<'_, '_>) -> Option<Verdict> {
        let is_refused = match self {
            Self::MaxLinks(most) => {
                let links = hosts(text.plain()).count() as u64;
                let detail = || format!("the text has {links} links; keep it to {most} or fewer");
                return (links > *most).then(|| Verdict::reject(Reason::MaxLinks, detail()));
            }
            Self::Sites(sites) => {
                let host = text.for_blocks().links().find(|link| sites.covers(&link.host))?.host;
                let detail = format!("this relay takes no links to {}; remove the link", excerpt(&host));
                return Some(Verdict::reject(Reason::Content, detail));
            }
            Self::Words { words, skeletons, tags } => {
                let has_one = |text: &ContentForms<'_, '_>| {
                    let is_disguised =
                        |finder: &AhoCorasick| text.skeletons().iter().any(|shape| finder.is_match(shape));
                    words.occur_in(text.plain(), || text.folded()) || skeletons.as_ref().is_some_and(is_disguised)
                };
                has_one(text) || text.of_tags(tags).is_some_and(|values| has_one(&values))
            }
            Self::Patterns(patterns) => patterns
                .iter()
                .any(|pattern| request.is_abandoned() || (!pattern.is_off() && pattern.matches(text.plain()))),
            Self::Like(samples) => samples.catching(text.for_blocks()).is_some(),
            Self::Passages(passages) => passages.catching(text.for_blocks()).is_some(),
        };
        let detail = "the content has something that this relay does not allow; reword it";
        is_refused.then(|| Verdict::reject(Reason::Content, detail))
    }

    /// The word, site, sample or passage for which it refuses the text. It takes longer to tell than the refusal does.
    pub fn entry_behind_refusal(&self, text: &ContentForms<'_, '_>) -> Option<String> {
        match self {
            // Running the patterns again could take seconds.
            Self::MaxLinks(_) | Self::Patterns(_) => None,
            Self::Words { words, skeletons, tags } => {
                let in_tags = text.of_tags(tags);
                let texts = || [text].into_iter().chain(&in_tags);
                let disguised = || texts().flat_map(|text| text.skeletons()).filter(|_| skeletons.is_some());
                (texts().find_map(|text| words.first_in(text.folded())))
                    .or_else(|| disguised().find_map(|shape| words.first_disguised_in(shape)))
                    .cloned()
            }
            Self::Sites(sites) => text.for_blocks().links().find_map(|link| sites.covering(&link.host).cloned()),
            Self::Like(samples) => samples.catching(text.for_blocks()).cloned(),
            Self::Passages(passages) => passages.catching(text.for_blocks()).cloned(),
        }
    }
}
