//! How much current each module can take or give before its voltage reaches a limit.
//!
//! It works from the measured voltage and R0 alone, so it holds whatever the estimator and the OCV's error.

use super::Module;
use crate::calibration::{Calibration, Key};
use crate::number::{at_least, at_most};
use crate::{MAX_MODULES, Real, protection};

/// The time over which readings are smoothed, and the longer one over which their scatter is learned.
pub(super) const SMOOTHING_S: Real = 1.0;
const SCATTER_S: Real = 5.0;
/// A reading further than this many mean deviations from the smoothed one shows a real change.
const NOISE_DEVIATIONS: Real = 4.0;
/// What is kept clear of each limit, for one cell, beside one mean deviation of the readings.
const MARGIN_V: Real = 0.005;
/// The time constant with which a peak of the load is forgotten.
const PEAK_S: Real = 600.0;
/// Braking is expected to give back as much current as driving drew, up to this C-rate.
const REGENERATION_C_RATE: Real = 1.0;
/// The share that balancing may take of what those peaks leave. The rest is for the polarisation that its
/// current builds up, for an error of R0, and for a step of the load beyond any so far.
const BALANCING_SHARE: Real = 0.4;
/// A plan takes this share of that, so that noise seldom makes it too much.
const PLANNED_SHARE: Real = 0.85;

/// Sizes of current into and out of a module.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Room {
    pub charge_a: Real,
    pub discharge_a: Real,
}

#[derive(Clone, Copy, Default)]
struct Source {
    /// The voltage behind R0: the OCV less the RC voltages. 0 V until there is a reading.
    voltage_v: Real,
    /// The module's currents at which it would be at its limits. Negative if it is beyond them without any.
    room: Room,
    takes_no_charge: bool,
}

pub(super) struct Headroom {
    sources: heapless::Vec<Source, MAX_MODULES>,
    /// A module's limits, less the margin.
    lowest_v: Real,
    highest_v: Real,
    regeneration_a: Real,
    load_a: Real,
    peaks: Room,
    /// The mean deviation of a reading from its smoothed value, over all modules.
    scatter_v: Real,
    tracked_s: Real,
}

impl Headroom {
    pub const fn new() -> Self {
        Self {
            sources: heapless::Vec::new(),
            lowest_v: 0.0,
            highest_v: 0.0,
            regeneration_a: 0.0,
            load_a: 0.0,
            peaks: Room { charge_a: 0.0, discharge_a: 0.0 },
            scatter_v: 0.0,
            tracked_s: 0.0,
        }
    }

    pub fn start(&mut self, calibration: &Calibration) {
        let margin_v = MARGIN_V * calibration.value(Key::CellSeries);
        let (lowest_v, highest_v) = protection::working_range_v(calibration);
        (self.lowest_v, self.highest_v) = (lowest_v + margin_v, highest_v - margin_v);
        self.regeneration_a = REGENERATION_C_RATE * calibration.value(Key::CellCapacityAh);
        (self.load_a, self.peaks) = (0.0, Room::default());
        self.sources.clear();
        self.sources.resize(calibration.count(Key::Modules), Source::default()).ok();
    }

    /// Follows the pack's current. Call it in every tick, so that the peaks are known when balancing begins.
    #[inline]
    pub fn track_load(&mut self, dt_s: Real, load_a: Real) {
        let kept = at_least(1.0 - dt_s * (1.0 / PEAK_S), 0.0);
        self.load_a = load_a;
        self.peaks = Room {
            charge_a: at_least(-load_a, kept * self.peaks.charge_a),
            discharge_a: at_least(load_a, kept * self.peaks.discharge_a),
        };
    }

    /// Forgets the voltages. There is no room until `track_voltages` has seen new ones.
    pub fn forget_voltages(&mut self) {
        self.sources.fill(Source::default());
        (self.scatter_v, self.tracked_s) = (0.0, 0.0);
    }

