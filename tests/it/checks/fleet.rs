//! Agents with separate stores, on one Redis.

use std::os::unix::net::UnixStream;

use rustix::process::Signal;

use super::*;
use crate::service::metric;

const PASSWORD: &str = "s3cret-word";
const UP: &str = r#"charter_redis_processes{state="up"}"#;

struct Fleet {
    agents: [(Site, Plugin); 3],
    redis: Process,
    site: Site,
    port: u16,
}

fn limits() -> Value {
    let per = |who| json!({"per": who, "events": 6, "seconds": 3600});
    json!({"global": {"rate_limits": [per("ip"), per("pubkey")], "duplicate_window": 3600, "duplicate_min_length": 4}})
}

fn limits_and_a_penalty() -> Value {
    let mut policy = limits();
    policy["global"]["rate_penalty"] = json!({"after": 3, "seconds": 900});
    policy
}

fn agent(policy: &Value, settings: &str) -> (Site, Plugin) {
    let site = Site::new();
    site.install("judge.sh", "judge.sh");
    site.write("policy.json", policy);
    let mut command = site.command("plugin --policy policy.json --state state --metrics 127.0.0.1:0");
    command.args(settings.split(' '));
    let plugin = Plugin::start(command);
    (site, plugin)
}

fn url(port: u16) -> String {
    format!("redis://:{PASSWORD}%40@127.0.0.1:{port}")
}

fn start_redis(site: &Site, port: u16) -> Process {
    peers::redis(
        site,
        port,
        &["--port", &port.to_string(), "--requirepass", &format!("{PASSWORD}@"), "--unixsocket", "redis.sock"],
    )
}

fn gauge(plugin: &Plugin, series: &str) -> f64 {
    metric(&plugin.address_of("metrics"), series).unwrap_or(0.0)
}

fn write(plugin: &Plugin, name: &str, address: &str, content: &str) -> String {
    at(plugin, 0, &saying(name, content), json!({"sourceInfo": address}))
}

/// A name and an address that nothing has used.
fn fresh() -> (String, String) {
    let number = tick();
    (format!("writer {number}"), format!("2001:db8:{:x}:{:x}::1", (number >> 16) as u16, number as u16))
}

impl Fleet {
    fn start(policy: Value) -> Self {
        let site = Site::new();
        let port = peers::free_port();
        let redis = start_redis(&site, port);
        Self { agents: [(); 3].map(|()| agent(&policy, &format!("--redis {}", url(port)))), redis, site, port }
    }

    fn plugin(&self, turn: usize) -> &Plugin {
        &self.agents[turn % 3].1
    }

    /// What `play` gives in a run that Redis answered whole. On a busy machine, an answer can be too late.
    fn while_shared<T>(&self, mut play: impl FnMut(&str, &str) -> T) -> T {
        let fallbacks = || [0, 1, 2].map(|turn| gauge(self.plugin(turn), "charter_redis_fallbacks_total"));
        let mut outcome = None;
        eventually("Redis answers every write", || {
            let (name, address) = fresh();
            let before = fallbacks();
            outcome = (0..3).all(|turn| gauge(self.plugin(turn), UP) == 1.0).then(|| play(&name, &address));
            outcome.is_some() && fallbacks() == before
        });
        outcome.unwrap()
    }

    /// How many of 30 writes by one client get in, when it takes the agents in turn.
    fn accepted(&self, name: &str, address: &str) -> usize {
        (0..30).filter(|turn| write(self.plugin(*turn), name, address, "") == "accept").count()
    }

    fn assert_shares(&self) {
        assert_eq!(self.while_shared(|name, address| self.accepted(name, address)), 6);
    }

    fn assert_stands_alone(&self, problem: &str) {
        let (name, address) = fresh();
        assert_eq!(self.accepted(&name, &address), 3 * 6);
        for (site, plugin) in &self.agents {
            eventually("status says so", || {
                site.run("status --policy policy.json --state state").transcript().contains(problem)
            });
            assert!(gauge(plugin, UP) == 0.0 && gauge(plugin, "charter_redis_fallbacks_total") >= 10.0);
            plugin.logs(&["enforces the limits by itself"]);
            assert!(!plugin.log().contains(PASSWORD));
        }
    }

    fn connect(&self) -> redis::Connection {
        redis::Client::open(url(self.port)).unwrap().get_connection().unwrap()
    }
}

