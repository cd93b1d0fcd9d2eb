//! How a command fails, and the exit code that says so.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

#[derive(Debug)]
pub struct Failure {
    code: u8,
    message: String,
}

impl Failure {
    /// The arguments or settings are wrong.
    pub fn usage(message: impl Display) -> Self {
        Self { code: 2, message: message.to_string() }
    }

    /// A file, the store or a relay could not be reached.
    pub fn unavailable(message: impl Display) -> Self {
        Self { code: 3, message: message.to_string() }
    }

    pub fn report(self) -> ExitCode {
        let _ = writeln!(io::stderr(), "error: {}", self.message);
        ExitCode::from(self.code)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::unavailable(error)
    }
}
