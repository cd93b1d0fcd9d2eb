//! nostr-rs-relay's `nauthz.Authorization/EventAdmit`.
//!
//! That relay admits an event on any gRPC error, so no call to it ever ends in one.

mod messages;

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use faster_hex::hex_string;
use futures_util::{FutureExt, StreamExt};
use prost::Message;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service, http};
use tonic::server::{Grpc, NamedService, UnaryService};
use tonic::transport::server::{Server, TcpIncoming};
use tonic_health::ServingStatus;
use tonic_prost::ProstCodec;

use self::messages::{DENY, EventReply, EventRequest, PERMIT};
use super::offload::{self, Client};
use crate::agent::Agent;
use crate::decide::{Action, Reason, Verdict};
use crate::event::Prefix;
use crate::event::{Key, Malformed};
use crate::telemetry::activity::FrontEnd;
use crate::{limits, strfry};

const UNREADABLE: Malformed = Malformed("the request cannot be decoded");
/// A compression flag, and the length of the message.
const FRAME_HEADER: usize = 5;

/// How long the last replies get to leave. A peer that keeps its connection open is not waited for.
const LAST_REPLIES: Duration = Duration::from_millis(150);

/// Serves until `stop`, and then finishes the calls in flight.
///
/// The relay admits whatever finds no server, so until then new calls are taken, and denied.
pub async fn serve(agent: Arc<Agent>, listener: TcpListener, stop: CancellationToken) -> std::io::Result<()> {
    let (reporter, health) = tonic_health::server::health_reporter();
    let service = Authorization { agent: Arc::clone(&agent), in_flight: TaskTracker::new(), stop: stop.clone() };
    let in_flight = service.in_flight.clone();
    let closing = CancellationToken::new();
    let report = async |status| {
        reporter.set_service_status("", status).await;
        reporter.set_service_status(Authorization::NAME, status).await;
    };
    let watch = async {
        let mut reported = None;
        while !stop.is_cancelled() {
            let status = if agent.outage().is_none() { ServingStatus::Serving } else { ServingStatus::NotServing };
            if reported.replace(status) != Some(status) {
                report(status).await;
            }
            stop.run_until_cancelled(tokio::time::sleep(Duration::from_millis(250))).await;
        }
        report(ServingStatus::NotServing).await;
        in_flight.close();
        in_flight.wait().await;
        closing.cancel();
        tokio::time::sleep(LAST_REPLIES).await;
    };
    let calls = Server::builder().add_service(health).add_service(service);
    let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
    tokio::select! {
        biased;
        () = watch => Ok(()),
        served = calls.serve_with_incoming_shutdown(incoming, closing.cancelled()) => served.map_err(std::io::Error::other),
    }
}

#[derive(Clone)]
struct Authorization {
    agent: Arc<Agent>,
    in_flight: TaskTracker,
    stop: CancellationToken,
}

impl NamedService for Authorization {
    const NAME: &str = "nauthz.Authorization";
}

impl Service<http::Request<Body>> for Authorization {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, call: http::Request<Body>) -> Self::Future {
        let agent = Arc::clone(&self.agent);
        let is_stopping = self.stop.is_cancelled();
        Box::pin(self.in_flight.track_future(async move {
            if !call.uri().path().ends_with("/EventAdmit") {
                return Ok(tonic::Status::unimplemented("the only method is EventAdmit").into_http());
            }
            let admission = std::panic::AssertUnwindSafe(admit(&agent, call.into_body(), is_stopping)).catch_unwind();
            let verdict = match tokio::time::timeout(offload::TIMEOUT, admission).await {
                Ok(Ok(Ok(verdict))) => verdict,
                Ok(Ok(Err(malformed))) => agent.reject_for(FrontEnd::Grpc, malformed),
                _ => agent.reject_for(
                    FrontEnd::Grpc,
                    Verdict::reject(Reason::CheckFailed, "the event could not be checked; try again"),
                ),
            };
            // tonic would answer a bad request with an error, so it is only shown an empty one.
            let empty = http::Request::new(axum::body::Body::from(vec![0; FRAME_HEADER]));
            Ok(Grpc::new(ProstCodec::default()).unary(GrpcAnswer(reply(&verdict)), empty).await)
        }))
    }
}

struct GrpcAnswer(EventReply);

impl UnaryService<()> for GrpcAnswer {
    type Response = EventReply;
    type Future = std::future::Ready<Result<tonic::Response<EventReply>, tonic::Status>>;

    fn call(&mut self, _: tonic::Request<()>) -> Self::Future {
        std::future::ready(Ok(tonic::Response::new(self.0.clone())))
    }
}

/// Reads to the end even of an oversized call, since a stream that is cut short counts as an error.
async fn read(body: Body) -> Result<EventRequest, Malformed> {
    let mut chunks = axum::body::Body::new(body).into_data_stream();
    let mut frame = Some(Vec::new());
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|_| UNREADABLE)?;
        frame = frame.filter(|frame| frame.len() + chunk.len() <= limits::LINE_BYTES);
        if let Some(frame) = &mut frame {
            frame.extend_from_slice(&chunk);
        }
    }
    match frame.ok_or(strfry::TOO_LONG)?.split_first_chunk::<FRAME_HEADER>() {
        Some(([0, length @ ..], message)) if u32::from_be_bytes(*length) as usize == message.len() => {
            EventRequest::decode(message).map_err(|_| UNREADABLE)
        }
        _ => Err(UNREADABLE),
    }
}

async fn admit(agent: &Arc<Agent>, body: Body, is_stopping: bool) -> Result<Verdict, Malformed> {
    let request = read(body).await?;
    if is_stopping {
        return Ok(agent.reject_for(
            FrontEnd::Grpc,
            Verdict::reject(Reason::Unavailable, "the relay is restarting; try again shortly"),
        ));
    }
    let event = request.event.ok_or(strfry::NO_EVENT)?;
    let key = request.authenticated.filter(|key| !key.is_empty()).map(|key| key.try_into().map(Key));
    let client = Client {
        address: request.address.unwrap_or_default(),
        authenticated: key
            .transpose()
            .map_err(|_| Malformed("the authenticated key must be 32 bytes"))?
            .into_iter()
            .collect(),
        origin: request.origin,
        user_agent: request.user_agent,
        verified_name: request.name.map(|name| format!("{}@{}", name.local, name.domain)),
    };
    // As JSON, so that shape, size and signature are judged by the same code as from strfry.
    let json = serde_json::json!({
        "id": hex_string(&event.id), "pubkey": hex_string(&event.pubkey), "created_at": event.created_at,
        "kind": event.kind, "tags": event.tags, "content": event.content, "sig": hex_string(&event.sig),
    });
    Ok(offload::decide(agent, FrontEnd::Grpc, &client, &json.to_string()).await)
}

/// The relay puts `blocked: ` before every message, and cannot shadow-reject.
fn reply(verdict: &Verdict) -> EventReply {
    let deny = |message: String| EventReply { decision: DENY, message: Some(message) };
    match verdict.action {
        Action::Accept => EventReply { decision: PERMIT, message: None },
        Action::Reject if verdict.prefix == Some(Prefix::Blocked) => deny(verdict.detail.to_string()),
        Action::Reject => deny(verdict.message()),
        // A permit would pass a request to join on, with its code.
        Action::ShadowReject if verdict.is_answer() => deny(verdict.message()),
        Action::ShadowReject => deny("the event was not stored".into()),
    }
}
