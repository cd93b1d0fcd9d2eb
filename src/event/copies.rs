//! Events that carry what someone else wrote: reposts (NIP-18) and zap receipts (NIP-57).

use serde::Deserialize;

use super::{Address, Event, EventId, Key};

pub const REPOSTS: [u16; 2] = [6, 16];
pub const ZAP_RECEIPT: u16 = 9735;
/// How far a repost of a repost is followed.
pub(super) const MAX_DEPTH: usize = 4;

/// What the sender of a zap asked for.
#[derive(Default, Deserialize)]
#[serde(default)]
struct ZapRequest {
    pubkey: String,
    content: String,
}

impl Event<'_> {
    #[inline]
    pub(crate) fn is_repost(&self) -> bool {
        REPOSTS.contains(&self.kind())
    }

    /// The first answer of `look` for this event, or for one that it holds as a repost.
    #[inline]
    pub(crate) fn find_in_copies<T>(&self, mut look: impl FnMut(&Event<'_>) -> Option<T>) -> Option<T> {
        look(self).or_else(|| if self.is_repost() { self.find_in_content(&mut look, MAX_DEPTH) } else { None })
    }

    fn find_in_content<T>(&self, look: &mut dyn FnMut(&Event<'_>) -> Option<T>, depth: usize) -> Option<T> {
        let content = self.content();
        let copy = Event::parse(&content).ok()?;
        look(&copy).or_else(|| (copy.is_repost() && depth > 1).then(|| copy.find_in_content(look, depth - 1))?)
    }

    /// The first id for which `is_meant` holds, of this event and of what it reposts. Addresses count by [`Address::id`].
    pub(crate) fn find_id(&self, with_addresses: bool, is_meant: impl Fn(&EventId) -> bool) -> Option<EventId> {
        self.find_in_copies(|event| {
            let own_address = with_addresses.then(|| Address::of(event)).flatten().map(|address| address.id());
            let own = own_address.into_iter().chain([event.id()]).find(&is_meant);
            own.or_else(|| event.is_repost().then(|| event.reposted_ids().find(&is_meant))?)
        })
    }

    fn reposted_ids(&self) -> impl Iterator<Item = EventId> {
        self.tags().filter_map(|tag| match &*tag.name() {
            "e" => EventId::from_hex(&tag.value()),
            "a" => Some(tag.value().parse::<Address>().ok()?.id()),
            _ => None,
        })
    }

    fn zap_requests(&self) -> impl Iterator<Item = ZapRequest> {
        self.tag_values("description").filter_map(|json| serde_json::from_str(&json).ok())
    }

    /// Whom a zap receipt names as the sender. Wallets may leave out the `P` tag, so the request inside counts too.
    pub(crate) fn zap_senders(&self) -> impl Iterator<Item = Key> {
        let tagged = self.tag_values("P").filter_map(|hex| Key::from_hex(&hex));
        tagged.chain(self.zap_requests().filter_map(|request| Key::from_hex(&request.pubkey)))
    }

    /// What a zap's sender has written to go with it.
    pub(super) fn zap_messages(&self) -> impl Iterator<Item = String> {
        self.zap_requests().map(|request| request.content)
    }

    /// A zap receipt's content, and its sender's message. Some wallets put the message in both.
    pub(crate) fn zap_text(&self) -> String {
        let mut parts = vec![self.content().into_owned()];
        parts.extend(self.zap_messages());
        parts.retain(|part| !part.is_empty());
        parts.dedup();
        parts.join("\n")
    }
}
