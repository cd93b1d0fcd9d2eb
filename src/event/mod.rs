//! Nostr events, read in place from their JSON.

mod address;
mod copies;
mod key;
mod key_set;
mod kinds;
mod prefix;
pub mod scan;
mod shown;
mod tags;

use std::borrow::Cow;

use nostr_sdk::hashes::{Hash, sha256};
use nostr_sdk::secp256k1::{Message, XOnlyPublicKey, schnorr::Signature};

pub use self::address::{Address, EventRef};
pub use self::copies::{REPOSTS, ZAP_RECEIPT};
pub use self::key::{EventId, Key, KeyError, bare_entity};
pub use self::key_set::KeySet;
pub use self::kinds::*;
pub use self::prefix::Prefix;
pub use self::scan::Malformed;
use self::scan::{JsonString, Scanned, Scanner, once};
pub use self::tags::Tag;

const BAD_ID: Malformed = Malformed("the id must be 64 lower-case hex digits");
const BAD_PUBKEY: Malformed = Malformed("the pubkey must be 64 lower-case hex digits");
const BAD_KIND: Malformed = Malformed("the kind must be a whole number from 0 to 65535");
const BAD_TIME: Malformed = Malformed("created_at must be a whole number of seconds");
const BAD_SIG: Malformed = Malformed("the sig must be a string");
const BAD_CONTENT: Malformed = Malformed("the content must be a string");

/// An event of the right shape, borrowed from its JSON. Its signature has not been checked.
#[derive(Clone, Debug)]
pub struct Event<'a> {
    id: EventId,
    id_as_sent: JsonString<'a>,
    author: Key,
    kind: u16,
    created_at: u64,
    content: JsonString<'a>,
    tags: &'a str,
    sig: JsonString<'a>,
    json: &'a str,
    has_extra_fields: bool,
}

impl<'a> Event<'a> {
    /// Reads an event. Fields that NIP-01 does not name are ignored.
    pub fn parse(json: &'a str) -> Result<Self, Malformed> {
        let mut scanner = Scanner::new(json);
        let event = Self::scan(&mut scanner)?;
        scanner.end().map(|()| event)
    }

