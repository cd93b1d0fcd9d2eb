//! A session's two WebSockets: when they are written to, and how they end.

use std::future::poll_fn;
use std::pin::pin;
use std::time::Duration;

use axum::body::Bytes;
use futures_util::{FutureExt, SinkExt, StreamExt};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::time::timeout;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Message, Utf8Bytes};
use yawc::close::CloseCode;
use yawc::{CompressionLevel, DeflatePool, Frame, OpCode, Options, WebSocket, WebSocketError};

use super::Config;
use crate::limits;
use crate::net::dial::Socket;

/// The buffers are small, because most connections are idle.
const CLIENT_READ_BUFFER: usize = 4 * 1024;
const UPSTREAM_READ_BUFFER: usize = 16 * 1024;
const WRITE_BUFFER: usize = 16 * 1024;
/// Level 1 has fixed codes, which cannot shorten hex. Higher levels gain little on one event.
const COMPRESSION_LEVEL: u32 = 2;
/// EOSE and OK are shorter than this, and would hardly shrink.
const COMPRESSED_FROM_BYTES: usize = 128;
pub const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

pub type ClientStream = TokioIo<Upgraded>;
/// It borrows its stream, which is still needed after the last frame.
pub type ClientSocket<'a> = WebSocket<&'a mut ClientStream>;

/// Why a session ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    ClientLeft,
    ClientStalled,
    TooLarge,
    NotText,
    BrokenFrame,
    UpstreamLeft,
    TooLargeForUpstream,
    Stopping,
}

pub type Flow = Result<(), End>;

impl End {
    /// What the client's closing frame says.
    pub fn words(self) -> (CloseCode, &'static str) {
        match self {
            Self::ClientLeft => (CloseCode::Normal, ""),
            Self::ClientStalled => (CloseCode::Policy, "the client is not reading or answering"),
            Self::TooLarge => (CloseCode::Size, "the message is too large"),
            Self::NotText => (CloseCode::Invalid, "the message is not UTF-8"),
            Self::BrokenFrame => (CloseCode::Protocol, "the frame is not valid"),
            Self::UpstreamLeft => (CloseCode::Again, "the relay has gone away"),
            Self::TooLargeForUpstream => (CloseCode::Size, "the message is too large for the relay"),
            Self::Stopping => (CloseCode::Restart, "the relay is restarting"),
        }
    }
}

pub fn client_options(config: &Config) -> Options {
    // Its limits are exclusive, and apply after inflating.
    let too_large = config.max_message_bytes + 1;
    let options = Options::default()
        .with_limits(too_large, too_large)
        .with_read_buffer_capacity(CLIENT_READ_BUFFER)
        .with_write_buffer_capacity(0)
        .with_backpressure_boundary(WRITE_BUFFER);
    if !config.compresses {
        return options;
    }
    // Each message is compressed by itself. A compressor takes 370 KiB, so connections must share them.
    options
        .with_compression_level(CompressionLevel::new(COMPRESSION_LEVEL))
        .with_compression_threshold(COMPRESSED_FROM_BYTES)
        .server_no_context_takeover()
        .client_no_context_takeover()
        .with_deflate_pool(DeflatePool::new(std::thread::available_parallelism().map_or(1, Into::into)))
}

pub fn upstream_options() -> WebSocketConfig {
    let buffers = WebSocketConfig::default().read_buffer_size(UPSTREAM_READ_BUFFER).write_buffer_size(WRITE_BUFFER / 2);
    buffers.max_message_size(Some(limits::LINE_BYTES)).max_frame_size(Some(limits::LINE_BYTES))
}

pub async fn next_from_client(client: &mut ClientSocket<'_>) -> Result<Frame, End> {
    match client.next_frame().await {
        Ok(frame) if frame.opcode() != OpCode::Close => Ok(frame),
        Ok(_) | Err(WebSocketError::ConnectionClosed) => Err(End::ClientLeft),
        Err(WebSocketError::FrameTooLarge) => Err(End::TooLarge),
        // This kind means that it could not be inflated.
        Err(WebSocketError::IoError(error)) if error.kind() != std::io::ErrorKind::InvalidInput => Err(End::ClientLeft),
        Err(_) => Err(End::BrokenFrame),
    }
}

