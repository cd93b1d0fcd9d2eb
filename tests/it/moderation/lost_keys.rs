//! The steps of `docs/reference/lost-keys.md`.

use super::*;

/// A relay as `init` sets it up, with a ban by each of the staff, a guest of each, and a backup of all that.
struct Server {
    site: Site,
    relay: Relay,
    plugin: Plugin,
    api: Api,
}

impl Server {
    fn new() -> Self {
        let site = Site::new();
        let relay = Relay::start();
        let init = format!("init --owner @olga --admin @adam --url {URL} --manage 127.0.0.1:0 --relay {}", relay.url);
        site.run(&init).succeeds();
        site.run_as("olga", "publish policy.json --yes").succeeds();
        let plugin = site.plugin("");
        let api = Api(plugin.address_of("the console"));
        for name in ["olga", "adam"] {
            api.does(name, "banpubkey", json!([hex(&format!("{name}s ban"))]));
            joins(
                &plugin,
                &format!("{name}s guest"),
                api.call(name, "createclaim", json!([])).unwrap().as_str().unwrap(),
            );
        }
        site.run("backup charter.tar").succeeds();
        Self { site, relay, plugin, api }
    }

    fn restart(self) -> Self {
        drop(self.plugin);
        let plugin = self.site.plugin("");
        Self { api: Api(plugin.address_of("the console")), plugin, ..self }
    }

    fn relay_key(&self) -> String {
        self.site.run("status --json").json()["relay_keys"][0].as_str().unwrap().into()
    }

    fn switch_on_relay_key(&self) {
        let owner = console::Client::new(&self.api.0).signed_in("olga");
        assert_eq!(owner.publish(&owner.propose("relay-key", &[]), "olga").status, 303);
    }

    fn revoke(&self, key: &str) {
        let mut base = self.site.run("show --base").json();
        let is_other = |named: &Value| nostr_sdk::PublicKey::parse(named.as_str().unwrap()).unwrap().to_hex() != key;
        base["relay_keys"].as_array_mut().unwrap().retain(is_other);
        self.site.write("next.json", base);
        self.site.run_as("olga", "publish next.json --yes").succeeds();
    }

    #[track_caller]
    fn has_kept_everything(&self, owner: &str) {
        for name in ["olga", "adam"] {
            self.plugin.comes_to_admit(&format!("{name}s guest"));
            let banned = format!("{name}s ban");
            self.plugin.rejects(&note(&banned, 1), "blocked: you are banned");
            self.api.does(owner, "unbanpubkey", json!([hex(&banned)]));
        }
        assert!(!self.plugin.admits("thief"));
    }
}

#[test]
fn a_lost_relay_key() {
    let server = Server::new();
    let old = server.relay_key();
    std::fs::remove_file(server.site.path("relay.key")).unwrap();
    server.switch_on_relay_key();
    let [carry_over] = commands_from_manual("lost-keys.md", "The relay key is lost").try_into().unwrap();
    server.site.shell(&carry_over, &[("OLD_RELAY_KEY", old.clone())]).exits(0, "2 invited members");
    server.revoke(&old);
    server.has_kept_everything("olga");
    server.site.shell(&carry_over, &[("OLD_RELAY_KEY", old)]).exits(1, "nothing to carry over");
}

#[test]
fn a_stolen_server() {
    let server = Server::new();
    let old = server.relay_key();
    let stolen = nostr_sdk::Keys::parse(server.site.read("relay.key").trim()).unwrap();
    let grant = expand(r#"{"extend": true, "global": {"write_allow": ["@thief"]}}"#);
    let part = nostr_sdk::EventBuilder::new(32_345.into(), grant).tag(nostr_sdk::Tag::identifier(expand("@olga:7")));
    server.relay.publish(&json!(part.custom_created_at((now() + 60).into()).sign_with_keys(&stolen).unwrap()));
    server.plugin.comes_to_admit("thief");
    server.revoke(&old);

    let [restore, carry_over] = commands_from_manual("lost-keys.md", "The server is stolen").try_into().unwrap();
    let site = Site::new();
    std::fs::copy(server.site.path("charter.tar"), site.path("charter.tar")).unwrap();
    site.shell(&restore.replace("sudo ", "").replace("/etc/charter/", ""), &[]).succeeds();
    let server = Server { site, ..server }.restart();
    server.plugin.comes_to_refuse("olgas guest");
    server.switch_on_relay_key();
    assert_ne!(server.relay_key(), old);
    server.site.shell(&carry_over, &[("OLD_RELAY_KEY", old)]).succeeds();
    server.has_kept_everything("olga");
}

#[test]
fn a_stolen_owner_key() {
    let server = Server::new();
    let site = &server.site;
    let good = site.run("status --json").json()["base"]["id"].as_str().unwrap().to_owned();
    site.write("thiefs.json", with(site.run("show --base").json(), json!({"policy_admins": ["@thief"]})));
    site.run_as("olga", "publish thiefs.json --yes").succeeds();
    server.api.does("olga", "allowpubkey", json!(["@thief"]));

    let [history, show, publish, carry_over] =
        commands_from_manual("lost-keys.md", "An owner's key is stolen").try_into().unwrap();
    site.write("new.key", nsec("nora"));
    let variables = [("GOOD", good.clone()), ("OLD_OWNER", npub("olga")), ("NEW_OWNER", npub("nora"))];
    let replace_owner = |name| {
        site.write(name, site.read(name).replace(&npub("olga"), &npub("nora")).replace(&hex("olga"), &hex("nora")))
    };
    site.shell(&history, &variables).exits(0, &good[..12]);
    site.shell(&show, &variables).succeeds();
    replace_owner("charter.toml");
    site.run("status").exits(0, "@npub:olga is a root owner because policy.json names it");
    replace_owner("policy.json");
    replace_owner("good.json");
    let server = server.restart();
    server.site.shell(&publish, &variables).succeeds();
    server.site.shell(&carry_over, &variables).succeeds();
    assert!(!server.site.run("status").stdout.contains("is a root owner because"));
    server.has_kept_everything("nora");
    server.plugin.rejects(&sign("olga", 12_345, now() + 60, json!([]), &community().to_string()), "restricted:");
}

#[test]
fn a_key_that_the_operator_has_just_made_is_the_one_that_is_named() {
    let site = Site::new();
    let (plugin, api) = start(&site, "");
    plugin.accepts(&policy("olga", community()));
    let owner = console::Client::new(&api.0).signed_in("olga");
    owner.publish(&owner.propose("relay-key", &[]), "olga");
    assert_eq!(on_server(&site, "status --json").json()["relay_keys"], json!([hex("rex")]));

    let made = on_server(&site, "new-relay-key --json").json()["relay_key"].clone();
    site.write("next.json", with(community(), json!({"relay_keys": [made]})));
    run_beside(&plugin, &site, "olga", "publish next.json --yes").succeeds();
    api.does("adam", "banpubkey", json!(["@bo"]));
}
