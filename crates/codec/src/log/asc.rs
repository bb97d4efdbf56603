//! Lines of Vector's ASC logs.

use embedded_can::Id;

use super::read::{Entry, Parsed, Record, frame, identifier, seconds};

/// In the flags of a `CANFD` line, which also serves for classic frames.
pub const FD_FLAG: u32 = 0x1000;
const REMOTE_FLAG: u32 = 0x10;

/// What the heading said, and the time that relative stamps have added up to.
#[derive(Default)]
pub struct State {
    decimal: bool,
    relative: bool,
    time_s: f64,
    sure: bool,
}

impl State {
    /// Whether a line has shown that the log is ASC.
    pub fn is_sure(&self) -> bool {
        self.sure
    }

    /// `None` if the line is not ASC.
    pub fn parse(&mut self, words: &[&str]) -> Option<Parsed> {
        let (first, event) = words.split_first()?;
        let Some(stamp_s) = seconds(first) else { return self.heading(words).then_some(Ok(None)) };
        // Rounded to the nanosecond, so that a long sum of intervals does not drift.
        self.time_s =
            if self.relative { ((self.time_s + stamp_s) * 1e9).round() / 1e9 } else { stamp_s };
        let is =
            |word: &str, names: &[&str]| names.iter().any(|name| word.eq_ignore_ascii_case(name));
        let seen = |direction| is(direction, &["Rx", "Tx"]);
        let parsed = match event {
            [_, error, ..] | ["CANFD", _, _, error, ..] if is(error, &["ErrorFrame"]) => {
                Ok(Entry::ErrorFrame)
            }
            ["CANFD", channel, direction, rest @ ..] if seen(direction) => self.fd(channel, rest),
            [_, _, direction, kind, ..] if seen(direction) && is(kind, &["r"]) => {
                Ok(Entry::RemoteFrame)
            }
            [channel, id, direction, kind, rest @ ..] if seen(direction) && is(kind, &["d"]) => {
                self.classic(channel, id, rest)
            }
            // Statistics, other buses, and requests to send that have not reached the bus yet.
            _ => return self.sure.then_some(Ok(None)),
        };
        self.sure = true;
        Some(parsed.map(Some))
    }

    fn heading(&mut self, words: &[&str]) -> bool {
        let words: Vec<_> = words.iter().map(|word| word.to_ascii_lowercase()).collect();
        match &words.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["base", base @ ("hex" | "dec"), rest @ ..] => {
                (self.decimal, self.relative) = (*base == "dec", rest.contains(&"relative"));
                self.sure = true;
            }
            ["timestamps", kind] => self.relative = *kind == "relative",
            ["date", ..] | ["begin" | "end", "triggerblock", ..] => {}
            [.., "events", "logged"] | ["start", "of", "measurement"] => {}
            _ => return false,
        }
        true
    }

    /// `1 123x Rx d 2 AA BB Length = 240015 BitCount = 124 ID = 291x`, from the length code on.
    fn classic(&self, channel: &str, id: &str, rest: &[&str]) -> Result<Entry, String> {
        // Where the log has the message's name in place of its identifier, the line's end has both.
        let numbered = match rest {
            [.., "ID", "=", number] => marked_identifier(number, 10),
            _ => None,
        };
        let written = marked_identifier(id, self.radix());
        // A name such as ACC is hexadecimal too, but too large to go without the `x`.
        let is_name = id.len() > 2 && id.chars().all(|c| matches!(c, 'A'..='F' | 'a'..='f'));
        let id = numbered.filter(|_| is_name).or(written).or(numbered).ok_or_else(no_identifier)?;
        let code = rest.first().and_then(|code| usize::from_str_radix(code, 16).ok());
        let len = code.ok_or("the length is not a number")?.min(8);
        self.data(channel, id, false, len, &rest[1..])
    }

    /// `123x [Name] BRS ESI CODE LENGTH DATA... DURATION BITS FLAGS ...`
    fn fd(&self, channel: &str, words: &[&str]) -> Result<Entry, String> {
        let (id, len, rest) = match words {
            [id, "0" | "1", "0" | "1", _, len, rest @ ..]
            | [id, _, "0" | "1", "0" | "1", _, len, rest @ ..] => (id, len, rest),
            _ => return Err("the CANFD line ends before its data".to_owned()),
        };
        let id = marked_identifier(id, self.radix()).ok_or_else(no_identifier)?;
        let len: u8 = len.parse().map_err(|_| "the length is not a number")?;
        let flags =
            rest.get(usize::from(len) + 2).and_then(|flags| u32::from_str_radix(flags, 16).ok());
        match flags.unwrap_or(FD_FLAG) {
            flags if flags & REMOTE_FLAG != 0 && len == 0 => Ok(Entry::RemoteFrame),
            flags => self.data(channel, id, flags & FD_FLAG != 0, len.into(), rest),
        }
    }

    fn data(
        &self,
        channel: &str,
        id: Id,
        fd: bool,
        len: usize,
        words: &[&str],
    ) -> Result<Entry, String> {
        let bytes = words.iter().map(|word| u8::from_str_radix(word, self.radix()).ok());
        let frame = frame(id, fd, len, bytes)?;
        Ok(Entry::Data(Record { time_s: Some(self.time_s), channel: channel.to_owned(), frame }))
    }

    fn radix(&self) -> u32 {
        if self.decimal { 10 } else { 16 }
    }
}

/// A trailing `x` marks an extended one.
fn marked_identifier(word: &str, radix: u32) -> Option<Id> {
    let digits = word.strip_suffix(['x', 'X']);
    identifier(digits.unwrap_or(word), radix, digits.is_some())
}

fn no_identifier() -> String {
    "the identifier is not a number of 11 or 29 bits; export the log with numeric identifiers"
        .to_owned()
}
