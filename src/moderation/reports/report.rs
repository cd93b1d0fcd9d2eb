//! Reading a report as clients really write them.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::event::{Address, Event, EventId, EventRef, Key, REPORT, Tag};
use crate::limits;
use crate::policy::PublicReason;
use crate::util::text::{has_secret, is_deceptive};

const REASON_CHARS: usize = 150;
const MORE_EVENTS: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Subject {
    Event(EventId),
    Key(Key),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub id: EventId,
    pub reporter: Key,
    pub created_at: u64,
    pub subject: Subject,
    /// The address for which the subject's id stands, if it does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<Address>,
    /// An address by the reported key, which it names beside the event. It counts if that event has been replaced.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub said_address: Option<Address>,
    /// Further events that it gives a type. They count only when it acts.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub more_events: Vec<EventId>,
    /// The keys that it names, which may or may not be those events' authors.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub said_authors: Vec<Key>,
    /// Its type and its text, on one line.
    pub reason: String,
    /// False if it names a key only beside what it is really about, such as a file.
    pub is_plain: bool,
    pub is_by_member: bool,
    /// The reporter's place among the tiers when it came, if they were in one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tier: Option<u8>,
}

impl Report {
    /// `None` unless it is genuine, and names an event or a key.
    pub fn read(event: &Event<'_>, now: u64) -> Option<Self> {
        let kind_of = |tag: &Tag<'_>| {
            tag.fields().nth(2).filter(|kind| !kind.is_empty() && !kind.contains("://")).map(String::from)
        };
        // Of several tags, the one with a type is what is reported.
        let reported = |name| event.tags().filter(|tag| tag.name() == name).min_by_key(|tag| kind_of(tag).is_none());
        // An address with no type beside an event may only say where that was posted.
        let address_tag = reported("a").filter(|tag| kind_of(tag).is_some() || reported("e").is_none());
        let address = address_tag.as_ref().and_then(|tag| tag.value().parse::<Address>().ok());
        // Some clients put the type on both, so a typed key beside an event does not mean the account.
        let (subject, tag) = match (address.as_ref().zip(address_tag), reported("e"), reported("p")) {
            (Some((address, tag)), ..) => (Subject::Event(address.id()), tag),
            (None, Some(tag), _) => (Subject::Event(EventId::from_hex(&tag.value())?), tag),
            (None, None, tag) => (Subject::Key(Key::from_hex(&tag.as_ref()?.value())?), tag?),
        };
        let other = event
            .tags()
            .find(|tag| matches!(&*tag.name(), "a" | "x" | "u"))
            .filter(|_| matches!(subject, Subject::Key(_)));
        let kind = kind_of(&tag).or_else(|| kind_of(other.as_ref()?)).or_else(|| kind_of(&reported("p")?));
        let words = kind
            .into_iter()
            .chain([event.content().into()])
            .chain(other.iter().map(|tag| format!("about {}", tag.value())));
        let typed = event.tags().filter(|tag| tag.name() == "e" && kind_of(tag).is_some());
        let words = words.map(|text| String::from_iter(text.trim().chars().take(REASON_CHARS)));
        let reason = Vec::from_iter(words.filter(|text| !text.is_empty() && !has_secret(text))).join(": ");
        let said_address = reported("a")
            .and_then(|tag| tag.value().parse::<Address>().ok())
            .filter(|said| address.is_none() && said.has_name() && event.tagged_keys().any(|key| key == said.author));
        let is_genuine = event.kind() == REPORT
            && event.created_at() <= now.saturating_add(limits::FUTURE_SECONDS)
            && event.verify().is_ok();
        is_genuine.then(|| Self {
            id: event.id(),
            reporter: event.author(),
            created_at: event.created_at(),
            subject,
            said_address,
            address,
            more_events: typed.skip(1).take(MORE_EVENTS).filter_map(|tag| EventId::from_hex(&tag.value())).collect(),
            said_authors: event.tagged_keys().take(MORE_EVENTS + 1).collect(),
            reason: reason.replace(is_deceptive, " "),
            is_plain: other.is_none(),
            is_by_member: true,
            tier: None,
        })
    }

    /// How much its reporter counts: members are 0, then come the tiers in order, and last those in none.
    pub fn rank(&self) -> usize {
        if self.is_by_member { 0 } else { 1 + self.tier.map_or(limits::TIERS, usize::from).min(limits::TIERS) }
    }

    /// The key that it is about, or whose event it says that it is about.
    pub fn accused(&self) -> Option<Key> {
        match self.subject {
            Subject::Key(key) => Some(key),
            Subject::Event(_) => self.said_authors.first().copied(),
        }
    }

    /// Everything that it would ban.
    pub fn subjects(&self) -> impl Iterator<Item = Subject> {
        [self.subject].into_iter().chain(self.more_events.iter().copied().map(Subject::Event))
    }

    /// The event or the address that an id among its subjects stands for.
    pub fn event_with(&self, id: EventId) -> EventRef {
        self.address.clone().filter(|address| address.id() == id).map_or(id.into(), EventRef::Address)
    }

    /// The address under which its subject may since have been signed again.
    pub fn later_version(&self) -> Option<EventRef> {
        self.said_address.clone().map(EventRef::Address)
    }

    pub fn public_reason(&self) -> Option<PublicReason> {
        PublicReason::new(if self.reason.is_empty() { "reported" } else { &self.reason }).ok().flatten()
    }
}

impl Subject {
    pub fn event(self) -> Option<EventId> {
        if let Self::Event(id) = self { Some(id) } else { None }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&match self {
            Self::Event(id) => id.to_note(),
            Self::Key(key) => key.to_npub(),
        })
    }
}

#[test]
fn a_report_is_about_its_event_and_only_without_one_about_its_key() {
    use serde_json::json;

    use crate::testing::{key, signed};
    let id = EventId([7; 32]);
    let bo = key("bo");
    let read = |tags, content| {
        let report = Report::read(&Event::parse(&signed("adam", REPORT, 9, tags, content)).unwrap(), 9)?;
        Some((report.subject, report.reason, report.is_plain))
    };
    let about_the_note = Some((Subject::Event(id), "spam".into(), true));
    assert_eq!(read(json!([["p", bo], ["e", id, "spam"]]), ""), about_the_note);
    assert_eq!(read(json!([["e", id], ["p", bo, "spam"]]), ""), about_the_note);
    assert_eq!(read(json!([["e", bo, "wss://a.example"], ["e", id, "spam"], ["p", bo, "spam"]]), " "), about_the_note);
    assert_eq!(read(json!([["p", bo, "other"]]), "a\nb"), Some((Subject::Key(bo), "other: a b".into(), true)));
    assert_eq!(
        read(json!([["p", bo], ["a", "1:x:y", "spam"]]), ""),
        Some((Subject::Key(bo), "spam: about 1:x:y".into(), false))
    );
    assert_eq!([read(json!([["p", bo], ["e", ""]]), ""), read(json!([]), "spam")], [None, None]);
}
