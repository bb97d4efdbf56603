//! Between the world and the device: the table of signals, the mapping to frames and pins, the
//! faults on the way, and the checks that watch it all.

use bus::Frame;
use bus::mapping::{Binding, Decoder, Encoder, Forcing};
use signals::Quantity;

use super::pulses::Pulses;
use crate::check::Checker;
use crate::cues::Cues;
use crate::device::interface::{Sink, Stimulus, Tick};
use crate::events::Events;
use crate::faults::{Due, Faults};
use crate::liveness::Liveness;
use crate::load_flow::LoadFlow;
use crate::scenario::Scenario;
use crate::scenario::fault::{Action, Way};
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
    pub cues: Cues,
    pulses: Pulses,
    pub faults: Faults,
    pub checks: Vec<Checker>,
    pub liveness: Liveness,
    pub load_flow: LoadFlow,
}

impl Harness {
    pub fn new(scenario: &Scenario, is_on_bus: bool) -> Self {
        let (binding, mut faults) = (scenario.binding().clone(), Faults::new(scenario.binding()));
        let mut snapshot = Snapshot::new(scenario.ecu.table());
        scenario.faults.iter().for_each(|fault| faults.add(fault.clone(), &mut snapshot));
        let (mut cues, mut encoder) = (Cues::default(), binding.encoder());
        scenario.cues.iter().for_each(|(phase, cue)| cues.add(*phase, cue.clone()));
        // What the first phase sends is on the bus while the rig waits for the device.
        encoder.force(cues.sent_in(0));
        Self {
            snapshot,
            encoder,
            decoder: binding.decoder(),
            binding,
            lead_ms: 0,
            cues,
            pulses: Pulses::new(&scenario.switching),
            faults,
            checks: scenario.checks.iter().map(Checker::new).collect(),
            liveness: Liveness::new(&scenario.ecu, scenario.switching.main_commands(), is_on_bus),
            load_flow: LoadFlow::new(scenario),
        }
    }

    /// From the next frame on.
    pub fn hold(&mut self, forcing: Forcing) {
        self.faults.hold(forcing, &mut self.encoder, &self.snapshot.faults);
    }

    /// Sets the signals of a phase that has begun, and starts and ends the faults that are due.
    #[inline]
    pub fn schedule(&mut self, world: &mut World, events: &mut Events) -> Due {
        for forcing in self.cues.due(&self.snapshot) {
            self.faults.hold(forcing.clone(), &mut self.encoder, &self.snapshot.faults);
        }
        let pack = world.simulation_mut().map(|simulation| &mut simulation.pack);
        let due = self.faults.schedule(&mut self.snapshot, pack, events);
        if due.any {
            let Snapshot { faults: spans, table, .. } = &mut self.snapshot;
            self.faults.force(&mut self.encoder, spans, None);
            if let Some(simulation) = world.simulation_mut() {
                simulation.suffer(self.faults.actions(spans));
                if !table[Quantity::PlusClosed][0].is_nan() {
                    simulation.publish_switches(table);
                }
            }
        }
        due
    }

    /// Brings the device's power into line with the faults. Returns whether it has changed.
    pub fn switch_power(&mut self) -> bool {
        let is_cut =
            self.faults.actions(&self.snapshot.faults).any(|it| matches!(it, Action::PowerCut));
        if std::mem::replace(&mut self.snapshot.is_powered, !is_cut) != is_cut {
            return false;
        }
        self.snapshot.table.forget_reports();
        self.on_restart(self.snapshot.elapsed_s());
        true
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
            for (command, close, lasted_s) in self.pulses.take() {
                simulation.switchgear.pulse(command, close, lasted_s);
            }
            simulation.obey(&self.snapshot);
            if earlier {
                simulation.publish_switches(&mut self.snapshot.table);
            }
        }
    }

    #[inline]
    pub fn judge(&mut self, tick: Tick, world: &mut World) -> Result<(), Stop> {
        let snapshot = &mut self.snapshot;
        if let Some((end, simulation)) = self.cues.observe(snapshot).zip(world.simulation_mut()) {
            simulation.cue = Some(end);
        }
        if snapshot.is_key_off() || !snapshot.is_powered {
            (snapshot.key_off_ms, snapshot.woke_ms) = (tick.now_ms, tick.now_ms);
        }
        let alive = self.liveness.observe(snapshot, tick.interval_ms);
        self.checks.iter_mut().for_each(|check| check.observe(snapshot));
        self.load_flow.observe(snapshot, &self.checks);
        alive
    }

    fn trackers(&mut self) -> impl Iterator<Item = &mut Tracker> {
        self.checks
            .iter_mut()
            .flat_map(Checker::trackers)
            .chain(self.faults.triggers())
            .chain(self.cues.trackers())
    }

    #[inline]
    fn show_frames(&mut self, frames: &[Frame], time_s: f64) {
        self.decoder.observe(frames, time_s);
        self.faults.triggers().for_each(|trigger| trigger.on_frames(frames, time_s));
        self.cues.trackers().for_each(|tracker| tracker.on_frames(frames, time_s));
        self.checks.iter_mut().for_each(|check| check.on_frames(frames, time_s));
    }

    /// Applies the faults on the way from the device, and notes the frames that they keep back.
    fn disturb(&mut self, frames: &mut Vec<Frame>, time_s: f64) {
        let spans = &self.snapshot.faults;
        let mut lost: Vec<_> =
            frames.iter().copied().filter(|it| self.faults.may_lose(it.id(), spans)).collect();
        let may_come_late = self.faults.disorder(spans);
        self.decoder.allow_disorder(may_come_late);
        self.faults.disturb(Way::FromDevice, frames, time_s, spans);
        lost.retain(|frame| !frames.contains(frame));
        for frame in &lost {
            self.liveness.on_disturbed(frame, time_s);
            self.trackers()
                .filter(|_| !may_come_late)
                .for_each(|tracker| tracker.on_refused(frame));
        }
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
        if !self.snapshot.faults.is_empty() {
            self.disturb(frames, time_s);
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
        self.pulses.observe(&self.snapshot.table, time_s);
        self.liveness.on_frames(frames, time_s);
        self.show_frames(frames, time_s);
    }

    fn on_pin(&mut self, name: &str, level: f64, time_s: f64) {
        if self.binding.pins().any(|pin| pin == (name, true)) {
            return;
        }
        self.decoder.receive_pin(name, level, time_s, &mut self.snapshot.table);
        self.pulses.observe(&self.snapshot.table, time_s);
        self.show_pin(name, level, time_s);
    }

    fn on_restart(&mut self, time_s: f64) {
        self.snapshot.woke_ms = self.snapshot.elapsed_ms;
        self.decoder.restart();
        self.binding.reset_pins(time_s, &mut self.snapshot.table);
        self.pulses.observe(&self.snapshot.table, time_s);
        self.trackers().for_each(|tracker| tracker.on_restart(time_s));
    }
}
