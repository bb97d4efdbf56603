//! Whether a voltage reading keeps its exact value when the cell's voltage must have moved.
//!
//! A sound reading stands still too: at rest, and while a charger holds it and the current tapers.

use super::{Debounce, Limits};
use crate::Reading;
use crate::number::{at_most, within};

/// One long tick proves nothing: a logger may sample the current after the voltage.
const MAX_TICK_S: f32 = 0.5;
/// A reading is stuck if the current has moved the voltage by this share of `jump_v`, or the charge by twice that.
const STUCK_SHARE: f32 = 0.1;
/// Under a constant voltage, the current changes no faster than with this time constant.
const TAPER_S: f32 = 5.0;
/// The resistance of a cell with its RC pairs charged is at most this many times R0.
const POLARISATION: f32 = 5.0;
/// A reading is noisy if it turned round this often in its last 32 changes, without a pause of this many ticks.
/// White noise turns 21 times.
const NOISY_TURNS: u32 = 12;
const PAUSE_TICKS: u8 = 4;

#[derive(Clone, Copy, Default)]
pub(super) struct Stuck {
    value_v: f32,
    former_v: f32,
    /// A bit for each change of the reading, set for a rise. A return to the former value is left out: a quiet
    /// reading flickers between two while it passes from one to the other.
    rises: u32,
    still_ticks: u8,
    /// The current when the reading took its value, and as far as a charger may have tapered it since.
    first_a: f32,
    tapered_a: f32,
    /// What has left the module since then.
    discharged_as: f32,
    doubted: Debounce,
}

impl Stuck {
    /// `None` for a reading that may be sound. Else whether the doubt has lasted.
    /// `ocv_slope` gives the OCV's slope over SoC.
    #[inline]
    pub fn judge(
        &mut self,
        reading: &Reading,
        r0_ohm: f32,
        ocv_slope: impl FnOnce() -> f32,
        dt_s: f32,
        limits: &Limits,
    ) -> Option<bool> {
        if reading.voltage_v == self.value_v {
            return self.judge_repeat(reading.current_a, r0_ohm, ocv_slope, dt_s, limits);
        }
        if self.still_ticks > 0 {
            self.rises = if self.still_ticks < PAUSE_TICKS { self.rises } else { 0 };
            self.still_ticks = 0;
        }
        if reading.voltage_v != core::mem::replace(&mut self.former_v, self.value_v) {
            self.rises = self.rises << 1 | u32::from(reading.voltage_v > self.value_v);
        }
        (self.value_v, self.first_a) = (reading.voltage_v, reading.current_a);
        None
    }

    #[inline(never)]
    fn judge_repeat(
        &mut self,
        current_a: f32,
        r0_ohm: f32,
        ocv_slope: impl FnOnce() -> f32,
        dt_s: f32,
        limits: &Limits,
    ) -> Option<bool> {
        if self.still_ticks == 0 {
            (self.tapered_a, self.discharged_as, self.doubted) =
                (self.first_a, 0.0, Debounce::IDLE);
        }
        self.still_ticks = self.still_ticks.saturating_add(1);
        // No charger holds a reading's noise still.
        let noisy = (self.rises ^ self.rises >> 1).count_ones() >= NOISY_TURNS;
        if self.tapered_a < 0.0 && !noisy && !self.doubted.is_running() {
            let taper_a = -self.tapered_a * dt_s / (TAPER_S + dt_s);
            self.tapered_a += within(current_a - self.tapered_a, -taper_a, taper_a);
        }
        // Less current than this may be the sensor's offset.
        if current_a.abs() > limits.current_error_a {
            self.discharged_as += current_a * dt_s;
        }
        let least_v = STUCK_SHARE * limits.jump_v;
        let stepped = (r0_ohm * (current_a - self.tapered_a)).abs() > least_v;
        let drifted = self.discharged_as != 0.0 && {
            let drift_v = ocv_slope() * self.discharged_as.abs() / (3600.0 * limits.capacity_ah);
            drift_v > 2.0 * least_v + POLARISATION * r0_ohm * (current_a - self.first_a).abs()
        };
        let (stuck, dt_s) = (stepped || drifted, at_most(dt_s, MAX_TICK_S));
        let lasted = self.doubted.holds(Some(stuck), dt_s, limits.sensor_debounce_s);
        stuck.then_some(lasted)
    }
}
