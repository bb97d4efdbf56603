//! Reads a log of any length line by line, and tells its form from the lines themselves.

use std::io::{self, BufRead, Cursor, Read};

use config::Error;
use embedded_can::{ExtendedId, Id, StandardId};

use super::{asc, candump};
use crate::Frame;

/// The longest real lines, of J1939 transfers, have about 5 kB.
const MAX_LINE_BYTES: usize = 64 << 10;
/// A log in UTF-16 is read whole.
const MAX_UTF16_BYTES: u64 = 256 << 20;
/// A file that begins with so many unreadable lines is no log.
const MAX_PREAMBLE_LINES: usize = 100;

/// A data frame, and when and where it was seen.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    /// As the log counts it. `None` in candump's screen form without `-t`.
    pub time_s: Option<f64>,
    pub channel: String,
    pub frame: Frame,
}

#[derive(Debug)]
pub enum Entry {
    Data(Record),
    RemoteFrame,
    ErrorFrame,
    /// The lines after it are still read.
    Unreadable(Error),
}

/// What a parser makes of a line. `None` is a heading, a comment or an event that is no CAN frame.
pub(super) type Parsed = Result<Option<Entry>, String>;

/// Yields an entry for each frame. An `Err` is the last item: the file is no log, or reading failed.
pub struct Reader<'a> {
    name: String,
    input: Box<dyn BufRead + 'a>,
    line: Vec<u8>,
    number: usize,
    after_return: bool,
    asc: asc::State,
    /// Unreadable lines wait here until another line shows that this is a log at all.
    preamble: Vec<Error>,
    recognised: bool,
    held: Option<Entry>,
    ended: bool,
}

impl<'a> Reader<'a> {
    /// `name` is how messages name the log.
    pub fn new(name: &str, mut input: impl BufRead + 'a) -> Result<Self, Error> {
        let failed = |cause| unreadable(name, &cause);
        let head = input.fill_buf().map_err(failed)?;
        if let Some(kind) = foreign(head) {
            return Err(Error::new(name, format!("is {kind}")));
        }
        let wide = matches!(
            head,
            [0xFF, 0xFE, ..]
                | [0xFE, 0xFF, ..]
                | [0, 1..=0xFF, 0, ..]
                | [1..=0xFF, 0, 1..=0xFF, 0, ..]
        );
        let input: Box<dyn BufRead> = if wide {
            let mut bytes = Vec::new();
            input.take(MAX_UTF16_BYTES + 1).read_to_end(&mut bytes).map_err(failed)?;
            if bytes.len() as u64 > MAX_UTF16_BYTES {
                let why = format!(
                    "is UTF-16 and larger than {} MiB; save it as UTF-8",
                    MAX_UTF16_BYTES >> 20
                );
                return Err(Error::new(name, why));
            }
            Box::new(Cursor::new(config::text::decode(&bytes)))
        } else {
            Box::new(input)
        };
        Ok(Self {
            name: name.to_owned(),
            input,
            line: Vec::new(),
            number: 0,
            after_return: false,
            asc: asc::State::default(),
            preamble: Vec::new(),
            recognised: false,
            held: None,
            ended: false,
        })
    }

    fn advance(&mut self) -> Result<Option<Entry>, Error> {
        loop {
            if self.recognised {
                let waiting =
                    self.preamble.pop().map(Entry::Unreadable).or_else(|| self.held.take());
                if waiting.is_some() {
                    return Ok(waiting);
                }
            }
            if self.preamble.len() == MAX_PREAMBLE_LINES || !self.next_line()? {
                return if self.recognised { Ok(None) } else { Err(self.no_log()) };
            }
            let text = String::from_utf8_lossy(&self.line);
            let text = without_colours(&text);
            let blank = |c: char| c.is_whitespace() || c.is_control() || c == '\u{feff}';
            let words: Vec<_> = text.split(blank).filter(|word| !word.is_empty()).collect();
            let parsed = match words[..] {
                [] => continue,
                [first, ..] if first.starts_with("//") || first.starts_with(['#', ';']) => continue,
                _ => candump::parse(&text, &words).or_else(|| self.asc.parse(&words)),
            };
            match parsed
                .unwrap_or_else(|| Err("this is neither candump's form nor Vector ASC".to_owned()))
            {
                Ok(entry) => {
                    self.held = entry;
                    self.recognised |= self.held.is_some() || self.asc.is_sure();
                }
                Err(why) => {
                    let shown: String = words.join(" ").chars().take(100).collect();
                    let place = format!("{}:{}", self.name, self.number);
                    self.preamble.insert(0, Error::new(place, format!("{why}\n  | {shown}")));
                }
            }
        }
    }