    pub fn track_voltages(&mut self, dt_s: Real, modules: impl Iterator<Item = Module>) {
        let first = self.tracked_s == 0.0;
        self.tracked_s = at_most(self.tracked_s + dt_s, SCATTER_S);
        // Plain means at first, then moving ones.
        let weight = |over_s| dt_s / at_least(at_most(self.tracked_s, over_s + dt_s), 1e-6);
        let (smoothing, scatter_weight) = (weight(SMOOTHING_S), at_most(weight(SCATTER_S), 1.0));
        let noise_v = NOISE_DEVIATIONS * self.scatter_v;
        let (lowest_v, highest_v) =
            (self.lowest_v + self.scatter_v, self.highest_v - self.scatter_v);
        let mut deviations_v = 0.0;
        for (source, module) in self.sources.iter_mut().zip(modules) {
            let Some(terminal_v) = module.voltage_v else { continue };
            let reading_v = terminal_v + module.r0_ohm * module.current_a;
            let change_v =
                reading_v - if source.voltage_v > 0.0 { source.voltage_v } else { reading_v };
            let behind_v = (1.0 - at_most(smoothing, 1.0)) * change_v;
            deviations_v += change_v.abs();
            source.voltage_v = reading_v - at_least(at_most(behind_v, noise_v), -noise_v);
            let siemens = 1.0 / at_least(module.r0_ohm, 1e-7);
            source.room = Room {
                charge_a: (highest_v - source.voltage_v) * siemens,
                discharge_a: (source.voltage_v - lowest_v) * siemens,
            };
        }
        if !first {
            let deviation_v = deviations_v / self.sources.len() as Real;
            self.scatter_v += scatter_weight * (deviation_v - self.scatter_v);
        }
    }

    /// Allows no balancing charge into the chosen modules, but for those that may take `ample_a`.
    pub fn bar_charge(&mut self, chosen: impl Iterator<Item = bool>, ample_a: Real) {
        let peak_a = self.expected_peaks().charge_a;
        for (source, chosen) in self.sources.iter_mut().zip(chosen) {
            source.takes_no_charge =
                chosen && BALANCING_SHARE * (source.room.charge_a - peak_a) < ample_a;
        }
    }

    /// The balancing currents that each module may carry, should the load return to its recent peaks.
    pub fn allowed(&self) -> impl DoubleEndedIterator<Item = Room> + Clone {
        self.beyond_peaks(BALANCING_SHARE)
    }

    /// The currents to plan with: a little less than those allowed.
    pub fn planned(&self) -> impl DoubleEndedIterator<Item = Room> + Clone {
        self.beyond_peaks(PLANNED_SHARE * BALANCING_SHARE)
    }

    fn beyond_peaks(&self, share: Real) -> impl DoubleEndedIterator<Item = Room> + Clone {
        let peaks = self.expected_peaks();
        self.sources.iter().map(move |&Source { room, takes_no_charge, .. }| Room {
            charge_a: if takes_no_charge {
                0.0
            } else {
                share * at_least(room.charge_a - peaks.charge_a, 0.0)
            },
            discharge_a: share * at_least(room.discharge_a - peaks.discharge_a, 0.0),
        })
    }

    fn expected_peaks(&self) -> Room {
        let Room { charge_a, discharge_a } = self.peaks;
        Room {
            charge_a: at_least(charge_a, at_most(discharge_a, self.regeneration_a)),
            discharge_a,
        }
    }

    /// The balancing currents that would take each module to its limits under the present load. Negative
    /// where the load alone would take it beyond.
    pub fn present(&self) -> impl Iterator<Item = Room> {
        self.sources.iter().map(|Source { room, .. }| Room {
            charge_a: room.charge_a + self.load_a,
            discharge_a: room.discharge_a - self.load_a,
        })
    }

    pub fn load_a(&self) -> Real {
        self.load_a
    }
}
