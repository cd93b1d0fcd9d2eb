//! One HTTP request, with a bound on its reply.

use std::sync::OnceLock;
use std::time::SystemTime;

use reqwest::{Client, RequestBuilder, StatusCode};
use tokio::runtime::Runtime;

const REPLY_BYTES: usize = 1 << 20;
const RETRY_AFTER_SECONDS: (u64, u64) = (60, 3600);

pub enum Failure {
    RateLimited { retry_after: u64 },
    Broken(String),
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        // The URL may hold a token.
        let error = error.without_url();
        let root = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source()).last();
        Self::Broken(root.map(ToString::to_string).unwrap_or_default())
    }
}

/// Sends a request, and returns its status and bounded body.
pub async fn fetch(request: RequestBuilder) -> Result<(StatusCode, Vec<u8>), Failure> {
    let mut response = request.send().await?;
    if response.status() == StatusCode::TOO_MANY_REQUESTS {
        let (by_default, at_most) = RETRY_AFTER_SECONDS;
        let asked = response
            .headers()
            .get(reqwest::header::RETRY_AFTER)
            .and_then(|value| seconds_in(value.to_str().ok()?.trim()));
        return Err(Failure::RateLimited { retry_after: asked.unwrap_or(by_default).clamp(1, at_most) });
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > REPLY_BYTES {
            return Err(Failure::Broken(format!("its reply is over {REPLY_BYTES} bytes")));
        }
        body.extend_from_slice(&chunk);
    }
    Ok((response.status(), body))
}

/// `Retry-After` is a number of seconds, or a date.
fn seconds_in(retry_after: &str) -> Option<u64> {
    let until = || httpdate::parse_http_date(retry_after).ok();
    retry_after.parse().ok().or_else(|| Some(until()?.duration_since(SystemTime::now()).unwrap_or_default().as_secs()))
}

/// The HTTP client and its thread, made when a policy first needs them.
#[derive(Default)]
pub struct Web(OnceLock<Option<(Runtime, Client)>>);

impl Web {
    pub(super) fn get(&self) -> Option<&(Runtime, Client)> {
        let start = || -> std::io::Result<_> {
            let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
            Ok((runtime, crate::tls::http_client()?))
        };
        self.0
            .get_or_init(|| start().inspect_err(|error| tracing::error!("cannot make HTTP requests: {error}")).ok())
            .as_ref()
    }
}

impl Drop for Web {
    fn drop(&mut self) {
        self.0.take().flatten().into_iter().for_each(|(runtime, _)| runtime.shutdown_background());
    }
}

#[test]
fn retry_after_may_be_a_date() {
    let date = httpdate::fmt_http_date(SystemTime::now() + std::time::Duration::from_secs(3000));
    assert!(seconds_in(&date).is_some_and(|seconds| (2000..=3000).contains(&seconds)));
    assert_eq!(["7", "Sun, 06 Nov 1994 08:49:37 GMT", "soon"].map(seconds_in), [Some(7), Some(0), None]);
}
