//! Why an event or a key is accepted or refused.

use std::cmp::Ordering;

use serde::Serialize;

use super::tier::TierStanding;
use super::{AdminWarning, LoadedState, MembersLists};
use crate::authority::{Control, Origin, Slot, Trusted, validate};
use crate::decide::Placement;
use crate::decide::{Action, Cause, EventClass, Reason, Request, Snapshot, Step, Verdict, protected};
use crate::event::EventRef;
use crate::event::{EventId, Key, KeyError, KeySet, Malformed};
use crate::moderation::Vanished;
use crate::policy::{ListName, Locator, PublicReason, Scope, Terms};
use crate::state::REBUILDING;
use crate::telemetry::activity::Refused;
use crate::util::format;
use crate::util::named::named_enum;

/// What is to be explained.
pub enum Question<'a> {
    /// Whether a key may write a kind at all.
    Key {
        key: Key,
        kind: u16,
        authed: Vec<Key>,
        is_hex: bool,
        recorded: Option<Refused>,
    },
    Write(Request<'a>),
    /// An event of which only its ban is known.
    BannedEvent(EventId),
    Unreadable(Malformed),
}

#[derive(Serialize)]
pub struct Explanation {
    pub author: Option<Key>,
    pub kind: Option<u16>,
    pub action: Action,
    pub reason: &'static str,
    pub message: String,
    pub steps: Vec<StepTaken>,
    pub cause: Option<Provenance>,
    /// How the author stands there, if that decided or might have.
    pub web_of_trust: Option<Trust>,
    /// Absent if the policy has no tiers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tier: Option<TierStanding>,
    /// Who invited the author, if anyone did. It counts only while that person is a member.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub invited_by: Option<Key>,
    /// The checks that only the running relay can make, and which may yet refuse.
    pub not_run: Vec<String>,
    /// Those among them that ask something outside, and so may refuse all that this author writes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub depends_on: Vec<String>,
    /// What was decided at the time, if the subject is a recent refusal.
    pub recorded: Option<Refused>,
    #[serde(skip)]
    pub warnings: Vec<AdminWarning>,
}

#[derive(Serialize)]
pub struct StepTaken {
    pub step: Step,
    pub result: StepResult,
}

#[derive(Serialize)]
pub struct Provenance {
    pub field: String,
    #[serde(flatten)]
    pub origin: Origin,
    /// Of an event: what it is, and its date.
    pub event: Option<(&'static str, u64)>,
    /// Of a named list: its `d` tag.
    pub list: Option<String>,
    /// The local list or the ranks that name the key, as the policy has them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outside_list: Option<ListName>,
    pub file: Option<String>,
    pub line: Option<usize>,
    /// Of the entry, if it has them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<PublicReason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<u64>,
}

#[derive(Serialize)]
pub struct Trust {
    pub min_followers: u64,
    /// The members who follow the author.
    pub followers: Vec<Key>,
    /// Members whose follow lists have not been found.
    pub missing_lists: usize,
}

named_enum! {
    pub enum StepResult {
        Passed = "passed",
        Decided = "decided",
        Skipped = "skipped",
        NotReached = "not reached",
    }
}

impl Question<'_> {
    /// A banned event, a key that writes `kind`, or the author and kind of a recent refusal.
    pub fn named(text: &str, kind: u16, authed: Vec<Key>, loaded: &LoadedState) -> Result<Self, KeyError> {
        if let Some(id) =
            text.parse().ok().map(|event: EventRef| event.id()).filter(|id| loaded.state.snapshot().bans_event(id))
        {
            return Ok(Self::BannedEvent(id));
        }
        let recorded = recent_refusal(loaded, text);
        let (key, kind) = match &recorded {
            Some(refused) => (refused.author, refused.kind),
            None => (text.parse()?, kind),
        };
        Ok(Self::Key { key, kind, authed, is_hex: Key::from_hex(text).is_some(), recorded })
    }

