//! An event as strfry holds it. strfry takes some that NIP-01 does not allow, and those must be deletable too.

use serde_json::Value;

use crate::decide::{EventClass, Snapshot};
use crate::event::{Event, EventId, GIFT_WRAP, Key};

pub struct StoredEvent<'a> {
    pub json: &'a str,
    /// `None` if it is not well formed.
    pub parsed: Option<Event<'a>>,
    pub id: EventId,
    pub author: Key,
    /// The highest kind stands for any above it.
    pub kind: u16,
    pub created_at: u64,
    /// Of a gift wrap.
    pub recipients: Vec<Key>,
}

fn hex(value: &Value) -> Option<&str> {
    value.as_str().map(|text| text.trim_start_matches("0x"))
}

impl<'a> StoredEvent<'a> {
    pub fn read(line: &'a str) -> Option<Self> {
        let json = line.trim();
        let Ok(event) = Event::parse(json) else { return Self::read_leniently(json) };
        Some(Self {
            json,
            id: event.id(),
            author: event.author(),
            kind: event.kind(),
            created_at: event.created_at(),
            recipients: if event.kind() == GIFT_WRAP { event.tagged_keys().collect() } else { Vec::new() },
            parsed: Some(event),
        })
    }

    fn read_leniently(json: &'a str) -> Option<Self> {
        // Only the fields that matter, so that no depth of nesting in a tag is too much.
        #[derive(serde::Deserialize)]
        struct LenientEvent<'a> {
            id: Value,
            pubkey: Value,
            kind: u64,
            created_at: u64,
            #[serde(borrow)]
            tags: Vec<Vec<&'a serde_json::value::RawValue>>,
        }
        let fields: LenientEvent<'_> = serde_json::from_str(json).ok()?;
        let recipient = |tag: &Vec<&serde_json::value::RawValue>| {
            let [name, value] =
                [tag.first()?, tag.get(1)?].map(|field| serde_json::from_str::<Value>(field.get()).ok());
            Key::from_hex(hex(&value?)?).filter(|_| name.is_some_and(|name| name == "p"))
        };
        let kind = fields.kind.try_into().unwrap_or(u16::MAX);
        Some(Self {
            json,
            parsed: None,
            id: EventId::from_hex(hex(&fields.id)?)?,
            author: Key::from_hex(hex(&fields.pubkey)?)?,
            kind,
            created_at: fields.created_at,
            recipients: fields.tags.iter().filter(|_| kind == GIFT_WRAP).filter_map(recipient).collect(),
        })
    }

    /// Everyone whose request to vanish could cover it.
    pub fn keys(&self) -> Vec<Key> {
        let mut keys = [&[self.author], self.recipients.as_slice()].concat();
        if let Some(repost) = self.parsed.as_ref().filter(|event| event.is_repost()) {
            repost.find_in_copies(|copy| {
                keys.push(copy.author());
                None::<()>
            });
        }
        keys
    }

    /// Whether it is one of these events or by one of these keys, or is a repost that holds such an event.
    pub fn is_or_holds(&self, ids: &[EventId], authors: &[Key]) -> bool {
        let is_meant = |id, author| ids.contains(&id) || authors.contains(&author);
        let holds_one =
            |event: &Event<'_>| event.find_in_copies(|copy| is_meant(copy.id(), copy.author()).then_some(()));
        is_meant(self.id, self.author) || self.parsed.as_ref().and_then(holds_one).is_some()
    }

    /// The id of the ban that covers it.
    pub fn ban(&self, snapshot: &Snapshot) -> Option<EventId> {
        match &self.parsed {
            Some(event) => snapshot.ban_on(event),
            None => Some(self.id).filter(|id| snapshot.bans_event(id)),
        }
    }

    pub fn is_control(&self, snapshot: &Snapshot) -> bool {
        self.parsed.as_ref().is_some_and(|event| snapshot.classify(event) == EventClass::Control)
    }
}

#[test]
fn whatever_strfry_lets_through_is_read() {
    let requests = include_str!("../../../tests/data/strfry-requests.jsonl").lines();
    let events = requests.filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let from_clients = Vec::from_iter(events.filter(|request| request["sourceType"] == "IP4"));
    let mut malformed = 0;
    for request in from_clients {
        let json = request["event"].to_string();
        let stored = StoredEvent::read(&json).unwrap_or_else(|| panic!("{json}"));
        assert!(json.to_lowercase().contains(&stored.author.to_string()));
        malformed += usize::from(stored.parsed.is_none());
    }
    assert!(malformed >= 4, "{malformed}");
}
