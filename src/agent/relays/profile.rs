//! Fetches one key's profile.

use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::timeout;

use super::connection::Body;
use super::{Connection, Route};
use crate::authority::Slot;
use crate::event::{Event, Key};

const PATIENCE: Duration = Duration::from_secs(1);

/// The JSON of the newest genuine profile that the relays give in time.
pub async fn profile(routes: &[Route], key: Key) -> Option<String> {
    let fetch = async |route| {
        let mut connection = Connection::open(route, None).await.ok()?;
        connection.request(&[Slot::new(0, key)], 1, None).ok()?;
        let Body::Event(json) = connection.next().await.ok()?.body else { return None };
        let event = Event::parse(&json).ok().filter(|event| event.author() == key && event.verify().is_ok())?;
        Some((event.created_at(), json))
    };
    let found = join_all(routes.iter().map(|route| timeout(PATIENCE, fetch(route)))).await;
    found.into_iter().flatten().flatten().max().map(|(_, json)| json)
}
