//! Logs go to standard error, because standard output belongs to the protocol.

use std::io::IsTerminal;

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

pub fn start(level: Level) {
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .with_target(false)
        .log_internal_errors(false);
    // Only our own lines: libraries log what relays send them, unescaped and without limit.
    let _ = tracing_subscriber::registry().with(lines).with(Targets::new().with_target("charter", level)).try_init();
}
