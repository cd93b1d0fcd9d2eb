//! What a reader sees of an event, whatever its kind. The check for repeats, blocks, removals and activity all read this.

use std::borrow::Cow;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::copies::MAX_DEPTH;
use super::{Event, KindGroup, Tag, ZAP_RECEIPT};

/// Clients show the first tag of each of these names.
const TEXT_TAGS: [&str; 6] = ["title", "subject", "summary", "name", "comment", "description"];
/// In a profile, a channel or a product, whose content is JSON.
const TEXT_FIELDS: [&str; 9] =
    ["name", "display_name", "displayName", "about", "nip05", "lud16", "title", "description", "content"];
const LINK_FIELDS: [&str; 3] = ["website", "picture", "banner"];
/// The kinds whose content is shown as it is, even if it is JSON.
const PLAIN_KINDS: [u16; 10] = [1, 7, 9, 11, 20, 42, 1111, 1311, 20_000, 30_023];
/// The shortest text that NIP-04 makes.
const CIPHERTEXT_BYTES: usize = 52;
const EMOJI_BYTES: usize = 48;

#[derive(Default)]
struct Shown<'a> {
    texts: Vec<Cow<'a, str>>,
    /// Those that stand outside any text, with spaces between them.
    links: String,
}

/// The values of [`TEXT_FIELDS`] and [`LINK_FIELDS`] in an object. Of two with one name the last counts, as in clients.
#[derive(Default)]
struct JsonFields<'a> {
    texts: [Option<&'a RawValue>; TEXT_FIELDS.len()],
    links: [Option<&'a RawValue>; LINK_FIELDS.len()],
}

#[derive(serde::Deserialize)]
struct FieldName<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'a> Deserialize<'a> for JsonFields<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'a> Visitor<'a> for JsonFields<'a> {
    type Value = Self;

    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut fields: A) -> Result<Self, A::Error> {
        while let Some((FieldName(name), value)) = fields.next_entry()? {
            let mut places = TEXT_FIELDS.iter().zip(&mut self.texts).chain(LINK_FIELDS.iter().zip(&mut self.links));
            if let Some((_, place)) = places.find(|(own, _)| **own == name) {
                *place = Some(value);
            }
        }
        Ok(self)
    }
}

impl<'a> Event<'a> {
    /// Each text that a reader sees, and last the links beside those texts. Nothing that is encrypted is among them.
    pub(crate) fn shown_texts(&self) -> Vec<Cow<'a, str>> {
        self.shown_texts_of(|| self.content())
    }

    /// The same, for a caller who may have decoded the content already.
    pub(crate) fn shown_texts_of<'t>(&self, content: impl FnOnce() -> Cow<'t, str>) -> Vec<Cow<'t, str>> {
        let mut shown = Shown::default();
        if KindGroup::of(self.kind()).is_shown() {
            shown.add_event(self, content(), MAX_DEPTH);
        }
        if !shown.links.is_empty() {
            shown.texts.push(shown.links.into());
        }
        shown.texts
    }

    /// Whether its content is as NIP-04 or NIP-44 writes it.
    pub(crate) fn looks_encrypted(&self) -> bool {
        is_ciphertext(&self.content())
    }
}

impl<'t> Shown<'t> {
    fn add_event(&mut self, event: &Event<'_>, content: Cow<'t, str>, depth: usize) {
        if event.is_repost()
            && let Ok(copy) = Event::parse(&content)
        {
            if depth > 0 && KindGroup::of(copy.kind()).is_shown() {
                self.add_event(&copy, copy.content().into_owned().into(), depth - 1);
            }
            return;
        }
        self.add_content(event.kind(), content);
        if event.kind() == ZAP_RECEIPT {
            self.add_text(Vec::from_iter(event.zap_messages()).join("\n").into());
        }
        // The tags of a reaction or a zap name what it is for, which is someone else's.
        if !matches!(KindGroup::of(event.kind()), KindGroup::Reactions | KindGroup::Zaps) {
            self.add_tags(event);
        }
    }

