//! Carrying an edit over to a policy that has changed since the edit began.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::policy::{Policy, PolicyError};

/// `current`, changed as `from` was changed into `to`. Where both changed one value, the edit's counts.
pub fn rebase(from: &Policy, to: &Policy, current: &Policy) -> Result<Policy, PolicyError> {
    if from == current {
        return Ok(to.clone());
    }
    let [from, to, current] = [from, to, current].map(|policy| json!(policy));
    Policy::parse(&merge(&from, &to, &current).to_string())
}

/// `null` stands for a field that is left out.
fn merge(from: &Value, to: &Value, current: &Value) -> Value {
    let sides = [from, to, current];
    if from == to {
        current.clone()
    } else if from == current {
        to.clone()
    } else if sides.iter().all(|side| side.is_object() || side.is_null()) {
        let names = [current, to].into_iter().filter_map(Value::as_object).flat_map(|fields| fields.keys());
        let merged = names.map(|name| (name, merge_field(name, [from, to, current].map(|side| &side[name]))));
        let merged: Vec<_> = merged.filter(|(_, value)| !value.is_null()).collect();
        // An empty rule means something, so one that either side has removed does not come back as that.
        if merged.is_empty() && (to.is_null() || current.is_null()) {
            Value::Null
        } else {
            merged.into_iter().collect()
        }
    } else if sides.iter().all(|side| side.is_array() || side.is_null()) {
        let [from, to, current] = sides.map(|side| side.as_array().map_or(&[][..], Vec::as_slice));
        let [in_from, in_to, in_current] = [from, to, current].map(HashSet::<&Value>::from_iter);
        let kept = current.iter().filter(|entry| in_to.contains(entry) || !in_from.contains(entry));
        let added = to.iter().filter(|entry| !in_from.contains(entry) && !in_current.contains(entry));
        kept.chain(added).cloned().collect()
    } else {
        to.clone()
    }
}

/// A tier or a rate limit stays the same entry when something in it changes.
fn merge_field(name: &str, [from, to, current]: [&Value; 3]) -> Value {
    let identity: fn(&Value) -> Value = match name {
        _ if from == to || from == current => return merge(from, to, current),
        "tiers" => |tier| tier["name"].clone(),
        // Part of a list of limits would take the place of the whole list that its rule inherits.
        "rate_limits" if to.is_null() || current.is_null() => return to.clone(),
        "rate_limits" => |limit| json!([limit["per"], limit["seconds"], limit["bytes"].is_null()]),
        _ => return merge(from, to, current),
    };
    let [from, to, current] = [from, to, current].map(|side| side.as_array().map_or(&[][..], Vec::as_slice));
    let place_in = |side: &[Value], entry: &Value| side.iter().position(|other| identity(other) == identity(entry));
    let mut merged = Vec::new();
    for edited in to {
        match [from, current].map(|side| place_in(side, edited).map(|place| &side[place])) {
            [before, Some(now)] => merged.push(merge(before.unwrap_or(&Value::Null), edited, now)),
            [Some(before), None] if before == edited => {}
            [_, None] => merged.push(edited.clone()),
        }
    }
    // What only `current` has goes in after the entry that it follows there.
    for (place, new) in
        current.iter().enumerate().filter(|(_, new)| place_in(from, new).or(place_in(to, new)).is_none())
    {
        let after = current[..place].iter().rev().find_map(|earlier| place_in(&merged, earlier));
        merged.insert(after.map_or(0, |place| place + 1), new.clone());
    }
    merged.into()
}

#[test]
fn both_sides_changes_survive() {
    let parse = |text: &str| Policy::parse(&crate::testing::expand(text)).unwrap();
    let from = parse(
        r#"{"global": {"write_deny": ["@al", "@bo"], "size_limit": 1, "max_tags": 1}, "rules": {"7": {"min_pow": 1}}}"#,
    );
    let mine = parse(r#"{"global": {"write_deny": ["@bo", "@cy"], "size_limit": 2, "max_tags": 1}}"#);
    let theirs = parse(
        r#"{"global": {"write_deny": ["@al", "@di"], "size_limit": 3, "min_pow": 4}, "rules": {"7": {"min_pow": 1}, "9": {}}}"#,
    );
    let both =
        parse(r#"{"global": {"write_deny": ["@cy", "@di"], "size_limit": 2, "min_pow": 4}, "rules": {"9": {}}}"#);
    assert_eq!(rebase(&from, &mine, &theirs), Ok(both));
    assert_eq!(rebase(&from, &from, &theirs), Ok(theirs));
}
