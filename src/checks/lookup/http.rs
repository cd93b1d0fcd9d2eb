//! One HTTP request, with a bound on its reply.

use std::sync::OnceLock;

use reqwest::{Client, RequestBuilder, StatusCode};
use tokio::runtime::Runtime;

const REPLY_BYTES: usize = 1 << 20;

pub enum LookupError {
    RateLimited {
        retry_after: u64,
    },
    Broken(String),
    /// This one question has no answer, which says nothing of the service's health.
    Unanswerable,
}

impl From<reqwest::Error> for LookupError {
    fn from(error: reqwest::Error) -> Self {
        // The URL may hold a token.
        let error = error.without_url();
        let root = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source()).last();
        Self::Broken(root.map(ToString::to_string).unwrap_or_default())
    }
}

/// Sends a request, and returns its status and bounded body.
pub async fn fetch(request: RequestBuilder) -> Result<(StatusCode, Vec<u8>), LookupError> {
    fetch_up_to(REPLY_BYTES, request).await
}

pub async fn fetch_up_to(most_bytes: usize, request: RequestBuilder) -> Result<(StatusCode, Vec<u8>), LookupError> {
    let mut response = request.send().await?;
    if response.status() == StatusCode::TOO_MANY_REQUESTS {
        return Err(LookupError::RateLimited { retry_after: crate::net::http::retry_after(response.headers()) });
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > most_bytes {
            return Err(LookupError::Broken(format!("its reply is over {most_bytes} bytes")));
        }
        body.extend_from_slice(&chunk);
    }
    Ok((response.status(), body))
}

/// The HTTP client and its thread, made when a policy first needs them.
#[derive(Default)]
pub struct HttpRuntime(OnceLock<(Background, Client)>);

/// A runtime that does not wait for its tasks when dropped, and so may be dropped anywhere.
struct Background(Option<Runtime>);

impl HttpRuntime {
    /// A start that fails, as it does without free descriptors, is tried again by the next call.
    pub(super) fn get(&self) -> Option<(&Runtime, &Client)> {
        if self.0.get().is_none() {
            let start = || -> std::io::Result<_> {
                let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
                Ok((Background(Some(runtime)), crate::net::tls::http_client()?))
            };
            drop(self.0.set(start().inspect_err(|error| tracing::error!("cannot make HTTP requests: {error}")).ok()?));
        }
        self.0.get().and_then(|(runtime, client)| Some((runtime.0.as_ref()?, client)))
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}