    fn add_content(&mut self, kind: u16, content: Cow<'t, str>) {
        // A custom emoji's name stands for a picture that many people use.
        let is_name = |name: &str| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte));
        let emoji = content.strip_prefix(':').and_then(|rest| rest.strip_suffix(':'));
        let is_plain = PLAIN_KINDS.contains(&kind);
        if emoji.is_some_and(|name| name.len() <= EMOJI_BYTES && is_name(name))
            || (!is_plain && is_ciphertext(&content))
        {
            return;
        }
        let may_be_json = !is_plain && content.trim_start().starts_with('{');
        let Some(Ok(JsonFields { texts, links })) = may_be_json.then(|| serde_json::from_str(&content)) else {
            return self.add_text(content);
        };
        let decode = |json: &RawValue| serde_json::from_str::<String>(json.get()).ok();
        for text in texts.into_iter().flatten().filter_map(decode) {
            self.add_text(text.into());
        }
        for link in links.into_iter().flatten().filter_map(decode) {
            self.add_link(&link);
        }
    }

    fn add_tags(&mut self, event: &Event<'_>) {
        // Most notes have only such tags, and this is much quicker than reading them.
        let json = event.tags.as_bytes();
        let is_a_reference = |at: usize| matches!(json[at..], [_, b'"', b'e' | b'p' | b't', b'"', ..]);
        if memchr::memchr_iter(b'[', json).skip(1).all(is_a_reference) {
            return;
        }
        let mut is_read = [false; TEXT_TAGS.len()];
        for tag in event.tags() {
            match &*tag.name() {
                "e" | "p" => {}
                "imeta" => self.add_links_of_media(&tag),
                // An `r` tag may also name a relay, or be no address at all.
                "url" | "image" | "r" if tag.value().starts_with("http") => self.add_link(&tag.value()),
                name => {
                    if let Some(at) = TEXT_TAGS.iter().position(|own| *own == name)
                        && !std::mem::replace(&mut is_read[at], true)
                    {
                        self.add_text(tag.value().into_owned().into());
                    }
                }
            }
        }
    }

    /// NIP-92.
    fn add_links_of_media(&mut self, tag: &Tag<'_>) {
        for field in tag.fields() {
            if let Some(("url" | "image" | "fallback", link)) = field.split_once(' ') {
                self.add_link(link);
            }
        }
    }

    fn add_text(&mut self, text: Cow<'t, str>) {
        if !text.is_empty() && !self.texts.contains(&text) {
            self.texts.push(text);
        }
    }

    fn add_link(&mut self, link: &str) {
        // A picture may be given whole, in place of its address.
        let Some(link) = link.split_whitespace().next().filter(|link| !link.starts_with("data:")) else { return };
        let space = if self.links.is_empty() { "" } else { " " };
        self.links.extend([space, if link.contains("://") { "" } else { "https://" }, link]);
    }
}

fn is_ciphertext(text: &str) -> bool {
    let is_base64 = |byte: u8| byte.is_ascii_alphanumeric() || b"+/=".contains(&byte);
    let rest = &text[text.bytes().take_while(|byte| is_base64(*byte)).count()..];
    text.len() >= CIPHERTEXT_BYTES && rest.strip_prefix("?iv=").unwrap_or(rest).bytes().all(is_base64)
}

#[test]
fn a_reader_sees_texts_and_links_wherever_they_stand() {
    use serde_json::json;

    use crate::testing::signed;
    let shown = |kind, tags, content: &str| {
        Event::parse(&signed("mia", kind, 1, tags, content)).unwrap().shown_texts().join(" | ")
    };
    let profile = r#"{"name": "Kim", "about": "hi", "bot": "yes", "picture": "https:\/\/a.example\/1.jpg", "website": "b.example"}"#;
    assert_eq!(shown(0, json!([]), profile), "Kim | hi | https://b.example https://a.example/1.jpg");
    let tags = json!([
        ["title", "One"],
        ["title", "Two"],
        ["imeta", "m image/png", "url https://a.example/2"],
        ["r", "wss://c.example"]
    ]);
    assert_eq!(shown(20, tags.clone(), "look"), "look | One | https://a.example/2");
    assert_eq!(shown(6, json!([]), &signed("bo", 20, 1, tags.clone(), "look")), "look | One | https://a.example/2");
    assert_eq!(shown(9735, json!([["description", r#"{"content": "thanks"}"#]]), ""), "thanks");
    assert_eq!([shown(4321, json!([]), "{ text"), shown(1, json!([]), "{}")], ["{ text", "{}"]);

    let sealed = "A".repeat(132);
    assert_eq!([shown(1, json!([]), &sealed), shown(7, json!([]), ":免费领取:")], [&sealed, ":免费领取:"]);
    for (kind, content) in
        [(4, "hi"), (1059, "hi"), (31_234, "hi"), (10_002, "hi"), (7, ":party_parrot:"), (4321, &sealed)]
    {
        assert_eq!(shown(kind, if kind == 4321 { json!([]) } else { tags.clone() }, content), "", "kind {kind}");
    }
}
