//! Counters and logs.

pub mod activity;
pub mod counters;
pub mod decision_log;
pub mod log;
pub mod shared_address;
