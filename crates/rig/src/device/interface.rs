//! The one seam between a run and its device under test.

use std::sync::Arc;

use bus::Frame;
use bus::tap::Recorder;

use crate::result::{BusFigures, EcuFigures, Timing};
use crate::stop::Stop;

/// An instant of the run, in its elapsed time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tick {
    pub now_ms: u64,
    /// Since the tick before; 0 for the first.
    pub interval_ms: u64,
    /// When the next will be.
    pub next_ms: u64,
}

impl Tick {
    pub fn now_s(self) -> f64 {
        self.now_ms as f64 / 1000.0
    }
}

/// What the rig sends in one tick.
#[derive(Debug, Default)]
pub(crate) struct Stimulus {
    pub frames: Vec<Frame>,
    pub pins: Vec<(Arc<str>, f64)>,
}

/// Takes what comes from the device, with the run's elapsed time at which it came.
pub(crate) trait Sink {
    fn on_frames(&mut self, frames: &mut Vec<Frame>, time_s: f64);

    fn on_pin(&mut self, name: &str, level: f64, time_s: f64);

    /// The device starts afresh: its counters begin anywhere, and its pins are off.
    fn on_restart(&mut self, time_s: f64);
}

/// The rest of the bus, before a run has begun.
pub(crate) trait Restbus {
    /// One tick's frames of the pack as it will be at the start.
    fn idle_frames(&mut self, frames: &mut Vec<Frame>);

    /// Whether any of these frames shows the device to be there.
    fn has_device(&mut self, frames: &[Frame]) -> bool;

    /// What those frames were, in words, if there were any.
    fn heard(&self) -> Option<String>;
}

/// A run calls `connect` once, then `collect` and `step` in each tick, then `disconnect`.
pub(crate) trait Device: Send {
    /// Waits until the device is there, and readies it for time 0.
    fn connect(&mut self, restbus: &mut dyn Restbus) -> Result<(), Stop>;

    /// Lets about a tick pass before the run, while the device may have no power.
    fn idle(&mut self, _restbus: &mut dyn Restbus) -> Result<(), Stop> {
        std::thread::sleep(std::time::Duration::from_millis(10));
        Ok(())
    }

    /// Passes on what the device did between the last tick and this one, if that is still to do.
    /// Returns whether it was.
    fn collect(&mut self, _sink: &mut dyn Sink) -> Result<bool, Stop> {
        Ok(false)
    }

    /// Gives the device this tick's stimulus, and passes on what it answers within the tick.
    fn step(
        &mut self,
        tick: Tick,
        stimulus: &mut Stimulus,
        sink: &mut dyn Sink,
    ) -> Result<(), Stop>;

    /// Resets it before this tick's step.
    fn restart(&mut self, tick: Tick, sink: &mut dyn Sink) -> Result<(), Stop>;

    /// It has no power from this tick's step on. Steps go on meanwhile.
    fn power_off(&mut self) -> Result<(), Stop>;

    fn power_on(&mut self, tick: Tick, sink: &mut dyn Sink) -> Result<(), Stop> {
        self.restart(tick, sink)
    }

    /// After a run that reached its end.
    fn disconnect(&mut self) -> Result<(), Stop> {
        Ok(())
    }

    fn recorder(&mut self) -> &mut Recorder;

    /// Adds what it knows of itself and of its link.
    fn add_figures(&self, _ecu: &mut EcuFigures, _bus: &mut BusFigures) {}

    /// `None` unless the wall clock paces it.
    fn timing(&self) -> Option<Timing> {
        None
    }

    /// A rig fault if the rig served it so badly that it cannot be judged. `first_failure_s` is the
    /// elapsed time at which it first failed, if it did. A run that it ended is not complete.
    fn audit(&self, _first_failure_s: Option<f64>, _is_complete: bool) -> Result<(), Stop> {
        Ok(())
    }
}
