use nostr_connect::prelude::*;
use nostr_relay_builder::builder::{RelayBuilderNip42, RelayBuilderNip42Mode};

use super::{laptop, published_by};
use crate::support::{Ran, Relay, Site, community, eventually, json, keys, nsec};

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

struct Approve;

impl NostrConnectSignerActions for Approve {
    fn approve(&self, _: &PublicKey, _: &NostrConnectRequest) -> bool {
        true
    }
}

#[test]
fn a_bunker_signs() {
    let (site, relay) = laptop(Some(community()));
    let meeting_place = Relay::start();
    let identities = NostrConnectKeys { signer: Keys::generate(), user: keys("adam") };
    let bunker =
        NostrConnectRemoteSigner::new(identities, [&meeting_place.url], Some("invitation".into()), None).unwrap();
    let address = bunker.bunker_uri().to_string();
    meeting_place.runtime.spawn(async move { bunker.serve(Approve).await.is_ok() });
    eventually("the bunker is connected", || meeting_place.connections() == 1);

    let ran = Ran::of(site.command("ban @bo --yes").env("CHARTER_BUNKER", address), "").succeeds();
    assert_eq!(published_by(&relay, "adam")["extend"], true);
    assert!(!format!("{ran:?}").contains("invitation"));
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
