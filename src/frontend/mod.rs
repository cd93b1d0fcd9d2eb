//! Front ends: thin translations from a relay's protocol onto the [`Agent`](crate::Agent).

#[cfg(feature = "serve")]
pub mod address;
#[cfg(feature = "manage")]
pub mod console;
#[cfg(feature = "gateway")]
pub mod gateway;
#[cfg(feature = "grpc")]
pub mod grpc;
#[cfg(any(feature = "gateway", feature = "manage"))]
mod http;
#[cfg(feature = "serve")]
mod listener;
#[cfg(feature = "manage")]
pub mod manage;
#[cfg(feature = "serve")]
pub mod metrics;
#[cfg(feature = "manage")]
mod nip86;
#[cfg(any(feature = "gateway", feature = "grpc"))]
mod offload;
pub mod strfry;
