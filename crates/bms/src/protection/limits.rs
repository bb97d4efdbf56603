//! The calibrated limits, scaled to one module.

use crate::number::{at_least, at_most};
use crate::{Calibration, Key};

/// How far past the cell's own limits a voltage may go, where the calibration does not say.
const OVER_MARGIN_V: f32 = 0.05;
const UNDER_MARGIN_V: f32 = 0.1;
/// Five ticks of 0.1 s may add up to just under 0.5 s in f32.
const ROUNDING_S: f32 = 1e-4;

/// A module's lowest and highest voltage in use: the cell's own limits, or narrower ones that leave the usual
/// margins to a calibrated trip.
pub(crate) fn working_range_v(calibration: &Calibration) -> (f32, f32) {
    let series = calibration.value(Key::CellSeries);
    let (min_v, max_v) =
        (calibration.value(Key::CellVoltageMinV), calibration.value(Key::CellVoltageMaxV));
    let under_v = calibration.given(Key::ProtectionUnderVoltageV);
    let over_v = calibration.given(Key::ProtectionOverVoltageV);
    (
        under_v.map_or(min_v, |cell_v| at_least((cell_v + UNDER_MARGIN_V) * series, min_v)),
        over_v.map_or(max_v, |cell_v| at_most((cell_v - OVER_MARGIN_V) * series, max_v)),
    )
}

#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub over_v: f32,
    pub under_v: f32,
    /// The top of the working range.
    pub full_v: f32,
    pub capacity_ah: f32,
    pub discharge_a: f32,
    pub charge_a: f32,
    pub over_c: f32,
    pub under_c: f32,
    pub debounce_s: f32,
    pub temperature_debounce_s: f32,
    pub sensor_debounce_s: f32,
    pub timeout_s: f32,
    pub jump_v: f32,
    pub sum_error: f32,
    pub current_error_a: f32,
    pub open_on_sensor_fault: bool,
    /// Outside these, a voltage is a broken wire and not a cell's.
    least_v: f32,
    most_v: f32,
}

impl Limits {
    pub fn new(calibration: &Calibration) -> Self {
        let value = |key| calibration.value(key);
        let time_s = |key| value(key) - ROUNDING_S;
        let (series, capacity_ah) = (value(Key::CellSeries), value(Key::CellCapacityAh));
        let (min_v, max_v) = (value(Key::CellVoltageMinV), value(Key::CellVoltageMaxV));
        let module_v =
            |key, otherwise_v| calibration.given(key).map_or(otherwise_v, |cell_v| cell_v * series);
        Self {
            over_v: module_v(Key::ProtectionOverVoltageV, max_v + OVER_MARGIN_V * series),
            under_v: module_v(Key::ProtectionUnderVoltageV, min_v - UNDER_MARGIN_V * series),
            full_v: working_range_v(calibration).1,
            capacity_ah,
            discharge_a: value(Key::ProtectionDischargeCRate) * capacity_ah,
            charge_a: value(Key::ProtectionChargeCRate) * capacity_ah,
            over_c: value(Key::ProtectionOverTemperatureC),
            under_c: value(Key::ProtectionUnderTemperatureC),
            debounce_s: time_s(Key::ProtectionDebounceS),
            temperature_debounce_s: time_s(Key::ProtectionTemperatureDebounceS),
            sensor_debounce_s: time_s(Key::ProtectionSensorDebounceS),
            timeout_s: time_s(Key::ProtectionTimeoutS),
            jump_v: value(Key::ProtectionVoltageJumpV) * series,
            sum_error: value(Key::ProtectionVoltageSumError),
            current_error_a: value(Key::ProtectionCurrentErrorCRate) * capacity_ah,
            open_on_sensor_fault: calibration.flag(Key::ProtectionOpenOnSensorFault),
            least_v: 0.2 * min_v,
            most_v: 1.5 * max_v,
        }
    }

    #[inline]
    pub fn is_voltage(&self, reading_v: f32) -> bool {
        reading_v > self.least_v && reading_v < self.most_v
    }
}
