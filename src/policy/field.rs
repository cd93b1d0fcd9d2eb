//! What every field of a policy can do, and the macro that defines a record of them once.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::reader::{Node, Reader};

pub trait Field: Sized {
    /// Reads the value, reporting any mistake.
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self>;

    /// Whether the value is the same as leaving the field out.
    fn is_left_out(node: &Node<'_>) -> bool {
        node.as_null_keyword().is_some()
    }

    /// The JSON Schema of the value.
    fn schema() -> Value;

    /// Whether this value switches the field off, so that it has the effect of no value.
    fn is_off(&self) -> bool {
        false
    }
}

impl<T: Field> Field for Option<T> {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        T::read(node, reader).map(Some)
    }

    fn is_left_out(node: &Node<'_>) -> bool {
        T::is_left_out(node)
    }

    fn schema() -> Value {
        T::schema()
    }

    fn is_off(&self) -> bool {
        self.as_ref().is_none_or(T::is_off)
    }
}

macro_rules! list_field {
    ($list:ident $(, $bound:ident)?) => {
        impl<T: Field $(+ $bound)?> Field for $list<T> {
            fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
                reader.list(node, T::read)
            }

            fn schema() -> Value {
                json!({"type": "array", "items": T::schema()})
            }

            fn is_off(&self) -> bool {
                self.is_empty()
            }
        }
    };
}

list_field!(Vec);
list_field!(BTreeSet, Ord);

/// Whether the field was left out.
pub fn is_unset<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// The schema of an object with these fields, each with its name, documentation and schema.
pub fn record_schema(fields: impl IntoIterator<Item = (&'static str, &'static str, Value)>) -> Value {
    let described = |(name, text, schema): (_, &str, _)| {
        (name, json!({"description": text.trim(), "anyOf": [schema, {"type": "null"}]}))
    };
    let properties: Value = fields.into_iter().map(described).collect();
    json!({"type": "object", "properties": properties, "patternProperties": {"^[_$]": true}, "additionalProperties": false})
}

/// Defines a JSON object of the policy. Each field's `Default` means "left out".
///
/// Reading, writing, the schema and the comparison that keeps admins to their rights all come
/// from this one list, so a new field is for owners only until `authority` says otherwise.
macro_rules! record {
    ($(#[$meta:meta])* pub struct $name:ident { $($(#[doc = $doc:literal])* $field:ident: $type:ty,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
        pub struct $name {
            $(
                $(#[doc = $doc])*
                #[serde(skip_serializing_if = "super::field::is_unset")]
                pub(crate) $field: $type,
            )*
        }

        #[allow(dead_code, reason = "not every record is compared")]
        impl $name {
            pub(crate) const FIELDS: &[&str] = &[$(stringify!($field)),*];

            /// The fields that are set here, with another effect than in `base`.
            pub(crate) fn changes_from(&self, base: &Self) -> Vec<&'static str> {
                use super::field::{Field, is_unset};
                let mut changed = Vec::new();
                $(
                    let both_off = self.$field.is_off() && base.$field.is_off();
                    if !is_unset(&self.$field) && !both_off && self.$field != base.$field {
                        changed.push(stringify!($field));
                    }
                )*
                changed
            }

            /// Each field from `self` if it is set there, else from `parent`.
            pub(crate) fn or(&self, parent: &Self) -> Self {
                use super::field::is_unset;
                Self { $($field: if is_unset(&self.$field) { &parent.$field } else { &self.$field }.clone(),)* }
            }
        }

        impl super::field::Field for $name {
            fn read(node: &super::reader::Node<'_>, reader: &mut super::reader::Reader<'_>) -> Option<Self> {
                let mut record = Self::default();
                reader.entries(node, |entry, reader| match entry.name.as_str() {
                    $(stringify!($field) => if !<$type as super::field::Field>::is_left_out(&entry.value) {
                        record.$field = super::field::Field::read(&entry.value, reader).unwrap_or_default();
                    },)*
                    _ => reader.unknown_field(entry, Self::FIELDS),
                })?;
                Some(record)
            }

            fn schema() -> serde_json::Value {
                super::field::record_schema([$((stringify!($field), concat!($($doc),*), <$type>::schema())),*])
            }
        }
    };
}

pub(super) use record;
