//! An independent client, through the gateway, to other people's relays.

use super::*;

/// Runs `tests/interop/client.mjs` against a gateway in front of the relay that `start` starts.
fn run_client(start: impl FnOnce(&Site, u16, &str) -> Process, modes: &[&str]) {
    let site = Site::new();
    let upstream = peers::free_port();
    let port = peers::free_port();
    let url = format!("ws://127.0.0.1:{port}");
    let _relay = start(&site, upstream, &url);
    let gateway = site
        .serve(&format!("--owner @olga --listen 127.0.0.1:{port} --upstream ws://127.0.0.1:{upstream} --url {url}"));
    gateway.address_of("the gateway");
    Ran::of(site.program("node").arg(repository("tests/interop/client.mjs")).arg(&url).args(modes), "")
        .exits(0, "all held");
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN and `npm ci`; .ci/run runs it"]
fn nostr_tools_works_through_to_nostr_rs_relay() {
    run_client(|site, port, _| peers::nostr_rs_relay(site, port, ""), &[]);
}

#[test]
#[ignore = "needs STRFRY_BIN and `npm ci`"]
fn nostr_tools_works_through_to_strfry() {
    let mode = if peers::strfry_has_logins() { "upstream-challenges" } else { "" };
    let guard = if peers::strfry_guards_mail() { "upstream-guards" } else { "" };
    for kinds in ["4, 1059", "4"] {
        let auth = |url: &str| format!("auth {{\nserviceUrl = \"{url}/\"\nrestrictedReadKinds = \"{kinds}\"\n}}");
        run_client(|site, port, url| peers::strfry(site, port, &auth(url)), &[mode, guard]);
    }
}

/// Runs `tests/interop/mail.mjs` against the private preset, behind nginx with the manual's lines.
fn read_mail(start: impl FnOnce(&Site, u16, &str) -> Process, mode: &str) {
    let site = Site::new();
    let upstream = peers::free_port();
    let port = peers::free_port();
    let url = format!("ws://127.0.0.1:{port}");
    let _relay = start(&site, upstream, &url);
    site.run(&format!("init --preset private --owner @olga --member @mia --member @max --url {url}")).succeeds();
    let gateway = site.serve(&format!(
        "--listen 127.0.0.1:0 --upstream ws://127.0.0.1:{upstream} --trusted-proxy 127.0.0.1 --real-ip-header x-real-ip"
    ));
    let lines = proxy_lines("the gateway", "nginx");
    let _nginx = peers::nginx(&site, port, &lines.replace("127.0.0.1:7447", &gateway.address_of("the gateway")));
    Ran::of(site.program("node").arg(repository("tests/interop/mail.mjs")).args([&url, mode]), "").exits(0, "all held");
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN, nginx and `npm ci`; .ci/run runs it"]
fn mail_comes_through_nginx_from_nostr_rs_relay() {
    let guard =
        |url: &str| format!("[info]\nrelay_url = \"{url}\"\n[authorization]\nnip42_auth = true\nnip42_dms = true");
    read_mail(|site, port, url| peers::nostr_rs_relay(site, port, &guard(url)), "upstream-guards");
}

#[test]
#[ignore = "needs STRFRY_BIN, nginx and `npm ci`"]
fn mail_comes_through_nginx_that_is_in_strfry() {
    let mode = if peers::strfry_guards_mail() { "upstream-guards" } else { "" };
    read_mail(|site, port, url| peers::strfry(site, port, &format!("auth {{\nserviceUrl = \"{url}/\"\n}}")), mode);
}