#[test]
#[ignore = "needs redis-server; .ci/run runs it"]
fn three_agents_share_one_budget_and_stand_alone_while_redis_is_frozen_or_gone() {
    let mut fleet = Fleet::start(limits());
    fleet.assert_shares();
    fleet.redis.signal(Signal::STOP);
    fleet.assert_stands_alone("Redis does not answer in time");
    fleet.redis.signal(Signal::CONT);
    fleet.assert_shares();

    let spent = fleet.while_shared(|name, address| {
        for _ in 0..6 {
            drop(write(fleet.plugin(0), name, address, ""));
        }
        (name.to_owned(), address.to_owned())
    });
    fleet.redis.signal(Signal::KILL);
    fleet.redis.exit_status();
    fleet.assert_stands_alone("Redis cannot be reached");
    assert!(write(fleet.plugin(0), &spent.0, &spent.1, "").starts_with("rate-limited:"), "it knows what it let in");
    fleet.redis = start_redis(&fleet.site, fleet.port);
    fleet.assert_shares();
}

#[test]
#[ignore = "needs redis-server; .ci/run runs it"]
fn a_penalty_from_while_redis_was_frozen_runs_to_its_end() {
    let fleet = Fleet::start(limits_and_a_penalty());
    fleet.redis.signal(Signal::STOP);
    let (name, address) = fresh();
    fleet.accepted(&name, &address);
    fleet.redis.signal(Signal::CONT);
    assert_eq!(fleet.while_shared(|name, _| fleet.accepted(name, &address)), 0);
}

#[test]
#[ignore = "needs redis-server; .ci/run runs it"]
fn a_gateway_is_ready_for_a_burst_and_makes_do_with_the_connections_that_it_gets() {
    let site = Site::new();
    let port = peers::free_port();
    let upstream = Relay::start();
    let _redis = peers::redis(&site, port, &["--port", &port.to_string(), "--maxclients", "12"]);
    let mut redis = redis::Client::open(format!("redis://127.0.0.1:{port}")).unwrap().get_connection().unwrap();
    site.write("policy.json", limits());
    let gateway = site.serve(&format!(
        "--policy policy.json --listen 127.0.0.1:0 --upstream {} --url wss://relay.example --metrics 127.0.0.1:0 \
         --trusted-proxy 127.0.0.1 --real-ip-header x-real-ip --redis redis://127.0.0.1:{port}",
        upstream.url
    ));
    eventually("it has opened all that it may, before any write", || {
        redis::cmd("CLIENT").arg("LIST").query::<String>(&mut redis).unwrap().lines().count() == 12
    });
    let mut longest = |name| {
        let list = redis::cmd("CLIENT").arg("LIST").query::<String>(&mut redis).unwrap();
        list.split(' ').filter_map(|field| field.strip_prefix(name)?.parse::<u32>().ok()).max().unwrap()
    };
    eventually("an idle gateway sends few commands", || longest("idle=") > 25);
    eventually("none is left idle for a minute", || longest("idle=") < 10);
    assert!(longest("age=") < 60);
    let fallbacks = || metric(&gateway.address_of("metrics"), "charter_redis_fallbacks_total");
    eventually("Redis answers a whole burst", || {
        let before = fallbacks();
        let (_, address) = fresh();
        let open = || Socket::open(&gateway.address_of("the gateway"), &[("x-real-ip", &address)]).unwrap();
        let mut clients = [(); 16].map(|()| (open(), json!(["EVENT", saying(&fresh().0, "")])));
        for (socket, message) in clients.iter_mut() {
            socket.send(message);
        }
        let answers = clients.map(|(mut socket, _)| socket.next());
        fallbacks() == before && answers.iter().filter(|answer| answer[2] == true).count() == 6
    });
}

#[test]
#[ignore = "needs redis-server; .ci/run runs it"]
fn an_event_that_is_sent_to_every_relay_is_paid_for_once() {
    let fleet = Fleet::start(limits());
    let taken = fleet.while_shared(|name, address| {
        let to_all = |event: Value| {
            (0..3).filter(|turn| at(fleet.plugin(*turn), 0, &event, json!({"sourceInfo": address})) == "accept").count()
        };
        [(); 7].map(|()| to_all(saying(name, "")))
    });
    assert_eq!(taken, [3, 3, 3, 3, 3, 3, 0]);
}

