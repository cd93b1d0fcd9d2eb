//! The messages of `nauthz.Authorization`, by their field numbers on the wire.

use prost::Message;

#[derive(Clone, PartialEq, Message)]
pub struct EventRequest {
    #[prost(message, optional, tag = 1)]
    pub event: Option<Event>,
    #[prost(string, optional, tag = 2)]
    pub address: Option<String>,
    #[prost(string, optional, tag = 3)]
    pub origin: Option<String>,
    #[prost(string, optional, tag = 4)]
    pub user_agent: Option<String>,
    #[prost(bytes = "vec", optional, tag = 5)]
    pub authenticated: Option<Vec<u8>>,
    #[prost(message, optional, tag = 6)]
    pub name: Option<Nip05Name>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Nip05Name {
    #[prost(string, tag = 1)]
    pub local: String,
    #[prost(string, tag = 2)]
    pub domain: String,
}

#[derive(Clone, PartialEq, Message)]
pub struct Event {
    #[prost(bytes = "vec", tag = 1)]
    pub id: Vec<u8>,
    #[prost(bytes = "vec", tag = 2)]
    pub pubkey: Vec<u8>,
    #[prost(fixed64, tag = 3)]
    pub created_at: u64,
    #[prost(uint64, tag = 4)]
    pub kind: u64,
    #[prost(string, tag = 5)]
    pub content: String,
    #[prost(message, repeated, tag = 6)]
    pub tags: Vec<Tag>,
    #[prost(bytes = "vec", tag = 7)]
    pub sig: Vec<u8>,
}

#[derive(Clone, PartialEq, Message, serde::Serialize)]
#[serde(transparent)]
pub struct Tag {
    #[prost(string, repeated, tag = 1)]
    pub values: Vec<String>,
}

#[derive(Clone, PartialEq, Message)]
pub struct EventReply {
    /// [`PERMIT`] or [`DENY`].
    #[prost(int32, tag = 1)]
    pub decision: i32,
    #[prost(string, optional, tag = 2)]
    pub message: Option<String>,
}

pub const PERMIT: i32 = 1;
pub const DENY: i32 = 2;
