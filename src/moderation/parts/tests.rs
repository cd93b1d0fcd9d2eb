use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::authority::kind;
use crate::testing::{key, keys, signed};

const NOW: u64 = 1_800_000_000;

fn slot() -> Slot {
    Slot { part: Some(7), ..Slot::delegated(key("rex"), key("adam")) }
}

fn bans(version: &Version) -> Vec<Value> {
    let event: Value = serde_json::from_str(&version.sign(&keys("rex"), NOW).unwrap()).unwrap();
    let document: Value = serde_json::from_str(event["content"].as_str().unwrap()).unwrap();
    let mut bans = document["global"]["write_deny"].as_array().cloned().unwrap_or_default();
    bans.sort_by_key(Value::to_string);
    bans
}

/// As it comes back from a relay.
fn with_bans(before: &Version, bans: &[Value], now: u64) -> Version {
    let mut entries = before.entries.clone();
    entries.set_extension(json!({"extend": true, "global": {"write_deny": bans}}));
    Version::read(&before.followed_by(entries, now).sign(&keys("rex"), now).unwrap()).unwrap()
}

fn by_an_older_charter(bans: &[Value], created_at: u64) -> Version {
    let document = json!({"extend": true, "global": {"write_deny": bans}}).to_string();
    Version::read(&signed("rex", kind::DELEGATED, created_at, json!([["d", slot().identifier()]]), &document)).unwrap()
}

proptest! {
    #![proptest_config(crate::testing::seeded(60))]

    /// Each side toggles its own keys, and they merge now and then.
    #[test]
    fn two_writers_lose_neither_an_entry_nor_its_removal(
        steps in prop::collection::vec((0..2usize, 0..4usize, any::<bool>()), 1..16),
    ) {
        let first = with_bans(&Version::empty(slot()), &[], NOW);
        let mut sides = [first.clone(), first];
        let mut expected = std::collections::BTreeSet::new();
        for (side, number, merges) in steps {
            let banned = json!(format!("{side}{number}"));
            let mut own = bans(&sides[side]);
            if expected.insert(banned.to_string()) {
                own.push(banned);
            } else {
                expected.remove(&banned.to_string());
                own.retain(|other| *other != banned);
            }
            sides[side] = with_bans(&sides[side], &own, NOW);
            if merges {
                sides[side] = sides[side].merged_with(&sides[1 - side], NOW);
            }
        }
        let merged = sides[0].merged_with(&sides[1], NOW);
        prop_assert!(bans(&merged).iter().map(Value::to_string).eq(expected));
        prop_assert!(merged.says_the_same_as(&sides[1].merged_with(&sides[0], NOW)));
        prop_assert!(sides.iter().all(|side| merged.includes(side, NOW)));
    }
}

#[test]
fn what_an_older_charter_lifted_stays_lifted_and_what_it_added_is_kept() {
    let [a, b, c, d] = ["a", "b", "c", "d"].map(Value::from);
    let before_backup = by_an_older_charter(&[a.clone(), b.clone()], NOW - 30);
    let backed_up = by_an_older_charter(std::slice::from_ref(&b), NOW - 20);
    let after_backup = by_an_older_charter(&[b.clone(), c.clone()], NOW - 10);
    let restored = with_bans(&backed_up, &[b.clone(), d.clone()], NOW);
    assert!(restored.includes(&before_backup, NOW) && backed_up.includes(&before_backup, NOW));
    assert_eq!(bans(&restored.merged_with(&after_backup, NOW)), [b, c, d]);
}

#[test]
fn a_version_from_a_clock_that_was_ahead_neither_blocks_nor_outlives_a_lift() {
    let tomorrow = NOW + 86_400;
    let ahead = with_bans(&Version::empty(slot()), &["a".into()], tomorrow);
    let lifted = with_bans(&ahead, &[], NOW);
    assert_eq!(lifted.stamp.created_at, NOW);
    assert!(lifted.includes(&ahead, NOW));
    assert!(ahead.merged_with(&lifted, tomorrow).says_the_same_as(&lifted));
}
