//! Drains a device's standard error into its log, and keeps the last lines for a failure's message.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

/// Beyond this the log gets only the end, so that a device cannot fill the disk.
const MAX_LOG_BYTES: u64 = 64 << 20;
const TAIL_BYTES: usize = 16 << 10;
const SHOWN_LINES: usize = 8;
const SHOWN_CHARS: usize = 200;
/// The pipe closes with the device, unless a process that left its group holds it.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Stderr {
    tail: Arc<Mutex<VecDeque<u8>>>,
    closed: Receiver<io::Result<()>>,
}

impl Stderr {
    pub fn drain(pipe: impl Read + Send + 'static, log: Option<File>) -> io::Result<Self> {
        let (tail, (report, closed)) = (Arc::default(), mpsc::channel());
        let kept = Arc::clone(&tail);
        thread::Builder::new().spawn(move || report.send(copy(pipe, log, &kept)))?;
        Ok(Self { tail, closed })
    }

    /// Once the device has ended: waits until all that it wrote is in the log.
    pub fn finish(&self) -> io::Result<()> {
        self.closed.recv_timeout(CLOSE_TIMEOUT).unwrap_or(Ok(()))
    }

    pub fn last_lines(&self) -> Vec<String> {
        let mut tail = self.tail.lock().unwrap_or_else(PoisonError::into_inner);
        let text = String::from_utf8_lossy(tail.make_contiguous());
        let lines: Vec<_> = text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
        lines[lines.len().saturating_sub(SHOWN_LINES)..]
            .iter()
            .map(|line| printable(line))
            .collect()
    }
}

/// A device's text for a message: short, and without control characters.
pub(super) fn printable(text: &str) -> String {
    let shown = text.chars().take(SHOWN_CHARS).map(|c| if c.is_control() { ' ' } else { c });
    let cut = text.chars().nth(SHOWN_CHARS).map(|_| '…');
    shown.chain(cut).collect()
}

/// Reads to the end even if the log fails, since a full pipe would stop the device.
fn copy(mut pipe: impl Read, mut log: Option<File>, tail: &Mutex<VecDeque<u8>>) -> io::Result<()> {
    let earlier = log.as_ref().and_then(|log| log.metadata().ok()).map_or(0, |found| found.len());
    let (mut room, mut left_out) = (MAX_LOG_BYTES.saturating_sub(earlier) as usize, 0);
    let (mut buffer, mut written) = (vec![0; 64 << 10], Ok(()));
    loop {
        let bytes = match pipe.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Ok(0) | Err(_) => break,
            Ok(count) => &buffer[..count],
        };
        let fitting = bytes.len().min(room);
        (room, left_out) = (room - fitting, left_out + bytes.len() - fitting);
        written = written
            .and_then(|()| log.as_mut().map_or(Ok(()), |log| log.write_all(&bytes[..fitting])));
        let mut tail = tail.lock().unwrap_or_else(PoisonError::into_inner);
        tail.extend(bytes);
        let excess = tail.len().saturating_sub(TAIL_BYTES);
        tail.drain(..excess);
    }
    written?;
    let Some(mut log) = log.filter(|_| left_out > 0) else { return Ok(()) };
    let mut tail = tail.lock().unwrap_or_else(PoisonError::into_inner);
    let end = &*tail.make_contiguous();
    let end = &end[end.len().saturating_sub(left_out)..];
    writeln!(log, "\n[cellrig left out {} bytes]", left_out - end.len())?;
    log.write_all(end)
}
