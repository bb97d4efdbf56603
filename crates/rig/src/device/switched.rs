//! A device on a bus whose power the user's commands switch.

use std::time::{Duration, Instant};

use bus::tap::Recorder;

use super::interface::{Device, Restbus, Sink, Stimulus, Tick};
use crate::power::{PowerSupply, Switching};
use crate::result::{BusFigures, EcuFigures, Timing};
use crate::stop::Stop;

/// How long it is left without power before a run.
const OFF_TIME: Duration = Duration::from_secs(1);

pub(super) struct Switched {
    device: Box<dyn Device>,
    supply: PowerSupply,
    switching: Option<Switching>,
    is_on: bool,
}

impl Switched {
    pub fn new(device: Box<dyn Device>, supply: PowerSupply) -> Self {
        Self { device, supply, switching: None, is_on: true }
    }

    fn await_command(&mut self) -> Result<(), Stop> {
        self.switching.take().map_or(Ok(()), Switching::finish)
    }

    fn switch(&mut self, on: bool) -> Result<(), Stop> {
        self.await_command()?;
        self.is_on = on;
        self.switching = Some(self.supply.switch(on)?);
        Ok(())
    }

    /// Whether no command is at work.
    fn poll(&mut self) -> Result<bool, Stop> {
        if let Some(mut switching) = self.switching.take()
            && !switching.is_done()?
        {
            self.switching = Some(switching);
        }
        Ok(self.switching.is_none())
    }
}

impl Device for Switched {
    fn connect(&mut self, restbus: &mut dyn Restbus) -> Result<(), Stop> {
        self.switch(false)?;
        self.await_command()?;
        let start = Instant::now();
        while start.elapsed() < OFF_TIME {
            self.device.idle(restbus)?;
        }
        self.switch(true)?;
        while !self.poll()? {
            self.device.idle(restbus)?;
        }
        self.device.connect(restbus)
    }

    fn step(
        &mut self,
        tick: Tick,
        stimulus: &mut Stimulus,
        sink: &mut dyn Sink,
    ) -> Result<(), Stop> {
        self.poll()?;
        self.device.step(tick, stimulus, sink)
    }

    fn restart(&mut self, tick: Tick, sink: &mut dyn Sink) -> Result<(), Stop> {
        self.device.restart(tick, sink)
    }

    fn power_off(&mut self) -> Result<(), Stop> {
        self.switch(false)?;
        self.device.power_off()
    }

    fn power_on(&mut self, tick: Tick, sink: &mut dyn Sink) -> Result<(), Stop> {
        self.switch(true)?;
        self.device.power_on(tick, sink)
    }

    fn disconnect(&mut self) -> Result<(), Stop> {
        self.await_command()?;
        self.device.disconnect()
    }

    fn recorder(&mut self) -> &mut Recorder {
        self.device.recorder()
    }

    fn add_figures(&self, ecu: &mut EcuFigures, bus: &mut BusFigures) {
        self.device.add_figures(ecu, bus);
    }

    fn timing(&self) -> Option<Timing> {
        self.device.timing()
    }

    fn audit(&self, first_failure_s: Option<f64>, is_complete: bool) -> Result<(), Stop> {
        self.device.audit(first_failure_s, is_complete)
    }
}

impl Drop for Switched {
    /// However the run ended, the device is left with power.
    fn drop(&mut self) {
        let restored = if self.is_on { Ok(()) } else { self.switch(true) };
        if let Err(Stop::RigFault(why)) = restored.and_then(|()| self.await_command()) {
            tracing::warn!("the ECU may be without power: {why}");
        }
    }
}
