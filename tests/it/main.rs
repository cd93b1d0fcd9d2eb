//! Tests of the real binary, with real stores, sockets and relays. All of it is on loopback.

mod cli;
mod copies;
mod curation;
mod faults;
mod file;
mod limits;
mod protocol;
mod scenarios;
mod store;
mod strfry;
mod subscriptions;
mod support;
