//! Reads lines of bounded length without copying them.

use std::io::{self, Read};

use crate::limits;

const FIRST_CAPACITY: usize = 1 << 17;

#[derive(Debug, PartialEq, Eq)]
pub enum Line<'a> {
    /// A line, without its newline.
    Whole(&'a [u8]),
    /// A piece of a line that is over the limit.
    Overlong { piece: &'a [u8], is_last: bool },
}

pub struct Lines<R> {
    input: R,
    max_bytes: usize,
    buffer: Vec<u8>,
    /// `buffer[start..end]` is read but not yet handed out.
    start: usize,
    end: usize,
    in_overlong: bool,
}

impl<R: Read> Lines<R> {
    pub fn new(input: R) -> Self {
        Self::with_limit(input, limits::LINE_BYTES)
    }

    pub fn with_limit(input: R, max_bytes: usize) -> Self {
        let buffer = vec![0; FIRST_CAPACITY.min(max_bytes + 1)];
        Self { input, max_bytes, buffer, start: 0, end: 0, in_overlong: false }
    }

    pub fn input(&mut self) -> &mut R {
        &mut self.input
    }

    /// The next line, or `None` at the end of input. An error, such as a timeout, loses nothing.
    #[inline]
    pub fn next(&mut self) -> io::Result<Option<Line<'_>>> {
        let mut searched = 0;
        let (len, is_last, newline) = loop {
            let unread = &self.buffer[self.start..self.end];
            if let Some(at) = memchr::memchr(b'\n', &unread[searched..]) {
                break (searched + at, true, 1);
            }
            searched = unread.len();
            if searched > self.max_bytes {
                break (searched, false, 0);
            }
            if self.fill()? == 0 {
                if searched == 0 && !self.in_overlong {
                    return Ok(None);
                }
                break (searched, true, 0);
            }
        };
        let piece = &self.buffer[self.start..self.start + len];
        self.start += len + newline;
        let was_overlong = std::mem::replace(&mut self.in_overlong, !is_last);
        Ok(Some(if is_last && !was_overlong { Line::Whole(piece) } else { Line::Overlong { piece, is_last } }))
    }

    fn fill(&mut self) -> io::Result<usize> {
        if self.start == self.end {
            self.start = 0;
            self.end = 0;
        } else if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            self.end -= self.start;
            self.start = 0;
        }
        if self.end == self.buffer.len() {
            self.buffer.resize((self.end * 2).min(self.max_bytes + 1), 0);
        } else if self.end == 0 && self.buffer.len() > FIRST_CAPACITY * 8 {
            self.buffer = vec![0; FIRST_CAPACITY];
        }
        loop {
            match self.input.read(&mut self.buffer[self.end..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => return result.inspect(|count| self.end += count),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(500))]

        #[test]
        fn every_line_comes_out_once_whatever_the_reads(text in "[ab\n]{0,40}", cut in 0..40usize) {
            let (first, second) = text.as_bytes().split_at(cut.min(text.len()));
            let mut lines = Lines::with_limit(first.chain(second), 4);
            let mut found = Vec::new();
            let mut pieces = Vec::new();
            while let Some(line) = lines.next().unwrap() {
                match line {
                    Line::Whole(line) => found.push((line.to_vec(), true)),
                    Line::Overlong { piece, is_last } => {
                        pieces.extend(piece);
                        found.extend(is_last.then(|| (std::mem::take(&mut pieces), false)));
                    }
                }
            }
            let expected: Vec<_> = text.lines().map(|line| (line.as_bytes().to_vec(), line.len() <= 4)).collect();
            prop_assert_eq!(found, expected);
        }
    }
}
