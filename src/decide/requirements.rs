//! The requirements: what an event must look like, whatever lets its author in.

use std::collections::{BTreeMap, BTreeSet};

use super::conditions::Inherited;
use super::{Cause, Reason, Request, Verdict};
use crate::event::{DELETION, Event, Key, KeySet, VANISH};
use crate::policy::{Limit, Pattern, Rule};
use crate::util::text::excerpt;

/// Only what is switched on, so that a policy pays for nothing that it does not use.
#[derive(Debug)]
pub struct Requirements(Vec<(Requirement, Cause)>);

#[derive(Debug)]
enum Requirement {
    Within(Limit, u64),
    ExpiresWithin(u64),
    Protected,
    Identifier(Pattern),
    TagValues(BTreeMap<String, Pattern>),
    HasTags(BTreeSet<String>),
    TagsStaff(KeySet),
    OnlyTags(BTreeSet<String>),
}

impl Requirements {
    pub(super) fn compile(inherited: Inherited<'_>) -> Self {
        let mut all = Vec::new();
        for limit in Limit::ALL {
            let bound = inherited.authority.limit(inherited.place, limit);
            if let Some((value, cause)) = bound.filter(|(value, _)| *value != Limit::NONE) {
                all.push((Requirement::Within(limit, value), cause));
            }
        }
        if let Some(((field, Some(seconds)), cause)) = inherited.find("", Rule::expiry) {
            all.push((Requirement::ExpiresWithin(seconds), Cause { field, ..cause }));
        }
        macro_rules! inherit {
            ($field:ident, $requirement:expr) => {
                all.extend(setting!(inherited, $field).map(|(value, cause)| ($requirement(value), cause)))
            };
        }
        inherit!(protected_required, |_| Requirement::Protected);
        inherit!(identifier_regex, Requirement::Identifier);
        inherit!(tag_validation, Requirement::TagValues);
        inherit!(must_have_tags, Requirement::HasTags);
        inherit!(must_tag_staff, |_| Requirement::TagsStaff(inherited.authority.staff.everyone()));
        inherit!(allowed_tags, Requirement::OnlyTags);
        Self(all)
    }

    /// Whether these keys' events of this kind are taken only if they tag one of the staff.
    pub fn ask_for_staff_tag(&self, writers: &[Key], kind: u16) -> bool {
        self.0.iter().any(|(requirement, _)| {
            matches!(requirement, Requirement::TagsStaff(staff)
                if !is_removal(kind) && !writers.iter().any(|key| staff.contains(key)))
        })
    }

    #[inline]
    pub fn refusal(&self, request: &Request<'_>, is_trusted: bool) -> Option<Verdict> {
        let is_waived = |requirement: &Requirement| {
            is_trusted && matches!(requirement, Requirement::Within(Limit::Age | Limit::Future, _))
        };
        self.0
            .iter()
            .filter(|(requirement, _)| !is_waived(requirement))
            .find_map(|(requirement, cause)| Some(requirement.refusal(request)?.because(*cause)))
    }
}

impl Requirement {
    fn refusal(&self, request: &Request<'_>) -> Option<Verdict> {
        let event = &request.event;
        let (reason, detail) = match self {
            Self::Within(limit, bound) => over_limit(request, *limit, *bound)?,
            Self::ExpiresWithin(seconds) => (Reason::Expiry, outlives(event, *seconds)?),
            Self::Protected => {
                let is_missing = !event.is_protected();
                (
                    Reason::Tags,
                    is_missing.then(|| "mark the event as protected with a [\"-\"] tag (NIP-70)".to_owned())?,
                )
            }
            Self::Identifier(pattern) => {
                let mut values = event.tag_values("d").peekable();
                let is_bad = values.peek().is_none() || !values.all(|value| pattern.matches(&value));
                (
                    Reason::Tags,
                    is_bad.then(|| format!("give the event a d tag that matches {}", excerpt(pattern.source())))?,
                )
            }
            Self::TagValues(patterns) => {
                let (name, pattern) = event.tags().find_map(|tag| {
                    patterns
                        .get_key_value(&*tag.name())
                        .filter(|(_, pattern)| request.is_abandoned() || !pattern.matches(&tag.value()))
                })?;
                (Reason::Tags, format!("every \"{}\" tag must match {}", excerpt(name), excerpt(pattern.source())))
            }
            Self::HasTags(names) => {
                let missing = names.iter().find(|name| event.tag_values(name).next().is_none())?;
                (Reason::Tags, format!("add a \"{}\" tag, which this relay requires", excerpt(missing)))
            }
            Self::TagsStaff(staff) => {
                let is_met = is_removal(event.kind())
                    || request.any_key(|key| staff.contains(key))
                    || event.tagged_keys().any(|key| staff.contains(&key));
                let detail = "this relay takes only events that tag its owner or an admin; publish this one elsewhere";
                (Reason::Tags, (!is_met).then(|| detail.to_owned())?)
            }
            Self::OnlyTags(names) => {
                let extra = event.tags().find(|tag| !names.contains(&*tag.name()))?;
                (
                    Reason::Tags,
                    format!("remove the \"{}\" tag, which this relay does not allow", excerpt(&extra.name())),
                )
            }
        };
        Some(Verdict::reject(reason, detail))
    }
}

/// These name no person, and whoever may write something must be able to take it back.
fn is_removal(kind: u16) -> bool {
    matches!(kind, DELETION | VANISH)
}

fn over_limit(request: &Request<'_>, limit: Limit, bound: u64) -> Option<(Reason, String)> {
    let event = &request.event;
    let now = request.received_at;
    let shorten = |what, bytes| (Reason::Size, format!("the {what} has {bytes} bytes; shorten it to {bound} or fewer"));
    let redate = |seconds: u64, direction| {
        let detail =
            || format!("the event is dated {seconds} s {direction}, and the limit is {bound} s; check your clock");
        (seconds > bound).then(|| (Reason::Age, detail()))
    };
    match limit {
        Limit::Size => event.size_over(bound).map(|bytes| shorten("event", bytes)),
        Limit::Content => event.content_over(bound).map(|bytes| shorten("content", bytes)),
        Limit::Age => redate(now.saturating_sub(event.created_at()), "back"),
        Limit::Future => redate(event.created_at().saturating_sub(now), "ahead"),
    }
}

/// Relays differ in which of several `expiration` tags they honour, so all must be in time.
fn outlives(event: &Event<'_>, seconds: u64) -> Option<String> {
    let latest = event.created_at().saturating_add(seconds);
    let in_time = |value: &str| {
        value.bytes().all(|byte| byte.is_ascii_digit()) && value.parse().is_ok_and(|at: u64| at <= latest)
    };
    let mut values = event.tag_values("expiration").peekable();
    let is_bad = values.peek().is_none() || !values.all(|value| in_time(&value));
    is_bad.then(|| format!("give the event an expiration tag at most {seconds} s after its created_at (NIP-40)"))
}
