//! One answer serves the gateway and the relay, however the relay challenges.

use std::io::Write;
use std::net::{TcpListener, TcpStream};

use tokio_tungstenite::tungstenite;

use super::*;
use crate::support::http::response;

#[derive(Clone, Copy, PartialEq)]
enum Challenges {
    /// As nostr-rs-relay: it then withholds mail, takes the first key, and ignores the rest, all in silence.
    OnConnect,
    /// As khatru, where a later message can overtake an AUTH.
    WithRefusalOfMail,
    WithRefusalOfProtectedEvents,
}

/// A relay that has one letter for each key, and shows it only to that key.
fn guarded(when: Challenges) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("ws://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for stream in listener.incoming().map(Result::unwrap) {
            std::thread::spawn(move || talk(stream, when));
        }
    });
    url
}

fn talk(mut stream: TcpStream, when: Challenges) {
    let mut head = [0; 1024];
    let length = stream.peek(&mut head).unwrap();
    if String::from_utf8_lossy(&head[..length]).contains("application/nostr+json") {
        std::io::Read::read_exact(&mut stream, &mut head[..length]).unwrap();
        return stream.write_all(response("200 OK", json!({"supported_nips": [42, 70]})).as_bytes()).unwrap();
    }
    let mut socket = tungstenite::accept(stream).unwrap();
    let challenge = json!(["AUTH", "the relay's own"]);
    let mut key = Value::Null;
    let mut replies = Vec::from_iter((when == Challenges::OnConnect).then(|| challenge.clone()));
    loop {
        for reply in replies.drain(..) {
            drop(socket.send(reply.to_string().into()));
        }
        let Ok(message) = socket.read() else { return };
        let message: Value = serde_json::from_slice(&message.into_data()).unwrap_or_default();
        let subject = &message[1];
        let refusal = "auth-required: who are you?";
        match message[0].as_str().unwrap_or_default() {
            "AUTH" if subject["tags"][1][1] != challenge[1] => panic!("{subject} answers another challenge"),
            "AUTH" if when == Challenges::OnConnect => {
                key = if key.is_null() { subject["pubkey"].clone() } else { key }
            }
            "AUTH" => {
                socket.get_ref().set_read_timeout(Some(std::time::Duration::from_millis(20))).unwrap();
                assert!(socket.read().is_err(), "a message came before the AUTH was answered");
                socket.get_ref().set_read_timeout(None).unwrap();
                replies.push(json!(["OK", subject["id"], key.is_null(), "error: already authenticated"]));
                key = if key.is_null() { subject["pubkey"].clone() } else { key };
            }
            "REQ" if key.is_null() && when == Challenges::WithRefusalOfMail => {
                replies.extend([json!(["CLOSED", subject, refusal]), challenge.clone()]);
            }
            "REQ" => {
                let letter = sign("once", 1059, now(), p_tags(key.as_str().map(str::to_owned)), "");
                let is_theirs = message[2]["#p"].as_array().is_some_and(|keys| keys.contains(&key));
                replies.extend(is_theirs.then(|| json!(["EVENT", subject, letter])));
                replies.push(json!(["EOSE", subject]));
            }
            "EVENT" if key.is_null() => {
                replies.extend([challenge.clone(), json!(["OK", subject["id"], false, refusal])])
            }
            "EVENT" => replies.push(json!(["OK", subject["id"], true, ""])),
            _ => {}
        }
    }
}

fn inbox(name: &str) -> Value {
    json!({"kinds": [1059], "#p": [hex(name)]})
}

#[test]
fn the_first_challenge_opens_the_relays_mail_and_a_second_key_is_told_that_it_cannot() {
    for when in [Challenges::OnConnect, Challenges::WithRefusalOfMail, Challenges::WithRefusalOfProtectedEvents] {
        let site = Site::new();
        let gateway = Gateway::start(&site, &guarded(when), json!({"rules": {"1059": {"privileged": true}}}), "");
        let mut client = gateway.client(&["mia"]);
        assert_eq!(client.request("a", inbox("mia")).map(|mail| mail.len()), Ok(1));
        assert_eq!(client.offer("EVENT", &sign("mia", 1, now(), json!([["-"]]), "")), Ok(()));

        client.authenticate("max", URL);
        assert_refused(client.request("b", inbox("max")), "restricted: the relay takes only one key");
        client.send(json!(["REQ", "c", {"kinds": [1059], "#p": [hex("mia"), hex("max")]}]));
        assert_eq!([(); 3].map(|()| client.next()[0].take()), ["EVENT", "NOTICE", "EOSE"]);
    }
}

