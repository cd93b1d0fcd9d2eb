//! A write as the checks see it.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::OnceLock;
use std::time::Instant;

use super::Deadline;
use super::bill::MAX_SUBJECTS;
use crate::content::{Passage, hosts, letters, links, passages_of_words, site_of};
use crate::decide::{Placement, Request, Snapshot, Source, StatefulChecks, WhyInTier};

/// Room for the passages of most notes.
const USUAL_PASSAGES: usize = 32;

/// Profiles, follow lists and reposts. Their content is JSON, so only `count_all_links` counts its links.
const KINDS_WITHOUT_TEXT: [u16; 4] = [0, 3, 6, 16];

/// A write that is put to a [`Check`](super::Check).
pub struct Case<'a> {
    pub(crate) request: &'a Request<'a>,
    pub(crate) snapshot: &'a Snapshot,
    pub(crate) stateful_checks: &'a StatefulChecks,
    pub(crate) is_staff: bool,
    pub(crate) tier: Option<Placement>,
    /// Whether it is an old event that is only being tried out.
    pub(super) is_replayed: bool,
    /// Whether the operator has freed its address from the limits for each address.
    pub(super) is_from_exempt_range: bool,
    /// Whether it may spend its author's budget and mark passages. A copied event may only once its signature is checked.
    pub(super) is_counted: bool,
    deadline: &'a Deadline,
    address: OnceLock<Option<IpAddr>>,
    /// Only if it has escapes.
    decoded: OnceLock<String>,
    letters: OnceLock<Vec<u8>>,
    sites: OnceLock<Vec<String>>,
}

impl std::fmt::Debug for Case<'_> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Case")
            .field("request", self.request)
            .field("is_staff", &self.is_staff)
            .finish_non_exhaustive()
    }
}

impl<'a> Case<'a> {
    #[inline]
    pub(super) fn new(
        request: &'a Request<'a>,
        snapshot: &'a Snapshot,
        stateful_checks: &'a StatefulChecks,
        tier: Option<Placement>,
        deadline: &'a Deadline,
    ) -> Self {
        Self {
            request,
            snapshot,
            stateful_checks,
            is_staff: request.any_key(|key| snapshot.is_staff(key)),
            tier,
            is_replayed: false,
            is_from_exempt_range: false,
            is_counted: request.source == Source::Client,
            deadline,
            address: OnceLock::new(),
            decoded: OnceLock::new(),
            letters: OnceLock::new(),
            sites: OnceLock::new(),
        }
    }

    pub(super) fn content(&self) -> &str {
        let event = &self.request.event;
        event.content_without_escapes().unwrap_or_else(|| self.decoded.get_or_init(|| event.content().into_owned()))
    }

    /// Those of its content.
    pub(super) fn letters(&self) -> &[u8] {
        self.letters.get_or_init(|| letters(self.content()))
    }

    pub(super) fn address(&self) -> Option<IpAddr> {
        *self.address.get_or_init(|| self.request.address())
    }

    fn shown_texts(&self) -> Vec<Cow<'_, str>> {
        self.request.event.shown_texts_of(|| self.content().into())
    }

    /// Those of all that a reader sees, each with room for a fingerprint.
    pub(super) fn passages(&self) -> Vec<(Passage, u64)> {
        let mut found = Vec::with_capacity(USUAL_PASSAGES);
        let mut sites = Vec::new();
        for text in self.shown_texts() {
            for link in links(&text) {
                found.push((Passage::of_link(&link), 0));
                add_site(&mut sites, &link.host);
            }
            let add = |passage| found.push((passage, 0));
            match text {
                // Nothing but the content is borrowed.
                Cow::Borrowed(content) => passages_of_words(content, self.letters(), add),
                Cow::Owned(text) => passages_of_words(&text, &letters(&text), add),
            }
        }
        // They are asked for next, and finding the links again would take as long.
        if self.stateful_checks.counts_all_links {
            drop(self.sites.set(sites));
        }
        found
    }

    /// The sites that it links to, each once. It stops at one more than a write may draw on.
    pub(super) fn sites(&self) -> &[String] {
        self.sites.get_or_init(|| {
            if self.stateful_checks.counts_all_links {
                sites_in(&self.shown_texts())
            } else if KINDS_WITHOUT_TEXT.contains(&self.request.event.kind()) {
                Vec::new()
            } else {
                sites_in(&[self.content().into()])
            }
        })
    }

    /// Whether it is in its tier for who has written it. Anyone can bring proof of work, or write to a trusted recipient.
    pub(super) fn is_placed_by_trust(&self) -> bool {
        self.tier.is_some_and(|tier| tier.why != WhyInTier::Work && !tier.is_by_recipient)
    }

    pub(super) fn is_by_trusted(&self) -> bool {
        match self.tier.filter(|_| self.is_placed_by_trust()) {
            Some(tier) => tier.index == 0 && tier.why != WhyInTier::EveryoneElse,
            None => self.snapshot.trusts_key(&self.request.event.author()),
        }
    }

    /// The write itself.
    pub fn request(&self) -> &'a Request<'a> {
        self.request
    }

    /// Whether the author or an authenticated key is an owner or admin.
    pub fn is_staff(&self) -> bool {
        self.is_staff
    }

    /// When the answer is due. The relay's writer is blocked until it comes.
    pub fn deadline(&self) -> Instant {
        self.deadline.get()
    }
}

pub(super) fn sites_in(texts: &[Cow<'_, str>]) -> Vec<String> {
    let mut sites = Vec::new();
    for host in texts.iter().flat_map(|text| hosts(text)) {
        add_site(&mut sites, &host);
    }
    sites
}

fn add_site(sites: &mut Vec<String>, host: &str) {
    if sites.len() > MAX_SUBJECTS || sites.iter().any(|known| known == host) {
        return;
    }
    let site = site_of(host);
    if !sites.iter().any(|known| known == site) {
        sites.push(site.to_owned());
    }
}
