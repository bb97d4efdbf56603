//! Changes to a run that is under way. Each acts from the next tick.

use toml::{Table, Value};

use super::Run;
use crate::scenario::additions::CuedPhase;
use crate::scenario::cue;
use crate::scenario::fault::Fault;

impl Run {
    /// Leaves the scenario's phases for one with the keys of a `[[phase]]`. The run ends with it,
    /// unless another is loaded before.
    pub fn load(&mut self, phase: Table) -> Result<(), config::Error> {
        let phase = self.scenario.phase(phase)?;
        self.start_phase(phase);
        Ok(())
    }

    /// Adds a fault with the keys of a `[[fault]]`. Its `at_s` counts from the run's start.
    pub fn inject(&mut self, fault: Table) -> Result<(), config::Error> {
        let fault = self.scenario.fault(fault, self.harness.faults.names().count())?;
        if self.harness.faults.names().any(|name| name == fault.name) {
            return Err(config::Error::new("fault", format!("another is named `{}`", fault.name)));
        }
        let refuse = |why: config::Invalid| config::Error::new("fault", why.to_string());
        self.bench.validate_action(&self.scenario, &fault.action).map_err(refuse)?;
        self.add_fault(fault);
        Ok(())
    }

    /// Ends the fault of this name, if it is at work.
    pub fn clear(&mut self, fault: &str) {
        self.harness.faults.end(fault, &self.harness.snapshot.faults);
    }

    /// Sets a signal or a pin that the rig sends, until it is set again. `value` is a number in the
    /// signal's unit, or a name from its value table.
    pub fn send(&mut self, signal: &str, value: impl Into<Value>) -> Result<(), config::Error> {
        let forcing = cue::forcing(self.scenario.binding(), signal, &value.into());
        self.harness.hold(forcing.map_err(|why| config::Error::new(signal, why))?);
        Ok(())
    }

    pub(crate) fn start_phase(&mut self, (phase, cue): CuedPhase) {
        if let Some(simulation) = self.world.simulation_mut() {
            let position = simulation.add(phase);
            simulation.switch_to(position);
            cue.into_iter().for_each(|cue| self.harness.cues.add(position, cue));
        }
    }

    pub(crate) fn add_fault(&mut self, fault: Fault) {
        if let Some(forcing) = fault
            .action
            .forcing()
            .filter(|_| fault.when.is_none() && fault.at_ms == 0 && fault.duration_ms.is_none())
        {
            self.harness.faults.supersede(forcing, &self.harness.snapshot.faults);
        }
        self.harness.faults.add(fault, &mut self.harness.snapshot);
    }
}
