//! Lines of can-utils' candump: `(1.5) can0 123#AABB` in a log, `can0 123 [2] AA BB` on a screen.

use jiff::civil::DateTime;

use super::read::{Entry, Parsed, Record, frame, identifier, seconds};

/// Marks an identifier as that of an error frame.
const ERROR_FLAG: u32 = 0x2000_0000;

/// `None` if the line has neither form.
pub fn parse(line: &str, words: &[&str]) -> Option<Parsed> {
    let stamp_words = match words {
        ["DROPCOUNT:", ..] => return Some(Ok(None)),
        [first, ..] if first.starts_with('(') => {
            words.iter().position(|word| word.ends_with(')'))? + 1
        }
        _ => 0,
    };
    let (stamp, words) = words.split_at(stamp_words);
    // `-x` adds the direction and two flags.
    let (channel, rest) = match words {
        [channel, "RX" | "TX", _, _, rest @ ..] | [channel, rest @ ..] => (*channel, rest),
        [] => return None,
    };
    let (id, data) = match rest {
        [packed] | [packed, "R" | "T"] if packed.contains('#') => {
            packed.split_once('#').map(|(id, data)| (id, Data::Packed(data)))?
        }
        [id, len, bytes @ ..] if len.starts_with(['[', '{']) => (*id, Data::Spaced(len, bytes)),
        // `-e` explains an error frame on indented lines.
        _ => {
            return (line.starts_with('\t') && words.len() == 1 && stamp.is_empty())
                .then_some(Ok(None));
        }
    };
    Some(entry(&stamp.join(" "), channel, id, data).map(Some))
}

enum Data<'a> {
    /// What follows the first `#`.
    Packed(&'a str),
    /// The length in brackets, and the words after it.
    Spaced(&'a str, &'a [&'a str]),
}

fn entry(stamp: &str, channel: &str, id: &str, data: Data) -> Result<Entry, String> {
    if u32::from_str_radix(id, 16).is_ok_and(|raw| raw & ERROR_FLAG != 0 && raw >> 30 == 0) {
        return Ok(Entry::ErrorFrame);
    }
    let id = identifier(id, 16, id.len() == 8)
        .ok_or("the identifier is not 11 or 29 bits in hexadecimal")?;
    let frame = match data {
        Data::Packed(data) if data.starts_with(['R', 'r']) => return Ok(Entry::RemoteFrame),
        Data::Spaced(_, ["remote", ..]) => return Ok(Entry::RemoteFrame),
        Data::Packed(data) => {
            // FD has a digit of flags first. `_F` at the end is a length code above 8.
            let flagged =
                data.strip_prefix('#').map(|flagged| flagged.get(1..).unwrap_or_default());
            let digits =
                flagged.unwrap_or(data).split('_').next().unwrap_or_default().replace('.', "");
            let bytes = digits.as_bytes().chunks(2).map(|pair| byte(str::from_utf8(pair).ok()?));
            frame(id, flagged.is_some(), digits.len().div_ceil(2), bytes)?
        }
        Data::Spaced(len, words) => {
            let digits = len.trim_matches(['[', ']', '{', '}']);
            // Braces hold the length code of a classic frame; two digits mark an FD frame.
            let (len, fd) = match len.starts_with('{') {
                true => (usize::from_str_radix(digits, 16).map(|code| code.min(8)), false),
                false => (digits.parse(), digits.len() == 2),
            };
            let len = len.map_err(|_| "the length is not a number")?;
            if words.get(len).is_some_and(|word| byte(word).is_some()) {
                return Err(format!("there are more than {len} data bytes"));
            }
            frame(id, fd, len, words.iter().map(|word| byte(word)))?
        }
    };
    Ok(Entry::Data(Record { time_s: time_s(stamp)?, channel: channel.to_owned(), frame }))
}

/// Two hexadecimal digits, or the eight binary ones of `-i`.
fn byte(word: &str) -> Option<u8> {
    match word.len() {
        _ if word.starts_with('+') => None,
        2 => u8::from_str_radix(word, 16).ok(),
        8 => u8::from_str_radix(word, 2).ok(),
        _ => None,
    }
}

/// Seconds, or the date of `-t A`. That names no time zone, and is counted as UTC.
fn time_s(stamp: &str) -> Result<Option<f64>, String> {
    if stamp.is_empty() {
        return Ok(None);
    }
    let stamp = stamp.trim_matches(['(', ')', ' ']);
    let epoch = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
    let dated = || Some(stamp.parse::<DateTime>().ok()?.duration_since(epoch).as_secs_f64());
    seconds(stamp).or_else(dated).map(Some).ok_or_else(|| "the time cannot be read".to_owned())
}
