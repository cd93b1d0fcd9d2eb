//! Who has been told what, and the messages that no relay has taken yet.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::news::{News, Subject};
use crate::event::Key;
use crate::store::{JsonRecord, Merge, Record};
use crate::util::clock::HOUR;

/// The shortest and the longest pause before a message is sent again.
const RETRY_SECONDS: [u64; 2] = [5, 600];

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Notices(Vec<Notice>);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Notice {
    pub recipient: Key,
    pub subject: Subject,
    at: u64,
    /// Those that they were told of, and that still stand.
    items: BTreeSet<u64>,
    /// The same event is sent until a relay takes it, so that nobody gets two.
    pub unsent: Option<nostr_sdk::Event>,
    send_at: u64,
    /// Why no relay has taken it.
    #[serde(default)]
    problem: Option<String>,
}

impl JsonRecord for Notices {
    const RECORD: Record = Record::json::<Self>("moderation/notified.json", "the staff may be told of something twice");
}

impl Merge for Notices {
    fn merge(&mut self, mut backed_up: Self) {
        backed_up.0.retain(|old| self.0.iter().all(|own| (own.recipient, own.subject) != (old.recipient, old.subject)));
        self.0.extend(backed_up.0);
    }
}

impl Notices {
    pub fn keep_only(&mut self, recipients: &[Key]) {
        self.0.retain(|notice| recipients.contains(&notice.recipient));
    }

    /// Also forgets the items that are over, so that they are news if they come back.
    pub fn is_due(&mut self, recipient: Key, news: &News, now: u64) -> bool {
        let Some(notice) =
            self.0.iter_mut().find(|notice| (notice.recipient, notice.subject) == (recipient, news.subject))
        else {
            return !news.items.is_empty();
        };
        notice.items.retain(|item| news.items.contains(item));
        notice.items != news.items && notice.at.abs_diff(now) >= HOUR
    }

    pub fn add(&mut self, recipient: Key, news: &News, message: nostr_sdk::Event, now: u64) {
        self.0.retain(|notice| (notice.recipient, notice.subject) != (recipient, news.subject));
        let items = news.items.clone();
        self.0.push(Notice {
            recipient,
            subject: news.subject,
            at: now,
            items,
            unsent: Some(message),
            send_at: now,
            problem: None,
        });
    }

    pub fn problem(&self) -> Option<String> {
        self.0.iter().filter(|notice| notice.unsent.is_some()).find_map(|notice| notice.problem.clone())
    }

    pub fn due_for_sending(&mut self, now: u64) -> impl Iterator<Item = &mut Notice> {
        // A later date than any pause gives is from a clock that was ahead.
        self.0.iter_mut().filter(move |notice| {
            notice.unsent.is_some() && !(now + 1..=now + RETRY_SECONDS[1]).contains(&notice.send_at)
        })
    }
}

impl Notice {
    pub fn try_again_later(&mut self, problem: String, now: u64) {
        self.problem = Some(problem);
        let [shortest, longest] = RETRY_SECONDS;
        self.send_at = now + now.saturating_sub(self.at).clamp(shortest, longest);
    }
}

#[test]
fn only_what_is_new_is_told_and_once_an_hour_at_most() {
    let adam = crate::testing::key("adam");
    let message =
        serde_json::from_str::<nostr_sdk::Event>(&crate::testing::signed("rex", 1059, 1, serde_json::json!([]), ""))
            .unwrap();
    let mut notices = Notices::default();
    let mut is_told = |items: &[u64], now| {
        let news = News { subject: Subject::Reports, items: items.iter().copied().collect(), text: String::new() };
        let is_due = notices.is_due(adam, &news, now);
        if is_due {
            notices.add(adam, &news, message.clone(), now);
        }
        is_due
    };
    assert!(!is_told(&[], 0));
    assert!(is_told(&[1], 10));
    assert!(!is_told(&[1, 2], HOUR));
    assert!(is_told(&[1, 2], HOUR + 10));
    assert!(!is_told(&[1, 2], 5 * HOUR));
    assert!(!is_told(&[1], 6 * HOUR));
    assert!(is_told(&[1, 2], 7 * HOUR));
}
