//! Connections to Redis, for which no verdict waits long. One thread opens them, and watches whether Redis is there.
//!
//! The crate's own pool (r2d2) would not do. It retries a lost server in silence while each caller waits out its timeout,
//! and it tests a connection with a round trip as it is taken. Here the first failure frees every later write at once,
//! no write ever pays for a test, and the cause of the failure reaches the log and the metrics.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, TryRecvError};
use parking_lot::Mutex;
use redis::io::tcp::TcpSettings;
use redis::{Client, Cmd, Connection, FromRedisValue, RedisError, RedisResult};

use crate::settings::RedisUrl;
use crate::telemetry::counters::Counters;
use crate::telemetry::metric::Metric;
use crate::telemetry::redis_state::RedisState;
use crate::util::backoff::Backoff;
use crate::util::text::safe;
use crate::util::threads::supervise;

/// The kernel rounds this up by a tick or two, which leaves it inside 20 ms.
const WAIT: Duration = Duration::from_millis(12);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// Some hosts bill by command, so a process with no writes sends few.
const PING_EVERY: Duration = Duration::from_secs(5);
/// For the connections that wait for writes. Servers close one that is idle, after a minute at the soonest.
const KEEP_ALIVE_EVERY: Duration = Duration::from_secs(50);
/// A Redis that has worked for this long is tried again at once.
const STEADY_AFTER: Duration = Duration::from_secs(5);
const CLUSTER: &str = "it is a cluster, which charter does not support; use a single server";
const MAX_CONNECTIONS: usize = 32;
const MAX_JOBS: usize = 1024;

pub struct Pool {
    connections: Arc<Connections>,
    jobs: Sender<WatcherTask>,
}

struct Connections {
    state: Mutex<RedisState>,
    idle: (Sender<RedisConnection>, Receiver<RedisConnection>),
    /// Rises with each failure, so that no connection from before it is used again.
    failures: AtomicUsize,
    /// Each connection holds a clone, and so they are counted.
    open: Arc<()>,
    /// How many are opened before any write needs them.
    kept_open: AtomicUsize,
    counters: Arc<Counters>,
    /// With no password.
    address: String,
}

/// A connection, with the hash under which Redis knows the script.
struct RedisConnection {
    connection: Connection,
    script: String,
    failures: usize,
    _open: Arc<()>,
}

enum WatcherTask {
    Connect,
    Delete(String),
}

impl Connections {
    fn fail_with(&self, error: &RedisError) {
        match error {
            _ if error.is_timeout() => {
                self.fail(RedisState::Slow, &"it is far, busy or frozen, or lacks the TLS of rediss://")
            }
            _ if matches!(error.code(), Some("CROSSSLOT" | "MOVED")) => self.fail(RedisState::Refusing, &CLUSTER),
            _ if error.is_io_error() => self.fail(RedisState::Unreachable, error),
            _ => self.fail(RedisState::Refusing, error),
        }
    }

    fn open_connections(&self) -> usize {
        Arc::strong_count(&self.open) - 1
    }

    fn is_up(&self) -> bool {
        *self.state.lock() == RedisState::Up
    }

    fn set_state(&self, new: RedisState, cause: &dyn std::fmt::Display) {
        let old = std::mem::replace(&mut *self.state.lock(), new);
        if old == new {
            return;
        }
        self.counters.adjust(old.gauge(), -1);
        self.counters.adjust(new.gauge(), 1);
        match new.problem() {
            None => tracing::info!("Redis at {} is back, and the limits are shared again", self.address),
            Some(problem) => tracing::warn!(
                "Redis at {} {problem}, so this process enforces the limits by itself: {}",
                self.address,
                safe(&cause.to_string())
            ),
        }
    }

    fn fail(&self, state: RedisState, cause: &dyn std::fmt::Display) {
        self.failures.fetch_add(1, Relaxed);
        self.set_state(state, cause);
    }
}

