//! A device under test as a child process on simulated time (software in the loop).
//!
//! The rig writes frames and pins, then `run MICROSECONDS`; the device writes its own, then `done`.
//! Whatever the device does, a step ends within the timeout and takes bounded memory.

mod command;
mod line;
mod pipes;
mod serve;
mod stderr;

use std::fs::File;
use std::io::{self, Write};
use std::process::ExitStatus;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

pub use command::Command;
pub use serve::serve;

use crate::Frame;
use crate::child::Child;
use crate::link::{self, waiter::Waiter};
use line::{Line, MAX_LINE};
use pipes::{Pipes, Progress, SLICE};
use stderr::{Stderr, printable};

/// A step may have this many lines, and more for each second of it than any CAN bus carries.
const BASE_LINES: u64 = 20_000;
const LINES_PER_S: u64 = 50_000;
const MAX_LINES: u64 = 500_000;
/// What a device may write while it leaves the rig's lines unread.
const MAX_BACKLOG_BYTES: usize = 16 << 20;
/// How long a device has to exit by itself, and so to save its coverage data, say.
const EXIT_TIMEOUT: Duration = Duration::from_secs(2);
const EXPECTED: &str = "a frame such as `123#11AA`, `pin NAME NUMBER` or `done`; \
    other text belongs on standard error";

/// Something that the device did.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Output {
    Frame(Frame),
    /// A name and a level.
    Pin(String, f64),
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The device's doing. It has been stopped.
    #[error("{0}")]
    Failed(String),
    #[error("its standard error cannot be logged: {0}")]
    Log(io::Error),
    #[error("interrupted")]
    Interrupted,
}

/// A device that has power. Dropping it kills it, with all that it has started.
pub struct Process {
    child: Child,
    pipes: Pipes,
    stderr: Stderr,
    /// How much of the wall clock a step may take.
    timeout: Duration,
    interrupt: Arc<AtomicBool>,
    /// Its clock at the start and at the end of the latest step.
    step_us: (u64, u64),
}

impl Process {
    /// Its standard error is appended to `log`. Setting `interrupt` ends a wait.
    pub fn spawn(
        command: &Command,
        log: Option<File>,
        timeout: Duration,
        interrupt: Arc<AtomicBool>,
    ) -> Result<Self, link::Error> {
        let waiter = Waiter::new(command)?;
        let cannot_start = |error| cannot_start(command, &error);
        let (child, input, output, errors) = {
            let _runtime = waiter.enter();
            let mut process = std::process::Command::new(command.program());
            Child::spawn(process.args(command.arguments())).map_err(cannot_start)?
        };
        let stderr = Stderr::drain(errors, log).map_err(cannot_start)?;
        let pipes = Pipes::new(input, output, waiter);
        Ok(Self { child, pipes, stderr, timeout, interrupt, step_us: (0, 0) })
    }

    /// What its clock reads once the latest step is done.
    pub fn clock_us(&self) -> u64 {
        self.step_us.1
    }

    /// For the next [`Self::run`].
    #[inline]
    pub fn send(&mut self, frames: &[Frame]) {
        frames.iter().for_each(|frame| line::write_frame(&mut self.pipes.outbox, frame));
    }

    /// For the next [`Self::run`].
    pub fn set_pin(&mut self, name: &str, level: f64) {
        line::write_pin(&mut self.pipes.outbox, name, level);
    }

    /// Starts a step. The device works on it until [`Self::collect`], which must come next.
    pub fn run(&mut self, until_us: u64) -> Result<(), Error> {
        self.step_us = (self.step_us.1, until_us.max(self.step_us.1));
        // Writing to memory cannot fail.
        let _ = writeln!(self.pipes.outbox, "run {}", self.step_us.1);
        let mut waited = Duration::ZERO;
        while !self.pipes.is_flushed() {
            self.transfer(&mut waited, "did not read its input")?;
            if self.pipes.unread().len() > MAX_BACKLOG_BYTES {
                return Err(self.fail("writes without end, and does not read its input".to_owned()));
            }
        }
        Ok(())
    }

    /// Waits for `done`. Leaves what the device did in `outputs`, in order and with its clock's times.
    pub fn collect(&mut self, outputs: &mut Vec<(u64, Output)>) -> Result<(), Error> {
        let (from_us, until_us) = self.step_us;
        let max_lines =
            MAX_LINES.min(BASE_LINES + (until_us - from_us) / 1000 * LINES_PER_S / 1000);
        let (mut lines, mut waited) = (0, Duration::ZERO);
        outputs.clear();
        while lines < max_lines {
            let Some(text) = self.pipes.line() else {
                if self.pipes.unread().len() > MAX_LINE {
                    let shown = printable(&String::from_utf8_lossy(self.pipes.unread()));
                    return Err(self.fail(format!(
                        "wrote a line without end, `{shown}`; expected {EXPECTED}"
                    )));
                }
                self.transfer(
                    &mut waited,
                    "did not say `done` (it must flush its output after it)",
                )?;
                continue;
            };
            lines += 1;
            match read(text, self.step_us) {
                Ok(Said::Done) => {
                    outputs.sort_by_key(|(time_us, _)| *time_us);
                    return Ok(());
                }
                Ok(Said::Output(time_us, output)) => outputs.push((time_us, output)),
                Ok(Said::Nothing) => {}
                Err(expected) => {
                    let shown = printable(String::from_utf8_lossy(text).trim_end());
                    return Err(self.fail(format!("wrote `{shown}`; expected {expected}")));
                }
            }
        }
        Err(self
            .fail(format!("wrote {max_lines} lines in one step without `done`, and was stopped")))
    }

