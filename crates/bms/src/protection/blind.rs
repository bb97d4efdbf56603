//! How much may be charged while a module's voltage is lost: what braking gives back, and no more.

use super::{Debounce, Limits};
use crate::number::at_least;
use crate::{Bms, Sample};

/// The charge that the pack may take in one go, over its capacity. A stop from motorway speed gives 0.4 %.
const ALLOWED_SOC: f32 = 0.01;
/// The same, beyond what it held when the voltage was lost, for a module that has no estimate and may be full.
const UNKNOWN_SOC: f32 = 0.001;

#[derive(Clone, Copy, Default)]
pub(super) struct BlindCharge {
    /// Net charge over capacity since the first voltage was lost, and since the pack was emptiest after that.
    since_lost: f32,
    since_emptiest: f32,
    too_high: Debounce,
    stopped: bool,
}

impl BlindCharge {
    pub const NONE: Self =
        Self { since_lost: 0.0, since_emptiest: 0.0, too_high: Debounce::IDLE, stopped: false };

    /// Whether the contactor must open, and stay so. `lost` are the modules whose voltage is not believed.
    #[cold]
    pub fn must_stop(
        &mut self,
        lost: impl Iterator<Item = usize>,
        sample: &Sample,
        bms: &Bms,
        limits: &Limits,
    ) -> bool {
        let current_a = current_a(sample, bms.modules());
        let charged = -current_a * sample.dt_s / (3600.0 * limits.capacity_ah);
        self.since_lost += charged;
        self.since_emptiest = at_least(self.since_emptiest + charged, 0.0);
        let mut too_high = false;
        for module in lost {
            match bms.modelled_v(module, current_a) {
                Some(voltage_v) => too_high |= current_a < 0.0 && voltage_v > limits.full_v,
                None => self.stopped |= self.since_lost > UNKNOWN_SOC,
            }
        }
        self.stopped |= self.too_high.holds(Some(too_high), sample.dt_s, limits.debounce_s);
        self.stopped |= self.since_emptiest > ALLOWED_SOC;
        self.stopped
    }
}

/// The pack's current, by a module's sensor if its own is not believed.
fn current_a(sample: &Sample, modules: usize) -> f32 {
    let of_modules = sample.modules.iter().take(modules).filter(|reading| reading.received);
    let of_pack = sample.key_on.map(|_| sample.pack_current_a);
    let mut currents_a = of_pack.into_iter().chain(of_modules.map(|reading| reading.current_a));
    currents_a.find(|current_a| !current_a.is_nan()).unwrap_or(0.0)
}
