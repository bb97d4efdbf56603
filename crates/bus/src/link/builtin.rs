//! The reference ECU inside this process. It gets and gives real frames, as on any other link.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use ecu::Ecu;
use wire::ErrorsResetCause;

use super::{Error, Link};
use crate::Frame;

/// How often a waiting ECU looks at the clock.
const POLL_PERIOD: Duration = Duration::from_millis(5);

/// Runs the reference ECU on `bus` until `stop` is set.
pub fn serve(bus: &mut dyn Link, stop: &AtomicBool) -> Result<(), Error> {
    let (mut ecu, mut frames) = (Builtin::start(), Vec::new());
    while !stop.load(Ordering::Relaxed) {
        frames.clear();
        ecu.receive(&mut frames, Duration::ZERO)?;
        bus.send(&frames)?;
        frames.clear();
        bus.receive(&mut frames, POLL_PERIOD)?;
        ecu.send(&frames)?;
    }
    Ok(())
}

pub struct Builtin {
    ecu: Box<Ecu>,
    outbox: Vec<Frame>,
    start: Instant,
}

impl Builtin {
    pub fn start() -> Self {
        let mut link = Self { ecu: Box::default(), outbox: Vec::new(), start: Instant::now() };
        link.ecu.announce(&mut post(&mut link.outbox));
        link
    }

    /// Like the board's controller, it hears only classic frames.
    #[inline]
    pub fn deliver(&mut self, frames: &[Frame], now_ms: u32) {
        for frame in frames.iter().filter(|frame| !frame.is_fd()) {
            self.ecu.receive(frame, now_ms, &mut post(&mut self.outbox));
            if self.ecu.reset_requested() {
                self.reset();
            }
        }
    }

    /// On simulated time: all that it has sent by then.
    pub fn run_until(&mut self, now_ms: u32) -> impl Iterator<Item = Frame> {
        self.ecu.poll(now_ms, &mut post(&mut self.outbox));
        self.outbox.drain(..)
    }

    fn now_ms(&self) -> u32 {
        // The ECU's clock wraps, as a microcontroller's does.
        self.start.elapsed().as_millis() as u32
    }

    #[cold]
    #[inline(never)]
    fn reset(&mut self) {
        let resets = self.ecu.platform.resets.saturating_add(1);
        *self.ecu = Ecu::new();
        self.ecu.platform.resets = resets;
        self.ecu.platform.reset_cause = ErrorsResetCause::Commanded;
        self.ecu.announce(&mut post(&mut self.outbox));
    }
}

#[inline]
fn post(outbox: &mut Vec<Frame>) -> impl FnMut(wire::Frame) {
    |frame| outbox.extend(frame.to_can::<Frame>())
}

impl Link for Builtin {
    fn send(&mut self, frames: &[Frame]) -> Result<(), Error> {
        self.deliver(frames, self.now_ms());
        Ok(())
    }

    fn receive(&mut self, frames: &mut Vec<Frame>, timeout: Duration) -> Result<(), Error> {
        let mut began = None;
        while self.outbox.is_empty() {
            let now_ms = self.now_ms();
            self.ecu.poll(now_ms, &mut post(&mut self.outbox));
            let left = timeout.saturating_sub(began.get_or_insert_with(Instant::now).elapsed());
            if left.is_zero() || !self.outbox.is_empty() {
                break;
            }
            thread::sleep(left.min(POLL_PERIOD));
        }
        if frames.is_empty() {
            // The usual case in a tick, and it copies no frame.
            std::mem::swap(frames, &mut self.outbox);
        }
        frames.append(&mut self.outbox);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use wire::{Command, CommandRequest, Errors, Message};

    use super::*;

    fn errors(link: &mut Builtin) -> Errors {
        let mut frames = Vec::new();
        link.receive(&mut frames, Duration::ZERO).unwrap();
        frames.iter().find_map(|frame| wire::Frame::from_can(frame)?.decode()).unwrap()
    }

    #[test]
    fn restarts_when_told_to_and_counts_it() {
        let mut link = Builtin::start();
        assert_eq!(errors(&mut link).reset_cause, ErrorsResetCause::PowerOn);
        let reset = Command { request: CommandRequest::Reset }.encode(0).to_can().unwrap();
        for count in 1..=2 {
            link.send(&[reset]).unwrap();
            let errors = errors(&mut link);
            assert_eq!((errors.resets, errors.reset_cause), (count, ErrorsResetCause::Commanded));
        }
    }

    #[test]
    fn waits_out_the_timeout_when_the_ecu_has_nothing_to_say() {
        let mut link = Builtin::start();
        errors(&mut link);
        let (start, mut frames) = (Instant::now(), Vec::new());
        link.receive(&mut frames, Duration::from_millis(20)).unwrap();
        assert!(frames.is_empty() && start.elapsed() >= Duration::from_millis(20));
    }
}
