//! A relay that allows only so many subscriptions on a connection.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::{Value, json};
use tokio_tungstenite::tungstenite;

use super::http::response;

/// How a relay lets on that it has a cap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cap {
    Notice,
    Closed,
    /// It names the cap in its NIP-11 document, and ignores a request beyond it.
    Advertised,
}

pub struct Capped {
    pub url: String,
    events: Arc<Mutex<Vec<Value>>>,
}

impl Capped {
    pub const WORDS: &str = "you have asked for quite enough";

    pub fn start(most: usize, cap: Cap, events: Vec<Value>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { url: format!("ws://{}", listener.local_addr().unwrap()), events: Arc::new(events.into()) };
        let events = Arc::clone(&relay.events);
        std::thread::spawn(move || {
            for stream in listener.incoming().map(Result::unwrap) {
                let events = Arc::clone(&events);
                std::thread::spawn(move || serve(stream, most, cap, &events));
            }
        });
        relay
    }

    pub fn publish(&self, event: Value) {
        self.events.lock().unwrap().push(event);
    }
}

fn matches(event: &Value, filter: &Value) -> bool {
    let has = |list: &str, field: &str| filter[list].as_array().unwrap().contains(&event[field]);
    has("kinds", "kind") && has("authors", "pubkey")
}

fn serve(mut stream: TcpStream, most: usize, cap: Cap, events: &Mutex<Vec<Value>>) -> Option<()> {
    let mut head = [0; 4096];
    let len = stream.peek(&mut head).ok()?;
    if String::from_utf8_lossy(&head[..len]).contains("nostr+json") {
        let limitation = json!({"max_subscriptions": (cap == Cap::Advertised).then_some(most)});
        stream.read_exact(&mut head[..len]).ok()?;
        return stream.write_all(response("200 OK", json!({"limitation": limitation})).as_bytes()).ok();
    }
    let mut socket = tungstenite::accept(stream).ok()?;
    socket.get_ref().set_read_timeout(Some(Duration::from_millis(20))).ok()?;
    socket.get_ref().set_nodelay(true).ok()?;
    // Each subscription's filter, and how many of the events it has been shown.
    let mut open: BTreeMap<String, (Value, usize)> = BTreeMap::new();
    loop {
        let message: Value = match socket.read() {
            Ok(message) => serde_json::from_slice(&message.into_data()).unwrap_or_default(),
            Err(tungstenite::Error::Io(error)) if error.kind() == ErrorKind::WouldBlock => Value::Null,
            Err(_) => return None,
        };
        let id = message[1].as_str().unwrap_or_default();
        let last = match (message[0].as_str(), cap) {
            (Some("REQ"), _) if open.len() < most => {
                open.insert(id.to_owned(), (message[2].clone(), 0));
                Some(json!(["EOSE", id]))
            }
            (Some("REQ"), Cap::Notice) => Some(json!(["NOTICE", Capped::WORDS])),
            (Some("REQ"), Cap::Closed) => Some(json!(["CLOSED", id, Capped::WORDS])),
            (Some("CLOSE"), _) => open.remove(id).and(None),
            _ => None,
        };
        let events = events.lock().unwrap();
        for (id, (filter, shown)) in &mut open {
            for event in events[std::mem::replace(shown, events.len())..].iter().filter(|event| matches(event, filter))
            {
                socket.send(json!(["EVENT", id, event]).to_string().into()).ok()?;
            }
        }
        last.into_iter().try_for_each(|message| socket.send(message.to_string().into())).ok()?;
    }
}
