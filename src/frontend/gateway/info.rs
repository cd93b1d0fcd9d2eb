//! The relay's information document (NIP-11), with the limits that the policy and the gateway add.

use std::time::{Duration, Instant};

use serde_json::{Map, Value, json};

use super::Gateway;
use super::subscribe::ID_CHARACTERS;
use crate::relays::information;

const TIMEOUT: Duration = Duration::from_secs(5);
/// A client's first message waits for this.
const RECENT_TIMEOUT: Duration = Duration::from_millis(500);
const RECENT_FOR: Duration = Duration::from_secs(60);
/// A relay that publishes no limit is taken to accept this much.
pub const USUAL_MESSAGE_BYTES: usize = 64 * 1024;
const USUAL_SUBSCRIPTIONS: usize = 20;

/// What the upstream's document said a moment ago.
#[derive(Default)]
pub struct Recent(tokio::sync::Mutex<Option<(Instant, bool)>>);

impl Recent {
    /// Whether it promises to answer a protected event (NIP-70) with a challenge, and not to store it.
    pub async fn guards_protected_events(&self, gateway: &Gateway) -> bool {
        let mut known = self.0.lock().await;
        if let Some((_, guards)) = known.filter(|(at, _)| at.elapsed() < RECENT_FOR) {
            return guards;
        }
        let document = information::document(&gateway.upstream_target(), RECENT_TIMEOUT).await;
        let nips = supported_nips(&document.unwrap_or_default());
        known.insert((Instant::now(), nips.contains(&42.into()) && nips.contains(&70.into()))).1
    }
}

fn supported_nips(document: &Map<String, Value>) -> Vec<Value> {
    document.get("supported_nips").and_then(Value::as_array).cloned().unwrap_or_default()
}

/// `None` if the upstream cannot be reached.
pub async fn upstreams_message_limit(gateway: &Gateway) -> Option<Option<usize>> {
    let limit = Value::from(of_upstream(gateway).await?)["limitation"]["max_message_length"].as_u64();
    Some(limit.filter(|limit| *limit > 0).and_then(|limit| limit.try_into().ok()))
}

async fn of_upstream(gateway: &Gateway) -> Option<Map<String, Value>> {
    information::document(&gateway.upstream_target(), TIMEOUT).await
}

pub async fn document(gateway: &Gateway) -> Option<Value> {
    let config = &gateway.config;
    let mut document = of_upstream(gateway).await?;
    let mut limitation = document.get("limitation").and_then(Value::as_object).cloned().unwrap_or_default();
    let bounds = [
        ("max_message_length", config.max_message_bytes, USUAL_MESSAGE_BYTES),
        ("max_subscriptions", config.per_address.subscriptions, USUAL_SUBSCRIPTIONS),
        ("max_subid_length", ID_CHARACTERS, ID_CHARACTERS),
    ];
    // An upstream that names no limit may still have one, so a wide one of ours would promise too much.
    let theirs = |name| limitation.get(name).and_then(Value::as_u64).filter(|limit| *limit > 0);
    let own = bounds.into_iter().filter(|(name, bound, usual)| *bound as u64 <= theirs(*name).unwrap_or(*usual as u64));
    let own = Vec::from_iter(own.map(|(name, bound, _)| (name, json!(bound))));
    let of_policy =
        gateway.agent.in_force().as_ref().map(|in_force| in_force.snapshot.limitation()).unwrap_or_default();
    for (name, ours) in own.into_iter().chain(of_policy) {
        // Both ours and the upstream's apply, so the stricter is the truth.
        let theirs = limitation.get(name).unwrap_or(&Value::Null);
        let stricter = match (theirs.as_u64(), ours.as_u64()) {
            (Some(theirs), Some(ours)) if name.starts_with("min_") => theirs.max(ours).into(),
            (Some(theirs @ 1..), Some(ours)) => theirs.min(ours).into(),
            _ if *theirs == true => Value::Bool(true),
            _ => ours,
        };
        limitation.insert(name.into(), stricter);
    }
    document.insert("limitation".into(), limitation.into());

    let mut nips = supported_nips(&document);
    let relay_key = gateway.agent.relay_key().map(|keys| Value::from(keys.public_key().to_hex()));
    let takes_invites = relay_key.is_some() && gateway.agent.takes_invites();
    let deletes = gateway.agent.moderation().settings.strfry_command.is_some();
    let ours = [(1, true), (11, true), (42, true), (43, takes_invites), (62, deletes), (86, config.is_managed)];
    for nip in ours.into_iter().filter_map(|(nip, is_on)| is_on.then_some(Value::from(nip))) {
        if !nips.contains(&nip) {
            nips.push(nip);
        }
    }
    document.insert("supported_nips".into(), nips.into());
    // Jumble looks for the relay's own events under `pubkey`. An upstream that has a `self` signs its groups with it.
    for name in ["self"].into_iter().chain(takes_invites.then_some("pubkey")) {
        if document.get(name).and_then(Value::as_str).is_none_or(str::is_empty) {
            document.extend(relay_key.clone().map(|key| (name.into(), key)));
        }
    }
    Some(document.into())
}
