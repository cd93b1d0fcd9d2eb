//! Tests of the real binary, with real stores, sockets and relays. All of it is on loopback.

#![cfg(all(feature = "grpc", feature = "gateway", feature = "manage"))]

mod activity;
mod bad_days;
mod checks;
mod cli;
mod console;
mod curation;
mod damage;
mod doctor;
mod faults;
mod file;
mod first_visit;
mod gateway;
mod grpc;
mod invites;
mod layers;
mod limits;
mod logging;
mod manual;
mod moderation;
mod moving_in;
mod outside_lists;
mod personal;
mod phone;
mod preset_upgrade;
mod presets;
mod protocol;
mod proxy;
mod relay_limits;
mod replicas;
mod retention;
mod scenarios;
mod service;
mod store;
mod strfry;
mod subscriptions;
mod support;
mod systemd;
mod tiers;
mod upgrade;
mod web_index;
