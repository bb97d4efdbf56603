//! Writes frames as `candump -l` does, or as Vector ASC.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use embedded_can::Id;

use super::Direction;
use super::asc::FD_FLAG;
use crate::Frame;
use crate::dbc::FD_LENGTHS;

pub struct Writer {
    out: BufWriter<File>,
    asc: bool,
}

impl Writer {
    /// Vector ASC if the name ends in `.asc`, and else candump's log form.
    pub fn create(path: &Path) -> io::Result<Self> {
        let asc = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("asc"));
        let mut out = BufWriter::with_capacity(1 << 16, File::create(path)?);
        if asc {
            // CANoe refuses more than three decimals here.
            let date = jiff::ZonedDateTime::now().strftime("%a %b %d %H:%M:%S%.3f %Y").to_string();
            writeln!(out, "date {date}\nbase hex  timestamps absolute\ninternal events logged")?;
            writeln!(out, "Begin Triggerblock {date}\n   0.000000 Start of measurement")?;
        }
        Ok(Self { out, asc })
    }

    /// `time_s` counts from the start of the run. candump's form has no place for the direction.
    pub fn write(&mut self, time_s: f64, direction: Direction, frame: &Frame) -> io::Result<()> {
        let micros = (time_s * 1e6).round() as u64;
        let (seconds, micros) = (micros / 1_000_000, micros % 1_000_000);
        if self.asc {
            write!(self.out, "{seconds:4}.{micros:06} ")?;
            self.asc_event(direction, frame)?;
        } else {
            let digits = if matches!(frame.id(), Id::Extended(_)) { 8 } else { 3 };
            let mark = if frame.is_fd() { "##0" } else { "#" };
            write!(
                self.out,
                "({seconds:010}.{micros:06}) can0 {:0digits$X}{mark}",
                frame.raw_id()
            )?;
            self.bytes(frame, b"")?;
        }
        self.out.write_all(b"\n")
    }

    /// Closes the log. Dropping the writer keeps the frames too, but hides a full disk.
    pub fn finish(mut self) -> io::Result<()> {
        if self.asc {
            writeln!(self.out, "End TriggerBlock")?;
        }
        self.out.flush()
    }

    fn asc_event(&mut self, direction: Direction, frame: &Frame) -> io::Result<()> {
        let mark = if matches!(frame.id(), Id::Extended(_)) { "x" } else { "" };
        let (id, len) = (format!("{:X}{mark}", frame.raw_id()), frame.data().len());
        if !frame.is_fd() {
            write!(self.out, "1  {id:<15} {direction:?}   d {len}")?;
            return self.bytes(frame, b" ");
        }
        let code = FD_LENGTHS.partition_point(|&shorter| shorter < len);
        write!(self.out, "CANFD   1 {direction:?}   {id:>9} 0 0 {code:x} {len:2}")?;
        self.bytes(frame, b" ")?;
        // Duration, bit count, flags, CRC and four bit timings.
        write!(self.out, " 0 0 {FD_FLAG:x} 0 0 0 0 0")
    }

    fn bytes(&mut self, frame: &Frame, before: &[u8]) -> io::Result<()> {
        let digit = |nibble: u8| b"0123456789ABCDEF"[usize::from(nibble & 15)];
        frame.data().iter().try_for_each(|&byte| {
            self.out.write_all(before)?;
            self.out.write_all(&[digit(byte >> 4), digit(byte)])
        })
    }
}
