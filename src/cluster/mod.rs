//! The processes that share a state directory. One is the leader, and each one's agent is a replica.

mod attachment;
mod leader;
pub mod protocol;
mod replica;
mod store_client;

pub use self::leader::{Curators, PublishedEvents, Retired, VERDICTS, curators, record_curators};
pub use self::replica::{Replica, ReplicaEvent};
pub use self::store_client::{Leadership, StoreClient, read};

/// How long the relays get to fill an empty store, which leaves the first answer inside 3 s.
pub const RELAY_WAIT: std::time::Duration = std::time::Duration::from_millis(2800);