impl Pool {
    /// `ping` has the arguments for a call of the script that writes, and changes nothing that matters.
    pub fn start(
        url: &RedisUrl,
        script: &'static str,
        ping: Vec<String>,
        counters: &Arc<Counters>,
    ) -> io::Result<Self> {
        let info = url.info().clone().set_tcp_settings(TcpSettings::default().set_nodelay(true));
        let connections = Arc::new(Connections {
            state: Mutex::new(RedisState::Up),
            idle: crossbeam_channel::bounded(MAX_CONNECTIONS),
            failures: AtomicUsize::new(0),
            open: Arc::default(),
            // The watcher's own, and one for writes.
            kept_open: AtomicUsize::new(2),
            counters: Arc::clone(counters),
            address: url.to_string(),
        });
        for state in RedisState::ALL {
            counters.adjust(state.gauge(), (state == RedisState::Up).into());
        }
        let (jobs, queue) = crossbeam_channel::bounded(MAX_JOBS);
        let client = Client::open(info).map_err(io::Error::other)?;
        let watcher = Watcher { client, script, ping, connections: Arc::clone(&connections), jobs: queue };
        supervise("redis", move || watcher.run())?;
        Ok(Self { connections, jobs })
    }

    /// Opening a connection takes several round trips, which a burst of writes has no time for.
    #[cfg(feature = "gateway")]
    pub fn expect_bursts(&self) {
        self.connections.kept_open.store(MAX_CONNECTIONS, Relaxed);
        let _ = self.jobs.try_send(WatcherTask::Connect);
    }

    /// `call` gets the script's hash. `None` if Redis is away, or if other writes left this one no time.
    pub fn query<T: FromRedisValue>(&self, call: impl FnOnce(&str) -> Cmd) -> Option<T> {
        let was_up = self.connections.is_up();
        let answer = was_up.then(|| self.try_query(call)).flatten();
        if was_up && answer.is_none() {
            let _ = self.jobs.try_send(WatcherTask::Connect);
        }
        if answer.is_none() {
            self.connections.counters.add(Metric::RedisFallbacks, 1);
        }
        answer
    }

    fn try_query<T: FromRedisValue>(&self, call: impl FnOnce(&str) -> Cmd) -> Option<T> {
        let connections = &self.connections;
        let deadline = Instant::now() + WAIT;
        let (give_back, idle) = &connections.idle;
        if idle.is_empty() {
            let _ = self.jobs.try_send(WatcherTask::Connect);
        }
        let mut links = std::iter::from_fn(|| idle.recv_deadline(deadline).ok());
        let Some(mut link) = links.find(|link| link.failures == connections.failures.load(Relaxed)) else {
            if connections.is_up() && connections.open_connections() == 0 {
                connections.fail(RedisState::Slow, &"no connection was ready in time");
            }
            return None;
        };
        let left = deadline.saturating_duration_since(Instant::now()).max(Duration::from_millis(1));
        let answer =
            link.connection.set_read_timeout(Some(left)).and_then(|()| call(&link.script).query(&mut link.connection));
        match &answer {
            Ok(_) => drop(give_back.try_send(link)),
            // It spent its time behind other writes, which is no fault of Redis's. Only this connection is lost.
            Err(error) if error.is_timeout() && left < WAIT / 2 => {}
            Err(error) => connections.fail_with(error),
        }
        answer.ok()
    }

    pub fn delete_later(&self, key: String) {
        let _ = self.jobs.try_send(WatcherTask::Delete(key));
    }
}

struct Watcher {
    client: Client,
    script: &'static str,
    ping: Vec<String>,
    connections: Arc<Connections>,
    jobs: Receiver<WatcherTask>,
}

