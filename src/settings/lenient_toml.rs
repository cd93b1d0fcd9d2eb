//! Reads values in `charter.toml` as people write them.

use std::fmt::Display;
use std::str::FromStr;

use serde::de::Error;
use serde::{Deserialize, Deserializer};

use crate::util::text::excerpt;

/// A value with or without quotes around it, in any case.
pub fn value<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(deserializer: D) -> Result<Option<T>, D::Error> {
    let text = match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => text.trim().to_lowercase(),
        other => other.to_string(),
    };
    text.parse().map(Some).map_err(|error| D::Error::custom(format_args!("\"{}\": {error}", excerpt(&text))))
}

/// A list of text, or one piece of text without the brackets.
pub fn list<'de, D: Deserializer<'de>, T: From<String> + Deserialize<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::String(one) => Ok(vec![one.into()]),
        many => many.try_into().map_err(|_| D::Error::custom("expected text in quotes, or a list of such")),
    }
}
