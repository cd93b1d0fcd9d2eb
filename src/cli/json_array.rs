//! Reading a JSON array of events, or events that are spread over lines, as one event to a line. It streams.

use std::io::{self, BufRead, BufReader, Read};

/// Passes any other input on as it is.
pub fn as_lines(input: impl Read + 'static) -> io::Result<Box<dyn Read>> {
    let mut input = BufReader::with_capacity(1 << 16, input);
    let start = input.fill_buf()?.trim_ascii_start();
    let needs_it = match start {
        [b'[', rest @ ..] => matches!(rest.trim_ascii_start(), [b'{', ..] | []),
        [b'{', next, ..] => matches!(next, b'\n' | b'\r'),
        _ => false,
    };
    Ok(if needs_it { Box::new(AsLines { input, splitter: Splitter::default(), read: 0 }) } else { Box::new(input) })
}

struct AsLines<R> {
    input: R,
    splitter: Splitter,
    /// Of the splitter's output.
    read: usize,
}

#[derive(Default)]
struct Splitter {
    output: Vec<u8>,
    /// Of braces.
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
    is_at_line_start: bool,
    /// Newlines that were read and not written. They follow each event, so that errors name the right line.
    lines_owed: i64,
}

impl Splitter {
    fn push(&mut self, byte: u8) {
        if byte == b'\n' {
            // No string has a newline, so a line that is cut off ends here.
            (self.is_in_string, self.is_escaped, self.is_at_line_start) = (false, false, true);
            self.lines_owed += 1;
            return if self.depth == 0 { self.pay_lines() } else { self.output.push(b' ') };
        }
        // Inside an event, an object only ever follows its field's name.
        if byte == b'{' && self.is_at_line_start && self.depth > 0 {
            self.end_event();
        }
        self.is_at_line_start &= byte.is_ascii_whitespace();
        let was_escaped = std::mem::take(&mut self.is_escaped);
        match byte {
            _ if was_escaped => {}
            b'\\' if self.is_in_string => self.is_escaped = true,
            b'"' if self.depth > 0 => self.is_in_string = !self.is_in_string,
            _ if self.is_in_string => {}
            b'\r' => return,
            b'[' | b']' | b',' if self.depth == 0 => return,
            b'{' => self.depth += 1,
            b'}' if self.depth == 1 => {
                self.output.push(byte);
                return self.end_event();
            }
            b'}' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        self.output.push(byte);
    }

    fn end_event(&mut self) {
        self.depth = 0;
        self.output.push(b'\n');
        self.lines_owed -= 1;
        self.pay_lines();
    }

    fn pay_lines(&mut self) {
        // More than these would only be blank lines without end.
        const MOST: i64 = 1 << 20;
        let lines = self.lines_owed.clamp(0, MOST);
        self.output.extend(std::iter::repeat_n(b'\n', lines as usize));
        self.lines_owed = self.lines_owed.min(0);
    }
}

impl<R: BufRead> Read for AsLines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.read == self.splitter.output.len() {
            self.splitter.output.clear();
            self.read = 0;
            let bytes = self.input.fill_buf()?;
            if bytes.is_empty() {
                return Ok(0);
            }
            for byte in bytes {
                self.splitter.push(*byte);
            }
            let length = bytes.len();
            self.input.consume(length);
        }
        let length = (&self.splitter.output[self.read..]).read(buffer)?;
        self.read += length;
        Ok(length)
    }
}

#[test]
fn each_event_gets_the_line_on_which_it_begins() {
    let lines = |text: &'static str| {
        let all = io::read_to_string(as_lines(text.as_bytes()).unwrap()).unwrap();
        Vec::from_iter(all.lines().map(|line| line.replace(' ', "")))
    };
    assert_eq!(lines(r#"[{"a":"}\",{"},{"b":[{}]}]"#), [r#"{"a":"}\",{"}"#, r#"{"b":[{}]}"#]);
    assert_eq!(lines("[\r\n  {\r\n \"a\": 1\r\n  },\r\n  {}\r\n]"), ["", r#"{"a":1}"#, "", "", "{}"]);
    assert_eq!(lines("[{\"cut\": \"o\n{\"b\": 2}]"), [r#"{"cut":"o"#, r#"{"b":2}"#]);
    assert_eq!(lines("[\"EVENT\", {}]\n{}"), [r#"["EVENT",{}]"#, "{}"]);
}
