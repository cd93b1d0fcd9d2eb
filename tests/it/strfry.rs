//! Under a real strfry: `STRFRY_BIN=/path/to/strfry cargo test -- --ignored strfry`.

use std::net::{TcpListener, TcpStream};

use crate::support::*;

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Starts strfry on `port` with `settings` in its `relay` section.
pub fn start(site: &Site, port: u16, settings: &str) -> Process {
    let binary = std::env::var_os("STRFRY_BIN").expect("STRFRY_BIN must name a strfry binary");
    std::fs::create_dir_all(site.path("db")).unwrap();
    site.write(
        "strfry.conf",
        format!("db = \"db/\"\nrelay {{\nbind = \"127.0.0.1\"\nport = {port}\nnofiles = 0\n{settings}\n}}"),
    );
    let strfry = Process::start(site.program(binary).args(["--config", "strfry.conf", "relay"]));
    eventually("strfry listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    strfry
}

#[test]
#[ignore = "needs STRFRY_BIN"]
fn one_line_in_strfry_conf_runs_the_relay_from_nostr() {
    let (site, elsewhere, port) = (Site::new(), Relay::start(), free_port());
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
