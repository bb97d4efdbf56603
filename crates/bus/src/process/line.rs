//! The lines that the rig and a device's process exchange.

use std::io::Write;

use embedded_can::{ExtendedId, Id, StandardId};

use crate::Frame;

/// An FD frame with a dot between its bytes and a time has 230 characters.
pub(super) const MAX_LINE: usize = 1024;
const FD_LENGTHS: [usize; 7] = [12, 16, 20, 24, 32, 48, 64];

#[derive(Debug, PartialEq)]
pub(super) enum Line<'a> {
    /// Each with its time in microseconds, if it has one.
    Frame(Frame, Option<u64>),
    Pin(&'a str, f64, Option<u64>),
    Run(u64),
    Done,
    /// An empty line, or a remote frame, which no link carries.
    Nothing,
}

/// `text` is without its line feed. An error says what was expected; `None` for a line of no kind.
pub(super) fn parse(text: &[u8]) -> Result<Line<'_>, Option<&'static str>> {
    let mut words = text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let line = match words.next() {
        None => Line::Nothing,
        Some(b"done") => Line::Done,
        Some(b"run") => Line::Run(words.next().and_then(number).ok_or("`run MICROSECONDS`")?),
        Some(b"pin") => {
            let name = words.next().and_then(|word| str::from_utf8(word).ok());
            let level = words.next().and_then(number::<f64>).filter(|level| level.is_finite());
            let (name, level) = name.zip(level).ok_or("`pin NAME NUMBER`, such as `pin plus 1`")?;
            Line::Pin(name, level, stamp(words.next())?)
        }
        Some(word) => {
            let (frame, time_us) = (frame(word)?, stamp(words.next())?);
            frame.map_or(Line::Nothing, |frame| Line::Frame(frame, time_us))
        }
    };
    words.next().map_or(Ok(line), |_| Err(None))
}

fn number<T: std::str::FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}

fn stamp(word: Option<&[u8]>) -> Result<Option<u64>, &'static str> {
    let time_us = |word: &[u8]| word.strip_prefix(b"@").and_then(number);
    let expected = "nothing more, or a time in whole microseconds, such as `@1500`";
    word.map(|word| time_us(word).ok_or(expected)).transpose()
}

fn hex(digits: &[u8]) -> Option<u32> {
    digits.iter().try_fold(0, |value, &digit| Some(value << 4 | char::from(digit).to_digit(16)?))
}

fn frame(word: &[u8]) -> Result<Option<Frame>, Option<&'static str>> {
    let mark = word.iter().position(|&byte| byte == b'#').ok_or(None)?;
    let id = match mark {
        3 => hex(&word[..3]).and_then(|raw| StandardId::new(raw as u16)).map(Id::from),
        8 => hex(&word[..8]).and_then(ExtendedId::new).map(Id::from),
        _ => None,
    };
    let id = id.ok_or("an identifier of 3 hexadecimal digits up to 7FF, or of 8 up to 1FFFFFFF")?;
    let (is_fd, mut digits) = match &word[mark + 1..] {
        [b'R' | b'r'] | [b'R' | b'r', b'0'..=b'8'] => return Ok(None),
        [b'#', flags, digits @ ..] if flags.is_ascii_hexdigit() => (true, digits),
        digits => (false, digits),
    };
    let expected = match is_fd {
        true => "a digit of flags, then 0 to 8, 12, 16, 20, 24, 32, 48 or 64 bytes in hexadecimal",
        false => "up to 8 bytes of two hexadecimal digits each; CAN FD is written as `123##0...`",
    };
    let (mut data, mut len) = ([0; 64], 0);
    while !digits.is_empty() {
        let (pair, rest) = digits.split_at_checked(2).ok_or(expected)?;
        *data.get_mut(len).ok_or(expected)? = hex(pair).ok_or(expected)? as u8;
        (digits, len) = (rest.strip_prefix(b".").unwrap_or(rest), len + 1);
    }
    let frame =
        Frame::new(id, &data[..len]).filter(|_| len <= 8 || is_fd && FD_LENGTHS.contains(&len));
    let frame = frame.ok_or(expected)?;
    Ok(Some(if is_fd { frame.into_fd() } else { frame }))
}

