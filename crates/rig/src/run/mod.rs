//! The run loop: world, faults, mapping, device, checks.

mod conclude;
mod control;
mod files;
mod harness;
mod pulses;
mod restbus;
mod verdict;

use std::sync::atomic::Ordering;
use std::time::Instant;

use bus::link::{self, Address, Link};
use bus::tap::Recorder;

use crate::bench::Bench;
use crate::device::interface::{Device, Stimulus, Tick};
use crate::envelope::Envelope;
use crate::events::Events;
use crate::scenario::{MAX_TICKS, Scenario};
use crate::snapshot::Snapshot;
use crate::stop::Stop;
use crate::trace::Trace;
use crate::world::World;
use files::Files;
use harness::Harness;

/// A scenario under way. Call [`Run::tick`] until it says no, then [`Run::finish`].
pub struct Run {
    pub(crate) scenario: Scenario,
    pub(crate) bench: Bench,
    pub(crate) world: World,
    pub(crate) harness: Harness,
    /// `None` if its link did not open.
    pub(crate) device: Option<Box<dyn Device>>,
    stimulus: Stimulus,
    /// When the run ends, if its load has not ended before.
    pub(crate) duration_ms: Option<u64>,
    ticks: u64,
    /// Of the frames that belong to ticks, and not to connecting or to a reset.
    tick_bit_times: u64,
    pub(crate) events: Events,
    overview: Envelope,
    trace: Option<Trace>,
    began: Instant,
    /// `Some` once the run is over.
    pub(crate) ending: Option<Result<(), Stop>>,
}

impl Run {
    /// Prepares the output and connects to the device. Only bad input is an error here: a link that
    /// fails ends the run at its first tick, with a result that says so.
    pub fn launch(scenario: Scenario, bench: Bench) -> Result<Self, config::Error> {
        Self::launch_on(scenario, bench, link::open)
    }

    /// As [`Self::launch`], but `open_link` gives the link that a [`crate::Target::Link`] names.
    pub fn launch_on(
        scenario: Scenario,
        bench: Bench,
        open_link: impl FnOnce(&Address, &link::Options) -> Result<Box<dyn Link>, link::Error>,
    ) -> Result<Self, config::Error> {
        bench.validate(&scenario)?;
        let Files { trace, log, device_log } = Files::create(&bench, &scenario)?;
        let (began, recorder) = (Instant::now(), Recorder::new(log, bench.observer.clone()));
        let device = crate::device::open(&scenario, &bench, (recorder, device_log), open_link);
        let harness = Harness::new(&scenario, bench.target.is_bus());
        let mut run = Self {
            world: World::new(&scenario),
            device: None,
            stimulus: Stimulus::default(),
            duration_ms: scenario.duration_ms,
            ticks: 0,
            tick_bit_times: 0,
            events: Events::new(scenario.binding()),
            overview: Envelope::of(harness.snapshot.table.plotted()),
            harness,
            trace,
            began,
            ending: None,
            scenario,
            bench,
        };
        let connected = device.and_then(|device| {
            let mut restbus = restbus::Idle::new(&run.scenario, &run.world, &mut run.harness);
            run.device.insert(device).connect(&mut restbus)
        });
        run.ending = connected.err().map(Err);
        Ok(run)
    }

    /// Runs one tick. `false` once the run is over.
    pub fn tick(&mut self) -> bool {
        if self.ending.is_none() {
            self.ending = match self.step() {
                Ok(true) if self.bench.interrupt.load(Ordering::Relaxed) => {
                    Some(Err(Stop::Interrupted))
                }
                Ok(true) => None,
                over => Some(over.map(drop)),
            };
        }
        self.ending.is_none()
    }

    /// The instant of the last tick.
    pub fn snapshot(&self) -> &Snapshot {
        &self.harness.snapshot
    }

    #[inline]
    fn step(&mut self) -> Result<bool, Stop> {
        let Some(tick) = self.advance()? else { return Ok(false) };
        let Self { world, harness, device: Some(device), stimulus, events, .. } = self else {
            return Ok(false);
        };
        let mut bit_times = device.recorder().bit_times();
        let has_collected = device.collect(harness)?;
        if has_collected {
            harness.actuate(world, true);
        }
        let due = harness.schedule(world, events);
        if due.any {
            let (before, is_switched) = (device.recorder().bit_times(), harness.switch_power());
            match (is_switched, harness.snapshot.is_powered) {
                (true, true) => device.power_on(tick, harness)?,
                (true, false) => device.power_off()?,
                (false, true) if due.reset => device.restart(tick, harness)?,
                _ => {}
            }
            if is_switched || has_collected {
                harness.actuate(world, true);
            }
            bit_times += device.recorder().bit_times() - before;
        }
        world.sense(&mut harness.snapshot.table);
        harness.encode(tick, stimulus);
        device.step(tick, stimulus, harness)?;
        harness.actuate(world, false);
        self.tick_bit_times += device.recorder().bit_times() - bit_times;
        let judged = harness.judge(tick, world);
        self.record()?;
        judged.map(|()| true)
    }

    /// Brings the world to the next instant, if there is one.
    #[inline]
    fn advance(&mut self) -> Result<Option<Tick>, Stop> {
        let snapshot = &mut self.harness.snapshot;
        let before_ms = snapshot.elapsed_ms;
        if self.ticks > 0 && self.duration_ms.is_some_and(|duration_ms| before_ms >= duration_ms) {
            return Ok(None);
        }
        if !self.world.advance(snapshot).map_err(|why| Stop::Failed { check: "phase-ends", why })? {
            return Ok(None);
        }
        if self.ticks > MAX_TICKS {
            return Err(Stop::RigFault(format!(
                "the run has reached the limit of {MAX_TICKS} ticks"
            )));
        }
        self.ticks += 1;
        let now_ms = snapshot.elapsed_ms;
        let next_ms = self.world.next_ms().unwrap_or(now_ms + self.scenario.tick_ms);
        Ok(Some(Tick { now_ms, interval_ms: now_ms - before_ms, next_ms }))
    }

    #[inline]
    fn record(&mut self) -> Result<(), Stop> {
        let snapshot = &self.harness.snapshot;
        let phases = self.world.simulation().map(|simulation| &simulation.phases);
        self.events.observe(snapshot, phases.map(|phases| phases[snapshot.phase].name.as_str()));
        self.overview.push(snapshot.time_s, snapshot.values());
        let traced = self.trace.as_mut().map_or(Ok(()), |trace| trace.record(snapshot));
        traced.map_err(|cause| Stop::RigFault(format!("the trace cannot be written: {cause}")))
    }
}
