//! The text of a policy file. A large one stays on disk.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use nostr_sdk::hashes::{Hash, HashEngine, sha256};

use crate::event::digest;

pub struct FileText {
    /// Its SHA-256.
    pub digest: [u8; 32],
    place: TextStorage,
}

enum TextStorage {
    Memory(String),
    /// From this offset to the end. The file is kept open, so that a rename over it changes nothing.
    Disk(File, u64),
}

/// Hashes whatever is read through it.
pub struct Hashing<R>(R, sha256::HashEngine);

impl<R: Read> Hashing<R> {
    pub fn new(input: R) -> Self {
        Self(input, sha256::Hash::engine())
    }

    pub fn digest(self) -> [u8; 32] {
        sha256::Hash::from_engine(self.1).to_byte_array()
    }

    /// Copies the rest to `out`.
    pub fn copy_to(mut self, out: &mut impl Write) -> io::Result<[u8; 32]> {
        io::copy(&mut io::BufReader::with_capacity(1 << 18, &mut self), out).map(|_| self.digest())
    }
}

impl<R: Read> Read for Hashing<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|length| self.1.input(&buffer[..*length]))
    }
}

impl FileText {
    pub fn in_memory(text: String) -> Self {
        Self { digest: digest(text.as_bytes()), place: TextStorage::Memory(text) }
    }

    pub fn on_disk(file: File, start: u64, digest: [u8; 32]) -> Self {
        Self { digest, place: TextStorage::Disk(file, start) }
    }

    /// Fails if the file has been written to since it was parsed.
    pub fn write_to(&self, out: &mut impl Write) -> io::Result<()> {
        match &self.place {
            TextStorage::Memory(text) => out.write_all(text.as_bytes()),
            TextStorage::Disk(file, start) => {
                let mut file = file;
                file.seek(SeekFrom::Start(*start))?;
                let is_same = Hashing::new(file).copy_to(out)? == self.digest;
                is_same.then_some(()).ok_or(io::Error::other("it changed while it was being read"))
            }
        }
    }

    pub fn into_string(self) -> io::Result<String> {
        if let TextStorage::Memory(text) = self.place {
            return Ok(text);
        }
        let mut bytes = Vec::new();
        self.write_to(&mut bytes)?;
        String::from_utf8(bytes).map_err(io::Error::other)
    }
}