#[inline]
pub(super) fn write_frame(out: &mut Vec<u8>, frame: &Frame) {
    let digit = |nibble: u32| b"0123456789ABCDEF"[nibble as usize & 15];
    let places = if matches!(frame.id(), Id::Extended(_)) { 8 } else { 3 };
    out.extend((0..places).rev().map(|place| digit(frame.raw_id() >> (4 * place))));
    out.extend_from_slice(if frame.is_fd() { b"##0" } else { b"#" });
    out.extend(
        frame.data().iter().flat_map(|&byte| [digit(u32::from(byte) >> 4), digit(byte.into())]),
    );
    out.push(b'\n');
}

pub(super) fn write_pin(out: &mut Vec<u8>, name: &str, level: f64) {
    // Writing to memory cannot fail. The sum turns -0 into 0.
    let _ = match level.abs() {
        0.0 | 1e-6..1e15 => writeln!(out, "pin {name} {}", level + 0.0),
        _ => writeln!(out, "pin {name} {level:e}"),
    };
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn reads_frames_as_cansend_takes_them() {
        let standard = |data: &[u8]| Frame::new(StandardId::new(0x123).unwrap(), data).unwrap();
        let extended = Frame::new(ExtendedId::new(0x123).unwrap(), &[0xAB]).unwrap();
        for (text, line) in [
            ("123#11aA", Line::Frame(standard(&[0x11, 0xAA]), None)),
            ("123#11.AA @1500\r", Line::Frame(standard(&[0x11, 0xAA]), Some(1500))),
            ("123#", Line::Frame(standard(&[]), None)),
            ("00000123#AB", Line::Frame(extended, None)),
            ("123##111", Line::Frame(standard(&[0x11]).into_fd(), None)),
            ("123#R", Line::Nothing),
            ("pin plus -1.5e3 @7", Line::Pin("plus", -1500.0, Some(7))),
            (" done\r", Line::Done),
        ] {
            assert_eq!(parse(text.as_bytes()), Ok(line), "{text}");
        }
    }

    #[test]
    fn says_what_it_expected() {
        for (text, expected) in [
            ("800#00", "up to 7FF"),
            ("12#00", "3 hexadecimal digits"),
            ("123#1", "two hexadecimal digits"),
            ("123#112233445566778899", "CAN FD is written"),
            ("123##0112233445566778899", "12, 16"),
            ("123#11 @1.5", "whole microseconds"),
            ("pin plus high", "pin NAME NUMBER"),
            ("pin plus nan", "pin NAME NUMBER"),
        ] {
            assert!(parse(text.as_bytes()).unwrap_err().unwrap().contains(expected), "{text}");
        }
        assert_eq!([parse(b"hello"), parse(b"done twice")], [Err(None), Err(None)]);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::with_cases(2000)
        })]

        #[test]
        fn reads_back_what_it_writes(
            raw in 0..1u32 << 29, level in proptest::num::f64::NORMAL,
            data in prop::sample::select(&[0, 3, 8, 12, 64][..])
                .prop_flat_map(|len| prop::collection::vec(any::<u8>(), len)),
        ) {
            let frame = Frame::new(ExtendedId::new(raw).unwrap(), &data).unwrap();
            let (mut of_frame, mut of_pin) = (Vec::new(), Vec::new());
            write_frame(&mut of_frame, &frame);
            write_pin(&mut of_pin, "a", level);
            prop_assert_eq!(parse(&of_frame), Ok(Line::Frame(frame, None)));
            prop_assert_eq!(parse(&of_pin), Ok(Line::Pin("a", level, None)));
        }

        #[test]
        fn a_frame_that_it_reads_from_any_text_can_be_on_a_bus(text in "[0-9A-F]{3}#[#.@R 0-9a-fé]{0,140}") {
            if let Ok(Line::Frame(frame, _)) = parse(text.as_bytes()) {
                prop_assert!(frame.data().len() <= 8 || FD_LENGTHS.contains(&frame.data().len()));
            }
        }
    }
}
