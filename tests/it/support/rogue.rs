//! A relay that says whatever a test tells it to.

use std::net::TcpListener;
use std::sync::Arc;

use serde_json::{Value, json};
use tokio_tungstenite::tungstenite;

pub struct Rogue {
    pub url: String,
}

impl Rogue {
    /// Calls `respond` with each REQ's subscription id, its filter, and a way to send frames.
    pub fn start(respond: impl Fn(&Value, &Value, &mut dyn FnMut(String)) + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("ws://{}", listener.local_addr().unwrap());
        let respond = Arc::new(respond);
        std::thread::spawn(move || {
            for stream in listener.incoming() {
                let respond = Arc::clone(&respond);
                std::thread::spawn(move || {
                    let Ok(mut socket) = tungstenite::accept(stream.unwrap()) else { return };
                    while let Ok(message) = socket.read() {
                        let message: Value = serde_json::from_slice(&message.into_data()).unwrap_or_default();
                        if message[0] == "REQ" {
                            respond(&message[1], &message[2], &mut |frame| drop(socket.send(frame.into())));
                        }
                    }
                });
            }
        });
        Self { url }
    }

    /// A relay that answers every request with these events, whatever was asked.
    pub fn serving(events: Vec<Value>) -> Self {
        Self::start(move |subscription, _, send| Self::deliver(subscription, &events, send))
    }

    pub fn deliver(subscription: &Value, events: &[Value], send: &mut dyn FnMut(String)) {
        for event in events.iter() {
            send(json!(["EVENT", subscription, event]).to_string());
        }
        send(json!(["EOSE", subscription]).to_string());
    }
}
