//! Between the world and the device: the table of signals, the mapping to frames and pins, the
//! faults on the way, and the checks that watch it all.

use bus::Frame;
use bus::mapping::{Binding, Decoder, Encoder, Forcing};

use crate::check::Checker;
use crate::device::interface::{Sink, Stimulus, Tick};
use crate::events::Events;
use crate::faults::Faults;
use crate::liveness::Liveness;
use crate::scenario::Scenario;
use crate::scenario::fault::Way;
use crate::snapshot::Snapshot;
use crate::stop::Stop;
use crate::world::World;

pub(crate) struct Harness {
    pub snapshot: Snapshot,
    binding: Binding,
    pub encoder: Encoder,
    pub decoder: Decoder,
    /// How far the encoder's clock is ahead of the run's, for the frames sent while connecting.
    pub lead_ms: u64,
    /// Signals that were set, and hold until they are set again.
    held: Vec<Forcing>,
    pub faults: Faults,
    pub checks: Vec<Checker>,
    pub liveness: Liveness,
}

impl Harness {
    pub fn new(scenario: &Scenario) -> Self {
        let (binding, mut faults) = (scenario.binding().clone(), Faults::default());
        let mut snapshot = Snapshot::new(scenario.ecu.table());
        scenario.faults.iter().for_each(|fault| faults.add(fault.clone(), &mut snapshot));
        Self {
            snapshot,
            encoder: binding.encoder(),
            decoder: binding.decoder(),
            binding,
            lead_ms: 0,
            held: Vec::new(),
            faults,
            checks: scenario.checks.iter().map(Checker::new).collect(),
            liveness: Liveness::new(&scenario.ecu),
        }
    }

    /// From the next frame on.
    pub fn hold(&mut self, forcing: Forcing) {
        self.held.retain(|held| !forcing.covers(held));
        self.held.push(forcing);
        self.encoder.force(&self.held);
    }

    /// Starts and ends the faults that are due. Returns whether the device is to be reset.
    #[inline]
    pub fn schedule_faults(&mut self, world: &mut World, events: &mut Events) -> bool {
        let pack = world.simulation_mut().map(|simulation| &mut simulation.pack);
        self.faults.schedule(&mut self.snapshot, pack, events)
    }

    /// From the readings to what the device is sent, through the faults of sensors and of the bus.
    #[inline]
    pub fn encode(&mut self, tick: Tick, Stimulus { frames, pins }: &mut Stimulus) {
        self.faults.distort(&mut self.snapshot, tick.interval_ms.max(1) as f64 / 1000.0);
        frames.clear();
        self.encoder.send(self.lead_ms + tick.now_ms, &self.snapshot.table, frames);
        self.faults.disturb(Way::ToDevice, frames, tick.now_s(), &self.snapshot.faults);
        self.show_frames(frames, tick.now_s());
        pins.clear();
        pins.extend(
            self.encoder.pins(&self.snapshot.table).map(|(name, level)| (name.clone(), level)),
        );
        pins.iter().for_each(|(name, level)| self.show_pin(name, *level, tick.now_s()));
    }

    /// Takes in what the device has said, and lets the world obey it. If it was said `earlier` than
    /// this instant, switches have moved by now.
    #[inline]
    pub fn actuate(&mut self, world: &mut World, earlier: bool) {
        let now_s = self.snapshot.elapsed_s();
        self.snapshot.table.refresh(now_s);
        if let Some(simulation) = world.simulation_mut() {
            simulation.obey(&self.snapshot.table, now_s);
            if earlier {
                simulation.publish_switches(&mut self.snapshot.table);
            }
        }
    }

    #[inline]
    pub fn judge(&mut self) -> Result<(), Stop> {
        let snapshot = &mut self.snapshot;
        if snapshot.is_key_off() {
            snapshot.key_off_ms = snapshot.elapsed_ms;
        }
        self.checks.iter_mut().for_each(|check| check.observe(snapshot));
        self.liveness.observe(snapshot.elapsed_s())
    }

    #[inline]
    fn show_frames(&mut self, frames: &[Frame], time_s: f64) {
        self.faults.triggers().for_each(|trigger| trigger.on_frames(frames, time_s));
        self.checks.iter_mut().for_each(|check| check.on_frames(frames, time_s));
    }

    fn show_pin(&mut self, name: &str, level: f64, time_s: f64) {
        let trackers = self.checks.iter_mut().flat_map(Checker::trackers);
        trackers.chain(self.faults.triggers()).for_each(|it| it.on_pin(name, level, time_s));
    }
}

impl Sink for Harness {
    #[inline]
    fn on_frames(&mut self, frames: &mut Vec<Frame>, time_s: f64) {
        self.liveness.on_frames(frames, time_s);
        self.faults.disturb(Way::FromDevice, frames, time_s, &self.snapshot.faults);
        frames
            .retain(|frame| self.decoder.receive(frame, time_s, &mut self.snapshot.table).is_ok());
        self.show_frames(frames, time_s);
    }

    fn on_pin(&mut self, name: &str, level: f64, time_s: f64) {
        if self.binding.pins().any(|pin| pin == (name, true)) {
            return;
        }
        self.decoder.receive_pin(name, level, time_s, &mut self.snapshot.table);
        self.show_pin(name, level, time_s);
    }

    fn on_restart(&mut self, time_s: f64) {
        self.decoder.restart();
        self.binding.reset_pins(time_s, &mut self.snapshot.table);
    }
}