#[test]
#[ignore = "needs redis-server; .ci/run runs it"]
fn a_write_is_one_call_that_charges_all_or_none_by_the_servers_clock() {
    let fleet = Fleet::start(limits());
    let (calls, outcomes) = fleet.while_shared(|name, address| {
        let mut monitor = UnixStream::connect(fleet.site.path("redis.sock")).unwrap();
        std::io::Write::write_all(&mut monitor, format!("AUTH {PASSWORD}@\r\nMONITOR\r\n").as_bytes()).unwrap();
        let mut heard = std::io::BufRead::lines(std::io::BufReader::new(monitor)).map(Result::unwrap);
        heard.nth(1);
        for turn in 0..6 {
            drop(write(fleet.plugin(turn), name, address, &format!("{name} {turn}")));
        }
        redis::cmd("ECHO").arg("the end").exec(&mut fleet.connect()).unwrap();
        let heard = Vec::from_iter(heard.take_while(|line| !line.contains("the end")));
        assert!(heard.iter().all(|line| !line.contains(name) && !line.contains(&hex(name)) && !line.contains("2001:")));
        let calls = heard.iter().filter(|line| line.contains("EVALSHA") && line.contains(":repeats")).count();

        let (other, elsewhere) = fresh();
        let refused = (0..9).map(|turn| write(fleet.plugin(turn), name, &elsewhere, ""));
        let next_week = outcome(fleet.plugin(0), 7 * 86_400, &saying(name, ""), json!({"sourceInfo": address}));
        (calls, (refused.filter(|answer| answer == "accept").count(), fleet.accepted(&other, &elsewhere), next_week))
    });
    assert_eq!((calls, outcomes), (6, (0, 6, "rate-limited".into())));

    let mut redis = fleet.connect();
    for key in redis::cmd("KEYS").arg("*").query::<Vec<String>>(&mut redis).unwrap() {
        assert!(key.starts_with("charter:") && redis::cmd("TTL").arg(&key).query::<i64>(&mut redis) != Ok(-1), "{key}");
    }
}

#[test]
#[ignore = "needs redis-server; .ci/run runs it"]
fn duplicates_repeats_and_penalties_reach_every_machine_of_a_fleet_and_no_other() {
    let mut policy = limits_and_a_penalty();
    policy["rules"] = json!({"42": {"script": "judge.sh", "rate_limits": []}});
    let mut fleet = Fleet::start(policy.clone());
    let outcomes = fleet.while_shared(|name, address| {
        let first = saying(name, name);
        let from = |address: &str| json!({"sourceInfo": address});
        let copied = [(0, &first), (1, &saying("una", name))]
            .map(|(turn, event)| outcome(fleet.plugin(turn), 0, event, from(address)));
        for turn in 0..9 {
            drop(outcome(fleet.plugin(turn), 0, &first, from(&fresh().1)));
        }
        let left = fleet.accepted(name, &fresh().1);
        let to_any_kind = sign("max", 42, tick(), json!([]), "");
        fleet.accepted(&fresh().0, address);
        (copied, left, at(fleet.plugin(2), 0, &to_any_kind, from(address)))
    });
    assert_eq!((outcomes.0, outcomes.1), (["accept", "blocked"].map(String::from), 5));
    assert!(
        outcomes.2.starts_with("rate-limited: your address kept writing too fast; try again in "),
        "{}",
        outcomes.2
    );

    let by_script = |turn| at(fleet.plugin(turn), 0, &sign(&fresh().0, 42, tick(), json!([]), "spam"), json!({}));
    assert_eq!(by_script(0), "blocked: no spam");
    let kept = |fleet: &Fleet| redis::cmd("INFO").arg("commandstats").query::<String>(&mut fleet.connect()).unwrap();
    eventually("refused content is forgotten", || {
        by_script(1) == "blocked: no spam" && kept(&fleet).contains("cmdstat_del")
    });

    fleet.agents[2] = agent(&limits(), &format!("--redis {} --redis-prefix theirs", url(fleet.port)));
    assert_eq!(fleet.while_shared(|name, address| fleet.accepted(name, address)), 2 * 6);
}

