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
    /// Until the run begins, the spacer's time counts from this.
    opened: Instant,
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
            opened: Instant::now(),
            tick,
            wait: bench.wait,
            interrupt: bench.interrupt.clone(),
        }
    }

    /// Sends a tick's frames before the run, and gives what has come after `pause`.
    fn listen(&mut self, restbus: &mut dyn Restbus, pause: Duration) -> Result<Vec<Frame>, Stop> {
        let (mut frames, start) = (Vec::new(), self.opened.elapsed());
        restbus.idle_frames(&mut frames);
        self.spacer.hold(&mut frames, start + self.tick);
        self.port.send(&frames)?;
        while let Some(due) = self.spacer.next_due() {
            std::thread::sleep(due.saturating_sub(self.opened.elapsed()));
            frames.clear();
            self.spacer.release(self.opened.elapsed(), &mut frames);
            self.port.send(&frames)?;
        }
        frames.clear();
        std::thread::sleep((start + pause).saturating_sub(self.opened.elapsed()));
        self.port.receive(&mut frames, Duration::ZERO)?;
        Ok(frames)
    }
}

impl Device for WallClock {
    /// It is sent readings meanwhile, since it may speak only when it has some.
    fn connect(&mut self, restbus: &mut dyn Restbus) -> Result<(), Stop> {
        let start = Instant::now();
        while !self.interrupt.load(Ordering::Relaxed) {
            let frames =
                self.listen(restbus, self.tick.min(self.wait.saturating_sub(start.elapsed())))?;
            if restbus.has_device(&frames) {
                self.spacer.rebase(self.opened.elapsed());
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

    fn idle(&mut self, restbus: &mut dyn Restbus) -> Result<(), Stop> {
        self.listen(restbus, self.tick).map(drop)
    }

    fn power_off(&mut self) -> Result<(), Stop> {
        Ok(())
    }

    fn power_on(&mut self, _: Tick, _: &mut dyn Sink) -> Result<(), Stop> {
        Ok(())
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
