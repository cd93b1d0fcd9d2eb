//! Budgets and duplicate windows that a fleet shares through Redis. A write costs one call of `limits.lua`.

mod call;
mod pool;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;
use std::time::Duration;

pub use self::call::RedisAnswer;
use self::call::{Calls, SCRIPT};
use self::pool::Pool;
use super::bill::Bill;
use super::duplicate::Content;
use crate::settings::RedisSettings;
use crate::telemetry::counters::Counters;

pub struct Redis {
    calls: Calls,
    pool: Pool,
}

impl Redis {
    pub fn start(settings: &RedisSettings, counters: &Arc<Counters>) -> io::Result<Self> {
        let calls = Calls { prefix: settings.prefix.clone() };
        let pool = Pool::start(&settings.url, SCRIPT, calls.ping(), counters)?;
        Ok(Self { calls, pool })
    }

    /// Makes one call as a write would, which changes nothing that matters. It blocks for a few seconds at most.
    pub fn try_once(settings: &RedisSettings) -> redis::RedisResult<()> {
        const TIMEOUT: Duration = Duration::from_secs(3);
        let mut connection = redis::Client::open(settings.url.info().clone())?.get_connection_with_timeout(TIMEOUT)?;
        connection.set_read_timeout(Some(TIMEOUT))?;
        let script: String = redis::cmd("SCRIPT").arg("LOAD").arg(SCRIPT).query(&mut connection)?;
        redis::cmd("EVALSHA").arg(script).arg(Calls { prefix: settings.prefix.clone() }.ping()).exec(&mut connection)
    }

    #[cfg(feature = "gateway")]
    pub fn expect_bursts(&self) {
        self.pool.expect_bursts();
    }

    /// `None` if this process must judge the write by itself.
    pub fn ask(
        &self,
        bill: Option<&Bill<'_>>,
        is_seen_here: bool,
        content: Option<&Content<'_>>,
    ) -> Option<RedisAnswer> {
        self.pool.query(|script| self.calls.judge(script, bill, is_seen_here, content)).map(RedisAnswer::from_reply)
    }

    /// Forgets new content whose write a later check has refused. Nobody waits for this.
    pub fn forget(&self, content: &Content<'_>) {
        self.pool.delete_later(self.calls.content_key(content));
    }
}
