//! Passing an open file over the socket, along with a message.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut, Read};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use rustix::net::{self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags};
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};

const SPACE: usize = rustix::cmsg_space!(ScmRights(1));
/// Each is taken as its message is read, so more than one seldom waits.
const MAX_WAITING: usize = 4;
/// No script may inherit one.
#[cfg(target_os = "linux")]
const RECEIVING: RecvFlags = RecvFlags::CMSG_CLOEXEC;
#[cfg(not(target_os = "linux"))]
const RECEIVING: RecvFlags = RecvFlags::empty();

/// Sends the file for the next message. It goes with a blank line, which every reader skips.
pub fn attach(socket: &UnixStream, file: &File) -> io::Result<()> {
    let files = [file.as_fd()];
    let mut space = [MaybeUninit::uninit(); SPACE];
    let mut attached = SendAncillaryBuffer::new(&mut space);
    attached.push(SendAncillaryMessage::ScmRights(&files));
    rustix::io::retry_on_intr(|| net::sendmsg(socket, &[IoSlice::new(b"\n")], &mut attached, SendFlags::empty()))?;
    Ok(())
}

/// A socket that keeps the files that come over it.
pub struct Receiving {
    socket: UnixStream,
    pub files: VecDeque<File>,
}

impl Receiving {
    pub fn new(socket: UnixStream) -> Self {
        Self { socket, files: VecDeque::new() }
    }
}

impl Read for Receiving {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut space = [MaybeUninit::uninit(); SPACE];
        let mut attached = RecvAncillaryBuffer::new(&mut space);
        let received = net::recvmsg(&self.socket, &mut [IoSliceMut::new(buffer)], &mut attached, RECEIVING)?;
        for message in attached.drain() {
            if let RecvAncillaryMessage::ScmRights(files) = message {
                self.files.extend(files.map(File::from));
                self.files.truncate(MAX_WAITING);
            }
        }
        Ok(received.bytes)
    }
}
