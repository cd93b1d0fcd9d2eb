//! The limit on wrong codes from one address.

use std::net::IpAddr;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use moka::sync::Cache;

use super::InviteError;
use crate::net::address::as_one_client;

const WRONG_CODES: u32 = 10;
const WINDOW: Duration = Duration::from_secs(600);
const MAX_ADDRESSES: u64 = 100_000;

/// Requests with no address, such as copied ones, count as from one.
pub struct Guesses(LazyLock<Cache<Option<IpAddr>, Arc<AtomicU32>>>);

impl Guesses {
    pub fn new() -> Self {
        Self(LazyLock::new(|| Cache::builder().max_capacity(MAX_ADDRESSES).time_to_live(WINDOW).build()))
    }

    /// Counted before it is tried, so that guesses made at the same moment count too.
    pub fn attempt<T, E: From<InviteError>>(
        &self,
        address: Option<IpAddr>,
        find: impl FnOnce() -> Result<Option<T>, E>,
    ) -> Result<T, E> {
        let wrong = self.0.get_with(address.map(as_one_client), Arc::default);
        let counted =
            wrong.try_update(Ordering::Relaxed, Ordering::Relaxed, |count| (count < WRONG_CODES).then_some(count + 1));
        counted.map_err(|_| InviteError::TooManyGuesses)?;
        let found = find().transpose().ok_or(InviteError::WrongCode)?;
        wrong.fetch_sub(1, Ordering::Relaxed);
        found
    }
}
