//! A serial adapter that speaks SLCAN, such as a CANable or a Lawicel CANUSB.

use std::time::{Duration, Instant};
use std::{io, mem, thread};

use port::slcan::frame_line;
use tokio::io::{ReadHalf, WriteHalf};
use tokio_serial::{ClearBuffer, ErrorKind, SerialPort, SerialStream};

use super::stream::Stream;
use super::waiter::Waiter;
use super::{Address, CHECK_THE_BUS, Error, Finding, LOST_AFTER, Link, LinkErrors, Options};
use crate::Frame;

/// The bit rates of the commands `S0` to `S8`. Adapters disagree on `S7`, so it is left out.
const BIT_RATES: [(u32, &str); 8] = [
    (10_000, "S0"),
    (20_000, "S1"),
    (50_000, "S2"),
    (100_000, "S3"),
    (125_000, "S4"),
    (250_000, "S5"),
    (500_000, "S6"),
    (1_000_000, "S8"),
];
/// Some adapters never reply, so a command that is not answered this soon counts as taken.
const REPLY_TIME: Duration = Duration::from_millis(100);
/// Frames written at once. An adapter buffers few, and USB is much faster than the bus.
const BURST: usize = 4;
/// An adapter that has acknowledged so many frames is one that always does.
const HABIT: u32 = 8;

pub struct Slcan {
    address: Address,
    stream: Stream<ReadHalf<SerialStream>, WriteHalf<SerialStream>>,
    bit_time: Duration,
    /// When the bus will have carried what was written so far.
    bus_free: Instant,
    acknowledged: u32,
    /// Whether any other node has sent a frame yet.
    heard: bool,
    /// When the first frame was written that no sign of life has followed.
    unanswered: Option<Instant>,
    /// When the first and the latest frame were refused, since the adapter last took one.
    refusals: Option<(Instant, Instant)>,
    warned: bool,
}

impl Slcan {
    pub fn open(
        address: &Address,
        device: &str,
        baud: u32,
        options: &Options,
    ) -> Result<Self, Error> {
        if options.fd {
            return Err(no_fd(address));
        }
        let bit_rate = options.bit_rate.unwrap_or(500_000);
        let Some((_, set_rate)) = BIT_RATES.iter().find(|(rate, _)| *rate == bit_rate) else {
            let rates = BIT_RATES.map(|(rate, _)| rate.to_string()).join(", ");
            let cause = format!("SLCAN has no setting for {bit_rate} bit/s");
            return Err(Error::new(address, cause, format!("use one of {rates}, or SocketCAN")));
        };
        let waiter = Waiter::new(address)?;
        let (input, output) = {
            let _runtime = waiter.enter();
            let port = SerialStream::open(&tokio_serial::new(device, baud))
                .and_then(|port| port.clear(ClearBuffer::Input).map(|()| port));
            tokio::io::split(port.map_err(|error| cannot_open(address, device, &error))?)
        };
        let mut link = Self {
            address: address.clone(),
            stream: Stream::new(waiter, input, output),
            bit_time: Duration::from_secs(1) / bit_rate,
            bus_free: Instant::now(),
            acknowledged: 0,
            heard: false,
            unanswered: None,
            refusals: None,
            warned: false,
        };
        // A late reply is taken for the next command's, so only a repeated refusal is believed.
        let mut join = || link.join_bus(set_rate, options.listen_only);
        join().or_else(|_| join()).or_else(|_| join())?;
        link.stream.inbox.errors = LinkErrors::default();
        Ok(link)
    }

    fn join_bus(&mut self, set_rate: &str, listen_only: bool) -> Result<(), Error> {
        // End a half-written line and close the channel. Either may be refused, so let both
        // replies pass before any is taken for the reply to a later command.
        self.write(b"\rC\r")?;
        thread::sleep(REPLY_TIME);
        self.read(Duration::ZERO)?;

        let replies = self.command(set_rate, "set the bit rate")?;
        if listen_only && replies {
            self.command("L", "listen without sending")?;
            return Ok(());
        }
        if !replies {
            // The CANable's firmware never replies, and has a silent mode in place of `L`.
            self.write(if listen_only { b"M1\r" } else { b"M0\r" })?;
        }
        self.command("O", "open the channel").map(drop)
    }

    /// Returns whether the adapter replied.
    fn command(&mut self, command: &str, purpose: &str) -> Result<bool, Error> {
        (self.stream.inbox.accepted, self.stream.inbox.refused) = (0, 0);
        self.write(format!("{command}\r").as_bytes())?;
        let start = Instant::now();
        while self.stream.inbox.accepted == 0 && start.elapsed() < REPLY_TIME {
            self.read(REPLY_TIME.saturating_sub(start.elapsed()))?;
            if self.stream.inbox.refused > 0 {
                let cause = format!("the adapter refused to {purpose} (`{command}`)");
                let remedy = "unplug it and plug it in again, and check that its firmware is SLCAN";
                return Err(Error::new(&self.address, cause, remedy));
            }
        }
        Ok(self.stream.inbox.accepted > 0)
    }

    fn write(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.stream.write(bytes, LOST_AFTER).map_err(|error| self.lost(&error))
    }

