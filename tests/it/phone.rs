//! A phone's signer that behaves as Amber does. Olga is not at her phone, so it signs only what it need not ask about.

use nostr_sdk::nips::nip44;

use crate::support::console::Client;
use crate::support::*;

/// Some of the kinds of Amber's basic policy.
const SIGNED_UNASKED: [u64; 3] = [3, 22_242, 27_235];

struct Phone {
    socket: Socket,
    app: nostr_sdk::PublicKey,
    clock_ahead: u64,
}

impl Phone {
    fn say(&mut self, reply: Value) {
        let sealed =
            nip44::encrypt(keys("link").secret_key(), &self.app, reply.to_string(), nip44::Version::V2).unwrap();
        let event = sign("link", 24_133, now() + self.clock_ahead, json!([["p", self.app.to_hex()]]), &sealed);
        self.socket.send(json!(["EVENT", event]));
    }

    fn next_request(&mut self) -> Value {
        let message = std::iter::repeat_with(|| self.socket.next()).find(|message| message[0] == "EVENT").unwrap();
        let text = nip44::decrypt(keys("link").secret_key(), &self.app, message[2]["content"].as_str().unwrap());
        serde_json::from_str(&text.unwrap()).unwrap()
    }

    /// Answers requests up to one to sign, and returns its kind.
    fn serve(&mut self) -> u64 {
        loop {
            let request = self.next_request();
            if request["method"] == "get_public_key" {
                self.say(json!({"id": request["id"], "result": hex("olga")}));
                continue;
            }
            let event: Value = serde_json::from_str(request["params"][0].as_str().unwrap()).unwrap();
            let [kind, date] = ["kind", "created_at"].map(|name| event[name].as_u64().unwrap());
            let signed = sign("olga", kind, date, event["tags"].clone(), event["content"].as_str().unwrap());
            self.say(match SIGNED_UNASKED.contains(&kind) {
                true => json!({"id": request["id"], "result": signed.to_string()}),
                false => json!({"id": request["id"], "error": "nobody answered"}),
            });
            return kind;
        }
    }
}

/// Scans the code, and listens from the time on its own clock.
fn sign_in(console: &Client, relay: &str, clock_ahead: u64) -> (Phone, Client) {
    let begun: Value = serde_json::from_str(&console.post("sign-in/phone", &[]).body).unwrap();
    let address = begun["html"].as_str().unwrap().split_once("nostrconnect://").unwrap().1;
    let secret = address.split_once("secret=").unwrap().1.split('&').next().unwrap();
    let socket = Socket::connect(relay.trim_start_matches("ws://"), &[]).unwrap();
    let mut phone = Phone { socket, app: address[..64].parse().unwrap(), clock_ahead };
    let filter = json!({"kinds": [24_133], "#p": [hex("link")], "since": now() + clock_ahead});
    assert_eq!(phone.socket.request("calls", filter), Ok(vec![]));
    phone.say(json!({"id": "1", "result": secret}));
    assert_eq!(phone.serve(), 27_235);
    let mut signed_in = None;
    eventually("the session is open", || {
        let page = console.post("sign-in/phone/progress", &[("ticket", begun["ticket"].as_str().unwrap())]);
        signed_in = page.body.contains("done").then(|| console.with_cookie_of(&page));
        signed_in.is_some()
    });
    (phone, signed_in.unwrap())
}

#[test]
fn a_phone_whose_clock_is_ahead_signs_in_and_its_cookie_alone_does_nothing() {
    let site = Site::new();
    let relay = Relay::start();
    let policy = json!({"invites": {}, "policy_admins": ["@adam", "@olga"]});
    let (plugin, api) = crate::moderation::managed(&site, policy, &format!("--signer-relay {}", relay.url));
    let visitor = Client { more_headers: "x-charter: 1\r\n".into(), ..Client::new(&api.0) };
    let (mut phone, console) = sign_in(&visitor, &relay.url, 2);
    let mut is_refused = |path: &str, fields: &[(&str, &str)]| {
        std::thread::scope(|scope| {
            scope.spawn(|| phone.serve());
            console.post(path, fields).body.contains("nobody answered")
        })
    };
    assert!(is_refused("invites", &[("uses", "1000"), ("seconds", "3600")]));
    assert_eq!(api.list("listclaims"), [Value::Null; 0]);

    plugin.accepts(&sign("olga", 3, tick(), p_tags((0..30).map(filler)), ""));
    plugin.accepts(&follows("olga", &[]));
    let review = Client { more_headers: String::new(), ..console.clone() }.propose("restore-follows", &[]);
    let shown = console.get(&review);
    assert!(is_refused(&review, &[("id", shown.field("id"))]));
}