    /// The lists that could change the explanation.
    pub fn members_lists(&self, loaded: &LoadedState) -> MembersLists {
        if !loaded.lacks_members_lists() {
            return MembersLists::None;
        }
        let mut keys = self.writers();
        if let Self::Write(request) = self {
            keys.extend(request.event.tagged_keys());
        }
        let keys = KeySet::from_iter(keys);
        if loaded.state.authority.base.policy.tiers_count_followers() {
            return MembersLists::About(keys);
        }
        let mut trusting = loaded.state.clone();
        trusting.web.trusted = Trusted::followed_by_all(&keys);
        let [without, with] = [&loaded.state, &trusting].map(|state| self.verdict(loaded, &state.snapshot(), None));
        if without != with || without.reason == Reason::Audience {
            MembersLists::About(keys)
        } else {
            MembersLists::None
        }
    }

    pub fn explain(&self, loaded: &LoadedState) -> Explanation {
        let snapshot = loaded.state.snapshot();
        let tier = self.tier(loaded, &snapshot);
        let placement = tier.as_ref().and_then(|tier| tier.placement);
        let verdict = self.verdict(loaded, &snapshot, placement);
        let (author, kind) = self.write().unzip();
        let is_admitted = verdict.action == Action::Accept && verdict.reason != Reason::Control;
        let step = |step: Step| {
            let is_about_the_event = matches!(step, Step::Shape | Step::Control | Step::Requirements | Step::Checks);
            let result = match step.cmp(&verdict.reason.step()) {
                Ordering::Equal => StepResult::Decided,
                Ordering::Greater if step != Step::Checks || !is_admitted => StepResult::NotReached,
                _ if is_about_the_event && matches!(self, Self::Key { .. } | Self::BannedEvent(_)) => {
                    StepResult::Skipped
                }
                _ => StepResult::Passed,
            };
            StepTaken { step, result }
        };
        let is_about_trust =
            verdict.reason == Reason::Audience || verdict.cause.is_some_and(|cause| cause.field == "web_of_trust");
        let checks = kind.filter(|_| is_admitted).and_then(|kind| snapshot.stateful_checks_of_kind(kind, placement));
        let asked_outside =
            checks.zip(author).into_iter().flat_map(|(checks, author)| checks.asked_about(&author, &snapshot));
        // A question about a key skips the requirements, but this one refuses most of what they write.
        let must_tag = matches!(self, Self::Key { kind, .. }
            if is_admitted && snapshot.asks_for_staff_tag(&self.writers(), *kind, placement));
        let must_tag = must_tag.then_some(AdminWarning::MustTagStaff);
        Explanation {
            author,
            kind,
            action: verdict.action,
            reason: verdict.reason(),
            message: verdict.explanation(),
            steps: Step::ALL.into_iter().map(step).collect(),
            cause: verdict.cause.map(|cause| Provenance::new(loaded, cause, &self.writers())),
            web_of_trust: author.filter(|_| is_about_trust).and_then(|author| Trust::of(loaded, author)),
            tier,
            invited_by: author.and_then(|author| Some(loaded.state.invitation_of(author)?.by)),
            not_run: checks.iter().flat_map(|checks| checks.causes()).map(|cause| cause.path()).collect(),
            depends_on: asked_outside.map(|cause| cause.path()).collect(),
            recorded: if let Self::Key { recorded, .. } = self { recorded.clone() } else { None },
            warnings: self.warning(&snapshot, &verdict).into_iter().chain(must_tag).collect(),
        }
    }

    fn tier(&self, loaded: &LoadedState, snapshot: &Snapshot) -> Option<TierStanding> {
        match self {
            Self::Key { key, .. } => TierStanding::of_key(&loaded.state, snapshot, *key),
            Self::Write(request) => TierStanding::of_write(&loaded.state, snapshot, request),
            Self::BannedEvent(_) | Self::Unreadable(_) => None,
        }
    }

    /// The author and the kind.
    fn write(&self) -> Option<(Key, u16)> {
        match self {
            Self::Key { key, kind, .. } => Some((*key, *kind)),
            Self::Write(request) => Some((request.event.author(), request.event.kind())),
            Self::BannedEvent(_) | Self::Unreadable(_) => None,
        }
    }

    /// The author, and the keys that the connection has proved.
    fn writers(&self) -> Vec<Key> {
        match self {
            Self::Key { key, authed, .. } => [&[*key], &authed[..]].concat(),
            Self::Write(request) => [&[request.event.author()], &request.authenticated[..]].concat(),
            Self::BannedEvent(_) | Self::Unreadable(_) => Vec::new(),
        }
    }

