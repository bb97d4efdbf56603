//! What `cellrig check` says of a scenario or a mapping that is valid.

use bus::mapping::{Binding, Mapping, Protocol};
use config::Document;
use signals::{Measure, Quantity};

use crate::library::Found;
use crate::scenario::reference::Features;
use crate::scenario::{Scenario, ecu};
use crate::snapshot::Snapshot;
use crate::world::World;

/// How much of the load is tried out to find the range of the readings.
const TRIAL_TICKS: u64 = 1_000_000;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Review {
    /// A table of the messages, and the bus load.
    pub traffic: String,
    /// Values that would not fit their signal, and a bus that cannot carry the frames.
    pub errors: Vec<config::Error>,
    pub warnings: Vec<config::Error>,
}

impl Review {
    /// Runs the plant alone, without an ECU, to learn what its signals must carry.
    pub fn of_scenario(scenario: &Scenario) -> Self {
        // Of the estimates, these are the ones whose size depends on the pack.
        let estimates = [Quantity::R0Estimate, Quantity::CapacityEstimate];
        let truth_of =
            |&quantity: &Quantity| match quantity.declaration().check.map(|it| it.measure) {
                Some(Measure::Error(truth)) if estimates.contains(&quantity) => {
                    Some((quantity, truth))
                }
                _ => Some((quantity, quantity.declaration().reads?)),
            };
        let read: Vec<_> = Quantity::ALL.iter().filter_map(truth_of).collect();
        let mut ranges: Vec<_> =
            read.iter().map(|(it, _)| (*it, f64::INFINITY, f64::NEG_INFINITY)).collect();
        let (mut world, mut snapshot) = (World::new(scenario), Snapshot::new(scenario.ecu.table()));
        world.simulation_mut().into_iter().for_each(|it| it.rehearse());
        for _ in 0..=scenario.length().map_or(TRIAL_TICKS, |(ticks, _)| ticks.min(TRIAL_TICKS)) {
            if world.advance(&mut snapshot) != Ok(true) {
                break;
            }
            // No device is there to meet a condition, so a phase that waits only for one is passed.
            let phase = scenario.duty.phases().get(snapshot.phase);
            if phase.is_some_and(|it| it.until.when.is_some() && it.until.time_ms.is_none()) {
                world.simulation_mut().into_iter().for_each(|it| it.cue = Some(true));
            }
            for ((_, least, most), &(_, truth)) in ranges.iter_mut().zip(&read) {
                snapshot[truth]
                    .iter()
                    .for_each(|&value| (*least, *most) = (least.min(value), most.max(value)));
            }
        }
        let known: Vec<_> = ranges.into_iter().filter(|(_, least, most)| least <= most).collect();
        Self::of_binding(&scenario.ecu.mapping, &scenario.ecu.binding, &known)
    }

    /// A mapping by itself, for a pack of this size. `dbc` replaces the one that it names.
    pub fn of_mapping(
        document: &Document,
        dbc: Option<Found>,
        modules: usize,
        tick_s: f64,
    ) -> Result<Self, config::Error> {
        let mut mapping: Mapping = document.read()?;
        // Another DBC need only have what every scenario uses.
        if dbc.is_some() && mapping.protocol == Some(Protocol::Cellrig) {
            mapping = Features::default().narrow(&mapping);
        }
        let binding = ecu::bind(&mapping, document, dbc, modules, tick_s)?;
        Ok(Self::of_binding(document, &binding, &[]))
    }

    fn of_binding(document: &Document, binding: &Binding, ranges: &[(Quantity, f64, f64)]) -> Self {
        let mut errors = binding.check_ranges(ranges);
        if binding.bus_load() > 1.0 {
            errors.push(config::Invalid::new("", "the frames need more than the whole bus"));
        }
        let doubts = binding.warnings().iter().map(|doubt| document.locate(doubt.clone()));
        Self {
            traffic: binding.summary(),
            errors: errors.into_iter().map(|misfit| document.locate(misfit)).collect(),
            warnings: doubts.chain(binding.dbc().warnings().iter().cloned()).collect(),
        }
    }
}