/// `None` for a frame that is not text.
pub async fn next_from_upstream(upstream: &mut Socket) -> Result<Option<Utf8Bytes>, End> {
    match upstream.next().await {
        Some(Ok(Message::Text(text))) => Ok(Some(text)),
        Some(Ok(Message::Close(Some(frame)))) if u16::from(frame.code) == u16::from(CloseCode::Size) => {
            Err(End::TooLargeForUpstream)
        }
        None | Some(Err(_) | Ok(Message::Close(_))) => Err(End::UpstreamLeft),
        Some(Ok(_)) => Ok(None),
    }
}

/// Most writes are done at once, and are spared the timer.
async fn within<E>(
    write_timeout: Duration,
    write: impl Future<Output = Result<(), E>>,
    late: End,
    failed: End,
) -> Flow {
    let mut write = pin!(write);
    match write.as_mut().now_or_never() {
        Some(written) => written,
        None => Box::pin(timeout(write_timeout, write)).await.map_err(|_| late)?,
    }
    .map_err(|_| failed)
}

/// Messages wait in each socket's buffer until it is full or flushed.
pub struct Sockets<'a> {
    pub client: ClientSocket<'a>,
    pub upstream: Socket,
    /// How long either side may go without reading.
    write_timeout: Duration,
    client_needs_flush: bool,
    upstream_needs_flush: bool,
    holds_stored_events: bool,
}

impl<'a> Sockets<'a> {
    pub fn new(client: ClientSocket<'a>, upstream: Socket, write_timeout: Duration) -> Self {
        Self {
            client,
            upstream,
            write_timeout,
            client_needs_flush: false,
            upstream_needs_flush: false,
            holds_stored_events: false,
        }
    }

    pub async fn pass_down(&mut self, frame: Frame) -> Flow {
        self.client_needs_flush = true;
        within(self.write_timeout, self.client.feed(frame), End::ClientStalled, End::ClientLeft).await
    }

    /// A stored event needs no flush of its own, as more of them or their EOSE will follow.
    pub async fn pass_down_stored(&mut self, text: Bytes) -> Flow {
        self.holds_stored_events = true;
        within(self.write_timeout, self.client.feed(Frame::text(text)), End::ClientStalled, End::ClientLeft).await
    }

    pub fn holds_stored_events(&self) -> bool {
        self.holds_stored_events
    }

    /// Has the next flush send them, though no EOSE has come.
    pub fn release_stored_events(&mut self) {
        self.client_needs_flush |= self.holds_stored_events;
    }

    /// Pongs would otherwise pile up for a client that pings and does not read.
    pub async fn answer_ping(&mut self) -> Flow {
        let ready = poll_fn(|context| self.client.poll_ready_unpin(context));
        within(self.write_timeout, ready, End::ClientStalled, End::ClientLeft).await
    }

    pub async fn pass_up(&mut self, message: impl Into<Message>) -> Flow {
        self.upstream_needs_flush = true;
        within(self.write_timeout, self.upstream.feed(message.into()), End::UpstreamLeft, End::UpstreamLeft).await
    }

    pub async fn ping_both(&mut self) -> Flow {
        self.pass_down(Frame::ping(Bytes::new())).await?;
        self.pass_up(Message::Ping(Bytes::new())).await
    }

    pub async fn flush(&mut self) -> Flow {
        if std::mem::take(&mut self.upstream_needs_flush) {
            within(self.write_timeout, self.upstream.flush(), End::UpstreamLeft, End::UpstreamLeft).await?;
        }
        if std::mem::take(&mut self.client_needs_flush) {
            self.holds_stored_events = false;
            within(self.write_timeout, self.client.flush(), End::ClientStalled, End::ClientLeft).await?;
        }
        Ok(())
    }

    /// Flushes only if `work` has to wait, so that nothing is held up behind a slow check.
    pub async fn flush_during<T>(&mut self, work: impl Future<Output = T>) -> Result<T, End> {
        let mut work = pin!(work);
        if let Some(done) = work.as_mut().now_or_never() {
            return Ok(done);
        }
        self.release_stored_events();
        self.flush().await?;
        Ok(work.await)
    }

    pub async fn close(mut self, last_messages: Vec<String>, end: End) {
        let (code, reason) = end.words();
        // Not `feed`, which after a bad frame would first send the crate's own closing frame.
        for frame in last_messages.into_iter().map(Frame::text).chain([Frame::close(code, reason)]) {
            let _ = self.client.start_send_unpin(frame);
        }
        let _ = timeout(CLOSE_TIMEOUT, async { tokio::join!(self.client.flush(), self.upstream.close(None)) }).await;
    }
}
