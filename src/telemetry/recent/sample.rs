//! Taking note of single writes, within a budget, so that a flood costs a comparison for each of the rest.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::Instant;

use crossbeam_queue::SegQueue;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::authority::Origin;
use crate::content::{hosts, site_of};
use crate::decide::{Action, Reason, Request, Snapshot, Source, Verdict};
use crate::event::{Event, EventId, Key};
use crate::policy::Samples;
use crate::telemetry::activity::Refused;

/// A write costs one unit of the budget, and one more for each of these in its text.
const BYTES_A_UNIT: usize = 1024;
const UNITS_A_SECOND: i64 = 300;
const MOST_UNITS: i64 = 2000;
/// A copied event comes unverified, and a forged one must not be held against the key that it names.
const UNITS_TO_VERIFY: i64 = 8;
const SITES: usize = 5;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sample {
    pub at: u64,
    pub id: EventId,
    pub author: Key,
    pub kind: u16,
    pub bytes: u64,
    pub tier: Option<String>,
    pub got_in: bool,
    /// Set with `got_in` too, if the agent only observes.
    pub refusal: Option<SampledRefusal>,
    /// Whether the author is someone to welcome or to stop.
    pub is_by_newcomer: bool,
    /// On one line. It is empty, as `sites` is, unless the event's text is public.
    pub text: String,
    pub sites: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SampledRefusal {
    pub reason: String,
    pub message: String,
    /// The field of the policy that has refused it, and where that field was set.
    pub field: Option<(String, Origin)>,
    /// The rate limit in that field. For a public text, it may also be the word, the site or the blocked text.
    pub entry: Option<Value>,
    /// Whether trusting or allowing the author would free them of that field.
    pub is_for_outsiders: bool,
    pub looks_like_wave: WaveLikeness,
}

/// How much a refused write looks like part of a wave, from least to most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum WaveLikeness {
    /// Something else of its author's has got in, as a real newcomer's profile and lists do.
    KnownAuthor,
    #[default]
    NewAuthor,
    RepeatedText,
}

impl SampledRefusal {
    fn new(request: &Request<'_>, verdict: &Verdict, snapshot: &Snapshot, is_public: bool) -> Self {
        let is_by_lower_tier = verdict.cause.is_some_and(|cause| cause.tier > Some(0));
        let goes_by_author = verdict.tier.is_none_or(|tier| !tier.is_by_recipient);
        Self {
            reason: verdict.reason().into(),
            message: snapshot.refusal_for_staff(&request.event, verdict),
            field: verdict.cause.map(|cause| (cause.path(), cause.origin)),
            entry: (is_public || verdict.limit.is_some()).then(|| snapshot.entry_behind(verdict, request)).flatten(),
            is_for_outsiders: (is_by_lower_tier && goes_by_author)
                || matches!(verdict.reason, Reason::Audience | Reason::Closed | Reason::Repeated),
            looks_like_wave: WaveLikeness::default(),
        }
    }

    /// A blocked word tells something of the text that has it.
    pub fn forget_text(&mut self) {
        self.entry.take_if(|entry| entry.is_string());
    }
}

impl Sample {
    pub fn reason(&self) -> Option<&String> {
        self.refusal.as_ref().map(|refusal| &refusal.reason)
    }

    fn new(request: &Request<'_>, verdict: &Verdict, snapshot: &Snapshot, text: &str) -> Self {
        let event = &request.event;
        let got_in = verdict.action == Action::Accept;
        let is_refusal = !verdict.detail.is_empty() && !verdict.is_answer();
        let is_at_the_door = got_in || matches!(verdict.reason, Reason::Audience | Reason::Closed);
        let mut sites = Vec::<String>::new();
        for host in hosts(text) {
            let site = site_of(&host);
            if sites.len() < SITES && sites.iter().all(|known| known != site) {
                sites.push(site.into());
            }
        }
        Self {
            at: request.received_at,
            id: event.id(),
            author: event.author(),
            kind: event.kind(),
            bytes: event.bytes_as_sent() as u64,
            tier: verdict.tier.map(|tier| tier.name.to_string()),
            got_in,
            refusal: is_refusal.then(|| SampledRefusal::new(request, verdict, snapshot, !text.is_empty())),
            is_by_newcomer: is_at_the_door && snapshot.is_newcomer(&event.author(), verdict.tier),
            text: Samples::form_of(text),
            sites,
        }
    }
}

/// For a refusal that was not sampled, whose reason and text are not known.
impl From<Refused> for Sample {
    fn from(Refused { at, id, author, kind, message, .. }: Refused) -> Self {
        Self {
            at,
            id,
            author,
            kind,
            bytes: 0,
            tier: None,
            got_in: false,
            refusal: Some(SampledRefusal { message, ..SampledRefusal::default() }),
            is_by_newcomer: false,
            text: String::new(),
            sites: Vec::new(),
        }
    }
}

#[derive(Default)]
pub struct Sampler {
    /// It is 0 while nobody wants samples, and is only refilled when they are taken. So it bounds the queue.
    budget: AtomicI64,
    /// `None` while nobody wants samples.
    refilled_at: Mutex<Option<Instant>>,
    samples: SegQueue<Sample>,
}

impl Sampler {
    pub fn switch(&self, is_on: bool) {
        let mut refilled_at = self.refilled_at.lock();
        if is_on != refilled_at.is_some() {
            *refilled_at = is_on.then(Instant::now);
            self.budget.store(if is_on { MOST_UNITS } else { 0 }, Relaxed);
            while self.samples.pop().is_some() {}
        }
    }

    #[inline]
    pub fn wants_more(&self) -> bool {
        self.budget.load(Relaxed) > 0
    }

    pub fn add(&self, request: &Request<'_>, verdict: &Verdict, snapshot: &Snapshot, has_vanished: bool) {
        let event = &request.event;
        let is_copied = request.source != Source::Client;
        // Many people repost a trusted person's note, and that is no wave.
        let reposts_trusted = || Event::parse(&event.content()).is_ok_and(|copy| snapshot.trusts_key(&copy.author()));
        let is_left_out = has_vanished || (event.is_repost() && reposts_trusted());
        let text = snapshot.public_text(event).filter(|_| !is_left_out).unwrap_or_default();
        let units = 1 + (text.len() / BYTES_A_UNIT) as i64 + if is_copied { UNITS_TO_VERIFY } else { 0 };
        self.budget.fetch_sub(units, Relaxed);
        if !is_copied || event.verify().is_ok() {
            self.samples.push(Sample::new(request, verdict, snapshot, &text));
        }
    }

    /// `None` while nobody wants samples.
    pub fn take(&self) -> Option<Vec<Sample>> {
        let mut refilled_at = self.refilled_at.lock();
        let refilled_at = refilled_at.as_mut()?;
        let samples = std::iter::from_fn(|| self.samples.pop()).collect();
        let earned = (refilled_at.elapsed().as_secs_f64() * UNITS_A_SECOND as f64) as i64;
        if earned > 0 {
            *refilled_at = Instant::now();
            self.budget.fetch_add(earned.min(MOST_UNITS - self.budget.load(Relaxed)), Relaxed);
        }
        Some(samples)
    }
}
