//! An independent client, through the gateway, to other people's relays.

use super::*;

/// Runs `tests/interop/client.mjs` against a gateway in front of the relay that `start` starts.
fn run_client(start: impl FnOnce(&Site, u16, &str) -> Process, more: &str) {
    let (site, upstream, port) = (Site::new(), peers::free_port(), peers::free_port());
    let url = format!("ws://127.0.0.1:{port}");
    let _relay = start(&site, upstream, &url);
    let gateway = site
        .serve(&format!("--owner @olga --listen 127.0.0.1:{port} --upstream ws://127.0.0.1:{upstream} --url {url}"));
    gateway.address_of("the gateway");
    Ran::of(site.program("node").arg(repository("tests/interop/client.mjs")).args([&url, more]), "")
        .exits(0, "all held");
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn nostr_tools_works_through_to_nostr_rs_relay() {
    run_client(|site, port, _| peers::nostr_rs_relay(site, port, ""), "");
}

#[test]
#[ignore = "needs STRFRY_BIN and `npm ci`"]
fn nostr_tools_works_through_to_strfry() {
    for kinds in ["4, 1059", "4"] {
        let auth = |url: &str| format!("auth {{\nserviceUrl = \"{url}\"\nrestrictedReadKinds = \"{kinds}\"\n}}");
        run_client(|site, port, url| peers::strfry(site, port, &auth(url)), "upstream-challenges");
    }
}
