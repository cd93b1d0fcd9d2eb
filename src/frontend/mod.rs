//! Front ends: thin translations from a relay's protocol onto the [`Agent`](crate::Agent).

#[cfg(feature = "serve")]
pub mod address;
#[cfg(feature = "gateway")]
pub mod gateway;
#[cfg(feature = "grpc")]
pub mod grpc;
#[cfg(any(feature = "gateway", feature = "manage"))]
pub mod http;
#[cfg(feature = "serve")]
pub mod listener;
#[cfg(feature = "serve")]
pub mod metrics;
#[cfg(feature = "manage")]
pub mod nip86;
#[cfg(any(feature = "gateway", feature = "grpc"))]
mod offload;
pub mod strfry;
