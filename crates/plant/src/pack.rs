//! Modules in series, the balancing hardware between them, and the contactor.

use config::Invalid;
use config::number::{fraction, positive};
use serde::Deserialize;

use crate::group::{Group, LANES};
use crate::heat::Heat;
use crate::module::{Damage, Module};
use crate::{Cell, Defect, PerModule, Thermal, Truth};

pub const MAX_MODULES: usize = 512;

/// A scenario's `[pack]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PackDesign {
    /// A shipped cell's name, or a path.
    pub cell: String,
    pub modules: usize,
    pub series: u32,
    pub parallel: u32,
    pub initial_soc: PerModule,
    pub capacity_scale: PerModule,
    pub r0_scale: PerModule,
    /// Also draw each module from the cell's `[spread]`.
    pub spread: bool,
    pub ambient_c: PerModule,
    pub initial_temperature_c: Option<PerModule>,
    pub cooling_scale: PerModule,
    /// For one cell, in place of the cell file's.
    pub thermal: Option<Thermal>,
    pub equalizer: Option<Equalizer>,
    /// The passive balancing resistor across each module.
    #[serde(deserialize_with = "positive")]
    pub bleed_ohm: Option<f64>,
    /// Equalizers and bleed resistors stop when their command is older than this.
    #[serde(deserialize_with = "positive")]
    pub command_timeout_s: f64,
}

/// The converter between each pair of neighbours.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Equalizer {
    #[serde(deserialize_with = "positive")]
    pub limit_a: f64,
    /// The share of the current taken from one module that reaches the other.
    #[serde(default = "lossless", deserialize_with = "fraction")]
    pub efficiency: f64,
}

fn lossless() -> f64 {
    1.0
}

