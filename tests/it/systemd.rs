//! Socket activation and `Type=notify`.

use std::net::{TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixDatagram;

use rustix::process::Signal;

use crate::support::*;

const CHARTER: &str = env!("CARGO_BIN_EXE_charter");

/// Starts `charter serve` as systemd would, on a socket that outlives it.
fn activated(site: &Site, socket: &TcpListener, settings: &str) -> Process {
    let script =
        format!("LISTEN_FDS=1 LISTEN_PID=$$ exec \"$0\" serve --owner {} {settings} 3<&0 </dev/null", hex("olga"));
    Process::start(site.program("sh").args(["-c", &script, CHARTER]).stdin(OwnedFd::from(socket.try_clone().unwrap())))
}

#[test]
fn a_socket_that_no_setting_names_is_an_error() {
    let site = Site::new();
    let socket = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut process = activated(&site, &socket, "--grpc 127.0.0.1:1");
    assert_eq!(process.exit_status().code(), Some(2));
    process.logs(&[&format!("a socket on {}, which neither", socket.local_addr().unwrap())]);
}

#[test]
#[ignore = "needs systemd-socket-activate"]
fn it_starts_at_the_first_call_and_says_when_it_is_ready() {
    let site = Site::new();
    let relay = Relay::start();
    let address = format!("127.0.0.1:{}", peers::free_port());
    let manager = UnixDatagram::bind(site.path("notify")).unwrap();
    manager.set_read_timeout(Some(TIMEOUT)).unwrap();
    let hear = || {
        let mut said = [0; 64];
        manager.recv(&mut said).map(|len| String::from_utf8_lossy(&said[..len]).trim().to_owned()).unwrap()
    };
    let variable = format!("NOTIFY_SOCKET={}", site.path("notify").display());
    let serve = format!("serve --owner @olga --listen {address} --upstream {} --url ws://here.example", relay.url);
    let mut command = site.program("systemd-socket-activate");
    command.args(["--listen", &address, "--setenv", &variable, CHARTER]).args(expand(&serve).split(' '));
    let mut process = Process::start(&mut command);

    eventually("the socket is there", || TcpStream::connect(&address).is_ok());
    assert_eq!(hear(), "READY=1");
    assert_eq!(Socket::open(&address, &[]).unwrap().offer("EVENT", &note("olga", 1)), Ok(()));
    process.signal(Signal::TERM);
    assert_eq!(hear(), "STOPPING=1");
    assert!(process.exit_status().success());
}

#[test]
#[ignore = "needs NOSTR_RS_RELAY_BIN"]
fn nostr_rs_relay_waits_through_a_restart_instead_of_admitting() {
    let site = Site::new();
    let port = peers::free_port();
    let socket = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = socket.local_addr().unwrap();
    let _relay = peers::nostr_rs_relay(&site, port, &format!("[grpc]\nevent_admission_server = \"http://{address}\""));
    let mut client = Socket::connect(&format!("127.0.0.1:{port}"), &[]).unwrap();
    for signal in [Signal::TERM, Signal::KILL, Signal::TERM] {
        // Nothing runs yet. The REQ's answer shows that the relay has taken the event in.
        client.send(json!(["EVENT", sign("una", 1, tick(), json!([]), "")]));
        assert_eq!(client.request(&tick().to_string(), json!({"kinds": [1]})), Ok(vec![]));
        let mut process = activated(&site, &socket, &format!("--grpc {address}"));
        let answer = client.next();
        assert!(answer[2] == false && answer[3].as_str().unwrap().contains("restricted:"), "{answer}");
        process.signal(signal);
        process.exit_status();
        // The relay notices the closed connection by the time that it has served another request.
        assert_eq!(client.request(&tick().to_string(), json!({"kinds": [1]})), Ok(vec![]));
    }
}
