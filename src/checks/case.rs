//! A write as the checks see it.

use std::sync::OnceLock;
use std::time::Instant;

use super::Deadline;
use super::bill::MAX_SUBJECTS;
use crate::content::{hosts, site_of};
use crate::decide::{Placement, Request, Snapshot, StatefulChecks};

/// Profiles, follow lists and reposts. Their content is JSON, and its links are no message to a reader.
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
    deadline: &'a Deadline,
    /// Only if it has escapes.
    decoded: OnceLock<String>,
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
            deadline,
            decoded: OnceLock::new(),
            sites: OnceLock::new(),
        }
    }

    pub(super) fn content(&self) -> &str {
        let event = &self.request.event;
        event.content_without_escapes().unwrap_or_else(|| self.decoded.get_or_init(|| event.content().into_owned()))
    }

    /// The sites that its text links to, each once. It stops at one more than a write may draw on.
    pub(super) fn sites(&self) -> &[String] {
        self.sites.get_or_init(|| {
            let has_text = !KINDS_WITHOUT_TEXT.contains(&self.request.event.kind());
            let mut sites = Vec::new();
            for host in hosts(if has_text { self.content() } else { "" }) {
                let site = site_of(&host);
                if !sites.iter().any(|known| known == site) {
                    sites.push(site.to_owned());
                }
                if sites.len() > MAX_SUBJECTS {
                    break;
                }
            }
            sites
        })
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
