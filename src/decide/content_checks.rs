//! The checks on what an event says: its words, its links, and what it is like.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::BTreeSet;

use aho_corasick::AhoCorasick;

use super::conditions::Inherited;
use super::{Cause, Reason, Request, Verdict};
use crate::content::{Sketch, hosts};
use crate::event::{Event, ZAP_RECEIPT};
use crate::policy::{Blocklist, Field, Pattern, Samples, Sites, Words, fold, skeletons};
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
}

/// An event's content in each form that a check may need. Each is made once at most.
pub struct ContentForms<'a, 'e> {
    event: &'a Event<'e>,
    decoded: OnceCell<Cow<'e, str>>,
    folded: OnceCell<String>,
    skeletons: OnceCell<[String; 2]>,
    sketch: OnceCell<Option<Sketch>>,
}

impl<'a, 'e> ContentForms<'a, 'e> {
    pub fn of(event: &'a Event<'e>) -> Self {
        Self {
            event,
            decoded: OnceCell::new(),
            folded: OnceCell::new(),
            skeletons: OnceCell::new(),
            sketch: OnceCell::new(),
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

    fn sketch(&self) -> Option<&Sketch> {
        self.sketch.get_or_init(|| Sketch::of(self.plain())).as_ref()
    }
}

impl ContentCheck {
    pub(super) fn of_owners(inherited: Inherited<'_>) -> impl Iterator<Item = (Self, Cause)> {
        let checks = [
            setting!(inherited, max_links).map(|(most, cause)| (Self::MaxLinks(most), cause)),
            setting!(inherited, deny_words).map(|(words, cause)| (Self::for_words(words, inherited), cause)),
            setting!(inherited, deny_patterns).map(|(patterns, cause)| (Self::Patterns(patterns), cause)),
            setting!(inherited, deny_sites).map(|(sites, cause)| (Self::Sites(sites), cause)),
            setting!(inherited, deny_like).map(|(samples, cause)| (Self::Like(samples), cause)),
        ];
        checks.into_iter().flatten()
    }

    pub(super) fn of_admins(inherited: Inherited<'_>) -> impl Iterator<Item = (Self, Cause)> {
        let words = Self::added(inherited, move |words| Self::for_words(words, inherited));
        words.chain(Self::added(inherited, Self::Sites)).chain(Self::added(inherited, Self::Like))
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
                let host = hosts(text.plain()).find(|host| sites.covers(host))?;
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
            Self::Like(samples) => text.sketch().is_some_and(|sketch| samples.has_one_like(sketch)),
        };
        let detail = "the content has something that this relay does not allow; reword it";
        is_refused.then(|| Verdict::reject(Reason::Content, detail))
    }
}
