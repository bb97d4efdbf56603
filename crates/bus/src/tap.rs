//! Counts the frames that pass to and from a device, and logs them on request.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::Frame;
use crate::link::{self, Link};
use crate::log::{Direction, Writer};

/// Is shown every frame, as a monitor's list of messages is.
pub type Observer = Arc<dyn Fn(Direction, &[Frame]) + Send + Sync>;

pub struct Recorder {
    log: Option<Writer>,
    /// The first failure to write the log, which ends the logging and not the run.
    log_error: Option<io::Error>,
    observer: Option<Observer>,
    time_s: f64,
    /// In real time: when it was `time_s`.
    since: Option<Instant>,
    frames: u64,
    bit_times: u64,
}

impl Recorder {
    pub fn new(log: Option<Writer>, observer: Option<Observer>) -> Self {
        Self { log, log_error: None, observer, time_s: 0.0, since: None, frames: 0, bit_times: 0 }
    }

    /// Sets the time that frames are stamped with. If `running`, it moves on with the wall clock.
    #[inline]
    pub fn set_time(&mut self, time_s: f64, running: bool) {
        (self.time_s, self.since) = (time_s, running.then(Instant::now));
    }

    #[inline]
    pub fn time_s(&self) -> f64 {
        self.time_s + self.since.map_or(0.0, |since| since.elapsed().as_secs_f64())
    }

    pub fn frames(&self) -> u64 {
        self.frames
    }

    /// Of all those frames, with the most bit stuffing possible.
    pub fn bit_times(&self) -> u64 {
        self.bit_times
    }

    #[inline]
    pub fn record(&mut self, direction: Direction, frames: &[Frame]) {
        self.frames += frames.len() as u64;
        self.bit_times += frames.iter().map(|frame| u64::from(frame.bit_times())).sum::<u64>();
        if let Some(observer) = &self.observer {
            observer(direction, frames);
        }
        if self.log.is_some() {
            self.write(direction, frames);
        }
    }

    fn write(&mut self, direction: Direction, frames: &[Frame]) {
        let time_s = self.time_s();
        if let Some(log) = &mut self.log
            && let Err(error) =
                frames.iter().try_for_each(|frame| log.write(time_s, direction, frame))
        {
            (self.log, self.log_error) = (None, Some(error));
        }
    }

    /// Completes the log.
    pub fn finish(&mut self) -> io::Result<()> {
        self.log_error.take().map_or(Ok(()), Err)?;
        self.log.take().map_or(Ok(()), Writer::finish)
    }
}

/// A link with a [`Recorder`] on it.
pub struct Tap {
    link: Box<dyn Link>,
    recorder: Recorder,
    pub frames: u64,
    pub bit_times: u64,
}

impl Tap {
    pub fn new(link: Box<dyn Link>, log: Option<Writer>) -> Self {
        Self::with(link, Recorder::new(log, None))
    }

    pub fn with(link: Box<dyn Link>, recorder: Recorder) -> Self {
        Self { link, recorder, frames: 0, bit_times: 0 }
    }

    /// As [`Recorder::set_time`].
    pub fn set_time(&mut self, time_s: f64, running: bool) {
        self.recorder.set_time(time_s, running);
    }

    pub fn time_s(&self) -> f64 {
        self.recorder.time_s()
    }

    /// Completes the log.
    pub fn finish(&mut self) -> io::Result<()> {
        self.recorder.finish()
    }

    fn record(&mut self, direction: Direction, frames: &[Frame]) {
        let before = self.recorder.bit_times;
        self.recorder.record(direction, frames);
        self.frames += frames.len() as u64;
        self.bit_times += self.recorder.bit_times - before;
    }
}

impl Link for Tap {
    fn errors(&self) -> link::LinkErrors {
        self.link.errors()
    }

    fn send(&mut self, frames: &[Frame]) -> Result<(), link::Error> {
        self.record(Direction::Tx, frames);
        self.link.send(frames)
    }

    fn receive(&mut self, frames: &mut Vec<Frame>, timeout: Duration) -> Result<(), link::Error> {
        let before = frames.len();
        self.link.receive(frames, timeout)?;
        self.record(Direction::Rx, &frames[before..]);
        Ok(())
    }
}
