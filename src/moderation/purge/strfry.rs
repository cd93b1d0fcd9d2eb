//! Running `strfry scan`, `strfry delete` and `strfry import`.

use std::io;
use std::process::Command;
use std::time::Duration;

use foldhash::HashSet;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};

use super::{Filter, StoredEvent};
use crate::checks::program::confine;
use crate::event::EventId;
use crate::limits;
use crate::moderation::ModerationError;
use crate::settings::StrfryCommand;
use crate::util::text::safe;

const TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Clone, Copy)]
pub struct Strfry<'c>(pub &'c StrfryCommand);

impl Strfry<'_> {
    /// Hands each stored event that matches to `visit`.
    pub async fn scan(self, filter: &Filter, mut visit: impl FnMut(&StoredEvent<'_>)) -> Result<(), ModerationError> {
        let on_line = |line: &str| match StoredEvent::read(line) {
            Some(event) => visit(&event),
            None => tracing::warn!("strfry has printed a line that is no event"),
        };
        self.run(&["scan", &filter.to_string()], "", on_line).await
    }

    /// Those of `ids` that are stored.
    pub async fn stored_among(self, ids: &[EventId]) -> Result<HashSet<EventId>, ModerationError> {
        let wanted = HashSet::from_iter(ids);
        let mut stored = HashSet::default();
        for filter in Filter::ids(ids) {
            self.scan(&filter, |event| stored.extend(wanted.get(&event.id).copied())).await?;
        }
        Ok(stored)
    }

    /// Each line must end with a newline. strfry skips what it does not take, without failing.
    pub(super) async fn import_lines(self, lines: &str) -> Result<(), ModerationError> {
        self.run(&["import"], lines, |_| {}).await
    }

    /// Deletes them, and fails unless they are then seen to be gone.
    pub async fn delete_for_sure(self, ids: &[EventId]) -> Result<(), ModerationError> {
        self.delete(ids).await?;
        match self.stored_among(ids).await?.is_empty() {
            true => Ok(()),
            false => Err(ModerationError::Strfry("the events are still there after `delete`".into())),
        }
    }

    /// Only ever by id, so nothing goes that has not been looked at.
    pub async fn delete(self, ids: &[EventId]) -> Result<(), ModerationError> {
        for filter in Filter::ids(ids) {
            self.run(&["delete", "--filter", &filter.to_string()], "", |_| {}).await?;
        }
        Ok(())
    }

    async fn run(self, arguments: &[&str], input: &str, on_line: impl FnMut(&str)) -> Result<(), ModerationError> {
        let mut command = Command::new(&self.0.program);
        confine(command.args(&self.0.arguments).args(arguments));
        let run = async {
            let mut child = tokio::process::Command::from(command).kill_on_drop(true).spawn()?;
            let stdin = child.stdin.take();
            let write = async {
                // If strfry stops reading, its status says why.
                if let Some(mut stdin) = stdin {
                    drop(stdin.write_all(input.as_bytes()).await);
                }
                Ok(())
            };
            let mut last_words = String::new();
            // strfry logs its exit after the error.
            let keep_last = |line: &str| {
                if !line.contains("INFO|") {
                    line.trim().clone_into(&mut last_words);
                }
            };
            tokio::try_join!(
                write,
                each_line(child.stdout.take(), on_line),
                each_line(child.stderr.take(), keep_last)
            )?;
            let status = child.wait().await?;
            status.success().then_some(()).ok_or_else(|| io::Error::other(format!("{status}: {last_words}")))
        };
        let outcome = tokio::time::timeout(TIMEOUT, run).await.unwrap_or(Err(io::ErrorKind::TimedOut.into()));
        outcome.map_err(|error| {
            ModerationError::Strfry(safe(&format!("{} {}: {error}", self.0.program, arguments[0])).to_string())
        })
    }
}

/// Blank lines are left out.
async fn each_line(pipe: Option<impl AsyncRead + Unpin>, mut each: impl FnMut(&str)) -> io::Result<()> {
    let mut pipe = BufReader::with_capacity(1 << 16, pipe.ok_or(io::ErrorKind::BrokenPipe)?);
    let mut line = Vec::new();
    while (&mut pipe).take(limits::LINE_BYTES as u64).read_until(b'\n', &mut line).await? > 0 {
        if !line.trim_ascii().is_empty() {
            each(&String::from_utf8_lossy(&line));
        }
        line.clear();
    }
    Ok(())
}
