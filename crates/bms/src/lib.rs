//! Cell model, estimators, balancer and protection of the reference ECU.
//!
//! It knows nothing of CAN or clocks: set a [`Calibration`], call [`Bms::start`], then [`Bms::step`] with each
//! [`Sample`]. It uses no heap, does bounded work in each step, and gives the same bits on every target.
//! Modules count from 0.

#![cfg_attr(not(test), no_std)]

mod balancer;
pub mod calibration;
mod capacity;
mod cell;
pub mod charge_curve;
mod energy;
mod estimation;
mod inputs;
mod number;
#[cfg(test)]
mod properties;
pub mod protection;
mod sample;
mod soc;

pub use calibration::{Calibration, Invalid, Key};
pub use sample::{Reading, Sample};
pub use soc::Estimator;

use balancer::Balancer;
use cell::Cell;
use charge_curve::Tracker;
use energy::Energy;
use estimation::Estimation;
use inputs::Inputs;

/// The most modules in a pack.
pub const MAX_MODULES: usize = 96;

/// tests/precision.rs builds the estimators a second time with this as f64.
type Real = f32;
/// A column of a covariance: one register on a host, and four numbers on the MCU.
type Column = wide::f32x4;

/// The battery management system. Its outputs are `None` until it has started and has something to report.
pub struct Bms {
    calibration: Calibration,
    inputs: Inputs,
    estimation: Estimation,
    balancer: Balancer,
    energy: Energy,
    /// Empty unless the calibration has a charge-curve model.
    charge_curves: heapless::Vec<Tracker, MAX_MODULES>,
}

impl Default for Bms {
    fn default() -> Self {
        Self::new()
    }
}

impl Bms {
    /// Stopped, and with no key of the calibration given.
    pub const fn new() -> Self {
        Self {
            calibration: Calibration::new(),
            inputs: Inputs::new(),
            estimation: Estimation::new(),
            balancer: Balancer::new(),
            energy: Energy::new(),
            charge_curves: heapless::Vec::new(),
        }
    }

    /// Stops, and restores the default calibration.
    pub fn reset_calibration(&mut self) {
        self.calibration_mut().clear();
    }

    /// The calibration.
    pub fn calibration(&self) -> &Calibration {
        &self.calibration
    }

    /// Stops, so that the calibration can change.
    pub fn calibration_mut(&mut self) -> &mut Calibration {
        self.inputs.start(0);
        self.estimation.stop();
        self.balancer.stop();
        self.energy = Energy::new();
        self.charge_curves.clear();
        &mut self.calibration
    }

    /// Validates the calibration and starts afresh, with nothing learned.
    pub fn start(&mut self) -> Result<(), Invalid> {
        self.calibration_mut().validate()?;
        self.balancer.start(&self.calibration)?;
        self.inputs.start(self.calibration.count(Key::Modules));
        self.estimation.start(&self.calibration);
        self.energy.start(&self.calibration);
        if charge_curve::Model::new(&self.calibration).is_some() {
            self.charge_curves.extend(self.inputs.modules.iter().map(|_| Tracker::NEW));
        }
        Ok(())
    }

    /// How many modules it watches; 0 while stopped.
    pub fn modules(&self) -> usize {
        self.inputs.modules.len()
    }

    /// Runs one tick. It does nothing while stopped.
    pub fn step(&mut self, sample: &Sample) {
        if self.modules() == 0 {
            return;
        }
        let trusted = sample.may_balance;
        self.inputs.take(sample, self.balancer.commands_a());
        let cell = Cell::new(&self.calibration);
        self.estimation.step(&self.calibration, &cell, &self.inputs, trusted);
        self.energy.step(&self.calibration, &cell, &self.inputs, self.estimation.filters());
        if let Some(model) = charge_curve::Model::new(&self.calibration) {
            for (tracker, input) in self.charge_curves.iter_mut().zip(&self.inputs.modules) {
                tracker.step(
                    &model,
                    self.inputs.dt_s,
                    input.current_a,
                    input.voltage_v,
                    input.temperature_c,
                );
            }
        }
        if trusted && !self.inputs.key_off {
            let modules = self.estimation.filters().iter().zip(&self.inputs.modules);
            let modules = modules.map(|(filter, input)| balancer::Module {
                soc: filter.soc(),
                soc_variance: if filter.known() { filter.soc_variance() } else { Real::MAX },
                soh: filter.soh,
                r0_ohm: filter.r0_ohm,
                voltage_v: input.voltage_v,
                current_a: input.current_a,
            });
            self.balancer.step(self.inputs.dt_s, self.inputs.pack_current_a, modules);
        } else {
            self.balancer.rest();
        }
    }