    fn verdict(&self, loaded: &LoadedState, snapshot: &Snapshot, tier: Option<Placement>) -> Verdict {
        // During a rebuild, only updates are taken.
        let verdict = |class: EventClass, by_the_rules: &dyn Fn() -> Verdict| match loaded.unrepaired() {
            Some(_) if class != EventClass::Control => Verdict::reject(Reason::Unavailable, REBUILDING),
            _ => class.verdict(by_the_rules),
        };
        match self {
            Self::Key { key, kind, authed, .. } => verdict(snapshot.classify_slot(&Slot::new(*kind, *key)), &|| {
                snapshot.access(*key, authed, Scope::Kind(*kind))
            }),
            Self::Write(request) if let Some(refusal) = protected::refusal_of_copy(request, snapshot) => refusal,
            Self::Write(request) => match snapshot.classify(&request.event) {
                EventClass::Control => of_update(loaded, request),
                class => verdict(class, &|| match snapshot
                    .with_fallback(request, |request| snapshot.decide(request, tier))
                {
                    verdict if verdict.action != Action::Accept => verdict,
                    verdict => Vanished::load(&loaded.state.settings).refusal(&request.event).unwrap_or(verdict),
                }),
            },
            Self::BannedEvent(id) => snapshot.event_ban(id).unwrap_or(Verdict::accept(Reason::Open)),
            Self::Unreadable(malformed) => (*malformed).into(),
        }
    }

    fn warning(&self, snapshot: &Snapshot, verdict: &Verdict) -> Option<AdminWarning> {
        match self {
            // An event's id looks just like a key that nothing names.
            Self::Key { is_hex: true, recorded: None, .. } => {
                matches!(verdict.reason, Reason::Audience | Reason::Closed | Reason::Open)
                    .then_some(AdminWarning::MayBeEventId)
            }
            Self::Write(request) if snapshot.classify(&request.event) != EventClass::Control => {
                request.event.verify().err().map(AdminWarning::Forged)
            }
            _ => None,
        }
    }
}

/// The recent refusal that `subject` names, by its id in any form or the start of it.
fn recent_refusal(loaded: &LoadedState, subject: &str) -> Option<Refused> {
    let start = EventId::parse(subject).map_or_else(|| subject.to_lowercase(), |id| id.to_string());
    let mut refusals = loaded.leader.iter().flat_map(|leader| &leader.activity.refusals);
    refusals.find(|refused| start.len() >= 8 && refused.id.to_string().starts_with(&start)).cloned()
}

fn of_update(loaded: &LoadedState, request: &Request<'_>) -> Verdict {
    let state = &loaded.state;
    let admitted = validate(&request.event, request.received_at).and_then(|()| {
        Control::read(&request.event, &state.settings.urls()).map_or(Ok(()), |event| state.admit(&event))
    });
    admitted.map_or_else(|refusal| (&refusal).into(), |()| Verdict::accept(Reason::Control))
}

impl Provenance {
    fn new(loaded: &LoadedState, cause: Cause, keys: &[Key]) -> Self {
        let field = cause.path();
        let file = loaded.file.as_deref().filter(|_| cause.origin == Origin::File);
        let event = loaded.events.keys().find(|(_, stamp)| cause.origin.event().is_some_and(|(id, _)| id == stamp.id));
        let Terms { reason, until } = loaded.state.terms(cause, keys);
        Self {
            reason,
            until,
            origin: cause.origin,
            event: event.map(|(slot, stamp)| (slot.noun(), stamp.created_at)),
            list: event.filter(|(slot, _)| slot.is_named()).map(|(slot, _)| slot.name.clone()),
            outside_list: loaded.state.outside_list_behind(cause, keys),
            file: file.and(loaded.state.settings.policy.as_deref()).map(format::path),
            line: file.and_then(|(text, _)| Locator::new(text).find(&field, keys)).map(|(line, _)| line),
            field,
        }
    }
}

impl Trust {
    fn of(loaded: &LoadedState, author: Key) -> Option<Self> {
        let min_followers = loaded.state.authority.base.policy.min_followers()?;
        let web = &loaded.state.web;
        Some(Self {
            min_followers,
            followers: web.vouching_for(author).collect(),
            missing_lists: web.members.len() - web.lists(),
        })
    }
}
