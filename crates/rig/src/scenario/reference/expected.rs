//! `ecu.expected_load`: a phase's load, given to the ECU in advance as a planned route would be.

use config::Invalid;
use plant::Pack;

use crate::scenario::load::{Demand, Load};
use crate::scenario::phase::Phase;

/// Steps last this long, or longer if the load would otherwise have more than the ECU holds.
const STEP_S: f64 = 1.0;
const MAX_STEPS: f64 = 2048.0;
/// A step's current is the mean of this many parts, as a run's ticks would sample it.
const PARTS: u32 = 10;

/// One round of the load.
pub(super) struct Expected {
    pub c_rates: Vec<f64>,
    pub step_s: f64,
}

impl Expected {
    pub fn of(name: &str, phases: &[Phase], pack: &Pack) -> Result<Self, Invalid> {
        let refuse = |why: String| Invalid::new("ecu.expected_load", why);
        let phase = phases.iter().find(|phase| phase.name == name).ok_or_else(|| {
            let names = phases.iter().map(|phase| phase.name.as_str());
            refuse(format!("there is no phase `{name}`; {}", config::suggestion(name, names)))
        })?;
        let round_s = match &phase.load {
            Load::Profile { profile, demand: Demand::Current, .. } => profile.duration_s(),
            Load::Constant(Demand::Current, _) => STEP_S,
            _ => {
                return Err(refuse(format!(
                    "the current of `{name}` is not known in advance; name a phase with a current, or with `nominal_voltage_v`"
                )));
            }
        };
        let steps = (round_s / STEP_S).round().clamp(1.0, MAX_STEPS);
        let (step_s, mut load) = (round_s / steps, phase.load.clone());
        let part_s = step_s / f64::from(PARTS);
        let c_rate = |step: u32| {
            let parts = step * PARTS..(step + 1) * PARTS;
            let currents_a =
                parts.map(|part| load.current_a(f64::from(part) * part_s, part_s, pack));
            currents_a.sum::<f64>() / f64::from(PARTS) / pack.cell().capacity_ah
        };
        Ok(Self { c_rates: (0..steps as u32).map(c_rate).collect(), step_s })
    }
}
