//! `limits.lua` in a real Redis must decide as `rate.rs` and `duplicate.rs` do.

use std::collections::HashSet;
use std::io::{BufRead, BufReader};
use std::mem::discriminant;
use std::process::{Child, Command, Stdio};

use fastrand::Rng;
use redis::Connection;
use serde_json::json;

use super::call::{Calls, RedisAnswer, SCRIPT};
use crate::authority::Origin;
use crate::checks::bill::{Bill, Charge, Penalty, SECOND, Whose};
use crate::checks::duplicate::{Content, Duplicates, Novelty};
use crate::checks::name::{Name, Purpose};
use crate::checks::rate::Rates;
use crate::decide::Cause;
use crate::event::{Event, EventId};
use crate::policy::{RatePenalty, Scope};

struct Server {
    process: Child,
    connection: Connection,
    _directory: tempfile::TempDir,
}

impl Server {
    fn start() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let socket = directory.path().join("socket");
        let mut command = Command::new("redis-server");
        command.args(["--port", "0", "--save", "", "--unixsocket"]).arg(&socket).stdout(Stdio::piped());
        let mut process = command.spawn().unwrap();
        let mut log = BufReader::new(process.stdout.as_mut().unwrap()).lines();
        assert!(log.any(|line| line.unwrap().to_lowercase().contains("ready to accept")));
        let client = redis::Client::open(format!("redis+unix://{}", socket.display())).unwrap();
        Self { process, connection: client.get_connection().unwrap(), _directory: directory }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

fn name(purpose: Purpose, subject: u8) -> Name {
    Name::new(purpose, Scope::Global, [0; 2], &[subject; 32])
}

/// Few authors, addresses and events, so that they meet often. An event's author and size follow from its number.
fn random_bill<'a>(random: &mut Rng, event: u8, cause: &'a Cause) -> Bill<'a> {
    let author = event % 3;
    let address = random.u8(..3);
    let charge = |budget, has_twin, cost, capacity| Charge {
        budget,
        has_twin,
        cost,
        capacity,
        share: None,
        whose: Whose::Own,
        cause,
        limit: None,
    };
    let charges = vec![
        charge(name(Purpose::EventsByAuthor, author), true, 5 * SECOND, 15 * SECOND),
        charge(name(Purpose::EventsByAddress, address), false, 4 * SECOND, 16 * SECOND),
        // Some events are larger than this whole budget.
        charge(name(Purpose::BytesByAuthor, author), true, u64::from(event % 7 + 1) * SECOND / 4, SECOND),
    ];
    let terms = RatePenalty { after: 3, seconds: 10 };
    let penalty = (address > 0).then(|| Penalty { address: name(Purpose::Penalty, address), terms, cause });
    Bill { charges, event: Some(name(Purpose::Paid, event)), penalty, is_local: false }
}

#[test]
#[ignore = "needs redis-server; .ci/run runs it"]
fn the_script_decides_as_one_process_does() {
    let mut server = Server::start();
    let redis = &mut server.connection;
    let script = [include_str!("simulated_time.lua"), SCRIPT].concat();
    let script: String = redis::cmd("SCRIPT").arg("LOAD").arg(script).query(redis).unwrap();
    let cause = Cause::rule(Origin::File, Scope::Global, "rate_limits");
    let mut outcomes = HashSet::new();
    for seed in 0..20 {
        let mut random = Rng::with_seed(seed);
        let calls = Calls { prefix: format!("seed{seed}") };
        let rates = Rates::default();
        let duplicates = Duplicates::default();
        let mut now = 1_800_000_000;
        for step in 0..300 {
            now += random.choice([0, 0, 0, 1, 1, 2, 7]).unwrap();
            now += if random.u8(..100) == 0 { 90_000 } else { 0 };
            let event = random.u8(..60);
            let bill = random_bill(&mut random, event, &cause);
            // Each names another event with the same text.
            let [id, named] = [event, event + 11].map(|number| EventId([number; 32]));
            let json =
                json!({"id": id, "pubkey": id, "kind": 1, "created_at": 1, "tags": [["e", named]], "content": ""})
                    .to_string();
            let text = &(event % 11).to_string();
            let content = Content { text, event: &Event::parse(&json).unwrap(), window_seconds: 30, cause: &cause };

            redis::cmd("SET").arg("now").arg(now).exec(redis).unwrap();
            let call = calls.judge(&script, Some(&bill), rates.has_seen(&bill, now), Some(&content));
            let shared = match RedisAnswer::from_reply(call.query(redis).unwrap()) {
                RedisAnswer::ContentIsNew => RedisAnswer::Passed,
                answer => answer,
            };
            let local = match rates.charge(&bill, now) {
                Err(refusal) => RedisAnswer::Refused(refusal),
                Ok(())
                    if duplicates.remember(&content, duplicates.fingerprint(&content), now) == Novelty::Duplicate =>
                {
                    RedisAnswer::Duplicate
                }
                Ok(()) => RedisAnswer::Passed,
            };
            assert_eq!(shared, local, "seed {seed}, step {step}");
            let charge = if let RedisAnswer::Refused(refusal) = local { refusal.charge } else { None };
            outcomes.insert((discriminant(&local), charge));
        }
    }
    assert_eq!(outcomes.len(), 6, "a pass, a duplicate, the penalty and each of three budgets");
}
