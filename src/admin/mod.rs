//! What the staff do.

pub mod draft;
mod edit;
mod loaded;

pub use self::draft::{Draft, date_after};
pub use self::edit::document::Edit;
pub use self::edit::effects::*;
pub use self::loaded::{LoadError, LoadedState};
