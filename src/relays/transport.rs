//! The socket under nostr-sdk.
//!
//! What the relay delivers is taken off the socket before the SDK parses it, because the SDK drops an event for one
//! empty tag, verifies every stranger's, and loses messages when its channel lags. Here a slow reader slows the relay
//! instead.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_wsocket::{ConnectionMode, Message, WebSocket};
use futures_util::{SinkExt, StreamExt, TryStreamExt};
use nostr_sdk::Url;
use nostr_sdk::pool::transport::error::TransportError;
use nostr_sdk::pool::transport::websocket::{WebSocketSink, WebSocketStream, WebSocketTransport};
use nostr_sdk::util::BoxedFuture;
use parking_lot::Mutex;
use tokio::sync::mpsc;

use super::RelayError;
use super::delivery::{self, Body, Delivery};
use crate::net::dial::Socket;

#[derive(Clone, Debug)]
pub struct Inbox {
    pub deliveries: mpsc::Sender<Delivery>,
    pub is_challenged: Arc<AtomicBool>,
}

/// Hands the SDK a socket that is already open, less the deliveries.
#[derive(Debug)]
pub struct OpenTransport(Mutex<Option<(Socket, Inbox)>>);

impl OpenTransport {
    pub fn new(socket: Socket, inbox: Inbox) -> Self {
        Self(Mutex::new(Some((socket, inbox))))
    }
}

impl WebSocketTransport for OpenTransport {
    fn support_ping(&self) -> bool {
        true
    }

    fn connect<'a>(
        &'a self,
        _: &'a Url,
        _: &'a ConnectionMode,
        _: Duration,
    ) -> BoxedFuture<'a, Result<(WebSocketSink, WebSocketStream), TransportError>> {
        let opened = self.0.lock().take().ok_or_else(|| TransportError::backend(RelayError::Lost));
        Box::pin(std::future::ready(opened.map(|(socket, inbox)| {
            let (sink, stream) = WebSocket::Tokio(socket).split();
            let stream = stream.map_err(TransportError::backend).try_filter_map(move |message| {
                let inbox = inbox.clone();
                async move { Ok(divert(message, &inbox).await) }
            });
            (Box::new(sink.sink_map_err(TransportError::backend)) as WebSocketSink, Box::pin(stream) as WebSocketStream)
        })))
    }
}

/// Returns the message if it is one for the SDK.
async fn divert(message: Message, inbox: &Inbox) -> Option<Message> {
    // A flood from one relay must not starve the others on this thread.
    tokio::task::consume_budget().await;
    let text = match &message {
        Message::Text(text) => text,
        Message::Binary(_) => return None,
        _ => return Some(message),
    };
    let Some(delivery) = delivery::read(text).ok()? else {
        inbox.is_challenged.store(true, Ordering::Relaxed);
        return Some(message);
    };
    // The SDK needs the answer to its AUTH.
    let is_shared = matches!(delivery.body, Body::Ok(_));
    drop(inbox.deliveries.send(delivery).await);
    is_shared.then_some(message)
}
