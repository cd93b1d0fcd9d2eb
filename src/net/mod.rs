//! Reaching other hosts: addresses, TLS, and opening connections.

pub mod address;
pub mod dial;
pub mod http;
pub mod request;
pub mod target;
pub mod tls;
pub mod url;
