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