#[test]
#[ignore = "needs redis-server; .ci/run runs it"]
fn tls_needs_a_trusted_certificate_and_a_wrong_password_is_called_so() {
    let site = Site::new();
    let port = peers::free_port();
    let certified = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    std::fs::write(site.path("cert.pem"), certified.cert.pem()).unwrap();
    std::fs::write(site.path("key.pem"), certified.signing_key.serialize_pem()).unwrap();
    let tls =
        format!("--port 0 --tls-port {port} --tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no");
    let _redis = peers::redis(&site, port, &Vec::from_iter(tls.split(' ').chain(["--requirepass", PASSWORD])));
    site.write("policy.json", limits());
    for (password, is_trusted, state) in
        [(PASSWORD, true, "up"), ("wrong", true, "refusing"), (PASSWORD, false, "unreachable")]
    {
        let mut command = site.command("plugin --policy policy.json --state state --metrics 127.0.0.1:0");
        command.env("CHARTER_REDIS", format!("rediss://:{password}@localhost:{port}"));
        command.envs(is_trusted.then(|| ("SSL_CERT_FILE", site.path("cert.pem"))));
        let plugin = Plugin::start(command);
        eventually(state, || {
            let before = gauge(&plugin, "charter_redis_fallbacks_total");
            let (name, address) = fresh();
            assert_eq!(write(&plugin, &name, &address, ""), "accept");
            let was_shared = gauge(&plugin, "charter_redis_fallbacks_total") == before;
            was_shared == (state == "up")
                && gauge(&plugin, &format!("charter_redis_processes{{state={state:?}}}")) == 1.0
        });
        assert!(!plugin.log().contains(PASSWORD));
    }
}

#[test]
fn a_bad_url_and_the_help_never_show_the_password() {
    let site = Site::new();
    for misplaced in ["status", "status --owner @olga --relay"] {
        let ran = Ran::of(site.command(misplaced).arg(format!("redis://:{PASSWORD}@host")), "").exits(2, "<password>");
        assert!(!ran.transcript().contains(PASSWORD), "{}", ran.transcript());
    }
    for arguments in ["plugin --owner @olga", "plugin --help"] {
        let ran = Ran::of(site.command(arguments).env("CHARTER_REDIS", format!("http://:{PASSWORD}@host")), "");
        assert!(ran.transcript().contains("rediss://") && !ran.transcript().contains(PASSWORD), "{}", ran.transcript());
    }
}

#[test]
#[ignore = "needs redis-server; .ci/run runs it"]
fn a_tier_a_site_and_a_recipient_each_have_one_budget_in_the_fleet() {
    let limit = |per, events| json!({"rate_limits": [{"per": per, "events": events, "seconds": 86_400}]});
    let rules = json!({"1": limit("site", 2), "4": limit("recipient", 3), "7": limit("tier", 4)});
    let fleet = Fleet::start(json!({"tiers": [{"name": "all", "rules": rules}]}));
    let accepted = fleet.while_shared(|name, _| {
        redis::cmd("FLUSHALL").exec(&mut fleet.connect()).unwrap();
        [1, 4, 7].map(|kind| {
            let event =
                |turn| sign(&format!("{name} {turn}"), kind, tick(), json!([["p", "@mia"]]), "https://spam.example");
            (0..12).filter(|turn| at(fleet.plugin(*turn), 0, &event(*turn), json!({})) == "accept").count()
        })
    });
    assert_eq!(accepted, [2, 3, 4]);
}

#[test]
#[ignore = "needs redis-server; .ci/run runs it"]
fn a_cluster_is_named_as_the_cause_before_any_write() {
    let site = Site::new();
    let [port, bus] = [(); 2].map(|()| peers::free_port());
    let settings = format!("--port {port} --cluster-enabled yes --cluster-port {bus}");
    let _redis = peers::redis(&site, port, &Vec::from_iter(settings.split(' ')));
    let cluster = |words| site.shell(&format!("redis-cli -h 127.0.0.1 -p {port} cluster {words}"), &[]).stdout;
    cluster("addslotsrange 0 16383");
    eventually("the cluster is up", || cluster("info").contains("cluster_state:ok"));
    let (_site, plugin) = agent(&limits(), &format!("--redis redis://127.0.0.1:{port}"));
    plugin.logs(&["it is a cluster, which charter does not support"]);
    assert!(plugin.admits("una") && !plugin.log().contains("is back"));
}