    fn filter(&self, module: usize) -> Option<&soc::Filter> {
        self.estimation.filters().get(module).filter(|filter| filter.known())
    }

    /// The OCV at the module's estimated SoC, and its slope over SoC.
    fn ocv(&self, module: usize) -> Option<(f32, f32)> {
        let (cell, input) = (Cell::new(&self.calibration), self.inputs.modules.get(module)?);
        Some(cell.ocv(cell.point(self.soc(module)?, input.temperature_c, input.current_a)))
    }

    /// The module's voltage under this current, by the model alone.
    fn modelled_v(&self, module: usize, current_a: f32) -> Option<f32> {
        let (filter, (ocv_v, _)) = (self.filter(module)?, self.ocv(module)?);
        Some(ocv_v - filter.rc_v[0] - filter.rc_v[1] - filter.r0_ohm * current_a)
    }

    /// State of charge. It may lie a little outside 0 to 1.
    pub fn soc(&self, module: usize) -> Option<f32> {
        Some(self.filter(module)?.soc())
    }

    /// Ohmic resistance at the present SoC, temperature and current.
    pub fn r0_ohm(&self, module: usize) -> Option<f32> {
        Some(self.filter(module)?.r0_ohm)
    }

    /// The voltage that the model expected for the latest reading, before it saw it.
    pub fn voltage_predicted_v(&self, module: usize) -> Option<f32> {
        self.filter(module)?.predicted_v
    }

    /// Total capacity.
    pub fn capacity_ah(&self, module: usize) -> Option<f32> {
        Some(self.soh_capacity(module)? * self.calibration.value(Key::CellCapacityAh))
    }

    /// Capacity over rated capacity (Breglio 2024, Eq. 1).
    pub fn soh_capacity(&self, module: usize) -> Option<f32> {
        Some(self.filter(module)?.soh)
    }

    /// 1 at the resistance of a new cell, 0 at `r0.end_of_life` times that (Breglio 2024, Eq. 1).
    pub fn soh_resistance(&self, module: usize) -> Option<f32> {
        let filter = self.filter(module)?;
        let new_ohm = number::at_least(filter.r0_ohm - filter.r0_gain_ohm, 1e-7);
        Some(
            1.0 - filter.r0_gain_ohm / (new_ohm * (self.calibration.value(Key::R0EndOfLife) - 1.0)),
        )
    }

    /// 1 at rated capacity, 0 at 80 % of it (Du 2022, Eq. 23).
    pub fn soh_usable_life(&self, module: usize) -> Option<f32> {
        Some((self.soh_capacity(module)? - 0.8) * 5.0)
    }

    /// Capacity over rated capacity, from the latest charge that gave an estimate (Sung 2019).
    pub fn soh_charge_curve(&self, module: usize) -> Option<f32> {
        self.charge_curves.get(module)?.soh()
    }

    /// What became of the latest charge; `None` if the calibration has no charge-curve model.
    pub fn charge_curve_status(&self, module: usize) -> Option<charge_curve::Status> {
        Some(self.charge_curves.get(module)?.status())
    }

    /// The energy that the pack can deliver until its first module reaches cut-off.
    pub fn remaining_energy_wh(&self) -> Option<f32> {
        self.energy.remaining_wh()
    }

    /// Whether the module's estimates ran without a usable reading within the last second.
    pub fn degraded(&self, module: usize) -> bool {
        self.inputs.modules.get(module).is_some_and(|input| input.degraded())
    }

    /// The command of each equalizer. Positive moves charge from module `n` to module `n + 1`.
    pub fn equalizers_a(&self) -> &[f32] {
        self.balancer.commands_a()
    }

    /// The command of the module's bleed resistor; `None` unless the calibration is for passive balancing.
    #[inline]
    pub fn bleeding(&self, module: usize) -> Option<bool> {
        Some(self.balancer.switches()?.is_on(module))
    }

    /// Whether the balancer is at work.
    pub fn balancing(&self) -> bool {
        self.balancer.active()
    }
}
