//! A bare Nostr client.

use std::net::TcpStream;

use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};

use super::{TIMEOUT, now, sign};

pub struct Socket {
    pub raw: WebSocket<TcpStream>,
    /// The last challenge that was sent to it.
    pub challenge: String,
}

impl Socket {
    /// Connects to `host:port`, and waits for its challenge. The error is the refusal's status.
    pub fn open(address: &str, headers: &[(&'static str, &str)]) -> Result<Self, u16> {
        Self::connect(address, headers).map(|mut socket| {
            assert_eq!(socket.next()[0], "AUTH");
            socket
        })
    }

    /// Connects to a relay that sends no challenge at first.
    pub fn connect(address: &str, headers: &[(&'static str, &str)]) -> Result<Self, u16> {
        let mut request = format!("ws://{address}").into_client_request().unwrap();
        request.headers_mut().extend(
            headers
                .iter()
                .map(|(name, value)| (name.parse::<tungstenite::http::HeaderName>().unwrap(), value.parse().unwrap())),
        );
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).and_then(|()| stream.set_nodelay(true)).unwrap();
        match tungstenite::client(request, stream) {
            Ok((raw, _)) => Ok(Self { raw, challenge: String::new() }),
            Err(tungstenite::HandshakeError::Failure(tungstenite::Error::Http(response))) => {
                Err(response.status().as_u16())
            }
            Err(_) => Err(0),
        }
    }

    pub fn send(&mut self, message: impl ToString) {
        self.raw.send(Message::text(message.to_string())).unwrap();
    }

    /// The next message, or `["close", code]`.
    #[track_caller]
    pub fn next(&mut self) -> Value {
        loop {
            let message: Value = match self.raw.read().unwrap() {
                Message::Text(text) => serde_json::from_str(&text).unwrap(),
                Message::Close(frame) => json!(["close", frame.map(|frame| u16::from(frame.code))]),
                _ => continue,
            };
            if message[0] == "AUTH" {
                message[1].as_str().unwrap().clone_into(&mut self.challenge);
            }
            return message;
        }
    }

    /// Sends a message, and returns the next that is no challenge.
    #[track_caller]
    pub fn ask(&mut self, message: impl ToString) -> Value {
        self.send(message);
        std::iter::repeat_with(|| self.next()).find(|message| message[0] != "AUTH").unwrap()
    }

    /// Sends an EVENT or AUTH, and returns its OK.
    #[track_caller]
    pub fn offer(&mut self, verb: &str, event: &Value) -> Result<(), String> {
        let answer = self.ask(json!([verb, event]));
        assert_eq!((&answer[0], &answer[1]), (&json!("OK"), &event["id"]), "{answer}");
        if answer[2] == true { Ok(()) } else { Err(answer[3].as_str().unwrap().to_owned()) }
    }

    #[track_caller]
    pub fn authenticate(&mut self, name: &str, url: &str) {
        let proof = sign(name, 22_242, now(), json!([["relay", url], ["challenge", self.challenge]]), "");
        assert_eq!(self.offer("AUTH", &proof), Ok(()));
    }

    /// The stored events for a subscription that then stays open, or why it was closed.
    #[track_caller]
    pub fn request(&mut self, id: &str, filter: Value) -> Result<Vec<Value>, String> {
        let mut events = Vec::new();
        let mut message = self.ask(json!(["REQ", id, filter]));
        while message[0] == "EVENT" {
            events.push(message[2].take());
            message = self.next();
        }
        assert_eq!(message[1], id, "{message}");
        if message[0] == "EOSE" { Ok(events) } else { Err(message[2].as_str().unwrap().to_owned()) }
    }
}
