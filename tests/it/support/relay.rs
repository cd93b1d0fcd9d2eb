//! A real in-process relay, behind a door that can be shut, counted, and given a certificate.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use nostr_relay_builder::builder::RateLimit;
use nostr_relay_builder::{LocalRelay, RelayBuilder};
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncWrite, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;
use tokio_tungstenite::tungstenite;

pub struct Relay {
    /// Where the product connects.
    pub url: String,
    /// Where tests connect, even while the door is shut.
    pub back_door: String,
    is_up: watch::Sender<bool>,
    is_answering: watch::Sender<bool>,
    /// How many have been opened, and how many closed.
    connections: Arc<[AtomicUsize; 2]>,
    _relay: LocalRelay,
    pub runtime: Runtime,
}

impl Relay {
    pub fn start() -> Self {
        Self::build(|builder| builder, None)
    }

    /// A relay that cuts every result to `cap` events, in silence.
    pub fn capped(cap: usize) -> Self {
        Self::build(|builder| builder.max_filter_limit(cap).default_filter_limit(cap), None)
    }

    /// A `wss://` relay, with its certificate in PEM.
    pub fn secure() -> (Self, String) {
        let certified = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        let key = rustls::pki_types::PrivatePkcs8KeyDer::from(certified.signing_key.serialize_der());
        #[expect(deprecated, reason = "ring is the provider in the build")]
        let config = rustls::ServerConfig::builder().with_no_client_auth();
        let config = config.with_single_cert(vec![certified.cert.der().clone()], key.into()).unwrap();
        (Self::build(|builder| builder, Some(Arc::new(config).into())), certified.cert.pem())
    }

    pub fn build(configure: impl Fn(RelayBuilder) -> RelayBuilder, tls: Option<TlsAcceptor>) -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let (relay, back_door, door) = runtime.block_on(async {
            // The relay picks a port and binds it later, so another test may get there first.
            let relay = loop {
                let unlimited = RateLimit { max_reqs: 20, notes_per_minute: 1_000_000 };
                let relay = LocalRelay::new(configure(RelayBuilder::default().rate_limit(unlimited)));
                if relay.run().await.is_ok() {
                    break relay;
                }
            };
            let back_door = relay.url().await.to_string();
            (relay, back_door, TcpListener::bind("127.0.0.1:0").await.unwrap())
        });
        let port = door.local_addr().unwrap().port();
        let url = if tls.is_some() { format!("wss://localhost:{port}") } else { format!("ws://127.0.0.1:{port}") };
        let (is_up, watching) = watch::channel(true);
        let (is_answering, answering) = watch::channel(true);
        let connections = Arc::<[AtomicUsize; 2]>::default();
        let count = Arc::clone(&connections);
        let inner = back_door.trim_start_matches("ws://").to_owned();
        runtime.spawn(async move {
            while let Ok((client, _)) = door.accept().await {
                let mut watching = watching.clone();
                let count = Arc::clone(&count);
                let inner = inner.clone();
                let tls = tls.clone();
                let mut answering = answering.clone();
                tokio::spawn(async move {
                    count[0].fetch_add(1, Ordering::SeqCst);
                    client.set_nodelay(true).unwrap();
                    let served = async {
                        drop(answering.wait_for(|is_answering| *is_answering).await);
                        match tls {
                            Some(tls) => forward(tls.accept(client).await?, &inner).await,
                            None => forward(client, &inner).await,
                        }
                    };
                    tokio::select! { biased; _ = watching.wait_for(|is_up| !is_up) => {}, _ = served => {} }
                    count[1].fetch_add(1, Ordering::SeqCst);
                });
            }
        });
        Self { url, back_door, is_up, is_answering, connections, _relay: relay, runtime }
    }

    /// Drops every connection, and each new one.
    pub fn go_down(&self) {
        self.is_up.send_replace(false);
    }

    pub fn come_up(&self) {
        self.is_up.send_replace(true);
        self.is_answering.send_replace(true);
    }

    /// New connections are taken, and get no answer until it [comes up](Self::come_up).
    pub fn become_slow(&self) {
        self.is_answering.send_replace(false);
    }

    pub fn connections(&self) -> usize {
        let closed = self.connections[1].load(Ordering::SeqCst);
        self.connections_ever() - closed
    }

    pub fn connections_ever(&self) -> usize {
        self.connections[0].load(Ordering::SeqCst)
    }

    #[track_caller]
    pub fn publish(&self, event: &Value) {
        assert_eq!(publish_to(&self.back_door, event), Ok(()));
    }

    /// The events of one kind that the relay holds.
    pub fn events(&self, kind: u16) -> Vec<Value> {
        let (mut socket, _) = tungstenite::connect(&self.back_door).unwrap();
        socket.send(json!(["REQ", "all", {"kinds": [kind]}]).to_string().into()).unwrap();
        let messages = std::iter::repeat_with(|| {
            serde_json::from_str::<Value>(socket.read().unwrap().to_text().unwrap()).unwrap()
        });
        messages.take_while(|message| message[0] == "EVENT").map(|message| message[2].clone()).collect()
    }
}

async fn forward(mut client: impl AsyncRead + AsyncWrite + Unpin, inner: &str) -> std::io::Result<()> {
    let mut relay = TcpStream::connect(inner).await?;
    relay.set_nodelay(true)?;
    copy_bidirectional(&mut client, &mut relay).await.map(drop)
}

/// Publishes as a client would, and returns the relay's answer.
pub fn publish_to(url: &str, event: &Value) -> Result<(), String> {
    let (mut socket, _) = tungstenite::connect(url).map_err(|error| error.to_string())?;
    socket.send(json!(["EVENT", event]).to_string().into()).unwrap();
    loop {
        let message: Value = serde_json::from_slice(&socket.read().unwrap().into_data()).unwrap_or_default();
        if message[0] == "OK" {
            return if message[2] == true { Ok(()) } else { Err(message[3].as_str().unwrap().to_owned()) };
        }
    }
}
