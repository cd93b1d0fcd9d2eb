//! The command that runs strfry on the relay's database.

use std::fmt;
use std::str::FromStr;

/// Split into words as a shell would, but never given to one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StrfryCommand {
    pub program: String,
    pub arguments: Vec<String>,
}

impl FromStr for StrfryCommand {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut words = shlex::split(text).ok_or("a quote is not closed")?.into_iter();
        let program = words.next().ok_or("expected a command such as 'strfry --config=/etc/strfry.conf'")?;
        let arguments = Vec::from_iter(words);
        if arguments.iter().any(|word| matches!(&**word, "relay" | "delete" | "scan")) {
            return Err("leave out strfry's subcommand, and give only the program and its --config");
        }
        Ok(Self { program, arguments })
    }
}

impl fmt::Display for StrfryCommand {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = [&self.program].into_iter().chain(&self.arguments).map(String::as_str);
        out.write_str(&shlex::try_join(words).unwrap_or_default())
    }
}
