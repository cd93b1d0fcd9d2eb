//! Whether strfry can be run, and Redis reached.

use hyper::HeaderMap;
use serde_json::json;

use super::client::Client;
use super::connection::ReachedRelay;
use super::{Finding, Topic, lines};
use crate::checks::Redis;
use crate::event::EventId;
use crate::moderation::purge::Strfry;
use crate::settings::Settings;

const STRFRY_LINE: &str =
    "strfry_command = \"/usr/local/bin/strfry --config=/etc/strfry.conf\"   # with your own paths";

pub async fn strfry(settings: &Settings, relay: Option<&ReachedRelay>) -> Option<Finding> {
    let command = settings.strfry_command.as_ref()?;
    let served = match relay {
        Some(relay) => an_event_on(relay).await,
        None => None,
    };
    let failed = |message| Topic::Strfry.failed(message).fix([lines::setting(settings, STRFRY_LINE)]);
    Some(match Strfry(command).stored_among(&[served.unwrap_or(EventId([0; 32]))]).await {
        Err(error) => failed(format!("strfry cannot be run, so nothing can be deleted: {error}.")),
        Ok(stored) if served.is_some() && stored.is_empty() => failed(format!(
            "`{command}` opens another database than the relay's. If `db` in strfry.conf is a relative path, make it absolute."
        )),
        Ok(_) => match Strfry(command).test_import().await {
            Ok(()) => Topic::Strfry.ok("strfry can be run."),
            Err(error) => failed(format!("Deleted events could not be put back: {error}.")),
        },
    })
}

async fn an_event_on(relay: &ReachedRelay) -> Option<EventId> {
    let mut client = Client::connect(&relay.target, HeaderMap::new()).await.ok()?;
    let event = client.first_event(json!({"kinds": [0, 1], "limit": 1})).await.ok()??;
    EventId::from_hex(event["id"].as_str()?)
}

pub async fn redis(settings: &Settings) -> Option<Finding> {
    let redis = settings.redis.clone()?;
    let url = redis.url.to_string();
    Some(match tokio::task::spawn_blocking(move || Redis::try_once(&redis)).await.ok()? {
        Ok(()) => Topic::Redis.ok(format!("Redis at {url} works.")),
        Err(error) => Topic::Redis
            .failed(format!("Redis at {url} does not work, so each process keeps its own limits: {error}."))
            .fix([lines::setting(
                settings,
                "redis = \"redis://user:password@host:6379\"   # if it is wrong; otherwise start Redis",
            )]),
    })
}
