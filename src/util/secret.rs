//! Making and comparing secrets.

use nostr_sdk::secp256k1::rand::Rng;
use nostr_sdk::secp256k1::rand::rngs::OsRng;
use subtle::ConstantTimeEq;

/// 128 bits from the operating system, in hex.
pub fn random_token() -> String {
    faster_hex::hex_string(&OsRng.r#gen::<[u8; 16]>())
}

/// The time that it takes does not depend on where they differ.
pub fn is_same_secret(one: &str, other: &str) -> bool {
    one.as_bytes().ct_eq(other.as_bytes()).into()
}
