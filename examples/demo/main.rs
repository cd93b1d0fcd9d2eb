//! The real plugin loop, changing its verdicts as staff publish to an in-process relay.
//!
//! Run it with `cargo run --example demo`. Add `-- --console` to go on to a console with sample data.

mod console;

use std::error::Error;
use std::io::{self, BufRead, BufReader, PipeReader, PipeWriter, Write};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use charter::{Agent, Settings};
use nostr_relay_builder::builder::RateLimit;
use nostr_relay_builder::{LocalRelay, RelayBuilder};
use nostr_sdk::prelude::{Client, Event, EventBuilder, Keys, Kind, Tag, Timestamp};
use serde_json::{Value, json};

type Outcome<T> = Result<T, Box<dyn Error>>;

/// strfry's end of the pipes.
struct Strfry {
    requests: PipeWriter,
    replies: BufReader<PipeReader>,
}

impl Strfry {
    fn start(agent: Agent) -> io::Result<Self> {
        let (input, requests) = io::pipe()?;
        let (replies, output) = io::pipe()?;
        std::thread::spawn(move || charter::strfry::serve(&agent, input, output));
        Ok(Self { requests, replies: BufReader::new(replies) })
    }

    fn ask(&mut self, event: &Event) -> Outcome<Value> {
        writeln!(self.requests, "{}", json!({"type": "new", "event": event, "sourceType": "IP4"}))?;
        let mut reply = String::new();
        self.replies.read_line(&mut reply)?;
        Ok(serde_json::from_str(&reply)?)
    }

    /// Repeats a write until the plugin answers with `action`, and shows that answer.
    async fn show(&mut self, name: &str, author: &Keys, action: &str) -> Outcome<()> {
        let began = Instant::now();
        while began.elapsed() < Duration::from_secs(10) {
            let reply = self.ask(&EventBuilder::text_note("hello").sign_with_keys(author)?)?;
            if reply["action"] == action {
                let message = reply["msg"].as_str().unwrap_or_default();
                println!("    after {:>3} ms, {name} writes: {action} {message}", began.elapsed().as_millis());
                return Ok(());
            }
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        Err(format!("the verdict on {name} never became {action}").into())
    }
}

fn main() -> Outcome<ExitCode> {
    // Cargo does not build the binary for an example, so this stands in for it.
    if std::env::args().nth(1).is_some_and(|command| command == "console") {
        return Ok(charter::cli::main());
    }
    demo().map(|()| ExitCode::SUCCESS)
}

#[tokio::main]
async fn demo() -> Outcome<()> {
    let [owner, admin, visitor] = std::array::from_fn(|_| Keys::generate());
    let relay = LocalRelay::new(
        RelayBuilder::default().rate_limit(RateLimit { notes_per_minute: 1000, ..RateLimit::default() }),
    );
    relay.run().await?;
    let url = relay.url().await;
    let client = Client::default();
    client.add_relay(&url).await?;
    client.connect().await;

    let state = tempfile::tempdir()?;
    let mut settings = Settings::new(state.path());
    settings.owners.push(owner.public_key().to_hex().parse()?);
    settings.relays.push(url.as_str().parse()?);
    let mut strfry = Strfry::start(Agent::start(settings)?)?;
    println!("charter knows only the owner's key and a relay, {url}");
    strfry.show("the admin", &admin, "reject").await?;

    println!("The owner publishes a policy: whoever the admin follows may write");
    let policy = json!({
        "default_policy": "deny",
        "owners": [owner.public_key()],
        "policy_admins": [admin.public_key()],
        "policy_follow_whitelist_enabled": true,
    });
    client.send_event(&EventBuilder::new(Kind::from(12_345), policy.to_string()).sign_with_keys(&owner)?).await?;
    strfry.show("the admin", &admin, "accept").await?;
    strfry.show("a visitor", &visitor, "reject").await?;

    println!("The admin follows the visitor");
    let follows = EventBuilder::new(Kind::ContactList, "").tag(Tag::public_key(visitor.public_key()));
    client.send_event(&follows.custom_created_at(Timestamp::now() - 1).sign_with_keys(&admin)?).await?;
    strfry.show("the visitor", &visitor, "accept").await?;

    println!("The admin unfollows the visitor");
    client.send_event(&EventBuilder::new(Kind::ContactList, "").sign_with_keys(&admin)?).await?;
    strfry.show("the visitor", &visitor, "reject").await?;

    if std::env::args().any(|argument| argument == "--console") {
        let writers = console::publish_samples(&client, &owner, &admin).await?;
        console::run(&mut strfry, &client, &owner, url.as_str(), state.path(), &writers).await?;
    }
    Ok(())
}