    /// Reads an event only if it is minified and sorted by field, as strfry writes them.
    ///
    /// With no field to look up, this has few branches for a cold predictor to miss.
    #[inline(always)]
    pub(crate) fn scan_sorted(scanner: &mut Scanner<'a>) -> Option<Self> {
        let start = scanner.clone();
        let content = scanner.literal(r#"{"content":"#).then(|| scanner.string(BAD_CONTENT).ok())??;
        let created_at = scanner.literal(r#","created_at":"#).then(|| scanner.unsigned(BAD_TIME).ok())??;
        let (id, id_as_sent) = scanner.literal(r#","id":"#).then(|| scanner.digits(EventId::from_lower_hex))??;
        let kind = scanner.literal(r#","kind":"#).then(|| scanner.unsigned(BAD_KIND).ok()?.try_into().ok())??;
        let (author, _) = scanner.literal(r#","pubkey":"#).then(|| scanner.digits(Key::from_lower_hex))??;
        let sig = scanner.literal(r#","sig":"#).then(|| scanner.string(BAD_SIG).ok())??;
        let tags = scanner.literal(r#","tags":"#).then(|| tags::scan(scanner).ok())??;
        let json = scanner.literal("}").then(|| scanner.since(&start))?;
        Some(Self { id, id_as_sent, author, kind, created_at, content, tags, sig, json, has_extra_fields: false })
    }

    #[inline]
    pub(crate) fn scan(scanner: &mut Scanner<'a>) -> Scanned<Self> {
        let mut id = None;
        let mut author = None;
        let mut kind = None;
        let mut created_at = None;
        let mut content = None;
        let mut tags = None;
        let mut sig = None;
        let mut has_extra_fields = false;
        let ((), json) = scanner.spanned(|scanner| {
            scanner.object(Malformed("the event must be a JSON object"), |scanner, name| match name {
                "id" => once(&mut id, scanner.string(BAD_ID)?),
                "pubkey" => once(&mut author, scanner.string(BAD_PUBKEY)?),
                "kind" => once(&mut kind, scanner.unsigned(BAD_KIND)?),
                "created_at" => once(&mut created_at, scanner.unsigned(BAD_TIME)?),
                "content" => once(&mut content, scanner.string(BAD_CONTENT)?),
                "tags" => once(&mut tags, tags::scan(scanner)?),
                "sig" => once(&mut sig, scanner.string(BAD_SIG)?),
                _ => scanner.skip().map(|()| has_extra_fields = true),
            })
        })?;
        let id_as_sent = id.ok_or(BAD_ID)?;
        Ok(Self {
            id: EventId::from_lower_hex(&id_as_sent.decode()).ok_or(BAD_ID)?,
            id_as_sent,
            author: author.and_then(|hex| Key::from_lower_hex(&hex.decode())).ok_or(BAD_PUBKEY)?,
            kind: kind.and_then(|kind| kind.try_into().ok()).ok_or(BAD_KIND)?,
            created_at: created_at.ok_or(BAD_TIME)?,
            content: content.ok_or(BAD_CONTENT)?,
            tags: tags.ok_or(Malformed("the event has no tags field"))?,
            sig: sig.unwrap_or(JsonString::EMPTY),
            json,
            has_extra_fields,
        })
    }

    /// An empty event, for asking what its author may do.
    pub(crate) fn blank(author: Key) -> Self {
        let id = EventId([0; 32]);
        let empty = JsonString::EMPTY;
        Self {
            id,
            id_as_sent: empty,
            author,
            kind: 0,
            created_at: 0,
            content: empty,
            tags: "[]",
            sig: empty,
            json: "",
            has_extra_fields: false,
        }
    }

    /// The id that the event claims.
    pub fn id(&self) -> EventId {
        self.id
    }

    /// The key that the event claims to be signed by.
    pub fn author(&self) -> Key {
        self.author
    }

    /// The event's kind.
    pub fn kind(&self) -> u16 {
        self.kind
    }

    /// The event's date, in Unix seconds.
    pub fn created_at(&self) -> u64 {
        self.created_at
    }

    /// The event's content.
    pub fn content(&self) -> Cow<'a, str> {
        self.content.decode()
    }

    /// `None` if it has to be decoded.
    #[inline]
    pub(crate) fn content_without_escapes(&self) -> Option<&'a str> {
        self.content.without_escapes()
    }

    /// The event's tags, in order.
    pub fn tags(&self) -> impl Iterator<Item = Tag<'a>> + use<'a> {
        tags::iter(self.tags)
    }

    /// It has no more tags than this.
    pub(crate) fn most_tags(&self) -> usize {
        memchr::memchr_iter(b'[', self.tags.as_bytes()).count()
    }

    /// The value of each tag called `name`.
    pub(crate) fn tag_values<'n>(&self, name: &'n str) -> impl Iterator<Item = Cow<'a, str>> + use<'a, 'n> {
        self.tags().filter(move |tag| tag.name() == name).map(|tag| tag.value())
    }

    /// The value of the tag called `name`, if there is exactly one.
    pub(crate) fn only_tag_value(&self, name: &str) -> Option<Cow<'a, str>> {
        let mut values = self.tag_values(name);
        values.next().filter(|_| values.next().is_none())
    }

    /// The keys in well-formed `p` tags.
    pub(crate) fn tagged_keys(&self) -> impl Iterator<Item = Key> + use<'a> {
        self.tag_values("p").filter_map(|hex| Key::from_hex(&hex))
    }

    /// The key in the event's `p` tag, if it has exactly one.
    pub(crate) fn recipient(&self) -> Option<Key> {
        Key::from_hex(&self.only_tag_value("p")?)
    }

    /// The events that it answers, quotes or otherwise names.
    pub(crate) fn named_events(&self) -> impl Iterator<Item = EventId> + use<'a> {
        let naming = self.tags().filter(|tag| matches!(&*tag.name(), "e" | "E" | "q"));
        naming.filter_map(|tag| EventId::from_hex(&tag.value()))
    }

    /// Whether only its author may publish it (NIP-70).
    pub(crate) fn is_protected(&self) -> bool {
        self.tag_values("-").next().is_some()
    }

    pub(crate) fn bytes_as_sent(&self) -> usize {
        self.json.len()
    }

    pub(crate) fn has_extra_fields(&self) -> bool {
        self.has_extra_fields
    }

