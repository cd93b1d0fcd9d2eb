//! Reading requests and writing responses.

use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use axum::body::Body;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use maud::Html;

use crate::event::{Key, KeyError};
use crate::frontend::address::{ClientAddress, Proxies};
use crate::frontend::http::read_body;
pub use crate::frontend::http::{header_text, json};
use crate::net::address::as_one_client;

/// The forms of a policy with every tier have about 150.
const MAX_FIELDS: usize = 256;

pub const HEADERS: [(&str, &str); 8] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
         form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    ("x-frame-options", "DENY"),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cross-origin-opener-policy", "same-origin"),
    // With no referrer at all, a browser would hide a form's origin from us too.
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
    // By this the doctor tells our pages from the relay's.
    ("x-charter", "console"),
];

pub type Answer = Result<Response, HttpError>;

#[derive(Clone, Debug)]
pub struct HttpError {
    pub status: StatusCode,
    /// A sentence for the person at the browser.
    pub message: String,
}

impl HttpError {
    pub fn new(status: StatusCode, message: impl Display) -> Self {
        Self { status, message: message.to_string() }
    }

    pub fn bad(message: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn unavailable(message: impl Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
    }

    pub fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "There is no such page.")
    }
}

/// A query string, or a form's body.
#[derive(Default)]
pub struct Fields(Vec<(String, String)>);

impl Fields {
    pub fn parse(encoded: &[u8]) -> Self {
        let pairs = form_urlencoded::parse(encoded).take(MAX_FIELDS);
        Self(pairs.map(|(name, value)| (name.into(), value.replace("\r\n", "\n"))).collect())
    }

    pub async fn read(body: Body, max_bytes: usize) -> Result<Self, HttpError> {
        let bytes = read_body(body, max_bytes).await.map_err(|(status, why)| HttpError::new(status, why))?;
        // A form that is cut short would read as if its last boxes had been unticked.
        if form_urlencoded::parse(&bytes).nth(MAX_FIELDS).is_some() {
            return Err(HttpError::bad("The form has too many fields."));
        }
        Ok(Self::parse(&bytes))
    }

    pub fn find(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(own, _)| own == name).map(|(_, value)| &**value)
    }

    /// Empty if there is no such field.
    pub fn get(&self, name: &str) -> &str {
        self.find(name).unwrap_or_default()
    }

    /// The values of all the fields with that name.
    pub fn all(&self, name: &str) -> Vec<&str> {
        self.0.iter().filter(|(own, _)| own == name).map(|(_, value)| &**value).collect()
    }

    /// Keys, separated by spaces, commas or lines.
    pub fn keys(&self, name: &str) -> Result<Vec<Key>, KeyError> {
        words(self.get(name)).map(str::parse).collect()
    }
}

pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| letter.is_whitespace() || matches!(letter, ',' | ';')).filter(|word| !word.is_empty())
}

pub fn link(path: &str, query: &[(&str, &str)]) -> String {
    format!("/console/{path}?{}", form_urlencoded::Serializer::new(String::new()).extend_pairs(query).finish())
}

/// For sharing out attempts to sign in and to join. The gateway has worked it out already, if it serves the console.
pub fn client_address(request: &Parts, proxies: &Proxies) -> IpAddr {
    let peer = request.extensions.get().map_or(Ipv4Addr::LOCALHOST.into(), SocketAddr::ip);
    let ClientAddress(address) =
        request.extensions.get().copied().unwrap_or_else(|| proxies.client(peer, &request.headers));
    as_one_client(address)
}

pub fn html(markup: Html) -> Response {
    ([(header::CONTENT_TYPE, "text/html; charset=utf-8")], markup.into_string()).into_response()
}

pub fn go_to(path: &str) -> Response {
    Redirect::to(&format!("/console/{path}")).into_response()
}
