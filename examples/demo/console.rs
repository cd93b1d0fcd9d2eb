//! A console on sample data, with writes that keep coming.

use std::path::Path;
use std::time::Duration;

use nostr_sdk::prelude::{Client, EventBuilder, Keys, Kind, Metadata, Tag, Timestamp};
use serde_json::{Value, json};
use tokio::process::Command;

use super::{Outcome, Strfry};

const NOTES: [&str; 3] = ["Good morning!", "Who is coming on Saturday?", "Claim your free airdrop today"];

/// Sets up a community with a dozen members. Returns everyone who will try to write to it.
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
    let mut policy: Value = serde_json::from_str(include_str!("../policies/community.json"))?;
    policy["owners"] = json!([owner.public_key()]);
    policy["policy_admins"] = json!([admin.public_key()]);
    publish(owner, EventBuilder::new(Kind::from(12_345), policy.to_string())).await?;
    Ok(people)
}

/// Runs `charter console` with the owner's key, until Ctrl-C.
pub async fn run(strfry: &mut Strfry, owner: &Keys, relay: &str, state: &Path, writers: &[Keys]) -> Outcome<()> {
    println!("\nHere is a console on sample data, in which you are the owner.");
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["console", "--owner", &owner.public_key().to_hex(), "--relay", relay, "--state"]).arg(state);
    command.env_clear().env("CHARTER_SECRET_KEY", owner.secret_key().to_secret_hex()).current_dir(state);
    let mut console = command.kill_on_drop(true).spawn()?;
    let mut interrupt = std::pin::pin!(tokio::signal::ctrl_c());
    for writer in writers.iter().rev().cycle() {
        tokio::select! {
            () = tokio::time::sleep(Duration::from_secs(1)) => drop(strfry.ask(writer)?),
            _ = &mut interrupt => break,
            _ = console.wait() => break,
        }
    }
    Ok(())
}
