//! Under a real strfry: `STRFRY_BIN=/path/to/strfry cargo test -- --ignored strfry`.

use crate::support::peers::{free_port, strfry as start};
use crate::support::*;

#[test]
#[ignore = "needs STRFRY_BIN"]
fn one_line_in_strfry_conf_runs_the_relay_from_nostr() {
    let site = Site::new();
    let elsewhere = Relay::start();
    let port = free_port();
    let home = format!("ws://127.0.0.1:{port}");
    let charter = env!("CARGO_BIN_EXE_charter");
    let plugin = format!("{charter} plugin --owner @npub:olga --relay {home} --relay {} --state state", elsewhere.url);
    let settings = format!("writePolicy {{ plugin = \"{plugin}\" }}");
    let write = |name| publish_to(&home, &sign(name, 1, tick(), json!([]), "hello"));

    let strfry = start(&site, port, &settings);
    assert!(write("mia").unwrap_err().starts_with("restricted:"));
    assert_eq!(publish_to(&home, &policy("olga", community())), Ok(()));
    assert_eq!(publish_to(&home, &follows("adam", &["mia"])), Ok(()));
    assert_eq!(write("mia"), Ok(()));
    assert!(publish_to(&home, &bans("adam", &["olga"])).unwrap_err().contains("cannot blacklist owner"));
    elsewhere.publish(&follows("ada", &["max"]));
    eventually("a follow published elsewhere counts", || write("max").is_ok());
    drop(strfry);

    elsewhere.go_down();
    let strfry = start(&site, port, &settings);
    assert_eq!((write("max"), write("una").is_ok()), (Ok(()), false));
    drop(strfry);

    // With its store gone, the plugin reads the policy back from the relay that is waiting on it.
    eventually("the old plugin has gone", || {
        std::os::unix::net::UnixStream::connect(site.path("state/run/socket")).is_err()
    });
    std::fs::remove_dir_all(site.path("state")).unwrap();
    let _strfry = start(&site, port, &settings);
    assert_eq!(write("mia"), Ok(()));
}
