use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use nostr_connect::prelude::*;
use nostr_relay_builder::builder::{RelayBuilderNip42, RelayBuilderNip42Mode};

use super::{laptop, published_by};
use crate::support::{Ran, Relay, Site, community, eventually, hex, json, keys, nsec, peers};

#[test]
fn a_key_comes_from_a_variable_or_a_file_and_is_never_shown() {
    let (site, relay) = laptop(Some(community()));
    let secret = keys("adam").secret_key().clone();
    let encrypted = EncryptedSecretKey::new(&secret, "open sesame", 4, KeySecurity::Medium).unwrap();
    site.write("plain.key", format!("\u{feff}# mine\r\n{}\r\n", nsec("adam")));
    site.write("locked.key", encrypted.to_bech32().unwrap());
    site.write("torn.key", &nsec("adam")[..50]);
    let with = |arguments: &str, variable, value: &str| Ran::of(site.command(arguments).env(variable, value), "");

    let runs = [
        with("ban @a -y", "CHARTER_SECRET_KEY", &secret.to_secret_hex()).succeeds(),
        site.run("ban @b -y --key-file plain.key").succeeds(),
        with("ban @c -y --key-file locked.key", "CHARTER_KEY_PASSWORD", "open sesame").succeeds(),
        with("ban @d -y --key-file locked.key", "CHARTER_KEY_PASSWORD", "guess").exits(1, "wrong password"),
        site.run("ban @d -y --key-file torn.key").exits(2, "not a secret key"),
        site.run(&format!("ban @d -y --key-file {}", secret.to_secret_hex())).exits(2, "looks like the key itself"),
        site.run(&format!("status --owner {}", nsec("adam"))).exits(2, "secret key"),
        with("status", "CHARTER_OWNER", &nsec("adam")).exits(2, "secret key"),
        with("status --help", "CHARTER_OWNER", &nsec("adam")).succeeds(),
        site.run("status --config plain.key").exits(2, "line 2"),
    ];
    assert_eq!(published_by(&relay, "adam")["global"]["write_deny"].as_array().unwrap().len(), 3);
    let said = format!("{runs:?}");
    assert!(!said.contains(&nsec("adam")[5..20]) && !said.contains(&secret.to_secret_hex()[..20]));
}

/// Approves everything, but takes this long over an AUTH, and counts the requests to connect.
struct Owner(Duration, Arc<AtomicUsize>);

impl NostrConnectSignerActions for Owner {
    fn approve(&self, _: &PublicKey, request: &NostrConnectRequest) -> bool {
        match request {
            NostrConnectRequest::Connect { .. } => _ = self.1.fetch_add(1, Ordering::SeqCst),
            NostrConnectRequest::SignEvent(event) if event.kind == Kind::Authentication => std::thread::sleep(self.0),
            _ => {}
        }
        true
    }
}

/// Starts Adam's bunker, and returns its address and its count of requests to connect.
fn bunker(meeting_place: &Relay, slowness: Duration) -> (String, Arc<AtomicUsize>) {
    let identities = NostrConnectKeys { signer: Keys::generate(), user: keys("adam") };
    let address = format!("bunker://{}?relay={}&secret=invitation", identities.signer.public_key(), meeting_place.url);
    let bunker =
        NostrConnectRemoteSigner::new(identities, [&meeting_place.back_door], Some("invitation".into()), None).unwrap();
    let connects = Arc::<AtomicUsize>::default();
    let url = meeting_place.back_door.clone();
    let owner = Owner(slowness, Arc::clone(&connects));
    let probe = bunker.bunker_uri();
    std::thread::spawn(move || tokio::runtime::Runtime::new().unwrap().block_on(bunker.serve(owner)));
    eventually(&format!("the bunker listens on {url}"), || {
        let client = NostrConnect::new(probe.clone(), Keys::generate(), Duration::from_secs(1), None).unwrap();
        meeting_place.runtime.block_on(client.get_public_key()).is_ok()
    });
    connects.store(0, Ordering::SeqCst);
    (address, connects)
}

#[test]
fn a_bunker_signs_and_is_sent_its_secret_only_once() {
    let (site, relay) = laptop(Some(community()));
    let (meeting_place, certificate) = Relay::secure();
    let (address, connects) = bunker(&meeting_place, Duration::ZERO);
    site.write("trusted.pem", certificate);
    let ban = |arguments, trusted| {
        Ran::of(site.command(arguments).env("CHARTER_BUNKER", &address).env("SSL_CERT_FILE", trusted), "")
    };
    ban("ban @bo --yes", "none.pem").exits(3, "certificate");
    let runs = ["ban @bo --yes", "ban @eve --yes"].map(|arguments| ban(arguments, "trusted.pem").succeeds());
    assert_eq!(published_by(&relay, "adam")["global"]["write_deny"].as_array().unwrap().len(), 2);
    assert_eq!(connects.load(Ordering::SeqCst), 1);
    assert!(!format!("{runs:?}").contains("invitation"));

    // A bunker that has paired us refuses a spent secret, and still signs.
    let spent = address.replace("invitation", "spent");
    Ran::of(site.command("ban @cy --yes").env("CHARTER_BUNKER", spent).env("SSL_CERT_FILE", "trusted.pem"), "")
        .succeeds();
}

#[test]
fn a_bunker_is_reached_through_the_proxy() {
    let (site, _relay) = laptop(Some(community()));
    let proxy = format!("127.0.0.1:{}", peers::free_port());
    let address = format!("bunker://{}?relay=ws://signer.onion", hex("adam"));
    site.run(&format!("ban @bo --yes --proxy {proxy} --bunker {address}")).exits(3, &format!("the proxy at {proxy}"));
}

#[test]
fn a_bunkers_owner_may_take_their_time_over_an_auth() {
    let relay = Relay::build(|relay| relay.nip42(RelayBuilderNip42 { mode: RelayBuilderNip42Mode::Write }), None);
    let site = Site::new();
    let meeting_place = Relay::start();
    let (address, _) = bunker(&meeting_place, Duration::from_secs(12));
    site.write("policy.json", json!({"owners": ["@adam"]}));
    let publish = format!("publish policy.json --yes --owner @adam --relay {}", relay.back_door);
    Ran::of(site.command(&publish).env("CHARTER_BUNKER", address), "").succeeds();
}

#[test]
fn a_relay_that_demands_auth_works_with_a_key() {
    let relay = Relay::build(|relay| relay.nip42(RelayBuilderNip42 { mode: RelayBuilderNip42Mode::Both }), None);
    let site = Site::new();
    site.write("charter.toml", format!("owner = \"@olga\"\nrelay = \"{}\"", relay.back_door));
    site.write("policy.json", json!({"owners": ["@olga"]}));
    site.run_as("olga", "publish policy.json --yes").succeeds();
    site.run("show").exits(3, "give a key");
    site.run_as("mia", "explain @una").succeeds();

    let mut command = site.command("plugin");
    command.env("CHARTER_SECRET_KEY", nsec("server"));
    let plugin = crate::support::Plugin::start(command);
    plugin.comes_to_admit("una");
    site.run_as("olga", "ban @una --yes --state elsewhere").succeeds();
    plugin.comes_to_refuse("una");
}
