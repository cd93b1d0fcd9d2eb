//! Other people's servers. The relays' binaries are named by variables.

use std::net::{TcpListener, TcpStream};

use super::{Process, Site, eventually};

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

fn start(site: &Site, variable: &str, arguments: &[&str], port: u16) -> Process {
    let binary = std::env::var_os(variable).unwrap_or_else(|| panic!("{variable} must name the relay's binary"));
    std::fs::create_dir_all(site.path("db")).unwrap();
    listening(site.program(binary).args(arguments), port)
}

fn listening(command: &mut std::process::Command, port: u16) -> Process {
    let server = Process::start(command.stdout(std::process::Stdio::null()));
    eventually("the server listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    server
}

/// Starts strfry on `port` with `settings` in its `relay` section.
pub fn strfry(site: &Site, port: u16, settings: &str) -> Process {
    site.write(
        "strfry.conf",
        format!("db = \"db/\"\nrelay {{\nbind = \"127.0.0.1\"\nport = {port}\nnofiles = 0\n{settings}\n}}"),
    );
    start(site, "STRFRY_BIN", &["--config", "strfry.conf", "relay"], port)
}

/// Whether this build of strfry has logins (NIP-42), which came with 1.1.0.
pub fn strfry_has_logins() -> bool {
    strfry_has_setting("serviceUrl")
}

/// No release up to 1.1.4 does. Those also compare a login's address letter by letter.
pub fn strfry_guards_mail() -> bool {
    strfry_has_setting("restrictedReadKinds")
}

/// A build's version may be only the name of a commit, so the binary is searched.
fn strfry_has_setting(name: &str) -> bool {
    let binary = std::env::var_os("STRFRY_BIN").expect("STRFRY_BIN must name the relay's binary");
    std::process::Command::new("grep").args(["-qF", name]).arg(binary).status().unwrap().success()
}

/// Starts nostr-rs-relay on `port` with further sections of `settings`.
pub fn nostr_rs_relay(site: &Site, port: u16, settings: &str) -> Process {
    site.write("relay.toml", format!("[network]\naddress = \"127.0.0.1\"\nport = {port}\n{settings}"));
    start(site, "NOSTR_RS_RELAY_BIN", &["--config", "relay.toml", "--db", "db"], port)
}

/// Starts nginx on `port` with `lines` in its server. It is one process, so that killing it leaves none.
pub fn nginx(site: &Site, port: u16, lines: &str) -> Process {
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|name| format!("{name}_temp_path {name};"));
    site.write(
        "nginx.conf",
        format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}\n\
             http {{ access_log off; {} server {{ listen 127.0.0.1:{port}; {lines} }} }}",
            folders.join(" ")
        ),
    );
    listening(site.program("nginx").args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(site.path("")), port)
}

/// Starts Caddy on `port` with `lines` in its site.
pub fn caddy(site: &Site, port: u16, lines: &str) -> Process {
    let text = format!("{{\nadmin off\n}}\nhttp://:{port} {{\nbind 127.0.0.1\n{lines}\n}}\n");
    std::fs::write(site.path("Caddyfile"), text).unwrap();
    listening(site.program("caddy").args(["run", "--config", "Caddyfile"]), port)
}

/// Starts Redis with settings that have it listen on `port`.
pub fn redis(site: &Site, port: u16, settings: &[&str]) -> Process {
    listening(site.program("redis-server").args(["--bind", "127.0.0.1", "--save", ""]).args(settings), port)
}
