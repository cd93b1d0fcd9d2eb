//! The judge against a plain model, which remembers every moment and asks the policy's JSON each time.

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::judge::Candidate;
use super::standings::Standings;
use super::stored_days::StoredDays;
use super::{Judge, RetentionHistory};
use crate::authority::LocalFile;
use crate::checks::ActiveDays;
use crate::decide::Request;
use crate::event::{Event, EventId, Key};
use crate::policy::Policy;
use crate::settings::Settings;
use crate::state::PolicyState;
use crate::store::state_dir::StateDir;
use crate::util::clock::DAY;

const START: u64 = 1_800_000_000;
const PEOPLE: usize = 5;
const KINDS: [u16; 11] = [0, 1, 3, 5, 7, 62, 1059, 7375, 10_002, 30_000, 30_023];
const RULES: [&str; 6] = ["0", "1", "2-9", "1059", "10000-10009", "9000-39999"];

fn person(number: usize) -> Key {
    Key([number as u8 + 1; 32])
}

fn random_rules(random: &mut fastrand::Rng) -> Value {
    let mut rule = |one_in| match random.u8(..one_in) {
        0 => json!({"keep_for": format!("P{}D", random.choice([0, 1, 10, 40, 200]).unwrap())}),
        _ => json!({}),
    };
    let mut part = json!({"global": rule(2), "rules": {}});
    // The last two overlap.
    let left_out = RULES[4 + usize::from(rule(2) == json!({}))];
    for name in RULES.into_iter().filter(|name| *name != left_out) {
        part["rules"][name] = rule(4);
    }
    part["rules"].as_object_mut().unwrap().retain(|_, rule| *rule != json!({}));
    part
}

fn random_who(random: &mut fastrand::Rng) -> Value {
    let keys = Vec::from_iter((0..PEOPLE).filter(|_| random.u8(..3) == 0).map(person));
    json!({"keys": keys, "active_days": (random.u8(..3) == 0).then(|| random.u8(1..4)), "min_pow": (random.u8(..4) == 0).then(|| random.u8(1..3))})
}

fn random_policy(random: &mut fastrand::Rng) -> Value {
    let mut policy = random_rules(random);
    let mut names = ["a", "b", "c"];
    random.shuffle(&mut names);
    let mut tiers = Vec::new();
    for name in &names[..random.usize(..=3)] {
        let mut tier = random_rules(random);
        tier["name"] = json!(name);
        tier["who"] = if random.u8(..5) == 0 { Value::Null } else { random_who(random) };
        tiers.push(tier);
    }
    policy["tiers"] = tiers.into();
    if random.u8(..4) > 0 {
        policy["rules"]["1059"]["tier_by_recipient"] = true.into();
    }
    policy
}

/// How things stood from a time on.
struct Moment {
    from: u64,
    policy: Value,
    days: [u64; PEOPLE],
}

impl Moment {
    /// The name of the event's tier, or "" for everyone else.
    fn tier_of(&self, event: &Candidate) -> &str {
        let keys = [&[event.author][..], if event.kind == 1059 { &*event.recipients } else { &[] }].concat();
        let days = keys.iter().map(|key| self.days[usize::from(key.0[0]) - 1]).max();
        let named = self.policy["tiers"].as_array().unwrap().iter().take_while(|tier| !tier["who"].is_null());
        let takes = |tier: &&Value| {
            let who = &tier["who"];
            keys.iter().any(|key| who["keys"].as_array().unwrap().contains(&json!(key)))
                || who["active_days"].as_u64().is_some_and(|least| days >= Some(least))
                || who["min_pow"].as_u64().is_some_and(|least| event.work >= least)
        };
        named.clone().find(takes).map_or("", |tier| tier["name"].as_str().unwrap())
    }

    /// `None` if it has no such tier.
    fn keep_for(&self, tier: &str, kind: u16) -> Option<u64> {
        let tiers = self.policy["tiers"].as_array().unwrap();
        let tier = match tier {
            "" => tiers.iter().find(|tier| tier["who"].is_null()).unwrap_or(&Value::Null),
            name => tiers.iter().take_while(|tier| !tier["who"].is_null()).find(|tier| tier["name"] == name)?,
        };
        let of_kind = |part: &Value| {
            let rules = RULES.into_iter().filter(|name| !part["rules"][name].is_null());
            let range = |name: &str| {
                name.split_once('-')
                    .map_or((name.parse(), name.parse()), |(first, last)| (first.parse::<u16>(), last.parse()))
            };
            let name =
                rules.into_iter().find(|name| (range(name).0.unwrap()..=range(name).1.unwrap()).contains(&kind))?;
            Some((part["rules"][name]["keep_for"].as_str()?.to_owned(), matches!(name, "0" | "10000-10009")))
        };
        let global = |part: &Value| Some((part["global"]["keep_for"].as_str()?.to_owned(), false));
        let found = of_kind(tier).or(of_kind(&self.policy)).or(global(tier)).or(global(&self.policy));
        let is_present_state = matches!(kind, 0 | 3 | 5 | 7375 | 10_002 | 30_000);
        let days = found
            .filter(|(_, names_it)| *names_it || !is_present_state)
            .map(|(text, _)| text[1..text.len() - 1].parse::<u64>().unwrap());
        Some(days.filter(|days| *days > 0).map_or(u64::MAX, |days| days * DAY))
    }
}

