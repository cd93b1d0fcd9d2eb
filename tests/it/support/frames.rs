//! A WebSocket client that shows frames as they are on the wire, and does no more work than that.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::ops::Range;

use super::TIMEOUT;

pub struct Frames {
    pub stream: TcpStream,
    /// The server's answer to the handshake.
    pub head: String,
    buffer: Vec<u8>,
    unread: Range<usize>,
}

/// A client's frame, under a mask of zeros.
pub fn masked(first_byte: u8, payload: &[u8]) -> Vec<u8> {
    let length = match u16::try_from(payload.len()) {
        Ok(short @ ..126) => vec![0x80 | short as u8],
        Ok(length) => [&[0xfe][..], &length.to_be_bytes()].concat(),
        Err(_) => [&[0xff][..], &(payload.len() as u64).to_be_bytes()].concat(),
    };
    [&[first_byte], &length[..], &[0; 4], payload].concat()
}

impl Frames {
    pub fn connect(address: &str, offers_compression: bool) -> Self {
        Self::offering(address, if offers_compression { "permessage-deflate; client_max_window_bits" } else { "" })
    }

    pub fn offering(address: &str, extensions: &str) -> Self {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).and_then(|()| stream.set_nodelay(true)).unwrap();
        let offer = format!("Sec-WebSocket-Extensions: {extensions}\r\n");
        let request = format!(
            "GET / HTTP/1.1\r\nHost: test\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n\
             Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n{}\r\n",
            if extensions.is_empty() { "" } else { &offer }
        );
        stream.write_all(request.as_bytes()).unwrap();
        let mut client = Self { stream, head: String::new(), buffer: vec![0; 1024], unread: 0..0 };
        while !client.head.ends_with("\r\n\r\n") {
            let letter = client.take(1)[0];
            client.head.push(letter.into());
        }
        client
    }

    fn take(&mut self, bytes: usize) -> &[u8] {
        while self.unread.len() < bytes {
            // It grows for a client that has much to read.
            if self.unread.end == self.buffer.len() {
                self.buffer.resize((2 * self.buffer.len()).min(1 << 18).max(bytes), 0);
            }
            self.buffer.copy_within(self.unread.clone(), 0);
            let read = self.stream.read(&mut self.buffer[self.unread.len()..]).unwrap();
            assert_ne!(read, 0, "the connection has closed");
            self.unread = 0..self.unread.len() + read;
        }
        self.unread.start += bytes;
        &self.buffer[self.unread.start - bytes..self.unread.start]
    }

    /// The next frame's first byte, and its payload.
    pub fn next(&mut self) -> (u8, &[u8]) {
        let [first_byte, short] = self.take(2).try_into().unwrap();
        let length = match short {
            126 => u16::from_be_bytes(self.take(2).try_into().unwrap()).into(),
            127 => u64::from_be_bytes(self.take(8).try_into().unwrap()) as usize,
            short => short.into(),
        };
        (first_byte, self.take(length))
    }
}
