//! A policy agent for Nostr relays that configures itself from signed events.
//!
//! An [`Agent`] follows the owners' and admins' events on Nostr, keeps them on disk, merges them,
//! and answers each [`Request`] with a [`Verdict`]. [`strfry::serve`] runs strfry's plugin protocol
//! on top of it. To put the same policy in front of something else, call it directly:
//!
//! ```
//! use charter::{Action, Agent, Event, Request, Settings};
//!
//! # let folder = tempfile::tempdir()?;
//! # let (owner, stranger) = ("a".repeat(64), "b".repeat(64));
//! # let json = format!(r#"{{"id":"{owner}","pubkey":"{stranger}","kind":1,"created_at":9,"tags":[],"content":""}}"#);
//! # let now = 9;
//! let mut settings = Settings::new(folder.path());
//! settings.owners.push(owner.parse()?);
//! let agent = Agent::start(settings)?;
//!
//! // Until the owner publishes a policy, nobody else may write.
//! let verdict = agent.decide(&Request::new(Event::parse(&json)?, now));
//! assert_eq!(verdict.action(), Action::Reject);
//! assert!(verdict.message().starts_with("restricted: "));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The agent verifies the signatures of the events that change its policy. Those of ordinary
//! events are the caller's to check.

// What only the gRPC server, the gateway and the console call is dead in a build without them.
#![cfg_attr(not(all(feature = "grpc", feature = "gateway", feature = "manage")), allow(dead_code, unused_imports))]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

mod admin;
mod agent;
mod authority;
mod checks;
#[doc(hidden)]
pub mod cli;
mod cluster;
#[cfg(feature = "manage")]
mod console;
mod content;
mod decide;
mod event;
mod frontend;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod jobs;
mod limits;
mod lists;
mod moderation;
mod net;
mod policy;
mod relays;
mod retention;
mod settings;
mod start;
mod state;
mod store;
mod telemetry;
#[cfg(test)]
mod testing;
mod util;

pub use self::agent::Agent;
pub use self::checks::{Case, Check, Ruling};
pub use self::decide::{Action, Request, Source, Verdict};
pub use self::event::{Event, EventId, Key, KeyError, Malformed, Tag};
pub use self::frontend::strfry;
pub use self::net::url::{RelayUrl, RelayUrlError};
pub use self::policy::{Policy, PolicyError};
pub use self::settings::Settings;