/// The moments that lasted into the last `time`, from new to old.
fn during(moments: &[Moment], time: u64, now: u64) -> impl Iterator<Item = &Moment> {
    let first = moments.iter().rposition(|moment| moment.from + time <= now).unwrap_or(0);
    moments[first..].iter().rev()
}

fn model_keeps(moments: &[Moment], event: &Candidate, least: u64, now: u64) -> bool {
    let age = now.saturating_sub(event.created_at);
    let in_last_days =
        during(moments, 3 * DAY, now).map(|moment| moment.keep_for(moment.tier_of(event), event.kind).unwrap());
    let newest_terms = |tier| moments.iter().rev().find_map(|moment| moment.keep_for(tier, event.kind)).unwrap();
    let of_old_tiers = during(moments, 30 * DAY, now).map(|moment| newest_terms(moment.tier_of(event)));
    let is_policy_new = now < moments[0].from + 3 * DAY;
    event.kind == 62 || is_policy_new || in_last_days.chain(of_old_tiers).chain([least]).any(|time| age <= time)
}

fn state_with(policy: &Value, least: u64, now: u64) -> PolicyState {
    let mut settings = Settings::new("unused");
    settings.min_retention = Some(Duration::from_secs(least));
    let mut state = PolicyState::new(settings, now);
    state.set_file(LocalFile { policy: Arc::new(Policy::parse(&policy.to_string()).unwrap()), changed_at: 0 });
    state.refresh();
    state
}

/// A record in which each person has written on that many days, long ago.
fn days_of(days: [u64; PEOPLE]) -> ActiveDays {
    let counting = state_with(&json!({"tiers": [{"name": "a", "who": {"active_days": 1}}]}), 0, START).snapshot();
    let record = ActiveDays::new(&StateDir::new("unused".as_ref()));
    for (number, days) in days.into_iter().chain([100]).enumerate() {
        for day in 1..=days {
            record.count(&counting, &Request::new(Event::blank(person(number)), day * DAY));
        }
    }
    record
}

#[test]
fn nothing_is_deleted_that_a_plain_model_keeps_and_in_a_quiet_time_all_else_is() {
    let mut deleted = 0;
    let mut kept_only_by_the_past = 0;
    for seed in 0..60 {
        let random = &mut fastrand::Rng::with_seed(seed);
        let least = random.u64(..15) * DAY;
        let mut past = (RetentionHistory::default(), Standings::default());
        let mut moments = vec![Moment { from: START, policy: random_policy(random), days: [0; PEOPLE] }];
        let mut now = START;
        for step in 0..25 {
            let last = moments.last().unwrap();
            let mut next = Moment { from: now, policy: last.policy.clone(), days: last.days };
            let is_quiet = step == 24;
            match random.u8(..6) {
                _ if is_quiet || step == 0 => {}
                0 => next.policy = random_policy(random),
                1 if !next.policy["tiers"][0].is_null() => next.policy["tiers"][0]["who"] = random_who(random),
                2 => next.policy["global"] = random_rules(random)["global"].take(),
                3 => next.days[random.usize(..PEOPLE)] = random.u64(..5),
                _ => {}
            }
            moments.push(next);
            let current = moments.last().unwrap();
            let state = state_with(&current.policy, least, now);
            // Now and then the clock is far behind. The machine cannot know what time it really is.
            let shown =
                if step > 0 && !is_quiet && random.u8(..8) == 0 { now - random.u64(40..400) * DAY } else { now };
            let judge_at = |past, time| {
                let stored_days = Some(StoredDays::before(time).into());
                Judge::new(state.clone(), |_| days_of(current.days), stored_days, past, time).unwrap()
            };
            let judge = judge_at(past, shown);
            for _ in 0..60 {
                let event = Candidate {
                    id: EventId([0; 32]),
                    author: person(random.usize(..PEOPLE)),
                    recipients: (0..random.u8(..3)).map(|_| person(random.usize(..PEOPLE))).collect(),
                    kind: random.choice(KINDS).unwrap(),
                    created_at: now + DAY - random.u64(..300 * DAY),
                    work: random.u64(..3),
                    bytes: 1,
                };
                let is_deleted = judge.wait().is_none() && judge.is_due(&event, shown);
                let is_kept = model_keeps(&moments, &event, least, now);
                assert!(!(is_deleted && is_kept), "seed {seed}, step {step}: {}", current.policy);
                // With several parties, the longest of their terms may count.
                let is_plain = event.work == 0 && (event.kind != 1059 || event.recipients.is_empty());
                assert!(is_deleted || is_kept || !is_quiet || !is_plain, "seed {seed}: {}", current.policy);
                deleted += usize::from(is_deleted);
                let alone = [Moment { from: 0, policy: current.policy.clone(), days: current.days }];
                kept_only_by_the_past += usize::from(is_kept && !model_keeps(&alone, &event, least, now));
            }
            // The clock is set right again.
            let judge = judge_at((judge.history, judge.standings), now);
            past = (judge.history, judge.standings);
            now += if step == 23 { 32 * DAY } else { random.choice([3600, DAY, 2 * DAY, 9 * DAY, 29 * DAY]).unwrap() };
        }
    }
    assert!(deleted > 5000 && kept_only_by_the_past > 2000, "{deleted}, {kept_only_by_the_past}");
}
