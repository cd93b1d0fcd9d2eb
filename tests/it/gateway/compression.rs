use std::io::{Read, Write};
use std::net::TcpStream;

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress};

use super::*;
use crate::support::frames::{Frames, masked};

const COMPRESSED_TEXT: u8 = 0xc1;
/// Each compressed message has this taken off its end (RFC 7692).
const TAIL: [u8; 4] = [0, 0, 0xff, 0xff];

fn send_compressed(stream: &mut TcpStream, message: &Value) {
    let text = message.to_string();
    let mut packed = Vec::with_capacity(1 << 16);
    Compress::new(Compression::best(), false).compress_vec(text.as_bytes(), &mut packed, FlushCompress::Sync).unwrap();
    stream.write_all(&masked(COMPRESSED_TEXT, packed.strip_suffix(&TAIL).unwrap())).unwrap();
}

#[test]
fn messages_are_compressed_both_ways_and_the_limit_applies_after_inflating() {
    let site = Site::new();
    let relay = Relay::start();
    let gateway = Gateway::start(&site, &relay.url, json!({}), "--max-message-bytes 5000");
    let mut client = Frames::connect(&gateway.address, true);
    assert!(client.head.contains("permessage-deflate") && client.next().1.starts_with(b"[\"AUTH\""));

    let empty = json!(["EVENT", sign("una", 1, now(), json!([]), "")]).to_string().len();
    let largest = sign("una", 1, now(), json!([]), &"x".repeat(5000 - empty));
    send_compressed(&mut client.stream, &json!(["EVENT", largest]));
    let answer: Value = serde_json::from_slice(client.next().1).unwrap();
    assert_eq!(answer[2], true, "{answer}");
    send_compressed(&mut client.stream, &json!(["REQ", "a", {}]));
    let (first_byte, packed) = client.next();
    let mut text = Vec::with_capacity(1 << 16);
    Decompress::new(false).decompress_vec(&[packed, &TAIL].concat(), &mut text, FlushDecompress::Sync).unwrap();
    assert!(first_byte == COMPRESSED_TEXT && packed.len() < 500);
    assert_eq!(serde_json::from_slice::<Value>(&text).unwrap(), json!(["EVENT", "a", largest]));
    client.next();

    send_compressed(&mut client.stream, &json!(["REQ", "x".repeat(10_000_000)]));
    assert_eq!(client.next(), (0x88, &b"\x03\xf1the message is too large"[..]));
    assert_eq!(client.stream.read(&mut [0]).unwrap(), 0);
}

#[test]
fn a_setting_turns_it_off() {
    let site = Site::new();
    let relay = Relay::start();
    let gateway = Gateway::start(&site, &relay.url, json!({}), "--no-compression");
    let mut client = Frames::connect(&gateway.address, true);
    assert!(!client.head.contains("permessage-deflate"));
    client.next();
    send_compressed(&mut client.stream, &json!(["REQ", "a", {}]));
    assert_eq!(client.next().1[..2], 1002_u16.to_be_bytes());
}
