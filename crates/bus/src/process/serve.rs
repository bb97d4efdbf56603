//! The reference ECU as a process on simulated time.

use std::io::{self, BufRead, Read, Write};

use super::line::{self, Line, MAX_LINE};
use super::stderr::printable;
use crate::link::builtin::Builtin;

/// Runs the reference ECU on the rig's lines until they end.
pub fn serve(mut input: impl BufRead, mut output: impl Write) -> io::Result<()> {
    let (mut ecu, mut now_ms) = (Builtin::start(), 0);
    let (mut text, mut answer) = (Vec::new(), Vec::new());
    loop {
        text.clear();
        if input.by_ref().take(MAX_LINE as u64).read_until(b'\n', &mut text)? == 0 {
            return Ok(());
        }
        match line::parse(&text) {
            Ok(Line::Frame(frame, _)) => ecu.deliver(&[frame], now_ms),
            Ok(Line::Pin(..) | Line::Nothing) => {}
            Ok(Line::Run(until_us)) => {
                // The ECU's clock wraps, as a microcontroller's does.
                now_ms = (until_us / 1000) as u32;
                answer.clear();
                ecu.run_until(now_ms).for_each(|frame| line::write_frame(&mut answer, &frame));
                answer.extend_from_slice(b"done\n");
                output.write_all(&answer).and_then(|()| output.flush())?;
            }
            unexpected => {
                let expected = unexpected.err().flatten();
                let expected =
                    expected.unwrap_or("a frame, `pin NAME NUMBER` or `run MICROSECONDS`");
                let shown = printable(String::from_utf8_lossy(&text).trim_end());
                let why = format!("cannot read the line `{shown}`; expected {expected}");
                return Err(io::Error::new(io::ErrorKind::InvalidData, why));
            }
        }
    }
}