fn call(name: &str, to: &str, bytes: usize) -> Value {
    sign(name, 24_133, tick(), json!([["p", to]]), &"x".repeat(bytes))
}

fn waiting_key(console: &Client) -> String {
    console.post("sign-in/phone", &[]).body.split_once("nostrconnect://").unwrap().1[..64].into()
}

#[test]
fn a_phone_signs_in_through_a_gateway_that_shuts_strangers_out() {
    let site = Site::new();
    let upstream = Relay::start();
    let address = format!("127.0.0.1:{}", peers::free_port());
    let url = format!("ws://{address}");
    site.write("policy.json", with(community(), json!({"owners": ["@olga"], "kind": {"whitelist": [1]}})));
    let gateway = site.serve(&format!(
        "--policy policy.json --listen {address} --upstream {} --url {url} --manage gateway",
        upstream.url
    ));
    let visitor = Client { more_headers: "x-charter: 1\r\n".into(), ..Client::new(&gateway.address_of("the gateway")) };
    let mut stranger = Socket::open(&address, &[]).unwrap();
    assert!(stranger.request("calls", json!({"kinds": [24_133]})).is_err());

    let (mut phone, console) = sign_in(&visitor, &url, 0);
    assert_eq!(console.get("people").status, 200);
    assert!(stranger.request("notes", json!({"kinds": [1, 24_133]})).is_err());
    assert!(stranger.offer("EVENT", &call("una", &phone.app.to_hex(), 9)).is_err(), "it is paired with another signer");
    assert!(stranger.offer("EVENT", &call("link", &hex("una"), 9)).is_err());

    // Another call reaches the upstream first, so the phone would see it first.
    upstream.publish(&call("una", &hex("link"), 9));
    std::thread::scope(|scope| {
        scope.spawn(|| phone.serve());
        let ban = Client { more_headers: String::new(), ..console.clone() }
            .propose("edit", &[("edit", "ban"), ("keys", &npub("bo"))]);
        assert!(console.post(&ban, &[("id", console.get(&ban).field("id"))]).body.contains("nobody answered"));
    });
    console.post("sign-out", &[]);
    assert!(stranger.offer("EVENT", &call("link", &phone.app.to_hex(), 9)).is_err());
}

#[test]
fn every_process_lets_a_waiting_sign_ins_calls_through_within_its_budget_and_no_longer_than_its_console_runs() {
    let site = Site::new();
    let relay = Relay::start();
    let settings = format!("--owner @olga --url {}", relay.url);
    let server = site.serve(&format!("{settings} --manage 127.0.0.1:0"));
    let plugin = site.plugin(&settings);
    plugin.accepts(&policy("olga", community()));
    let visitor = Client::new(&server.address_of("the console"));
    let [first, second, third] = [(); 3].map(|()| waiting_key(&visitor));

    plugin.rejects(&sign("link", 1, tick(), json!([["p", first]]), ""), "restricted:");
    plugin.rejects(&sign("link", 24_133, tick(), json!([["p", first], ["p", "@una"]]), ""), "restricted:");
    for _ in 0..40 {
        plugin.accepts(&call("link", &first, 9));
    }
    plugin.rejects(&call("link", &first, 9), "rate-limited:");
    plugin.accepts(&call("link", &second, 300_000));
    plugin.rejects(&call("link", &second, 300_000), "rate-limited:");
    drop(server);
    plugin.rejects(&call("link", &third, 9), "restricted:");
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn a_phone_signs_in_to_strfry_before_there_is_a_policy() {
    let site = Site::new();
    let port = peers::free_port();
    let url = format!("ws://127.0.0.1:{port}");
    let console = format!("127.0.0.1:{}", peers::free_port());
    let plugin =
        format!("{} plugin --owner @olga --url {url} --state state --manage {console}", env!("CARGO_BIN_EXE_charter"));
    let _strfry = peers::strfry(&site, port, &format!("writePolicy {{ plugin = \"{plugin}\" }}"));
    assert!(publish_to(&url, &note("una", 1)).is_err());
    eventually("the console listens", || std::net::TcpStream::connect(&console).is_ok());
    let (_phone, owner) = sign_in(&Client::new(&console), &url, 0);
    assert!(owner.get("").body.contains("Set up your relay"));
}
