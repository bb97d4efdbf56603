//! A device's standard input and output. No call blocks for longer than a slice.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::{ChildStdin, ChildStdout};

use crate::link::waiter::Waiter;

/// How often a wait looks whether the device has ended, or the user has had enough.
pub(super) const SLICE: Duration = Duration::from_millis(50);
const READ_BYTES: usize = 64 << 10;

pub(super) struct Pipes {
    /// `None` once it is closed, by either side.
    input: Option<ChildStdin>,
    output: ChildStdout,
    /// What is still to be written, from `written` on.
    pub outbox: Vec<u8>,
    written: usize,
    /// What has been read, and from `taken` on not yet taken.
    inbox: Vec<u8>,
    taken: usize,
    waiter: Waiter,
}

pub(super) enum Progress {
    Some,
    /// A whole slice has passed.
    None,
    /// The device's output has ended.
    Closed,
}

impl Pipes {
    pub fn new(input: ChildStdin, output: ChildStdout, waiter: Waiter) -> Self {
        let (outbox, inbox) = (Vec::new(), Vec::new());
        Self { input: Some(input), output, outbox, written: 0, inbox, taken: 0, waiter }
    }

    pub fn is_flushed(&self) -> bool {
        self.outbox.is_empty()
    }

    pub fn close_input(&mut self) {
        (self.input, self.written) = (None, 0);
        self.outbox.clear();
    }

    /// Writes some of the outbox or, if it cannot, reads: else both sides could wait on a full pipe.
    pub fn transfer(&mut self) -> Progress {
        self.inbox.drain(..std::mem::take(&mut self.taken));
        self.inbox.reserve(READ_BYTES);
        if self.input.is_none() {
            self.outbox.clear();
        }
        let Self { input, output, outbox, written, inbox, waiter, .. } = self;
        let write = async {
            match input.as_mut().filter(|_| !outbox.is_empty()) {
                Some(input) => input.write(&outbox[*written..]).await,
                None => std::future::pending::<io::Result<usize>>().await,
            }
        };
        let either = async {
            tokio::select! {
                biased;
                count = write => (true, count),
                count = output.read_buf(inbox) => (false, count),
            }
        };
        match waiter.within(SLICE, either) {
            None => return Progress::None,
            Some((false, Ok(0) | Err(_))) => return Progress::Closed,
            Some((false, Ok(_))) => {}
            Some((true, Ok(0) | Err(_))) => self.close_input(),
            Some((true, Ok(count))) => self.written += count,
        }
        if self.written == self.outbox.len() {
            self.written = 0;
            self.outbox.clear();
        }
        Progress::Some
    }

    /// The next whole line, without its line feed.
    pub fn line(&mut self) -> Option<&[u8]> {
        let rest = &self.inbox[self.taken..];
        let end = rest.iter().position(|&byte| byte == b'\n')?;
        self.taken += end + 1;
        Some(&rest[..end])
    }

    /// What has been read and not taken.
    pub fn unread(&self) -> &[u8] {
        &self.inbox[self.taken..]
    }
}
