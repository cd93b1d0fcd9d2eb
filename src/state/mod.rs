//! What one process knows of the policy, and how it recovers after damage to the store.

mod file_text;
mod last_good;
mod policy_file;
mod policy_state;
mod recovery;
pub mod update_log;

pub use self::last_good::LastGood;
pub use self::policy_file::{FileError, PolicyFile, read_text, watch};
pub use self::policy_state::PolicyState;
pub use self::recovery::{Evidence, Lost, REBUILDING, StillMissing};
