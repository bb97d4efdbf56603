//! The readings that a front end or a shunt works out from its own, faults and all: the highest and
//! the lowest cell, power, and the counters of charge and energy.

use bus::mapping::Binding;
use signals::Quantity::{
    self, ChargeReading, EnergyReading, PackCurrentReading, PackVoltageReading, PowerReading,
    TemperatureMaxReading, TemperatureMinReading, TemperatureReading, VoltageMaxReading,
    VoltageMinReading, VoltageReading,
};
use signals::Table;

use crate::envelope::widen;

/// Each such reading, and those that it comes from.
pub(crate) const DERIVED: [(Quantity, &[Quantity]); 7] = [
    (VoltageMinReading, &[VoltageReading]),
    (VoltageMaxReading, &[VoltageReading]),
    (TemperatureMinReading, &[TemperatureReading]),
    (TemperatureMaxReading, &[TemperatureReading]),
    (PowerReading, &[PackCurrentReading, PackVoltageReading]),
    (ChargeReading, &[PackCurrentReading]),
    (EnergyReading, &[PackCurrentReading, PackVoltageReading]),
];

/// The readings that come from this one.
pub(crate) fn derived_from(reading: Quantity) -> impl Iterator<Item = Quantity> {
    DERIVED.into_iter().filter(move |(_, from)| from.contains(&reading)).map(|(it, _)| it)
}

/// The counters as they stood at the tick before. Discharging counts up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Meters {
    charge_ah: f64,
    energy_wh: f64,
}

impl Meters {
    /// `None` if the mapping sends none of their readings.
    pub fn new(binding: &Binding) -> Option<Self> {
        DERIVED.iter().any(|&(reading, _)| binding.maps(reading)).then(Self::default)
    }

    /// Writes the readings, and gives the meters as they then stand.
    pub fn read(self, table: &mut Table, dt_s: f64) -> Self {
        for (cells, lowest, highest) in [
            (VoltageReading, VoltageMinReading, VoltageMaxReading),
            (TemperatureReading, TemperatureMinReading, TemperatureMaxReading),
        ] {
            let known = table[cells].iter().filter(|value| !value.is_nan());
            let none = (f64::INFINITY, f64::NEG_INFINITY);
            let (low, high) = known.fold(none, |range, &value| widen(range, value));
            table.set(lowest, if low <= high { low } else { f64::NAN });
            table.set(highest, if low <= high { high } else { f64::NAN });
        }
        let current_a = table[PackCurrentReading][0];
        let power_w = current_a * table[PackVoltageReading][0];
        let count =
            |sum: f64, rate: f64| if rate.is_nan() { sum } else { sum + rate * dt_s / 3600.0 };
        let now = Self {
            charge_ah: count(self.charge_ah, current_a),
            energy_wh: count(self.energy_wh, power_w),
        };
        table.set(PowerReading, power_w);
        table.set(ChargeReading, now.charge_ah);
        table.set(EnergyReading, now.energy_wh);
        now
    }
}
