//! The relay's information document (NIP-11), with the limits that the policy and the gateway add.

use serde_json::{Map, Value, json};

use super::Gateway;
use super::from_client::SUBSCRIPTION_ID_BYTES;
use crate::checks::fetch;

const TIMEOUT: std::time::Duration = std::time::Duration::from_secs(5);
pub const MEDIA_TYPE: &str = "application/nostr+json";

/// `None` if the upstream cannot be reached.
pub async fn document(gateway: &Gateway) -> Option<Value> {
    let config = &gateway.config;
    let url = config.upstream.to_http();
    let (status, body) = fetch(gateway.http.get(url).header("accept", MEDIA_TYPE).timeout(TIMEOUT)).await.ok()?;
    let mut document: Map<String, Value> =
        serde_json::from_slice(&body).ok().filter(|_| status.is_success()).unwrap_or_default();

    let mut limitation = document.get("limitation").and_then(Value::as_object).cloned().unwrap_or_default();
    let bounds = [
        ("max_message_length", config.max_message_bytes),
        ("max_subscriptions", config.per_address.subscriptions),
        ("max_subid_length", SUBSCRIPTION_ID_BYTES),
    ];
    let own = bounds.into_iter().filter(|(_, bound)| *bound != usize::MAX).map(|(name, bound)| (name, json!(bound)));
    let of_policy =
        gateway.agent.in_force().as_ref().map(|in_force| in_force.snapshot.limitation()).unwrap_or_default();
    for (name, ours) in own.chain(of_policy) {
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

    let mut nips = document.get("supported_nips").and_then(Value::as_array).cloned().unwrap_or_default();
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
    // Jumble looks for the relay's own events under `pubkey`.
    if takes_invites && document.get("pubkey").and_then(Value::as_str).is_none_or(str::is_empty) {
        document.extend(relay_key.clone().map(|key| ("pubkey".into(), key)));
    }
    document.extend(relay_key.map(|key| ("self".into(), key)));
    Some(document.into())
}