#[test]
fn the_operator_is_told_when_the_upstream_refuses_an_auth() {
    let site = Site::new();
    let (gateway, mut client, mut upstream, _) = by_hand(&site, json!({}), "");
    upstream.send(json!(["AUTH", "the relay's own"]).to_string().into()).unwrap();
    while client.challenge != "the relay's own" {
        client.next();
    }
    client.authenticate("mia", URL);
    let answer: Value = serde_json::from_slice(&upstream.read().unwrap().into_data()).unwrap();
    upstream.send(json!(["OK", answer[1]["id"], false, "error: not set up for AUTH"]).to_string().into()).unwrap();
    gateway.process.logs(&["WARN", "relay.auth.serviceUrl", "not set up for AUTH"]);
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn a_login_goes_through_to_strfry_or_the_operator_is_told_what_to_write() {
    for slash in ["/", ""] {
        let site = Site::new();
        let port = peers::free_port();
        let _strfry = peers::strfry(&site, port, &format!("auth {{ serviceUrl = \"{URL}{slash}\" }}"));
        let policy = json!({"rules": {"1059": {"privileged": true}}});
        let gateway = Gateway::start(&site, &format!("ws://127.0.0.1:{port}"), policy, "");
        let mut client = gateway.client(&[]);
        client.authenticate("mia", &format!("{URL}/"));
        let outcome = client.offer("EVENT", &sign("mia", 1, now(), json!([["-"]]), ""));
        if !peers::strfry_has_logins() {
            assert_refused(outcome, "blocked: event marked as protected");
        } else if slash.is_empty() && !peers::strfry_guards_mail() {
            assert_refused(outcome, "restricted: the relay did not take the AUTH");
            gateway.process.logs(&["WARN", "relay.auth.serviceUrl", &format!("\"{URL}/\"")]);
        } else {
            assert_eq!(outcome, Ok(()));
        }
        // An empty inbox stays open, whatever became of the login.
        assert_eq!(client.request("mail", inbox("mia")), Ok(Vec::new()));
    }
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn a_commands_login_goes_through_to_strfry() {
    for slash in ["/", ""] {
        let site = Site::new();
        let [upstream, port] = [(); 2].map(|()| peers::free_port());
        let url = format!("ws://127.0.0.1:{port}");
        let strfry = peers::strfry(&site, upstream, &format!("auth {{ serviceUrl = \"{url}{slash}\" }}"));
        let gateway = site.serve(&format!(
            "--owner @olga --listen 127.0.0.1:{port} --upstream ws://127.0.0.1:{upstream} --url {url}"
        ));
        gateway.address_of("the gateway");
        let document = json!({"owners": ["@olga"], "global": {"read_allow": ["@mia"]}});
        assert_eq!(publish_to(&url, &policy("olga", document)), Ok(()));
        site.run_as("olga", &format!("show --owner @olga --relay {url} --state elsewhere")).exits(0, "read_allow");
        if peers::strfry_has_logins() && !slash.is_empty() {
            strfry.logs(&["AUTHed as", &hex("olga")]);
        }
    }
}

#[test]
fn a_client_is_challenged_only_when_needed_if_the_operator_says_so() {
    let site = Site::new();
    let upstream = guarded(Challenges::WithRefusalOfProtectedEvents);
    let policy = json!({"rules": {"1059": {"privileged": true}, "7": {"write_allow": ["@mia"]}}});
    let gateway = Gateway::start(&site, &upstream, policy, "--challenge-when-needed");
    let needs = [json!(["REQ", "b", inbox("mia")]), json!(["EVENT", note("una", 7)])];
    for need in needs {
        let mut client = Socket::connect(&gateway.address, &[]).unwrap();
        client.send(json!(["REQ", "a", {"kinds": [1, 1059]}]));
        assert_eq!(client.next(), json!(["EOSE", "a"]));
        client.send(&need);
        assert_eq!([client.next()[0].take(), client.challenge.clone().into()], ["AUTH", "the relay's own"], "{need}");
        client.next();
        client.authenticate("mia", URL);
        assert_eq!(client.request("c", inbox("mia")).map(|mail| mail.len()), Ok(1));
    }
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn download_works_through_to_strfry_if_clients_are_challenged_only_when_needed() {
    // `strfry download` came in the same release as logins.
    if !peers::strfry_has_logins() {
        return;
    }
    let site = Site::new();
    let port = peers::free_port();
    let _strfry = peers::strfry(&site, port, "");
    let upstream = format!("ws://127.0.0.1:{port}");
    let event = note("una", 1);
    publish_to(&upstream, &event).unwrap();
    let gateway =
        Gateway::start(&site, &upstream, json!({"rules": {"4": {"privileged": true}}}), "--challenge-when-needed");
    let download = ["--config", "strfry.conf", "download", &format!("ws://{}", gateway.address)];
    Ran::of(site.program(std::env::var_os("STRFRY_BIN").unwrap()).args(download), "").exits(0, id(&event));
}

#[test]
fn each_of_the_relays_addresses_counts_and_the_first_is_published() {
    const ONION: &str = "ws://second.example";
    let site = Site::new();
    let relay = Relay::start();
    let settings = format!("--owner @olga --url {ONION} --manage gateway");
    let gateway = Gateway::start(&site, &relay.url, json!({}), &settings);
    let document = json!({"owners": ["@olga"], "global": {"read_allow": ["@mia"]}});
    let scoped = sign("olga", 12_345, now() - 5, json!([["relay", ONION]]), &expand(&document.to_string()));
    assert_eq!(gateway.client(&[]).offer("EVENT", &scoped), Ok(()));
    for url in [URL, ONION] {
        let mut client = gateway.client(&[]);
        assert_refused(client.request("a", json!({"kinds": [1]})), "auth-required:");
        client.authenticate("mia", url);
        assert_eq!(client.request("a", json!({"kinds": [1]})), Ok(vec![]));
    }
    let call = json!({"method": "supportedmethods"}).to_string();
    let mut tags = nip86::token_tags(&call);
    tags[0][1] = ONION.replace("ws", "http").into();
    assert_eq!(nip86::Api(gateway.address.clone()).post(&sign("olga", 27_235, now(), tags, ""), &call).unwrap().0, 200);

    let fresh = Site::new();
    fresh.run(&format!("init --preset community --owner @olga --url {URL} --url {ONION}")).succeeds();
    fresh.run_as("olga", "publish policy.json --yes").succeeds();
    assert_eq!(fresh.stored()[0]["tags"], json!([["relay", URL]]));
    assert!(std::fs::read_to_string(fresh.path("charter.toml")).unwrap().contains(ONION));
}