impl Default for PackDesign {
    fn default() -> Self {
        Self {
            cell: String::new(),
            modules: 1,
            series: 1,
            parallel: 1,
            initial_soc: 1.0.into(),
            capacity_scale: 1.0.into(),
            r0_scale: 1.0.into(),
            spread: false,
            ambient_c: 25.0.into(),
            initial_temperature_c: None,
            cooling_scale: 1.0.into(),
            thermal: None,
            equalizer: None,
            bleed_ohm: None,
            command_timeout_s: 2.0,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Pack {
    /// Scaled to one module.
    cell: Cell,
    groups: Vec<Group>,
    equalizer: Option<Equalizer>,
    bleed_siemens: f64,
    /// Commands: a current for each pair of neighbours, and a switch for each module.
    transfer_a: Vec<f64>,
    bleeding: Vec<bool>,
    stuck_a: Vec<Option<f64>>,
    /// Whether the balancing currents must be worked out anew.
    unsettled: bool,
    close_contactor: bool,
    welded: bool,
    /// Whether the contactor was closed in the latest step.
    conducted: bool,
    current_a: f64,
}

impl Pack {
    /// A pack at rest with its contactor closed. Keys in the error are those of `[pack]`.
    pub fn new(design: &PackDesign, cell: &Cell, seed: u64) -> Result<Self, Invalid> {
        let count = design.modules;
        let sizes = [
            ("modules", count, MAX_MODULES),
            ("series", design.series as usize, 1000),
            ("parallel", design.parallel as usize, 10_000),
        ];
        if let Some((key, size, most)) =
            sizes.into_iter().find(|(_, size, most)| !(1..=*most).contains(size))
        {
            return Err(Invalid::new(key, format!("{size} is not between 1 and {most}")));
        }
        design
            .thermal
            .iter()
            .try_for_each(|thermal| thermal.validate().map_err(|e| e.within("thermal")))?;
        let cell = Cell { thermal: design.thermal.or(cell.thermal), ..cell.clone() }
            .scaled(design.series, design.parallel);

        let each = |key, values: &PerModule, allowed| values.resolve(key, count, allowed, seed);
        let soc = each("initial_soc", &design.initial_soc, 0.0..=1.0)?;
        let capacity = each("capacity_scale", &design.capacity_scale, 0.01..=10.0)?;
        let r0 = each("r0_scale", &design.r0_scale, 0.01..=100.0)?;
        let cooling = each("cooling_scale", &design.cooling_scale, 0.0..=1000.0)?;
        let ambient = each("ambient_c", &design.ambient_c, -60.0..=150.0)?;
        let start = design.initial_temperature_c.as_ref();
        let start = start.map_or(Ok(ambient.clone()), |start| {
            each("initial_temperature_c", start, -60.0..=150.0)
        })?;
        let spread = match (design.spread, cell.spread) {
            (true, None) => {
                return Err(Invalid::new(
                    "spread",
                    "the cell file has no [spread]; fit several cells to get one",
                ));
            }
            (wanted, spread) => spread.filter(|_| wanted).unwrap_or_default(),
        };
        let drawn = |key, sd| each(key, &PerModule::Normal { mean: 1.0, sd }, 0.01..=2.0);
        let draws = [
            drawn("spread.capacity", spread.capacity)?,
            drawn("spread.r0", spread.r0)?,
            drawn("spread.rc", spread.rc)?,
        ];

        let module = |i: usize| {
            let thermal = cell
                .thermal
                .map(|own| Thermal { cooling_w_per_k: own.cooling_w_per_k * cooling[i], ..own });
            Module {
                new_capacity_ah: cell.capacity_ah * capacity[i] * draws[0][i],
                r0_scale: r0[i] * draws[1][i],
                rc_scale: draws[2][i],
                capacity_fade: 0.0,
                r0_added_ohm: 0.0,
                damage: Damage::NONE,
                heat: Heat::new(thermal, ambient[i], start[i]),
            }
        };
        let modules: Vec<_> = (0..count).map(module).collect();
        let groups = modules.chunks(LANES).zip(soc.chunks(LANES));
        let mut pack = Self {
            groups: groups.map(|(modules, socs)| Group::new(modules, socs)).collect(),
            cell,
            equalizer: design.equalizer,
            bleed_siemens: design.bleed_ohm.map_or(0.0, f64::recip),
            transfer_a: vec![0.0; count - 1],
            bleeding: vec![false; count],
            stuck_a: vec![None; count],
            unsettled: false,
            close_contactor: true,
            welded: false,
            conducted: false,
            current_a: 0.0,
        };
        pack.step(0.0, 0.0);
        Ok(pack)
    }

    /// Draws `demand_a` for `dt_s`, or nothing if the contactor is open.
    pub fn step(&mut self, dt_s: f64, demand_a: f64) {
        self.conducted = self.contactor_closed();
        self.current_a = if self.conducted { demand_a } else { 0.0 };
        // A bleed resistor's current follows the voltage.
        if std::mem::take(&mut self.unsettled) || self.bleed_siemens > 0.0 {
            self.balance();
        }
        self.groups.iter_mut().for_each(|group| group.step(&self.cell, dt_s, self.current_a));
    }

    fn balance(&mut self) {
        let Equalizer { limit_a, efficiency } =
            self.equalizer.unwrap_or(Equalizer { limit_a: 0.0, efficiency: 1.0 });
        let mut from_below_a = 0.0;
        for i in 0..self.modules() {
            let (group, lane) = (&mut self.groups[i / LANES], i % LANES);
            let command_a =
                self.transfer_a.get(i).map(|&command| self.stuck_a[i].unwrap_or(command));
            let upward_a = command_a.unwrap_or(0.0).clamp(-limit_a, limit_a);
            let (here, above) = if upward_a > 0.0 { (1.0, efficiency) } else { (efficiency, 1.0) };
            let siemens = if self.bleeding[i] { self.bleed_siemens } else { 0.0 };
            let bleed_a = group.truth(Truth::Voltage)[lane] * siemens;
            group.equalizer_a.as_array_mut()[lane] = upward_a * here - from_below_a + bleed_a;
            from_below_a = upward_a * above;
        }
    }

    #[inline]
    pub fn modules(&self) -> usize {
        self.bleeding.len()
    }

    /// A value for each module.
    #[inline]
    pub fn each(&self, truth: Truth) -> impl Iterator<Item = f64> {
        self.groups.iter().flat_map(move |group| group.truth(truth)).take(self.modules())
    }

    /// As [`Self::each`], but quicker. `values` has a place for each module.
    #[inline(always)]
    pub fn copy(&self, truth: Truth, values: &mut [f64]) {
        let (whole, rest) = values.as_chunks_mut();
        whole.iter_mut().zip(&self.groups).for_each(|(to, group)| *to = group.truth(truth));
        if let Some(group) = self.groups.get(whole.len()) {
            rest.copy_from_slice(&group.truth(truth)[..rest.len()]);
        }
    }

    /// The description of one new module.
    pub fn cell(&self) -> &Cell {
        &self.cell
    }

    pub fn current_a(&self) -> f64 {
        self.current_a
    }

    pub fn voltage_v(&self) -> f64 {
        self.each(Truth::Voltage).sum()
    }

    /// A weld holds only contacts that touch.
    pub fn contactor_closed(&self) -> bool {
        self.close_contactor || self.welded && self.conducted
    }

    /// Whether the contactor was closed in the latest step, whatever it has been told since.
    pub fn has_conducted(&self) -> bool {
        self.conducted
    }

    /// The current that delivers `power_w`, or the most power that the pack has.
    pub fn current_for_power(&self, power_w: f64) -> f64 {
        let r_ohm: f64 = self.each(Truth::StepResistance).sum();
        let source_v = (self.voltage_v() + r_ohm * self.current_a).max(f64::EPSILON);
        let discriminant = source_v * source_v - 4.0 * r_ohm * power_w;
        if discriminant > 0.0 {
            2.0 * power_w / (source_v + discriminant.sqrt())
        } else {
            source_v / (2.0 * r_ohm)
        }
    }

    /// The current that brings the highest module to `voltage_v`.
    pub fn current_for_voltage(&self, voltage_v: f64) -> f64 {
        let modules = self.each(Truth::Voltage).zip(self.each(Truth::StepResistance));
        let needed = modules.map(|(now_v, r_ohm)| self.current_a + (now_v - voltage_v) / r_ohm);
        needed.fold(f64::MIN, f64::max)
    }

    pub fn command_contactor(&mut self, close: bool) {
        self.close_contactor = close;
    }

    /// Takes a current for each equalizer. Positive moves charge from a module to the next.
    #[inline]
    pub fn command_equalizers(&mut self, currents_a: impl IntoIterator<Item = f64>) {
        let mut changed = false;
        for (transfer_a, command_a) in self.transfer_a.iter_mut().zip(currents_a) {
            changed |= std::mem::replace(transfer_a, command_a) != command_a;
        }
        self.unsettled |= changed;
    }

    /// Takes a switch for each module's bleed resistor.
    #[inline]
    pub fn command_bleeding(&mut self, switches: impl IntoIterator<Item = bool>) {
        if self.bleed_siemens > 0.0 {
            self.bleeding.iter_mut().zip(switches).for_each(|(bleeding, on)| *bleeding = on);
        }
    }

    /// Puts a module at rest at `soc`, as after a long charge.
    pub fn set_soc(&mut self, module: usize, soc: f64) {
        *self.soc_mut(module) = soc;
        self.groups[module / LANES].relax(module % LANES);
    }

    pub fn shift_soc(&mut self, module: usize, by: f64) {
        *self.soc_mut(module) += by;
    }

    /// The share of its first capacity that a module has lost.
    pub fn set_capacity_fade(&mut self, module: usize, fade: f64) {
        self.change(module, |module| module.capacity_fade = fade);
    }

    /// What age has added to a module's R0, at every SoC.
    pub fn set_r0_added(&mut self, module: usize, ohm: f64) {
        self.change(module, |module| module.r0_added_ohm = ohm);
    }

    pub fn set_ambient(&mut self, module: usize, ambient_c: f64) {
        self.change(module, |module| module.heat.set_ambient(ambient_c));
    }

    /// Adds a defect, which acts from the next step until [`Self::repair`].
    pub fn inflict(&mut self, module: usize, defect: Defect) {
        self.groups[module / LANES].change(module % LANES, |Module { damage, .. }| match defect {
            Defect::Capacity { factor } => damage.capacity_factor *= factor,
            Defect::Resistance { factor } => damage.r0_factor *= factor,
            Defect::Leak { resistance_ohm } => damage.leak_siemens += resistance_ohm.recip(),
            Defect::Heating { power_w } => damage.heating_w += power_w,
            Defect::Equalizer { current_a } => self.stuck_a[module] = Some(current_a),
            Defect::WeldedContactor => self.welded = true,
        });
        self.unsettled = true;
    }

    /// Removes every defect.
    pub fn repair(&mut self) {
        (0..self.modules()).for_each(|m| self.change(m, |module| module.damage = Damage::NONE));
        self.stuck_a.fill(None);
        (self.welded, self.unsettled) = (false, true);
    }

    fn soc_mut(&mut self, module: usize) -> &mut f64 {
        &mut self.groups[module / LANES].soc.as_array_mut()[module % LANES]
    }

    fn change(&mut self, module: usize, change: impl FnOnce(&mut Module)) {
        self.groups[module / LANES].change(module % LANES, change);
    }
}

#[cfg(test)]
mod tests;