    /// Lines end in LF, CRLF or CR. `false` at the end of the input.
    fn next_line(&mut self) -> Result<bool, Error> {
        self.line.clear();
        self.number += 1;
        loop {
            let buffered = self.input.fill_buf().map_err(|cause| unreadable(&self.name, &cause))?;
            if buffered.is_empty() {
                return Ok(!self.line.is_empty());
            }
            let start = usize::from(self.after_return && buffered[0] == b'\n');
            let rest = &buffered[start..];
            let end = rest.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            self.line.extend_from_slice(&rest[..end.unwrap_or(rest.len())]);
            self.after_return = end.is_some_and(|end| rest[end] == b'\r');
            let taken = start + end.map_or(rest.len(), |end| end + 1);
            self.input.consume(taken);
            if self.line.len() > MAX_LINE_BYTES {
                let why = format!(
                    "the line is longer than {} KiB, so this is no CAN log",
                    MAX_LINE_BYTES >> 10
                );
                return Err(Error::new(format!("{}:{}", self.name, self.number), why));
            }
            if end.is_some() {
                return Ok(true);
            }
        }
    }

    fn no_log(&mut self) -> Error {
        match self.preamble.pop() {
            Some(first) => {
                Error::new(first.place, format!("no CAN frame can be read: {}", first.message))
            }
            None => Error::new(&self.name, "holds no CAN frames"),
        }
    }
}

impl Iterator for Reader<'_> {
    type Item = Result<Entry, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let item = if self.ended { None } else { self.advance().transpose() };
        self.ended = !matches!(item, Some(Ok(_)));
        item
    }
}

/// The identifier from its digits. One beyond 11 bits is extended even if it is not marked so.
pub(super) fn identifier(digits: &str, radix: u32, extended: bool) -> Option<Id> {
    let raw = u32::from_str_radix(digits, radix).ok()?;
    let standard = u16::try_from(raw).ok().and_then(StandardId::new).filter(|_| !extended);
    standard.map(Id::from).or(ExtendedId::new(raw).map(Id::from))
}

/// A data frame from the first `len` of the bytes.
pub(super) fn frame(
    id: Id,
    fd: bool,
    len: usize,
    bytes: impl Iterator<Item = Option<u8>>,
) -> Result<Frame, String> {
    let bytes: Vec<_> = bytes.take(len).map_while(|byte| byte).collect();
    if bytes.len() < len {
        return Err(format!("only {} of {len} data bytes can be read", bytes.len()));
    }
    let frame = Frame::new(id, &bytes).ok_or("a frame has at most 64 bytes")?;
    Ok(if fd { frame.into_fd() } else { frame })
}

/// With a decimal point or a comma.
pub(super) fn seconds(word: &str) -> Option<f64> {
    let digits = word.bytes().all(|byte| byte.is_ascii_digit() || b".,-".contains(&byte));
    word.replace(',', ".").parse().ok().filter(|x: &f64| digits && x.is_finite())
}

fn unreadable(name: &str, cause: &io::Error) -> Error {
    Error::new(name, format!("cannot be read: {cause}"))
}

/// What the file is, if it is something that people mistake for a log that can be read.
fn foreign(head: &[u8]) -> Option<&'static str> {
    let kinds: [(&[u8], _); 5] = [
        (b"LOGG", "a Vector BLF log; convert it to .asc, as with python-can's can_logconvert"),
        (b"MDF ", "an MDF log; convert it to .asc, as with python-can's can_logconvert"),
        (b";$FILEVERSION", "a PEAK trace; convert it to .asc, as with python-can's can_logconvert"),
        (b"\x1f\x8b", "compressed; unpack it, or pipe `zcat` into `cellrig decode -`"),
        (b"PK\x03\x04", "a zip archive; unpack it"),
    ];
    kinds.into_iter().find(|(magic, _)| head.starts_with(magic)).map(|(_, kind)| kind)
}

/// Removes the escape sequences of `candump -c`.
fn without_colours(line: &str) -> String {
    let mut parts = line.split('\u{1b}');
    let first = parts.next().unwrap_or_default();
    parts.fold(first.to_owned(), |plain, part| {
        plain + part.split_once('m').map_or(part, |(_, rest)| rest)
    })
}
