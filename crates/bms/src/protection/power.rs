//! State of power: the constant currents that every module can carry for the next seconds.

use super::{Protection, working_range_v};
use crate::cell::Cell;
use crate::number::{at_least, at_most, sqrt, within};
use crate::soc::Filter;
use crate::{Bms, Calibration, Key};

/// The share of an over-current trip that a load may use. The rest is for the sensor's error.
const TRIP_SHARE: f32 = 0.95;
/// The limits reach 0 this far below the over-temperature trip.
const TEMPERATURE_MARGIN_K: f32 = 1.0;
/// A limit falls at once, and rises with this time constant. So noise errs on the safe side.
const RECOVERY_S: f32 = 0.5;
/// The cell's parameters depend on the current that is sought, and on the SoC that it leads to.
const MAX_ITERATIONS: usize = 3;
const MIN_OHM: f32 = 1e-7;

/// The limits for a load and a charger. [`StateOfPower::step`] runs after [`Bms::step`].
#[derive(Clone, Debug)]
pub struct StateOfPower {
    /// Of discharge and of charge. `None` while the pack is not connected.
    limits_a: Option<[f32; 2]>,
    charge_voltage_v: f32,
}

/// One module's voltage at the end of the horizon.
struct Forecast<'a> {
    cell: &'a Cell<'a>,
    filter: &'a Filter,
    temperature_c: f32,
    horizon_s: f32,
    /// The latest reading less the model's voltage. It is taken to last.
    error_v: f32,
}

impl Forecast<'_> {
    /// The current that ends at `end_v`, with the parameters that `guess_a` would end with.
    #[inline(never)]
    fn current_a(&self, end_v: f32, guess_a: f32) -> f32 {
        let Self { cell, filter, .. } = self;
        let soc_per_a = cell.c_rate(self.horizon_s / 3600.0) / filter.soh;
        let point = cell.point(filter.soc() - soc_per_a * guess_a, self.temperature_c, guess_a);
        let (ocv_v, slope) = cell.ocv(point);
        let mut source_v = ocv_v + slope * soc_per_a * guess_a + self.error_v;
        let mut ohm = cell.r0_ohm(point) + filter.r0_gain_ohm + slope * soc_per_a;
        for (pair, rc_v) in cell.pairs(point, self.horizon_s).into_iter().zip(filter.rc_v) {
            source_v -= rc_v * (1.0 - pair.lag);
            ohm += pair.r_ohm * pair.lag;
        }
        (source_v - end_v) / at_least(ohm, MIN_OHM)
    }
}

impl StateOfPower {
    /// `None` unless the calibration asks for limits.
    pub fn new(calibration: &Calibration) -> Option<Self> {
        calibration.flag(Key::LimitsEnabled).then(|| Self {
            limits_a: None,
            charge_voltage_v: working_range_v(calibration).1 * calibration.value(Key::Modules),
        })
    }

    /// The most discharging current.
    pub fn discharge_a(&self) -> f32 {
        self.limits_a.map_or(0.0, |[discharge_a, _]| discharge_a)
    }

    /// The most charging current, as a positive number.
    pub fn charge_a(&self) -> f32 {
        self.limits_a.map_or(0.0, |[_, charge_a]| charge_a)
    }

    /// The most that a charger may put on the pack.
    pub fn charge_voltage_v(&self) -> f32 {
        self.charge_voltage_v
    }

    /// Runs one tick.
    pub fn step(&mut self, protection: &Protection, bms: &Bms) {
        let weight = bms.inputs.dt_s / (RECOVERY_S + bms.inputs.dt_s);
        let before = core::mem::replace(&mut self.limits_a, limits_a(protection, bms));
        for (now_a, before_a) in self.limits_a.iter_mut().flatten().zip(before.iter().flatten()) {
            *now_a = at_most(*now_a, before_a + weight * (*now_a - before_a));
        }
    }
}

/// `None` if the pack is not to be connected, or a module has no estimate.
fn limits_a(protection: &Protection, bms: &Bms) -> Option<[f32; 2]> {
    let trips = protection.limits.as_ref().filter(|_| protection.close_contactor)?;
    let calibration = bms.calibration();
    let (cell, (min_v, max_v)) = (Cell::new(calibration), working_range_v(calibration));
    let hottest_c = bms.inputs.modules.iter().fold(f32::MIN, |c, it| at_least(it.temperature_c, c));
    let room_k = trips.over_c - TEMPERATURE_MARGIN_K - hottest_c;
    // Heat goes with the square of the current.
    let share =
        TRIP_SHARE * sqrt(within(room_k / calibration.value(Key::LimitsDeratingK), 0.0, 1.0));
    let mut limits_a = [share * trips.discharge_a, share * trips.charge_a];
    let equalizer_a = |index: usize| bms.equalizers_a().get(index).copied().unwrap_or(0.0);
    for (m, input) in bms.inputs.modules.iter().enumerate() {
        let (filter, modelled_v) = (bms.filter(m)?, bms.modelled_v(m, input.current_a)?);
        let now_v = input.voltage_v.unwrap_or(modelled_v);
        let forecast = Forecast {
            cell: &cell,
            filter,
            temperature_c: input.temperature_c,
            horizon_s: calibration.value(Key::LimitsHorizonS),
            error_v: now_v - modelled_v,
        };
        let balancing_a = equalizer_a(m) - equalizer_a(m.wrapping_sub(1));
        for (limit_a, (sign, end_v)) in limits_a.iter_mut().zip([(1.0, min_v), (-1.0, max_v)]) {
            // After a harder load the pairs relax, and the first instant is the worst.
            let at_once_a = input.current_a + (now_v - end_v) / at_least(filter.r0_ohm, MIN_OHM);
            let bound_a = within(sign * (at_once_a - balancing_a), 0.0, *limit_a);
            *limit_a = bound_a;
            for _ in 0..MAX_ITERATIONS {
                let lasting_a = forecast.current_a(end_v, sign * *limit_a + balancing_a);
                *limit_a = within(sign * (lasting_a - balancing_a), 0.0, bound_a);
                if *limit_a == bound_a {
                    break;
                }
            }
        }
    }
    Some(limits_a)
}
