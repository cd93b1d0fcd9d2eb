//! Public keys and event ids, as the 32 bytes that they are compared by.

use std::fmt;
use std::str::FromStr;

use bech32::primitives::decode::CheckedHrpstring;
use nostr_sdk::nips::nip19::{FromBech32, Nip19, ToBech32};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::util::text::excerpt;

/// A Nostr public key. It parses from hex, `npub…` or `nprofile…`, and displays as hex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(pub(crate) [u8; 32]);

/// The id of an event. It displays as hex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EventId(pub(crate) [u8; 32]);

/// Why text is not a [`Key`]. It never repeats a secret key.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The text is an `nsec` or `ncryptsec`.
    #[error("this is a secret key; give its npub instead, and treat the secret as exposed")]
    Secret,
    /// The text is something else.
    #[error("\"{}\" is not a public key (64 hex digits, npub… or nprofile…)", excerpt(.0))]
    Malformed(String),
}

/// Twice on every write, and so with no branch, which lets the compiler vectorise it.
#[inline]
fn decode_lower(digits: &[u8; 64]) -> Option<[u8; 32]> {
    let is_hex =
        digits.iter().fold(true, |all, digit| all & ((digit.wrapping_sub(b'0') < 10) | (digit.wrapping_sub(b'a') < 6)));
    let mut bytes = [0; 32];
    for (byte, pair) in bytes.iter_mut().zip(digits.as_chunks().0) {
        let pair = u16::from_le_bytes(*pair);
        let nibbles = (pair & 0x0f0f) + (pair >> 6 & 0x0101) * 9;
        *byte = (nibbles << 4 | nibbles >> 8) as u8;
    }
    is_hex.then_some(bytes)
}

macro_rules! hex_bytes {
    ($name:ident) => {
        impl $name {
            /// Reads the only form that NIP-01 allows in an event: 64 lower-case hex digits.
            #[inline]
            pub(crate) fn from_lower_hex(hex: &str) -> Option<Self> {
                decode_lower(hex.as_bytes().try_into().ok()?).map(Self)
            }

            /// Reads 64 hex digits in either case.
            pub(crate) fn from_hex(hex: &str) -> Option<Self> {
                faster_hex::hex_decode_array(hex.as_bytes()).ok().map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut digits = [0; 64];
                out.pad(faster_hex::hex_encode(&self.0, &mut digits).map_err(|_| fmt::Error)?)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, out)
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                Self::from_hex(&String::deserialize(deserializer)?)
                    .ok_or_else(|| serde::de::Error::custom("expected 64 hex digits"))
            }
        }
    };
}

hex_bytes!(Key);
hex_bytes!(EventId);

impl Key {
    /// Much quicker than the SDK's reader of any entity, which matters for a file of a million.
    fn from_npub(text: &str) -> Option<Self> {
        let decoded = CheckedHrpstring::new::<bech32::Bech32>(text).ok().filter(|_| text.starts_with("npub1"))?;
        let bytes = Vec::from_iter(decoded.byte_iter()).try_into().ok()?;
        (decoded.hrp().as_str() == "npub").then_some(Self(bytes))
    }

    /// The key as people know it (NIP-19).
    pub fn to_npub(&self) -> String {
        let Ok(npub) = nostr_sdk::PublicKey::from(*self).to_bech32();
        npub
    }
}

impl EventId {
    /// Reads hex, `note1…` or `nevent1…`.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let bare = bare_entity(text);
        Self::from_hex(&bare).or_else(|| match Nip19::from_bech32(&bare).ok()? {
            Nip19::EventId(id) => Some(Self(id.to_bytes())),
            Nip19::Event(event) => Some(Self(event.event_id.to_bytes())),
            _ => None,
        })
    }

    pub(crate) fn to_note(self) -> String {
        let Ok(note) = nostr_sdk::EventId::from_byte_array(self.0).to_bech32();
        note
    }
}

/// Lower-cases a NIP-19 entity and drops the spaces and `nostr:` around it.
pub fn bare_entity(text: &str) -> String {
    let text = text.trim().to_ascii_lowercase();
    text.strip_prefix("nostr:").map(str::to_owned).unwrap_or(text)
}

impl FromStr for Key {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some(key) = Self::from_hex(text).or_else(|| Self::from_npub(text)) {
            return Ok(key);
        }
        let bare = bare_entity(text);
        if bare.starts_with("nsec") || bare.starts_with("ncryptsec") {
            return Err(KeyError::Secret);
        }
        match Nip19::from_bech32(&bare) {
            Ok(Nip19::Pubkey(key)) => Ok(key.into()),
            Ok(Nip19::Profile(profile)) => Ok(profile.public_key.into()),
            _ => Self::from_hex(&bare).ok_or_else(|| KeyError::Malformed(text.to_owned())),
        }
    }
}

#[doc(hidden)]
impl From<nostr_sdk::PublicKey> for Key {
    fn from(key: nostr_sdk::PublicKey) -> Self {
        Self(key.to_bytes())
    }
}

#[doc(hidden)]
impl From<Key> for nostr_sdk::PublicKey {
    fn from(key: Key) -> Self {
        Self::from_byte_array(key.0)
    }
}

#[cfg(test)]
mod tests {
    use nostr_sdk::nips::nip19::Nip19Profile;

    use super::*;
    use crate::testing::keys;

    #[test]
    fn every_spelling_of_a_key_is_the_same_key() {
        let public = keys("mia").public_key();
        let key = Key::from(public);
        let profile = Nip19Profile::new(public, []).to_bech32().unwrap();
        for form in [key.to_string(), key.to_npub(), profile] {
            for text in [form.to_uppercase(), format!(" nostr:{form}\t"), form] {
                assert_eq!(text.parse(), Ok(key), "{text}");
            }
        }
    }

    #[test]
    fn a_secret_key_is_refused_even_with_a_slip_in_it() {
        let nsec = keys("mia").secret_key().to_bech32().unwrap();
        for text in [&nsec[..40], &format!("nostr:{nsec}")] {
            assert_eq!(text.parse::<Key>(), Err(KeyError::Secret));
        }
        let pasted = format!("key: {nsec}").parse::<Key>().unwrap_err();
        assert!(!pasted.to_string().contains(&nsec[5..20]));
    }

    #[test]
    fn an_events_hex_is_read_exactly() {
        for (at, byte) in [0, 63].into_iter().flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
            let mut digits = [b'9'; 64];
            digits[at] = byte;
            let expected = faster_hex::hex_decode_array(&digits).ok().filter(|_| !byte.is_ascii_uppercase());
            assert_eq!(decode_lower(&digits), expected);
        }
    }

    #[test]
    fn near_misses_are_refused() {
        let hex = Key([0xab; 32]).to_string();
        for text in [&hex[1..], &hex[2..], &format!("{hex}00"), &format!("0x{hex}"), ""] {
            assert!(text.parse::<Key>().is_err(), "{text}");
        }
    }
}
