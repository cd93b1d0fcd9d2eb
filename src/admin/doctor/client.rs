//! The doctor's own client. It shows every message as it comes, and answers no challenge by itself.

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use hyper::body::Bytes;
use hyper::{HeaderMap, Method, Response};
use nostr_sdk::{EventBuilder, Keys, Tag};
use serde_json::{Value, json};
use tokio::net::{TcpSocket, TcpStream};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;

use crate::agent::probe::{self, ProbeAnswer};
use crate::event::Key;
use crate::limits;
use crate::net::dial::{self, Socket};
use crate::net::target::RelayTarget;
use crate::net::url::RelayUrl;
use crate::util::secret::random_token;

/// A plugin that has only just started takes up to 5 s over its first answer.
const TIMEOUT: Duration = Duration::from_secs(8);
/// A proxy on this machine comes from 127.0.0.1, and the doctor must be told from it.
const OTHER_LOOPBACK: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);

pub struct Client {
    socket: Socket,
    keys: Keys,
    /// `None` through a SOCKS proxy.
    pub own_address: Option<IpAddr>,
    pub challenge: Option<String>,
    pub last_notice: Option<String>,
}

/// A relay's `OK`.
pub struct Reply {
    pub is_accepted: bool,
    pub message: String,
}

impl Reply {
    pub fn answer(&self) -> Option<ProbeAnswer> {
        ProbeAnswer::find_in(&self.message).filter(|_| !self.is_accepted)
    }
}

async fn in_time<T>(work: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    tokio::time::timeout(TIMEOUT, work).await.map_err(|_| io::Error::other("no answer in time"))?
}

pub async fn http(
    target: &RelayTarget,
    method: Method,
    path: Option<&str>,
    headers: &[(&str, &str)],
) -> io::Result<Response<Bytes>> {
    in_time(crate::net::request::request(target, method, path, headers)).await
}

pub fn header<'r>(response: &'r Response<Bytes>, name: &str) -> &'r str {
    response.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

async fn connect(target: &RelayTarget) -> io::Result<TcpStream> {
    let stream = dial::connect(target).await?;
    let peer = stream.peer_addr()?;
    if target.proxy.is_some() || !peer.ip().is_loopback() {
        return Ok(stream);
    }
    let from_other_address = async {
        let socket = TcpSocket::new_v4()?;
        socket.bind((OTHER_LOOPBACK, 0).into())?;
        socket.connect(peer).await
    };
    // IPv6 and some systems have only one loopback address.
    Ok(from_other_address.await.unwrap_or(stream))
}

impl Client {
    pub async fn connect(target: &RelayTarget, headers: HeaderMap) -> io::Result<Self> {
        in_time(Box::pin(async {
            let stream = connect(target).await?;
            let own_address = target.proxy.is_none().then_some(stream.local_addr()?.ip().to_canonical());
            let bounds = WebSocketConfig::default().max_message_size(Some(limits::LINE_BYTES));
            let socket = dial::upgrade(target, dial::secure(target, stream).await?, headers, bounds).await;
            let socket = socket.map_err(io::Error::other)?;
            Ok(Self { socket, keys: Keys::generate(), own_address, challenge: None, last_notice: None })
        }))
        .await
    }

    pub fn key(&self) -> Key {
        self.keys.public_key().into()
    }

    async fn send(&mut self, message: Value) -> io::Result<()> {
        self.socket.send(Message::text(message.to_string())).await.map_err(io::Error::other)
    }

    async fn next(&mut self) -> io::Result<Value> {
        loop {
            let message = self.socket.next().await.ok_or_else(|| io::Error::other("the connection was closed"))?;
            let Message::Text(text) = message.map_err(io::Error::other)? else { continue };
            let message: Value = serde_json::from_str(&text).unwrap_or_default();
            let subject = message[1].as_str().map(str::to_owned);
            match message[0].as_str() {
                Some("AUTH") => self.challenge = subject,
                Some("NOTICE") => self.last_notice = subject,
                _ => return Ok(message),
            }
        }
    }

    async fn send_signed(&mut self, verb: &str, event: EventBuilder) -> io::Result<String> {
        let event = event.sign_with_keys(&self.keys).map_err(io::Error::other)?;
        self.send(json!([verb, event])).await.map(|()| event.id.to_hex())
    }

    /// Sends a probe. Returns its reply, after those to whatever was sent before.
    async fn probe_with(&mut self, tags: Vec<Tag>) -> io::Result<(Reply, Option<Reply>)> {
        let id = self.send_signed("EVENT", EventBuilder::new(probe::KIND.into(), probe::CONTENT).tags(tags)).await?;
        in_time(async {
            let mut earlier = None;
            loop {
                let message = self.next().await?;
                if message[0] == "OK" {
                    let reply = Reply {
                        is_accepted: message[2] == true,
                        message: message[3].as_str().unwrap_or_default().into(),
                    };
                    if message[1] == id {
                        return Ok((reply, earlier));
                    }
                    earlier = Some(reply);
                }
            }
        })
        .await
    }

    pub async fn probe(&mut self) -> io::Result<Reply> {
        Ok(self.probe_with(Vec::new()).await?.0)
    }

    /// strfry asks who a client is, and tells its plugin, only for a protected event.
    pub async fn protected_probe(&mut self) -> io::Result<(Reply, Option<Reply>)> {
        self.probe_with(vec![Tag::protected(), Tag::identifier(random_token())]).await
    }

    /// Some relays send no reply, so none is waited for.
    pub async fn authenticate(&mut self, relay: &RelayUrl, challenge: &str) -> io::Result<()> {
        let tags = [["relay", relay.as_in_logins()], ["challenge", challenge]]
            .into_iter()
            .filter_map(|tag| Tag::parse(tag).ok());
        self.send_signed("AUTH", EventBuilder::new(nostr_sdk::Kind::Authentication, "").tags(tags)).await.map(drop)
    }

    /// The first stored event that matches, if the relay shows one.
    pub async fn first_event(&mut self, filter: Value) -> io::Result<Option<Value>> {
        let answer = self.ask("REQ", &filter).await?;
        Ok((answer[0] == "EVENT").then(|| answer[2].clone()))
    }

    /// The first answer to a REQ or a COUNT.
    pub async fn ask(&mut self, verb: &str, filter: &Value) -> io::Result<Value> {
        let id = random_token();
        self.send(json!([verb, id, filter])).await?;
        in_time(async {
            loop {
                let message = self.next().await?;
                if message[1] == id {
                    return Ok(message);
                }
            }
        })
        .await
    }
}
