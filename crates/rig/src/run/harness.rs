//! Between the world and the device: the table of signals, the mapping to frames and pins, the
//! faults on the way, and the checks that watch it all.

use bus::Frame;
use bus::mapping::{Binding, Decoder, Encoder, Forcing};

use crate::check::Checker;
use crate::device::interface::{Sink, Stimulus, Tick};
use crate::events::Events;
use crate::faults::Faults;
use crate::liveness::Liveness;
use crate::load_flow::LoadFlow;
use crate::scenario::Scenario;
use crate::scenario::fault::Way;
use crate::snapshot::Snapshot;
use crate::stop::Stop;
use crate::tracker::Tracker;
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
    pub load_flow: LoadFlow,
}

impl Harness {
    pub fn new(scenario: &Scenario, is_on_bus: bool) -> Self {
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
            liveness: Liveness::new(&scenario.ecu, is_on_bus),
            load_flow: LoadFlow::new(scenario),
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
        let (dt_s, time_ms) = (tick.interval_ms.max(1) as f64 / 1000.0, self.lead_ms + tick.now_ms);
        frames.clear();
        self.faults.encode(&mut self.snapshot, dt_s, (&mut self.encoder, time_ms), frames);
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
        self.decoder.settle(now_s, &mut self.snapshot.table);
        self.snapshot.table.refresh(now_s);
        if let Some(simulation) = world.simulation_mut() {
            simulation.obey(&self.snapshot.table, now_s);
            if earlier {
                simulation.publish_switches(&mut self.snapshot.table);
            }
        }
    }

    #[inline]
    pub fn judge(&mut self, tick: Tick) -> Result<(), Stop> {
        let snapshot = &mut self.snapshot;
        if snapshot.is_key_off() {
            (snapshot.key_off_ms, snapshot.woke_ms) = (tick.now_ms, tick.now_ms);
        }
        let alive = self.liveness.observe(snapshot, tick.interval_ms);
        self.checks.iter_mut().for_each(|check| check.observe(snapshot));
        self.load_flow.observe(snapshot, &self.checks);
        alive
    }

    fn trackers(&mut self) -> impl Iterator<Item = &mut Tracker> {
        self.checks.iter_mut().flat_map(Checker::trackers).chain(self.faults.triggers())
    }

    #[inline]
    fn show_frames(&mut self, frames: &[Frame], time_s: f64) {
        self.decoder.observe(frames, time_s);
        self.faults.triggers().for_each(|trigger| trigger.on_frames(frames, time_s));
        self.checks.iter_mut().for_each(|check| check.on_frames(frames, time_s));
    }

    /// `refused` are positions among the frames, in rising order.
    #[cold]
    fn drop_refused(&mut self, frames: &mut Vec<Frame>, refused: &[usize]) {
        for &index in refused {
            self.trackers().for_each(|tracker| tracker.on_refused(&frames[index]));
        }
        let mut positions = 0..;
        frames.retain(|_| {
            positions.next().is_some_and(|index| refused.binary_search(&index).is_err())
        });
    }

    fn show_pin(&mut self, name: &str, level: f64, time_s: f64) {
        self.trackers().for_each(|tracker| tracker.on_pin(name, level, time_s));
    }
}

impl Sink for Harness {
    #[inline]
    fn on_frames(&mut self, frames: &mut Vec<Frame>, time_s: f64) {
        self.decoder.identify(frames);
        let spans = &self.snapshot.faults;
        if !spans.is_empty() {
            let disturbed = frames.iter().filter(|frame| self.faults.may_lose(frame.id(), spans));
            disturbed.for_each(|frame| self.liveness.on_disturbed(frame, time_s));
            self.decoder.allow_disorder(self.faults.disorder(spans));
            self.faults.disturb(Way::FromDevice, frames, time_s, spans);
        }
        let mut refused = Vec::new();
        for (index, frame) in frames.iter().enumerate() {
            if self.decoder.receive(frame, time_s, &mut self.snapshot.table).is_err() {
                refused.push(index);
            }
        }
        if !refused.is_empty() {
            self.drop_refused(frames, &refused);
        }
        self.liveness.on_frames(frames, time_s);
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
        self.snapshot.woke_ms = self.snapshot.elapsed_ms;
        self.decoder.restart();
        self.binding.reset_pins(time_s, &mut self.snapshot.table);
    }
}