    fn read(&mut self, timeout: Duration) -> Result<bool, Error> {
        self.stream.read(timeout).map_err(|error| self.lost(&error))
    }

    fn lost(&self, error: &io::Error) -> Error {
        let cause = match error.kind() {
            io::ErrorKind::TimedOut => "the adapter has stopped taking data".into(),
            _ => format!("the adapter is gone ({error})"),
        };
        Error::new(&self.address, cause, "check its USB cable, and plug it in again")
    }

    /// A refused frame is a lost frame. The link is lost only if the adapter takes none at all,
    /// and not before the other side has been switched on.
    fn check_replies(&mut self) -> Result<(), Error> {
        let inbox = &mut self.stream.inbox;
        let (accepted, refused) = (mem::take(&mut inbox.accepted), mem::take(&mut inbox.refused));
        self.acknowledged = self.acknowledged.saturating_add(accepted);
        self.heard |= !inbox.frames.is_empty();
        // It may go on receiving while it sends nothing. One that never acknowledges is known to
        // take frames again only by a pause in its refusals.
        let is_heard = !inbox.frames.is_empty();
        let has_paused = self.refusals.is_some_and(|(_, latest)| latest.elapsed() > LOST_AFTER / 2);
        if accepted > 0 || is_heard {
            self.unanswered = None;
            self.refusals = self.refusals.filter(|_| accepted == 0 && !has_paused);
        }
        if refused > 0 {
            let now = Instant::now();
            self.refusals.get_or_insert((now, now)).1 = now;
            if !mem::replace(&mut self.warned, true) {
                tracing::warn!("{}: the adapter refused a frame", self.address);
            }
        }
        let is_mute = self.unanswered.is_some_and(|since| since.elapsed() >= LOST_AFTER);
        let refuses = self.refusals.is_some_and(|(first, latest)| {
            is_mute || latest - first >= LOST_AFTER && self.acknowledged >= HABIT
        });
        if !self.heard || !is_mute && !refuses {
            Ok(())
        } else if refuses {
            let cause = "the adapter refuses every frame: it is bus-off, or no node acknowledges";
            Err(Error::new(&self.address, cause, CHECK_THE_BUS))
        } else if self.acknowledged >= HABIT {
            Err(self.lost(&io::ErrorKind::TimedOut.into()))
        } else {
            Ok(())
        }
    }
}

impl Link for Slcan {
    fn errors(&self) -> LinkErrors {
        self.stream.inbox.errors.clone()
    }

    fn send(&mut self, frames: &[Frame]) -> Result<(), Error> {
        let mut bytes = Vec::new();
        for burst in frames.chunks(BURST) {
            bytes.clear();
            for frame in burst {
                let line = frame_line(frame).filter(|_| !frame.is_fd());
                bytes.extend(line.ok_or_else(|| no_fd(&self.address))?);
            }
            thread::sleep(self.bus_free.saturating_duration_since(Instant::now()));
            let bits: u32 = burst.iter().map(Frame::bit_times).sum();
            self.bus_free = Instant::now() + bits * self.bit_time;
            self.write(&bytes)?;
            self.unanswered.get_or_insert_with(Instant::now);
            self.read(Duration::ZERO)?;
            self.check_replies()?;
        }
        Ok(())
    }

    fn receive(&mut self, frames: &mut Vec<Frame>, timeout: Duration) -> Result<(), Error> {
        let start = Instant::now();
        self.read(Duration::ZERO)?;
        while self.stream.inbox.frames.is_empty() && start.elapsed() < timeout {
            self.read(timeout.saturating_sub(start.elapsed()))?;
        }
        self.check_replies()?;
        frames.append(&mut self.stream.inbox.frames);
        Ok(())
    }
}

impl Drop for Slcan {
    fn drop(&mut self) {
        // Closing drops what the adapter still holds, so let it finish first.
        thread::sleep(self.bus_free.saturating_duration_since(Instant::now()));
        // The adapter may be gone, and then there is nothing to close.
        let _ = self.stream.write(b"C\r", REPLY_TIME);
    }
}

pub fn examine(baud: u32) -> Vec<Finding> {
    // A frame of 8 bytes is 22 characters of 10 bits.
    let frames_per_s = baud / 220;
    vec![Finding::good(format!(
        "serial line at {baud} baud: {frames_per_s} frames a second if it is a true serial port; \
         USB adapters such as the CANable ignore the setting"
    ))]
}

fn no_fd(address: &Address) -> Error {
    Error::new(address, "SLCAN carries no CAN FD frames", "use an FD adapter through SocketCAN")
}

fn cannot_open(address: &Address, device: &str, error: &tokio_serial::Error) -> Error {
    let remedy = match error.kind() {
        ErrorKind::Io(io::ErrorKind::PermissionDenied) => {
            "sudo usermod -aG dialout $USER, and log in again".into()
        }
        ErrorKind::NoDevice if cfg!(unix) => {
            format!("stop the program that holds it; `fuser -v {device}` names it")
        }
        _ => "plug the adapter in and name its serial device, such as /dev/ttyACM0 or COM3".into(),
    };
    Error::new(address, format!("cannot open {device}: {error}"), remedy)
}
