use super::*;

#[test]
fn a_hook_hears_of_all_eight_actions_and_may_refuse_three() {
    let site = Site::new();
    let relay = Relay::start();
    site.install("hook.sh", "hook.sh");
    site.write("charter.toml", "[serve]\nhooks = [\"hook.sh\"]");
    let gateway = Gateway::start(&site, &relay.url, json!({}), "");
    let mut client = gateway.client(&[]);
    let event = note("una", 1);
    assert_eq!(client.offer("EVENT", &event), Ok(()));
    assert_eq!(client.request("a", json!({"kinds": [1]})).unwrap().len(), 1);
    client.send(json!(["CLOSE", "a"]));
    client.ask("nonsense");
    drop(client);

    let seen = || std::fs::read_to_string(site.path("hook.sh.seen")).unwrap();
    eventually("it hears of the disconnection", || seen().contains("disconnect") && seen().ends_with('\n'));
    let heard: Vec<Value> = seen().lines().skip(1).map(|line| serde_json::from_str(line).unwrap()).collect();
    let actions: Vec<&Value> = heard.iter().map(|message| &message["action"]).collect();
    assert_eq!(actions, ["connect", "event", "sub", "eose", "unsub", "error", "notice", "disconnect"]);
    assert!(heard.iter().all(|message| message["conn"] == heard[0]["conn"]));
    let data = [
        json!({"event": event}),
        json!({"subId": "a", "filters": [{"kinds": [1]}]}),
        json!({"subId": "a", "count": 1}),
        json!({"subId": "a"}),
    ];
    assert!(heard[1..5].iter().map(|message| &message["data"]).eq(&data));

    assert_eq!(Socket::open(&gateway.address, &[("origin", "forbidden")]).err(), Some(403));
    let mut client = gateway.client(&[]);
    assert_refused(client.request("forbidden", json!({})), "blocked: not here");
    assert_refused(client.offer("EVENT", &sign("una", 7, now(), json!([]), "forbidden")), "blocked: not here");
    assert!(relay.events(7).is_empty());

    assert_refused(client.request("fatal", json!({})), "error:");
    eventually("it is restarted", || client.request("b", json!({})).is_ok());
    assert_eq!(seen().matches("getactions").count(), 2);
}

#[test]
fn a_client_that_floods_a_hook_holds_up_only_itself() {
    let site = Site::new();
    let relay = Relay::start();
    site.install("hook.sh", "hook.sh");
    let gateway = Gateway::start(&site, &relay.url, json!({}), "--hook hook.sh");
    let mut loud = gateway.client(&[]);
    let mut quiet = gateway.client(&[]);
    for _ in 0..1500 {
        loud.send("x");
    }
    for _ in 0..15 {
        assert_eq!(quiet.request("a", json!({})), Ok(vec![]));
        for _ in 0..100 {
            assert_eq!(loud.next()[0], "NOTICE");
        }
    }
    drop(loud);
    let heard = |action| std::fs::read_to_string(site.path("hook.sh.seen")).unwrap().matches(action).count();
    eventually("it hears of the disconnection", || heard(r#""action":"disconnect""#) == 1);
    assert_eq!(heard(r#""action":"notice""#), 1500);
}

#[test]
fn a_hook_that_does_not_register_stops_the_start() {
    let site = Site::new();
    let serve = format!(
        "serve --owner @olga --listen 127.0.0.1:0 --upstream ws://127.0.0.1:{} --url {URL}",
        peers::free_port()
    );
    site.run(&format!("{serve} --hook missing.sh")).exits(3, "did not register its actions");
}

#[test]
#[ignore = "needs node; .ci/run runs it"]
fn booger_plugs_in_both_forms_run_unchanged_from_a_folder() {
    let site = Site::new();
    let relay = Relay::start();
    site.install("plug-without-ids.js", "plugs/old.js");
    site.install("plug-with-ids.js", "plugs/deeper/new.js");
    site.install("plug-with-a-queue.js", "plugs/queue.js");
    site.write("plugs/lib/helper.js", "throw new Error('this is no plug')");
    site.write("plugs/README.md", "Nor is this.");
    site.write("plugs/.plugsignore", "# not plugs\nlib/\n");
    let gateway = Gateway::start(&site, &relay.url, json!({}), "--plugs-dir plugs");
    let mut client = gateway.client(&[]);
    for round in 0..10 {
        // The old plug also answers this EOSE and CLOSE, which must not be taken for its next verdict.
        assert!(client.request("a", json!({"kinds": [9]})).is_ok());
        client.send(json!(["CLOSE", "a"]));
        assert_refused(client.offer("EVENT", &note("una", 6)), "blocked: no reposts");
        assert_eq!(client.offer("EVENT", &note(&round.to_string(), 1)), Ok(()));
    }
    assert_eq!(client.ask(json!(["REQ", "b", {}, {}])), json!(["CLOSED", "b", "blocked: one filter only, 127.0.0.1"]));
    assert_eq!(Socket::open(&gateway.address, &[("origin", "anywhere")]).err(), Some(403));
    gateway.process.logs(&["plugs/old.js: handling eose"]);

    // One throws after an await, and the other in a listener.
    assert_refused(client.offer("EVENT", &note("una", 13)), "error: one of the relay's plugs failed");
    assert_refused(client.request("throw", json!({})), "error: one of the relay's plugs failed");
    assert_eq!(
        (client.offer("EVENT", &note("mia", 1)), client.request("c", json!({"kinds": [9]}))),
        (Ok(()), Ok(vec![]))
    );
}
