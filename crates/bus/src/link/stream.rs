//! SLCAN lines over a byte stream: a serial port, or the pipes of the emulator.

use std::io;
use std::time::Duration;

use port::slcan::{Event, Reader};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::errors::LinkErrors;
use super::waiter::Waiter;
use crate::Frame;

const ACK: u8 = 0x06;
const BELL: u8 = 0x07;
const SAMPLE_BYTES: usize = 40;

/// What has been read and not yet taken.
#[derive(Default)]
pub struct Inbox {
    pub frames: Vec<Frame>,
    /// Counts of the adapter's two replies.
    pub accepted: u32,
    pub refused: u32,
    pub errors: LinkErrors,
    reader: Reader,
    /// The start of the line that is being read.
    line: Vec<u8>,
}

impl Inbox {
    fn take(&mut self, bytes: &[u8]) -> io::Result<()> {
        if bytes.is_empty() {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the other end closed"));
        }
        for &byte in bytes {
            // A CANdapter acknowledges with ACK, and marks an extended frame with `x`.
            let event = match byte {
                ACK => Some(Event::Accepted),
                b'x' | b'X' if self.line.is_empty() => self.reader.push(b'T'),
                _ => self.reader.push(byte),
            };
            match event {
                Some(Event::Frame(frame)) => self.frames.push(frame),
                Some(Event::Accepted) => self.accepted = self.accepted.saturating_add(1),
                Some(Event::Refused) => {
                    self.refused = self.refused.saturating_add(1);
                    self.errors.refused += 1;
                }
                // Remote frames and reports of status, version and serial number carry nothing.
                Some(Event::Other)
                    if !self.line.first().is_some_and(|it| b"rRFVvN".contains(it)) =>
                {
                    self.errors.unreadable += 1;
                    self.errors.sample = self.line.escape_ascii().to_string();
                }
                _ => {}
            }
            match byte {
                b'\r' | b'\n' => self.line.clear(),
                ACK | BELL => {}
                _ => self.line.extend((self.line.len() < SAMPLE_BYTES).then_some(byte)),
            }
        }
        Ok(())
    }
}

pub struct Stream<R, W> {
    pub inbox: Inbox,
    input: R,
    output: W,
    buffer: Vec<u8>,
    pub waiter: Waiter,
}

impl<R: AsyncRead + Unpin, W: AsyncWrite + Unpin> Stream<R, W> {
    pub fn new(waiter: Waiter, input: R, output: W) -> Self {
        Self { inbox: Inbox::default(), input, output, buffer: vec![0; 16 * 1024], waiter }
    }

    /// Reads once into the inbox, waiting up to `timeout`. Returns whether anything came.
    pub fn read(&mut self, timeout: Duration) -> io::Result<bool> {
        match self.waiter.within(timeout, self.input.read(&mut self.buffer)) {
            Some(count) => self.inbox.take(&self.buffer[..count?]).map(|()| true),
            None => Ok(false),
        }
    }

    /// Writes all of `bytes`, or fails with `TimedOut` once the other end has taken none for
    /// `patience`. It reads meanwhile, or both ends could wait on a full buffer for ever.
    pub fn write(&mut self, mut bytes: &[u8], patience: Duration) -> io::Result<()> {
        while !bytes.is_empty() {
            let some = async {
                loop {
                    tokio::select! {
                        biased;
                        count = self.output.write(bytes) => return count,
                        count = self.input.read(&mut self.buffer) => {
                            self.inbox.take(&self.buffer[..count?])?;
                        }
                    }
                }
            };
            match self.waiter.within(patience, some).ok_or(io::ErrorKind::TimedOut)?? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                count => bytes = &bytes[count..],
            }
        }
        Ok(())
    }
}
