//! What every field of a policy can do, and the macro that defines a record of them once.

use std::collections::BTreeSet;

use super::reader::{Node, Reader};

pub trait Field: Sized {
    /// Reads the value, reporting any mistake.
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self>;

    /// Whether this value switches the field off, so that it has the effect of no value.
    fn is_off(&self) -> bool {
        false
    }
}

impl<T: Field> Field for Option<T> {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        T::read(node, reader).map(Some)
    }

    fn is_off(&self) -> bool {
        self.as_ref().is_none_or(T::is_off)
    }
}

impl<T: Field + Ord> Field for BTreeSet<T> {
    fn read(node: &Node<'_>, reader: &mut Reader<'_>) -> Option<Self> {
        reader.list(node, T::read)
    }

    fn is_off(&self) -> bool {
        self.is_empty()
    }
}

/// Whether the field was left out.
pub fn is_unset<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Defines a JSON object of the policy. Each field's `Default` means "left out".
///
/// Reading, writing, the schema and the comparison that keeps admins to their rights all come
/// from this one list, so a new field is for owners only until `authority` says otherwise.
macro_rules! record {
    ($(#[$meta:meta])* pub struct $name:ident { $($(#[$field_meta:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
        pub struct $name {
            $(
                $(#[$field_meta])*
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
                    $(stringify!($field) => if entry.value.as_null_keyword().is_none() {
                        record.$field = super::field::Field::read(&entry.value, reader).unwrap_or_default();
                    },)*
                    _ => reader.unknown_field(entry, Self::FIELDS),
                })?;
                Some(record)
            }
        }
    };
}

pub(super) use record;
