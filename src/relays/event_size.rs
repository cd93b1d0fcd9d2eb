//! How large an event a relay takes. NIP-11 has a limit only for messages, so this is partly a guess.

use std::time::Duration;

use serde_json::Value;

use super::information;
use crate::net::target::RelayTarget;

const TIMEOUT: Duration = Duration::from_secs(3);
/// strfry's defaults. It tells of the second, and never of the first.
const USUAL_EVENT_BYTES: usize = 64 << 10;
const USUAL_MESSAGE_BYTES: usize = 128 << 10;
const ENVELOPE: &str = r#"["EVENT",]"#;

/// `taken` is the size of an event that the relay is thought to have taken before.
pub async fn largest_event(target: &RelayTarget, taken: usize) -> usize {
    let document = Value::from(information::document(target, TIMEOUT).await.unwrap_or_default());
    // Relays write 0 for no limit.
    let stated = document["limitation"]["max_message_length"].as_u64().map(|most| match most {
        0 => usize::MAX,
        most => most.try_into().unwrap_or(usize::MAX),
    });
    within(stated, taken)
}

fn within(message_bytes: Option<usize>, taken: usize) -> usize {
    let is_usual = message_bytes.is_none_or(|most| most == USUAL_MESSAGE_BYTES) && taken <= USUAL_EVENT_BYTES;
    if is_usual { USUAL_EVENT_BYTES } else { message_bytes.unwrap_or(usize::MAX).saturating_sub(ENVELOPE.len()) }
}

#[test]
fn strfrys_limit_is_assumed_until_something_speaks_against_it() {
    assert_eq!([within(None, 0), within(Some(131_072), 65_536)], [65_536; 2]);
    assert_eq!([within(Some(20_000), 0), within(Some(500_000), 0)], [19_990, 499_990]);
    assert_eq!(within(Some(131_072), 70_000), 131_062);
    assert!(within(None, 70_000) > crate::limits::POLICY_EVENT_BYTES);
}
