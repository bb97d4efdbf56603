//! Any device on a bus. It keeps its own time, so the rig keeps to the wall clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bus::Frame;
use bus::link::Link;
use bus::mapping::Spacer;
use bus::tap::Recorder;

use super::clock::Clock;
use super::interface::{Device, Restbus, Sink, Stimulus, Tick};
use super::port::Port;
use crate::bench::Bench;
use crate::result::Timing;
use crate::stop::Stop;

pub(super) struct WallClock {
    port: Port,
    clock: Clock,
    spacer: Spacer,
    tick: Duration,
    wait: Duration,
    interrupt: Arc<AtomicBool>,
}

impl WallClock {
    pub fn new(port: Port, bench: &Bench, tick: Duration, spacer: Spacer) -> Self {
        Self {
            port,
            clock: Clock::start(tick),
            spacer,
            tick,
            wait: bench.wait,
            interrupt: bench.interrupt.clone(),
        }
    }

    /// Sends one tick's frames while no run has begun. The spacer's time counts from `start`.
    fn send_idle(&mut self, frames: &mut Vec<Frame>, start: Instant) -> Result<(), Stop> {
        self.spacer.hold(frames, start.elapsed() + self.tick);
        self.port.send(frames)?;
        while let Some(due) = self.spacer.next_due() {
            std::thread::sleep(due.saturating_sub(start.elapsed()));
            frames.clear();
            self.spacer.release(start.elapsed(), frames);
            self.port.send(frames)?;
        }
        Ok(())
    }
}

impl Device for WallClock {
    /// It is sent readings meanwhile, since it may speak only when it has some.
    fn connect(&mut self, restbus: &mut dyn Restbus) -> Result<(), Stop> {
        let (start, mut frames) = (Instant::now(), Vec::new());
        while !self.interrupt.load(Ordering::Relaxed) {
            frames.clear();
            restbus.idle_frames(&mut frames);
            let end = self.wait.min(start.elapsed() + self.tick);
            self.send_idle(&mut frames, start)?;
            frames.clear();
            std::thread::sleep(end.saturating_sub(start.elapsed()));
            self.port.receive(&mut frames, Duration::ZERO)?;
            if restbus.has_device(&frames) {
                self.spacer.rebase(start.elapsed());
                self.clock = Clock::start(self.tick);
                return Ok(());
            }
            if start.elapsed() >= self.wait {
                return Err(self.port.unanswered(self.wait, restbus.heard()));
            }
        }
        Err(Stop::Interrupted)
    }

    fn step(
        &mut self,
        tick: Tick,
        stimulus: &mut Stimulus,
        sink: &mut dyn Sink,
    ) -> Result<(), Stop> {
        let Self { port, clock, spacer, .. } = self;
        let mut listener = |frames: &mut Vec<Frame>, time_s| {
            sink.on_frames(frames, time_s);
            Ok(false)
        };
        match spacer.is_used() {
            true => {
                clock.exchange_spaced(port, tick, (&mut stimulus.frames, spacer), &mut listener)
            }
            false => clock.exchange(port, tick, &stimulus.frames, &mut listener),
        }
    }

    fn restart(&mut self, _: Tick, _: &mut dyn Sink) -> Result<(), Stop> {
        Err(Stop::RigFault("a device on a bus cannot be told to reset".to_owned()))
    }

    fn recorder(&mut self) -> &mut Recorder {
        &mut self.port.recorder
    }

    fn timing(&self) -> Option<Timing> {
        Some(self.clock.timing())
    }

    fn audit(&self, first_failure_s: Option<f64>, is_complete: bool) -> Result<(), Stop> {
        self.clock.audit(first_failure_s, is_complete)
    }
}