impl Watcher {
    /// Until the pool is dropped.
    fn run(&self) {
        let mut backoff = Backoff::new(Duration::from_millis(50), Duration::from_secs(1));
        loop {
            let began = Instant::now();
            match self.serve() {
                Ok(false) => return,
                Ok(true) => {}
                Err(error) => self.connections.fail_with(&error),
            }
            // A Redis that comes and goes must not cost a wait each time.
            if began.elapsed() > STEADY_AFTER {
                backoff.reset();
            }
            std::thread::sleep(backoff.pause());
            if std::iter::repeat_with(|| self.jobs.try_recv()).find_map(Result::err) == Some(TryRecvError::Disconnected)
            {
                return;
            }
        }
    }

    fn connect(&self, failures: usize) -> RedisResult<RedisConnection> {
        let mut connection = self.client.get_connection_with_timeout(CONNECT_TIMEOUT)?;
        connection.set_read_timeout(Some(CONNECT_TIMEOUT))?;
        connection.set_write_timeout(Some(WAIT))?;
        let script = redis::cmd("SCRIPT").arg("LOAD").arg(self.script).query(&mut connection)?;
        Ok(RedisConnection { connection, script, failures, _open: Arc::clone(&self.connections.open) })
    }

    /// A Redis that takes no more connections still serves those that it has.
    fn open_up_to(&self, wanted: usize, failures: usize) {
        while self.connections.open_connections() < wanted.min(MAX_CONNECTIONS)
            && self.connections.failures.load(Relaxed) == failures
            && let Ok(link) = self.connect(failures)
        {
            drop(self.connections.idle.0.try_send(link));
        }
    }

    fn ping(&self, link: &mut RedisConnection, timeout: Duration) -> RedisResult<()> {
        link.connection.set_read_timeout(Some(timeout))?;
        redis::cmd("EVALSHA").arg(&link.script).arg(&self.ping).exec(&mut link.connection)
    }

    /// One at a time, so that the rest stay free for writes.
    fn keep_alive(&self) -> RedisResult<()> {
        let (give, idle) = &self.connections.idle;
        for mut link in idle.try_iter().take(idle.len()) {
            link.connection.set_read_timeout(Some(CONNECT_TIMEOUT))?;
            redis::cmd("PING").exec(&mut link.connection)?;
            drop(give.try_send(link));
        }
        Ok(())
    }

    /// Returns once a write has found Redis away, or with false once the pool is dropped.
    fn serve(&self) -> RedisResult<bool> {
        let connections = &self.connections;
        let (give, idle) = &self.connections.idle;
        let failures = connections.failures.load(Relaxed);
        while idle.try_recv().is_ok() {}
        drop(give.try_send(self.connect(failures)?));
        let mut own = self.connect(failures)?;
        // It is back only once it is quick enough.
        self.ping(&mut own, if connections.is_up() { CONNECT_TIMEOUT } else { WAIT })?;
        own.connection.set_read_timeout(Some(CONNECT_TIMEOUT))?;
        if connections.failures.load(Relaxed) == failures {
            connections.set_state(RedisState::Up, &"");
        }
        let mut kept_alive_at = Instant::now();
        while connections.failures.load(Relaxed) == failures {
            if kept_alive_at.elapsed() >= KEEP_ALIVE_EVERY {
                self.keep_alive()?;
                kept_alive_at = Instant::now();
            }
            self.open_up_to(connections.kept_open.load(Relaxed), failures);
            match self.jobs.recv_timeout(PING_EVERY) {
                Ok(WatcherTask::Connect) if idle.is_empty() => {
                    self.open_up_to(connections.open_connections() + 1, failures)
                }
                Ok(WatcherTask::Connect) => {}
                Ok(WatcherTask::Delete(key)) => redis::cmd("DEL").arg(key).exec(&mut own.connection)?,
                Err(RecvTimeoutError::Timeout) => self.ping(&mut own, CONNECT_TIMEOUT)?,
                Err(RecvTimeoutError::Disconnected) => return Ok(false),
            }
        }
        Ok(true)
    }
}
