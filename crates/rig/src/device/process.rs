//! Any device as a process on simulated time.
//!
//! It gets the readings of one instant, and works until the next. What it does meanwhile reaches
//! the plant and the checks at that next instant, so no answer comes before its cause. A frame
//! that must keep a gap splits the step in two.

use std::sync::Arc;
use std::time::Duration;

use bus::Frame;
use bus::log::Direction;
use bus::mapping::Spacer;
use bus::process::{Output, Process};
use bus::tap::Recorder;

use super::interface::{Device, Restbus, Sink, Stimulus, Tick};
use super::spawner::{self, Spawner};
use crate::snapshot::JUST_BEFORE_S;
use crate::stop::Stop;

pub(super) struct Simulated {
    spawner: Spawner,
    /// `None` without power.
    process: Option<Process>,
    /// The run's time at which the process's clock was 0.
    powered_us: u64,
    /// Whether a step is under way.
    running: bool,
    /// The run's time at which this tick's last step ends.
    next_us: u64,
    spacer: Spacer,
    recorder: Recorder,
    outputs: Vec<(u64, Output)>,
    frames: Vec<Frame>,
}

impl Simulated {
    pub fn start(spawner: Spawner, recorder: Recorder, spacer: Spacer) -> Result<Self, Stop> {
        let process = Some(spawner.spawn()?);
        let (outputs, frames) = (Vec::new(), Vec::new());
        Ok(Self {
            spawner,
            process,
            powered_us: 0,
            running: false,
            next_us: 0,
            spacer,
            recorder,
            outputs,
            frames,
        })
    }

    /// Lets it work until the next frame that is held back, or else until the next tick.
    fn start_step(
        &mut self,
        now_s: f64,
        frames: &[Frame],
        pins: &[(Arc<str>, f64)],
    ) -> Result<(), Stop> {
        self.recorder.set_time(now_s, false);
        self.recorder.record(Direction::Tx, frames);
        let Some(process) = &mut self.process else { return Ok(()) };
        process.send(frames);
        pins.iter().for_each(|(name, level)| process.set_pin(name, *level));
        self.running = true;
        let until_us = self.spacer.next_due().map_or(self.next_us, |due| due.as_micros() as u64);
        Ok(process.run(until_us - self.powered_us)?)
    }

    /// Gives the sink what the device did in the step that ended at `end_us` of its clock.
    fn pass_on(&mut self, end_us: u64, sink: &mut dyn Sink) {
        let mut instants = self.outputs.chunk_by(|a, b| a.0 == b.0);
        let mut reached_us = None;
        // The last batch is at the step's end even if it is empty, for frames that a fault delays.
        while reached_us != Some(end_us) {
            let outputs = instants.next().unwrap_or_default();
            let time_us = *reached_us.insert(outputs.first().map_or(end_us, |output| output.0));
            let time_s = (self.powered_us + time_us) as f64 / 1e6;
            // It came before whatever the rig does at that same time.
            let seen_s = time_s - JUST_BEFORE_S;
            self.frames.clear();
            for (_, output) in outputs {
                match output {
                    Output::Frame(frame) => self.frames.push(*frame),
                    Output::Pin(name, level) => sink.on_pin(name, *level, seen_s),
                    _ => {}
                }
            }
            self.recorder.set_time(time_s, false);
            self.recorder.record(Direction::Rx, &self.frames);
            sink.on_frames(&mut self.frames, seen_s);
        }
    }

    /// Waits for the step under way, and gives the process's time at its end.
    fn await_step(&mut self) -> Result<Option<u64>, Stop> {
        let running = std::mem::take(&mut self.running);
        let Some(process) = self.process.as_mut().filter(|_| running) else { return Ok(None) };
        process.collect(&mut self.outputs)?;
        Ok(Some(process.clock_us()))
    }
}

impl Device for Simulated {
    /// Its power comes on at time 0.
    fn connect(&mut self, _: &mut dyn Restbus) -> Result<(), Stop> {
        Ok(())
    }

    fn collect(&mut self, sink: &mut dyn Sink) -> Result<bool, Stop> {
        let mut has_run = false;
        while let Some(end_us) = self.await_step()? {
            has_run = true;
            self.pass_on(end_us, sink);
            if self.spacer.next_due().is_some() {
                let (now_us, mut frames) = (self.powered_us + end_us, Vec::new());
                self.spacer.release(Duration::from_micros(now_us), &mut frames);
                self.start_step(now_us as f64 / 1e6, &frames, &[])?;
            }
        }
        Ok(has_run)
    }

    fn step(&mut self, tick: Tick, stimulus: &mut Stimulus, _: &mut dyn Sink) -> Result<(), Stop> {
        self.next_us = 1000 * tick.next_ms;
        if self.spacer.is_used() {
            self.spacer.hold(&mut stimulus.frames, Duration::from_millis(tick.next_ms));
            self.spacer.release(Duration::from_millis(tick.now_ms), &mut stimulus.frames);
        }
        self.start_step(tick.now_s(), &stimulus.frames, &stimulus.pins)
    }

    fn restart(&mut self, tick: Tick, sink: &mut dyn Sink) -> Result<(), Stop> {
        self.disconnect()?;
        sink.on_restart(tick.now_s());
        (self.process, self.powered_us) = (Some(self.spawner.spawn()?), 1000 * tick.now_ms);
        Ok(())
    }

    fn power_off(&mut self) -> Result<(), Stop> {
        self.disconnect()
    }

    /// What it does after the last tick is not judged, but it must still finish that step.
    fn disconnect(&mut self) -> Result<(), Stop> {
        self.await_step()?;
        self.process.take().map_or(Ok(()), spawner::power_off)
    }

    fn recorder(&mut self) -> &mut Recorder {
        &mut self.recorder
    }
}
