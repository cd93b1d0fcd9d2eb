//! Counters and logs.

pub mod activity;
pub mod counters;
pub mod decision_log;
pub mod log;
pub mod metric;
pub mod recent;
pub mod redis_state;
pub mod series;
pub mod shared_address;
mod tier_counts;
