//! A tier's conditions in words: for an author who is refused, and for the staff.

use super::WhyInTier;
use crate::policy::{Condition, Who};
use crate::util::format::count;

const MEMBER: &str = "followed by an admin, trusted by the staff, or invited";

/// What the conditions count for one person.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub followers: u64,
    pub active_days: u64,
}

/// Each wording has a number, by which it takes its place in a list.
struct Words {
    /// It follows "this relay allows more once". `None` if an author can do nothing about it.
    advice: Option<(u8, String)>,
    /// It follows "it takes".
    way_in: (u8, String),
    /// It follows "for", and stands in the same order.
    group: String,
}

fn words(condition: Condition<'_>, now: Progress) -> Words {
    let Progress { followers, active_days } = now;
    match condition {
        Condition::Members => Words {
            advice: Some((2, "an admin follows you".into())),
            way_in: (0, format!("being {MEMBER}")),
            group: "members".into(),
        },
        Condition::Followers(least) => Words {
            advice: Some((1, format!("you are followed by {least} of its members"))),
            way_in: (1, format!("being followed by {least} of the admins' follows ({followers} now)")),
            group: format!("anyone followed by {least} of the admins' follows"),
        },
        Condition::ActiveDays(least) => Words {
            advice: Some((0, format!("you have written here on {}", count(least, "earlier day")))),
            way_in: (2, format!("having written here on {} ({active_days} now)", count(least, "earlier day"))),
            group: format!("anyone who has written here on {least} days"),
        },
        Condition::Lists(_) => Words {
            advice: None,
            way_in: (3, "being put on a list that the tier names".into()),
            group: "those whom it names".into(),
        },
        Condition::Keys(_) => Words {
            advice: None,
            way_in: (4, "being named in the tier by an owner".into()),
            group: "those whom it names".into(),
        },
        Condition::Work(bits) => Words {
            advice: Some((3, format!("the event has {bits} bits of proof of work"))),
            way_in: (5, format!("{bits} bits of proof of work in the event")),
            group: format!("events with {bits} bits of work"),
        },
    }
}

fn listed(who: &Who, now: Progress, wording: impl Fn(Words) -> Option<(u8, String)>) -> Vec<String> {
    let mut all = Vec::from_iter(who.conditions().filter_map(|condition| wording(words(condition, now))));
    all.sort();
    let mut all = Vec::from_iter(all.into_iter().map(|(_, text)| text));
    all.dedup();
    all
}

/// What would bring an author into one of the earlier tiers. It may be empty.
pub(super) fn advice<'a>(earlier: impl Iterator<Item = &'a Who>) -> String {
    let mut easiest = Who::default();
    earlier.for_each(|who| easiest.add(who));
    listed(&easiest, Progress::default(), |words| words.advice).join(", or ")
}

/// Any one of these would do.
pub fn ways_in(who: &Who, now: Progress) -> Vec<String> {
    listed(who, now, |words| Some(words.way_in))
}

/// Those whom it takes.
#[cfg(feature = "manage")]
pub fn groups(who: &Who) -> Vec<String> {
    listed(who, Progress::default(), |words| Some((words.way_in.0, words.group)))
}

/// It follows "because".
pub fn reason(why: WhyInTier, now: Progress) -> String {
    match why {
        WhyInTier::Staff => "they are one of the staff".into(),
        WhyInTier::Member => format!("they are {MEMBER}"),
        WhyInTier::Key => "the tier names them".into(),
        WhyInTier::List => "they are on a list that the tier names".into(),
        WhyInTier::Followers => format!("they are followed by {} of the admins' follows", now.followers),
        WhyInTier::ActiveDays => format!("they have written here on {}", count(now.active_days, "earlier day")),
        WhyInTier::Work => "the event has enough proof of work".into(),
        WhyInTier::EveryoneElse => "no higher tier takes them".into(),
    }
}

#[test]
fn advice_names_the_easiest_of_each_way_in() {
    let tiers = r#"{"tiers": [
        {"name": "a", "who": {"members": true, "min_followers": 3, "min_pow": 20, "keys": ["@mia"]}},
        {"name": "b", "who": {"min_followers": 1, "active_days": 2, "min_pow": 0}}]}"#;
    let policy = crate::policy::Policy::parse(&crate::testing::expand(tiers)).unwrap();
    assert_eq!(
        advice(policy.tier_conditions()),
        "you have written here on 2 earlier days, or you are followed by 1 of its members, or an admin follows you, \
         or the event has 20 bits of proof of work"
    );
}
