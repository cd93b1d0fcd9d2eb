use super::counter::STEP;
use super::*;
use crate::telemetry::metric::Metric;
use crate::telemetry::series::Counts;
use crate::util::clock::HOUR;

const START: u64 = 1_800_000_000 / DAY * DAY;
const OFFER: &str = "Claim your free tokens now, before the doors close at midnight and the price goes up";

fn author(number: u64) -> Key {
    Key(crate::event::digest(&number.to_be_bytes()))
}

fn note(number: u64, text: &str, at: u64) -> Sample {
    Sample {
        at,
        id: EventId(crate::event::digest(text.as_bytes())),
        author: author(number),
        kind: 1,
        bytes: 100,
        tier: None,
        got_in: number.is_multiple_of(2),
        refusal: None,
        is_by_newcomer: true,
        text: text.into(),
        sites: vec![format!("{number}.example")],
    }
}

fn writes(action: &str, count: u64) -> Counts {
    Counts::from([(Metric::Decisions.with(&[("action", action), ("reason", "rate")]), count)])
}

#[test]
fn a_repeated_text_stands_out_of_a_flood_of_new_ones_in_bounded_room() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut activity = RecentActivity::default();
    for number in 0..3 * table::ROWS as u64 {
        let noise = String::from_iter((0..40).map(|_| random.lowercase()));
        let text = if number % 101 == 0 { format!("{OFFER} {}", &noise[..5]) } else { noise };
        activity.add(note(number, &text, START), START);
    }
    let summary = activity.summary(true, START);
    let [text] = summary.hour.texts.as_slice() else { panic!("{:?}", summary.hour.texts) };
    assert_eq!((text.tally.events, text.tally.got_in, text.keys), (119, 60, 119));
    assert_eq!(summary.waves, [Wave { text: Some(text.id), events: 119, got_in: 60 }]);
    assert!(summary.newcomers.iter().all(|sample| !sample.text.starts_with(OFFER)));
    assert!(activity.authors.rows.len() <= table::ROWS && activity.sites.rows.len() <= table::ROWS);
}

#[test]
fn what_leaves_the_hour_stays_in_the_day_and_then_goes() {
    let mut activity = RecentActivity::default();
    for step in 0..36 {
        activity.add(note(2, OFFER, START + step * STEP), START + step * STEP);
    }
    let mut counted_at = |now| {
        activity.expire(now);
        let summary = activity.summary(true, now);
        [summary.hour, summary.day].map(|period| period.texts.first().map_or(0, |text| text.tally.events))
    };
    assert_eq!(counted_at(START + 3 * HOUR - 1), [12, 36]);
    assert_eq!(counted_at(START + DAY), [0, 24]);
    assert_eq!(counted_at(START + DAY + 3 * HOUR), [0, 0]);
}

#[test]
fn a_surge_is_far_more_than_is_usual() {
    let mut history = History::default();
    for step in 0..24 {
        history.add(&writes("accept", 500), START + step * STEP);
        assert_eq!(history.surge(START + step * STEP), None);
    }
    history.add(&writes("accept", 5000), START + 24 * STEP);
    assert_eq!(history.surge(START + 24 * STEP), Some(Wave { text: None, events: 5500, got_in: 5500 }));

    let mut new = History::default();
    new.add(&writes("reject", 300), START);
    assert_eq!(new.surge(START), Some(Wave { text: None, events: 300, got_in: 0 }));
}
