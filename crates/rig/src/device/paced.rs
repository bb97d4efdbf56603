//! Slows a device on simulated time down to the wall clock. A late tick changes no result.

use std::time::Duration;

use bus::pacer::Pacer;
use bus::tap::Recorder;

use super::clock;
use super::interface::{Device, Restbus, Sink, Stimulus, Tick};
use crate::result::{BusFigures, EcuFigures, Timing};
use crate::stop::Stop;

pub(super) struct Paced {
    device: Box<dyn Device>,
    tick: Duration,
    pacer: Pacer,
}

impl Paced {
    pub fn new(device: Box<dyn Device>, tick: Duration) -> Self {
        Self { device, tick, pacer: Pacer::start() }
    }
}

impl Device for Paced {
    fn connect(&mut self, restbus: &mut dyn Restbus) -> Result<(), Stop> {
        self.device.connect(restbus).map(|()| self.pacer = Pacer::start())
    }

    fn collect(&mut self, sink: &mut dyn Sink) -> Result<bool, Stop> {
        self.device.collect(sink)
    }

    fn step(
        &mut self,
        tick: Tick,
        stimulus: &mut Stimulus,
        sink: &mut dyn Sink,
    ) -> Result<(), Stop> {
        self.pacer.wait(Duration::from_millis(tick.now_ms), self.tick / 2);
        self.device.step(tick, stimulus, sink)
    }

    fn restart(&mut self, tick: Tick, sink: &mut dyn Sink) -> Result<(), Stop> {
        self.device.restart(tick, sink)
    }

    fn power_off(&mut self) -> Result<(), Stop> {
        self.device.power_off()
    }

    fn power_on(&mut self, tick: Tick, sink: &mut dyn Sink) -> Result<(), Stop> {
        self.device.power_on(tick, sink)
    }

    fn disconnect(&mut self) -> Result<(), Stop> {
        self.device.disconnect()
    }

    fn recorder(&mut self) -> &mut Recorder {
        self.device.recorder()
    }

    fn add_figures(&self, ecu: &mut EcuFigures, bus: &mut BusFigures) {
        self.device.add_figures(ecu, bus);
    }

    fn timing(&self) -> Option<Timing> {
        Some(clock::lateness(&self.pacer))
    }
}
