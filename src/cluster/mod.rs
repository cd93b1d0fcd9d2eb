//! The processes that share a state directory. One is the leader, and each one's agent is a replica.

mod leader;
pub mod protocol;
mod replica;
mod store_client;

pub use self::replica::Replica;
pub use self::store_client::{Leadership, StoreClient, read};
