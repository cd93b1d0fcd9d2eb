//! The relay's own pages, through the gateway.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use super::*;
use crate::support::http::{Server, fetch, response};

fn in_front_of_pages(site: &Site, settings: &str) -> (Gateway, Server) {
    let upstream = Server::start(|path| response("200 OK\r\nx-theirs: 1", format!("page {path}")));
    (Gateway::start(site, &upstream.url.replace("http", "ws"), json!({}), settings), upstream)
}

#[test]
fn a_request_reaches_only_the_upstream_and_with_no_claim_of_the_clients() {
    let site = Site::new();
    let (gateway, upstream) = in_front_of_pages(&site, "");
    let claims = "x-forwarded-for: 192.0.2.1\r\nforwarded: for=192.0.2.1\r\nx-forwarded-host: else.example\r\n\
                  upgrade: h2c\r\ncookie: charter-1=secret; theirs=1\r\n";
    let (head, body) = fetch(&gateway.address, "GET http://else.example/terms?lang=en", claims);
    assert_eq!((head.contains("x-theirs: 1"), body.as_str()), (true, "page /terms?lang=en"));
    let mut heard = Vec::from_iter(upstream.requests()[0].lines().skip(1).map(str::to_owned));
    heard.sort();
    let expected = [
        "cookie: theirs=1",
        "host: relay.example",
        "x-forwarded-for: 127.0.0.1",
        "x-forwarded-host: relay.example",
        "x-forwarded-proto: https",
        "x-real-ip: 127.0.0.1",
    ];
    assert_eq!(heard, expected);
    assert!(fetch(&gateway.address, "CONNECT else.example:80", "").0.contains(" 405 "));
    assert!(fetch(&gateway.address, "POST /", "content-length: 999999999\r\n").0.contains(" 413 "));
    assert_eq!(upstream.requests().len(), 1);
}

#[test]
fn private_pages_stay_closed_and_ours_win_only_while_the_gateway_serves_them() {
    let cases = [
        ("", [true, true, true, false]),
        ("--manage 127.0.0.1:0 --open-metrics", [true; 4]),
        ("--manage gateway", [true, false, true, false]),
        ("--closed-path /admin", [true, true, false, false]),
        ("--closed-path /", [false; 4]),
    ];
    for (settings, expected) in cases {
        let site = Site::new();
        let (gateway, _upstream) = in_front_of_pages(&site, settings);
        let is_passed = |path| fetch(&gateway.address, &format!("GET {path}"), "").1 == format!("page {path}");
        assert_eq!(["/", "/join", "/admin/users", "/metrics"].map(is_passed), expected, "{settings}");
    }
}

#[test]
fn bodies_are_streamed_both_ways() {
    let site = Site::new();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let gateway = Gateway::start(&site, &format!("ws://{}/base", listener.local_addr().unwrap()), json!({}), "");
    let read_until = |stream: &TcpStream, end: &str| {
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        let mut reader = BufReader::with_capacity(1, stream);
        let mut text = String::new();
        while !text.ends_with(end) {
            assert_ne!(reader.read_line(&mut text).unwrap(), 0, "{text}");
        }
        text
    };
    let mut client = TcpStream::connect(&gateway.address).unwrap();
    write!(client, "POST /pay HTTP/1.1\r\nhost: test\r\nconnection: close\r\ncontent-length: 8\r\n\r\none\n").unwrap();
    let mut upstream = listener.accept().unwrap().0;
    assert!(read_until(&upstream, "one\n").starts_with("POST /base/pay HTTP/1.1"));
    client.write_all(b"two\n").unwrap();
    read_until(&upstream, "two\n");
    upstream.write_all(b"HTTP/1.1 201 Created\r\ncontent-length: 11\r\n\r\nthree\n").unwrap();
    assert!(read_until(&client, "three\n").starts_with("HTTP/1.1 201"));
    upstream.write_all(b"four\n").unwrap();
    let mut rest = String::new();
    client.read_to_string(&mut rest).unwrap();
    assert_eq!(rest, "four\n");
}

#[test]
fn a_socket_keeps_its_path() {
    let site = Site::new();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let upstream = format!("ws://{}/base", listener.local_addr().unwrap());
    let gateway = Gateway::start(&site, &upstream, json!({}), "--closed-path /admin");
    let (paths, asked) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            drop(tungstenite::accept_hdr(stream.unwrap(), |request: &Request, response| {
                paths.send(request.uri().to_string()).unwrap();
                Ok(response)
            }));
        }
    });
    let connect = |path| tungstenite::connect(format!("ws://{}{path}", gateway.address)).map(drop);
    for (path, expected) in [("/", "/base"), ("/private?x=1", "/base/private?x=1")] {
        connect(path).unwrap();
        assert_eq!(asked.recv().unwrap(), expected);
    }
    for path in ["/admin/feed", "/%2e%2e/other"] {
        assert!(connect(path).unwrap_err().to_string().contains("404"), "{path}");
    }
}