    pub(crate) fn id_as_sent(&self) -> &'a str {
        self.id_as_sent.quoted()
    }

    /// The size of the minified event, if it is over `limit`.
    pub(crate) fn size_over(&self, limit: u64) -> Option<u64> {
        // Minifying only shrinks, so most events are cleared without it.
        let over = |size: usize| Some(size as u64).filter(|size| *size > limit);
        over(self.json.len()).and_then(|_| over(self.to_json().len()))
    }

    /// The size of the content as UTF-8, if it is over `limit`.
    pub(crate) fn content_over(&self, limit: u64) -> Option<u64> {
        let over = |size: usize| Some(size as u64).filter(|size| *size > limit);
        over(self.content.quoted().len()).and_then(|_| over(self.content().len()))
    }

    /// The seven fields of NIP-01, minified: what a relay stores.
    pub(crate) fn to_json(&self) -> String {
        let Self { id, author, created_at, kind, .. } = self;
        let mut json = format!(r#"{{"id":"{id}","pubkey":"{author}","created_at":{created_at},"kind":{kind},"tags":"#);
        json.reserve(self.json.len());
        self.write_tags(&mut json);
        json.push_str(r#","content":"#);
        self.content.write_minified(&mut json);
        json.push_str(r#","sig":"#);
        self.sig.write_minified(&mut json);
        json.push('}');
        json
    }

    fn write_tags(&self, out: &mut String) {
        out.push('[');
        for (index, tag) in self.tags().enumerate() {
            out.push_str(if index == 0 { "[" } else { ",[" });
            for (index, text) in tag.texts().enumerate() {
                out.push_str(if index == 0 { "" } else { "," });
                text.write_minified(out);
            }
            out.push(']');
        }
        out.push(']');
    }

    /// Checks the id against the content, and the signature against the id (NIP-01).
    pub(crate) fn verify(&self) -> Result<(), Malformed> {
        // The signature first: its cost does not grow with the event.
        let sig = self.sig.decode().parse::<Signature>();
        let key = XOnlyPublicKey::from_slice(&self.author.0);
        sig.and_then(|sig| nostr_sdk::SECP256K1.verify_schnorr(&sig, &Message::from_digest(self.id.0), &key?))
            .map_err(|_| Malformed("the signature is not the author's"))?;

        let mut signed = format!(r#"[0,"{}",{},{},"#, self.author, self.created_at, self.kind);
        self.write_tags(&mut signed);
        signed.push(',');
        self.content.write_minified(&mut signed);
        signed.push(']');
        if digest(signed.as_bytes()) == self.id.0 {
            Ok(())
        } else {
            Err(Malformed("the id is not the hash of the event"))
        }
    }
}

/// SHA-256.
pub fn digest(bytes: &[u8]) -> [u8; 32] {
    sha256::Hash::hash(bytes).to_byte_array()
}

/// A short name for text, from its SHA-256.
pub fn fingerprint(text: impl AsRef<[u8]>) -> u64 {
    let digest = digest(text.as_ref());
    u64::from_be_bytes(std::array::from_fn(|index| digest[index]))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::signed;

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn any_signed_event_reads_back_and_verifies(
            content in "(?s).{0,40}",
            tags in prop::collection::vec(prop::collection::vec("(?s).{0,6}", 0..4), 0..4),
        ) {
            let minified = signed("mia", 1, 7, json!(tags), &content);
            let mut value: Value = serde_json::from_str(&minified).unwrap();
            value["extra"] = json!({"id": [1.5, null]});
            let padded = serde_json::to_string_pretty(&value).unwrap().replace('/', "\\/");
            let event = Event::parse(&padded).unwrap();

            prop_assert_eq!(event.verify(), Ok(()));
            prop_assert_eq!(event.content(), content);
            let read: Vec<Vec<String>> = event.tags().map(|tag| tag.fields().map(Cow::into_owned).collect()).collect();
            prop_assert_eq!(read, tags);
            let size = minified.len() as u64;
            prop_assert_eq!((event.size_over(size), event.size_over(size - 1)), (None, Some(size)));
        }
    }

    #[test]
    fn a_changed_event_does_not_verify() {
        let forged = signed("mia", 1, 7, json!([]), "yes").replace("yes", "no");
        assert_eq!(Event::parse(&forged).unwrap().verify(), Err(Malformed("the id is not the hash of the event")));
    }

    #[test]
    fn a_field_given_twice_is_refused_however_it_is_spelt() {
        let json = signed("mia", 1, 7, json!([]), "").replacen('{', r#"{"k\u0069nd":2,"#, 1);
        assert_eq!(Event::parse(&json).unwrap_err(), Malformed("a field is given twice"));
    }
}
