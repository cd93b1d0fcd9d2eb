//! A console on sample data, with writes that keep coming, and a small wave of spam among them.

use std::path::Path;
use std::time::Duration;

use nostr_sdk::prelude::{Client, Event, EventBuilder, Keys, Kind, Metadata, Tag, Timestamp};
use serde_json::{Value, json};
use tokio::process::Command;

use super::{Outcome, Strfry};

const NOTES: [&str; 5] = [
    "Good morning!",
    "Who is coming on Saturday?",
    "First post here. I mostly write about bread and bicycles.",
    "The river path is open again.",
    "Does anyone know a good book on tides?",
];
const PRIZES: [&str; 4] = ["tokens", "coins", "sats", "gifts"];

/// Each by a new key, and with a few words changed.
fn spam(number: usize) -> Outcome<Event> {
    let prize = PRIZES[number % PRIZES.len()];
    let text = format!(
        "Claim your free {prize} today, only {number} places are left before the airdrop ends: https://airdrop.example/{number}"
    );
    Ok(EventBuilder::text_note(text).sign_with_keys(&Keys::generate())?)
}

/// Sets up a public relay with a dozen trusted people. Returns everyone who will try to write to it.
pub async fn publish_samples(client: &Client, owner: &Keys, admin: &Keys) -> Outcome<Vec<Keys>> {
    // Later than what the first part of the demo published.
    let date = Timestamp::now() + 1;
    let publish = async |author: &Keys, event: EventBuilder| -> Outcome<()> {
        client.send_event(&event.custom_created_at(date).sign_with_keys(author)?).await?;
        Ok(())
    };
    let named = |name: String| EventBuilder::metadata(&Metadata::new().name(name));
    let list = |kind, people: &[Keys]| {
        EventBuilder::new(kind, "").tags(people.iter().map(|keys| Tag::public_key(keys.public_key())))
    };

    let people = Vec::from_iter((0..16).map(|_| Keys::generate()));
    let (members, others) = people.split_at(12);
    publish(owner, named("Sample owner".into())).await?;
    publish(admin, named("Sample admin".into())).await?;
    for (index, member) in members.iter().enumerate() {
        publish(member, named(format!("Sample member {}", index + 1))).await?;
        publish(member, EventBuilder::text_note(NOTES[index % NOTES.len()])).await?;
    }
    for (index, other) in others.iter().enumerate() {
        publish(other, named(format!("Sample visitor {}", index + 1))).await?;
    }
    publish(admin, list(Kind::ContactList, members)).await?;
    publish(admin, list(Kind::MuteList, &others[..1])).await?;
    let mut policy: Value = serde_json::from_str(include_str!("../policies/public.json"))?;
    // The preset would stop this wave by itself, and leave nothing to try.
    policy["tiers"][2] =
        json!({"name": "stranger", "global": {"rate_limits": [{"per": "tier", "events": 30, "seconds": 60}]}});
    policy["owners"] = json!([owner.public_key()]);
    policy["policy_admins"] = json!([admin.public_key()]);
    publish(owner, EventBuilder::new(Kind::from(12_345), policy.to_string())).await?;
    Ok(people)
}

/// Runs `charter console` with the owner's key, until Ctrl-C.
pub async fn run(
    strfry: &mut Strfry,
    client: &Client,
    owner: &Keys,
    relay: &str,
    state: &Path,
    writers: &[Keys],
) -> Outcome<()> {
    println!(
        "\nHere is a console on sample data, in which you are the owner. A wave of spam is coming in: open Activity to end it."
    );
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["console", "--owner", &owner.public_key().to_hex(), "--relay", relay, "--state"]).arg(state);
    command.env_clear().env("CHARTER_SECRET_KEY", owner.secret_key().to_secret_hex()).current_dir(state);
    let mut console = command.kill_on_drop(true).spawn()?;
    let mut interrupt = std::pin::pin!(tokio::signal::ctrl_c());
    for (number, writer) in writers.iter().rev().cycle().enumerate() {
        let note = EventBuilder::text_note(NOTES[number % NOTES.len()]).sign_with_keys(writer)?;
        for event in
            [spam(2 * number)?, spam(2 * number + 1)?].into_iter().chain(number.is_multiple_of(3).then_some(note))
        {
            if strfry.ask(&event)?["action"] == "accept" {
                client.send_event(&event).await?;
            }
        }
        tokio::select! {
            () = tokio::time::sleep(Duration::from_secs(1)) => {}
            _ = &mut interrupt => break,
            _ = console.wait() => break,
        }
    }
    Ok(())
}
