//! The limits that the device gives its load and its charger, as those come to know them.

use std::collections::VecDeque;

use bus::mapping::Binding;
use plant::{Pack, Truth};
use signals::Table;

use crate::scenario::phase::MAX_RESPONSE_MS;
use crate::scenario::switching::LIMITS;

#[derive(Clone, Debug)]
pub(super) struct Limits {
    /// For each of [`LIMITS`].
    is_mapped: [bool; 5],
    /// Each change and its time, as far back as a load can lag. One that is not mapped is infinite.
    history: VecDeque<(u64, [f64; 5])>,
}

impl Limits {
    /// `None` if the device gives none.
    pub fn new(binding: &Binding) -> Option<Self> {
        let is_mapped = LIMITS.map(|limit| binding.maps(limit));
        is_mapped.contains(&true).then(|| Self { is_mapped, history: VecDeque::new() })
    }

    fn each(&self, value: impl Fn(usize) -> f64) -> [f64; 5] {
        std::array::from_fn(
            |index| if self.is_mapped[index] { value(index) } else { f64::INFINITY },
        )
    }

    pub fn note(&mut self, table: &Table, now_ms: u64) {
        let limits = self.each(|index| table.get(LIMITS[index], 0).map_or(0.0, f64::abs));
        if self.history.back().is_none_or(|(_, last)| *last != limits) {
            self.history.push_back((now_ms, limits));
        }
        if self.history.get(1).is_some_and(|(then_ms, _)| then_ms + MAX_RESPONSE_MS < now_ms) {
            self.history.pop_front();
        }
    }

    /// The part of `demand_a` that the limits allow which stood `response_ms` before `now_ms`.
    pub fn allow(&self, demand_a: f64, now_ms: u64, response_ms: u64, pack: &Pack) -> f64 {
        let known = self.history.partition_point(|(then_ms, _)| then_ms + response_ms <= now_ms);
        let limits = known.checked_sub(1).map_or(self.each(|_| 0.0), |last| self.history[last].1);
        let [discharge_a, discharge_w, charge_a, charge_w, charge_v] = limits;
        let by_power = |power_w: f64| match power_w.is_finite() {
            true => pack.current_for_power(power_w).abs(),
            false => f64::INFINITY,
        };
        if demand_a >= 0.0 {
            return demand_a.min(discharge_a).min(by_power(discharge_w));
        }
        let step_ohm: f64 = pack.each(Truth::StepResistance).sum();
        let by_voltage = (charge_v - pack.voltage_v()) / step_ohm - pack.current_a();
        -(-demand_a).min(charge_a).min(by_power(-charge_w)).min(by_voltage.max(0.0))
    }
}
