//! A state for tests of what the staff do. Olga is the root owner, and `@name` is an actor's key.

use serde_json::Value;

use super::{LoadedState, MembersLists};
use crate::authority::kind;
use crate::authority::scene::unsigned;
use crate::settings::Settings;
use crate::state::PolicyState;
use crate::testing::key;

/// With Olga's policy, and no store.
pub fn under(mut base: Value) -> LoadedState {
    let settings = Settings { owners: vec![key("olga")], ..Settings::new("/nonexistent") };
    let mut loaded = LoadedState::new(PolicyState::new(settings, crate::util::clock::now()), MembersLists::All);
    base["owners"] = ["@olga"].into();
    loaded.add(unsigned("olga", kind::POLICY, 1, &Value::Array(Vec::new()), &base.to_string()));
    loaded.state.refresh();
    loaded
}
