//! All that surrounds the device: the source of the truth, and the sensors that read it.

mod limits;
mod playback;
pub(crate) mod simulation;
pub(crate) mod switchgear;

use plant::Sensors;
use signals::{Quantity, Table};

use crate::meters::DERIVED;
use crate::scenario::Scenario;
use crate::scenario::duty::Duty;
use crate::snapshot::Snapshot;
use playback::Playback;
use simulation::Simulation;

/// The readings that `plant::Sensors` has a model for. The others are ideal, or [`DERIVED`].
const MODELLED: [Quantity; 5] = [
    Quantity::VoltageReading,
    Quantity::CurrentReading,
    Quantity::TemperatureReading,
    Quantity::PackCurrentReading,
    Quantity::PackVoltageReading,
];

#[derive(Clone, Debug)]
enum Truth {
    Simulation(Box<Simulation>),
    Playback(Playback),
}

#[derive(Clone, Debug)]
pub(crate) struct World {
    truth: Truth,
    sensors: Sensors,
    /// Each truth that has an ideal reading, and that reading.
    ideal: Vec<(Quantity, Quantity)>,
}

impl World {
    pub fn new(scenario: &Scenario) -> Self {
        let truth = match &scenario.duty {
            Duty::Phases { phases, passes } => {
                Truth::Simulation(Box::new(Simulation::new(scenario, phases.clone(), *passes)))
            }
            Duty::Replay(replay) => Truth::Playback(Playback::new(replay.clone())),
        };
        let is_ideal =
            |it: Quantity| !MODELLED.contains(&it) && DERIVED.iter().all(|(own, _)| *own != it);
        let is_shown = |it| [Quantity::KeyReading, Quantity::ContactorReading].contains(&it);
        let readings = Quantity::ALL
            .iter()
            .filter(|&&it| is_ideal(it) && (is_shown(it) || scenario.binding().maps(it)));
        let ideal = readings.filter_map(|&reading| Some((reading.declaration().reads?, reading)));
        Self { truth, sensors: scenario.sensors.clone(), ideal: ideal.collect() }
    }

    /// Writes the next instant's time and truth; the first call gives the start. `Ok(false)` when
    /// there is no next one, and `Err` for a phase that does not end.
    #[inline]
    pub fn advance(&mut self, snapshot: &mut Snapshot) -> Result<bool, String> {
        match &mut self.truth {
            Truth::Simulation(simulation) => simulation.advance(snapshot),
            Truth::Playback(playback) => Ok(playback.advance(snapshot)),
        }
    }

    /// When the instant after the present one comes, unless that is simply a tick later.
    #[inline]
    pub fn next_ms(&self) -> Option<u64> {
        match &self.truth {
            Truth::Simulation(_) => None,
            Truth::Playback(playback) => playback.next_ms(),
        }
    }

    /// Writes the readings, with their noise but without faults.
    #[inline]
    pub fn sense(&mut self, table: &mut Table) {
        let sensors = &mut self.sensors;
        let (truths, readings) = table.pair(Quantity::Voltage, Quantity::VoltageReading);
        sensors.voltage.read(truths, readings);
        let (truths, readings) = table.pair(Quantity::Current, Quantity::CurrentReading);
        sensors.current.read(truths, readings);
        let (truths, readings) = table.pair(Quantity::Temperature, Quantity::TemperatureReading);
        sensors.temperature.read(truths, readings);
        table.set(
            Quantity::PackCurrentReading,
            sensors.pack_current(table[Quantity::PackCurrent][0]),
        );
        table.set(
            Quantity::PackVoltageReading,
            sensors.pack_voltage(table[Quantity::PackVoltage][0]),
        );
        for &(truth, reading) in &self.ideal {
            let (truths, readings) = table.pair(truth, reading);
            readings.iter_mut().zip(truths).for_each(|(reading, truth)| *reading = *truth);
        }
    }

    /// `None` in a replay: a log obeys no commands and takes no defects.
    #[inline]
    pub fn simulation(&self) -> Option<&Simulation> {
        match &self.truth {
            Truth::Simulation(simulation) => Some(simulation),
            Truth::Playback(_) => None,
        }
    }

    #[inline]
    pub fn simulation_mut(&mut self) -> Option<&mut Simulation> {
        match &mut self.truth {
            Truth::Simulation(simulation) => Some(simulation),
            Truth::Playback(_) => None,
        }
    }
}