    /// Ends its input, once its last step is collected. Gives its exit status, unless it had to be killed.
    pub fn power_off(mut self) -> Result<Option<ExitStatus>, Error> {
        self.pipes.close_input();
        let start = Instant::now();
        while start.elapsed() < EXIT_TIMEOUT
            && self.pipes.unread().len() < MAX_BACKLOG_BYTES
            && self.child.status().is_none()
            && !matches!(self.pipes.transfer(), Progress::Closed)
        {}
        while let Some(text) = self.pipes.line() {
            if matches!(line::parse(text), Ok(Line::Done)) {
                return Err(
                    self.fail("said `done` more often than it was told to `run`".to_owned())
                );
            }
        }
        let status = self.await_exit(EXIT_TIMEOUT.saturating_sub(start.elapsed()));
        let _ = self.child.kill();
        self.stderr.finish().map(|()| status).map_err(Error::Log)
    }

    /// A wait counts for no more than a slice, so that a stall of the rig does not use up the
    /// device's time.
    fn transfer(&mut self, waited: &mut Duration, complaint: &str) -> Result<(), Error> {
        let start = Instant::now();
        let ended = match self.pipes.transfer() {
            Progress::Some => false,
            Progress::None => self.child.status().is_some(),
            Progress::Closed => true,
        };
        *waited += start.elapsed().min(SLICE);
        let why = if ended {
            match self.await_exit(EXIT_TIMEOUT) {
                Some(status) => format!("ended ({status}) before it said `done`"),
                None => "closed its output before it said `done`".to_owned(),
            }
        } else if *waited >= SLICE && self.interrupt.load(Ordering::Relaxed) {
            return Err(Error::Interrupted);
        } else if *waited >= self.timeout.max(SLICE) {
            let timeout_s = self.timeout.as_secs_f64();
            format!(
                "{complaint} within {timeout_s} s of the wall clock, and was killed; --wait gives it longer"
            )
        } else {
            return Ok(());
        };
        Err(self.fail(why))
    }

    fn await_exit(&mut self, timeout: Duration) -> Option<ExitStatus> {
        let start = Instant::now();
        while self.child.status().is_none() && start.elapsed() < timeout {
            std::thread::sleep(Duration::from_micros(200).max(start.elapsed() / 4));
        }
        self.child.status()
    }

    #[cold]
    fn fail(&mut self, why: String) -> Error {
        let _ = self.child.kill();
        // The device's failure is the one to report.
        let _ = self.stderr.finish();
        Error::Failed(match self.stderr.last_lines().join(" | ") {
            last if last.is_empty() => format!("the device {why}"),
            last => format!("the device {why}. Its standard error ends: {last}"),
        })
    }
}

enum Said {
    Output(u64, Output),
    Done,
    Nothing,
}

/// An error says what was expected.
fn read(text: &[u8], (from_us, until_us): (u64, u64)) -> Result<Said, String> {
    let (output, time_us) = match line::parse(text) {
        Ok(Line::Frame(frame, time_us)) => (Output::Frame(frame), time_us),
        Ok(Line::Pin(name, level, time_us)) if text.len() <= MAX_LINE / 4 => {
            (Output::Pin(name.to_owned(), level), time_us)
        }
        Ok(Line::Pin(..)) => return Err(format!("a line of at most {} characters", MAX_LINE / 4)),
        Ok(Line::Done) => return Ok(Said::Done),
        Ok(Line::Nothing) => return Ok(Said::Nothing),
        unexpected => return Err(unexpected.err().flatten().unwrap_or(EXPECTED).to_owned()),
    };
    match time_us.unwrap_or(until_us) {
        time_us if (from_us..=until_us).contains(&time_us) => Ok(Said::Output(time_us, output)),
        _ => Err(format!("a time within this step, from @{from_us} to @{until_us}")),
    }
}

fn cannot_start(command: &Command, error: &io::Error) -> link::Error {
    let program = command.program();
    let remedy = match error.kind() {
        io::ErrorKind::NotFound if !program.contains('/') && std::path::Path::new(program).is_file() => {
            format!("write exec:./{program} for a program in this folder")
        }
        io::ErrorKind::NotFound => {
            "build it first, and give its path from the working folder; no shell runs it, so write exec:\"sh -c '...'\" for variables, `~` or pipes".to_owned()
        }
        _ => "check that it is a program for this machine, and executable (chmod +x)".to_owned(),
    };
    link::Error::new(command, format!("cannot start `{program}`: {error}"), remedy)
}
