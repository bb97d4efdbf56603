//! Whether a module's voltage reading can be believed.

use super::stuck::Stuck;
use super::{Debounce, Fault, Limits};
use crate::{Bms, Reading};

/// The weight of a new reading in a channel's level.
const SMOOTHING: f32 = 0.3;
/// The same in its scatter.
const SCATTER_SMOOTHING: f32 = 0.02;
/// Between readings further apart than this, a change is the cell's and tells nothing of the noise.
const MAX_SCATTER_TICK_S: f32 = 2.0;
/// Over a longer tick a cell's own voltage may move as far as a faulty sensor's does.
const LONGEST_TICK_S: f32 = 0.5;
/// The true resistance may be this many times the estimate more, in the cold or when R0 is new to the filter.
const RESISTANCE_DOUBT: f32 = 2.0;
/// The time over which the sum of the modules is compared with the pack's voltage.
const SUM_S: f32 = 5.0;
/// Standard deviations of that mean that are put down to noise.
const SUM_SIGMAS: f32 = 7.0;

#[derive(Clone, Copy, Default)]
pub(super) struct Channel {
    /// The recent voltage and current. 0 V until there is one.
    level_v: f32,
    level_a: f32,
    /// The mean size of the changes that the current does not explain.
    scatter_v: f32,
    /// While a jump lasts: its size and the pack's `excess_v`, each added up.
    jumps_v: f32,
    excesses_v: f32,
    absent: Debounce,
    jumped: Debounce,
    stuck: Stuck,
    condemned: bool,
}

impl Channel {
    pub fn level_v(&self) -> f32 {
        self.level_v
    }

    pub fn scatter_v(&self) -> f32 {
        self.scatter_v
    }

    pub fn is_condemned(&self) -> bool {
        self.condemned
    }

    /// Leaves this sensor out from now on.
    pub fn condemn(&mut self) {
        self.condemned = true;
    }

    /// Blanks a reading that is not plausible, and returns the fault once that has lasted.
    #[inline]
    pub fn screen(
        &mut self,
        reading: &mut Reading,
        (bms, module): (&Bms, usize),
        excess_v: Option<f32>,
        dt_s: f32,
        limits: &Limits,
    ) -> Option<Fault> {
        let absent = reading.received.then_some(!limits.is_voltage(reading.voltage_v));
        self.condemned |= self.absent.holds(absent, dt_s, limits.sensor_debounce_s);
        let mut believed = absent == Some(false) && !self.condemned;
        let mut fault = None;
        if believed && !reading.current_a.is_nan() {
            let r0_ohm = bms.r0_ohm(module).unwrap_or(0.0);
            let ocv_slope = || bms.ocv(module).map_or(0.0, |(_, slope)| slope);
            if let Some(lasted) = self.stuck.judge(reading, r0_ohm, ocv_slope, dt_s, limits) {
                (believed, self.condemned) = (false, lasted);
            }
            let load_v = r0_ohm * (reading.current_a - self.level_a);
            let jump_v = reading.voltage_v + load_v - self.level_v;
            let comparable = self.level_v > 0.0 && dt_s <= LONGEST_TICK_S && r0_ohm > 0.0;
            // A change of load can hide a jump, but not from the pack's own voltage sensor.
            let seen_v = if jump_v.abs() > limits.jump_v { jump_v } else { self.jumps_v };
            let confirmed = seen_v != 0.0
                && excess_v.is_some_and(|excess_v| excess_v * seen_v.signum() > limits.jump_v);
            let plain = jump_v.abs() > limits.jump_v + RESISTANCE_DOUBT * load_v.abs();
            let jumped = comparable && (plain || confirmed);
            let lasted = self.jumped.holds(Some(jumped), dt_s, limits.sensor_debounce_s);
            if jumped {
                believed = false;
                self.jumps_v += jump_v;
                self.excesses_v += excess_v.unwrap_or(jump_v);
                fault = lasted.then(|| self.explain_jump()).flatten();
            } else {
                if comparable || self.level_v > 0.0 && dt_s <= MAX_SCATTER_TICK_S {
                    self.scatter_v += SCATTER_SMOOTHING * (jump_v.abs() - self.scatter_v);
                }
                let weight = if comparable { SMOOTHING } else { 1.0 };
                self.level_v += weight * (reading.voltage_v - self.level_v);
                self.level_a += weight * (reading.current_a - self.level_a);
                (self.jumps_v, self.excesses_v) = (0.0, 0.0);
            }
        }
        if !believed {
            reading.voltage_v = f32::NAN;
        }
        if self.condemned { Some(Fault::VoltageSensor) } else { fault }
    }

    /// A jump that the pack's own voltage sensor also saw is the module's. Any other is the sensor's.
    #[cold]
    fn explain_jump(&mut self) -> Option<Fault> {
        self.condemned |= self.excesses_v / self.jumps_v > 0.5;
        self.level_v = 0.0;
        (self.jumps_v < 0.0).then_some(Fault::ModuleLeak)
    }
}

/// Compares the sum of the modules with the pack's voltage, which catches a slow drift.
#[derive(Clone, Copy, Default)]
pub(super) struct Sum {
    mean_v: f32,
    last_v: f32,
    /// The variance of one difference, from how it changes between ticks.
    variance_v2: f32,
    watched_s: f32,
    apart: Debounce,
}

impl Sum {
    pub const fn new() -> Self {
        Self { mean_v: 0.0, last_v: 0.0, variance_v2: 0.0, watched_s: 0.0, apart: Debounce::IDLE }
    }

    /// By how much the modules add up to more than the pack, if every reading is there.
    pub fn excess_v(&self, readings: &[Reading], pack_v: Option<f32>) -> Option<f32> {
        let sum_v: f32 =
            readings.iter().map(|r| if r.received { r.voltage_v } else { f32::NAN }).sum();
        Some(sum_v - pack_v?).filter(|excess_v| !excess_v.is_nan())
    }

    /// 1 if the modules have long added up to too much, and -1 if to too little.
    pub fn disagrees(
        &mut self,
        excess_v: Option<f32>,
        pack_v: Option<f32>,
        dt_s: f32,
        limits: &Limits,
    ) -> Option<f32> {
        let (excess_v, allowed_v) = (excess_v?, pack_v? * limits.sum_error);
        let weight = dt_s / (SUM_S + dt_s);
        let change_v = excess_v - core::mem::replace(&mut self.last_v, excess_v);
        self.mean_v += weight * (excess_v - self.mean_v);
        self.variance_v2 += weight * (change_v * change_v / 2.0 - self.variance_v2);
        self.watched_s += dt_s;
        let beyond_v = self.mean_v.abs() - allowed_v;
        let noise_v2 = SUM_SIGMAS * SUM_SIGMAS * self.variance_v2 * weight / 2.0;
        let apart = self.watched_s > SUM_S && beyond_v > 0.0 && beyond_v * beyond_v > noise_v2;
        self.apart
            .holds(Some(apart), dt_s, limits.sensor_debounce_s)
            .then_some(1f32.copysign(self.mean_v))
    }
}
