//! Every quantity of the rig.
//!
//! A new one that a device reports needs only an entry here: `mapped` lets a mapping receive it,
//! its name serves in conditions, `checked` makes it a check's `quantity`, `traced` gives it a
//! column, and a line in [`CHARTS`] plots it. Columns stand in the order of the entries, so a new
//! one goes after the last that is traced.

use crate::declaration::Extent::{Links, Modules, Pack};
use crate::declaration::Measure::{Direction, EnergyLeft, Error, Size};
use crate::declaration::{Chart, Declaration, Dimension as D};

macro_rules! quantities {
    ($($(#[$doc:meta])* $variant:ident = $declaration:expr;)*) => {
        /// A row of the table of signals.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Quantity {
            $($(#[$doc])* $variant,)*
        }

        impl Quantity {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];
        }

        const DECLARATIONS: &[Is] = {
            use Quantity::*;
            &[$($declaration,)*]
        };
    };
}

type Is = Declaration<Quantity>;

quantities! {
    Current = Is::plant("plant.current_a", Modules, D::Current).traced("current_a", 6);
    Voltage = Is::plant("plant.voltage_v", Modules, D::Voltage).traced("voltage_v", 7);
    Soc = Is::plant("plant.soc", Modules, D::Fraction).traced("soc", 8);
    R0 = Is::plant("plant.r0_ohm", Modules, D::Resistance).traced("r0_ohm", 9);
    /// What R0 would be without age and defects.
    R0New = Is::plant("plant.r0_new_ohm", Modules, D::Resistance);
    Capacity = Is::plant("plant.capacity_ah", Modules, D::Charge).traced("capacity_ah", 6);
    SocEstimate = Is::device("ecu.soc", Modules, D::Fraction)
        .mapped("module.soc")
        .checked("soc", "SoC error", Error(Soc))
        .traced("soc_est", 8);
    R0Estimate = Is::device("ecu.r0_ohm", Modules, D::Resistance)
        .mapped("module.r0_ohm")
        .checked("r0", "R0 error", Error(R0))
        .traced("r0_est_ohm", 9);
    CapacityEstimate = Is::device("ecu.capacity_ah", Modules, D::Charge)
        .mapped("module.capacity_ah")
        .checked("capacity", "capacity error", Error(Capacity))
        .traced("capacity_est_ah", 6);
    /// The balancing current out of each module, through equalizers and its bleed resistor.
    Equalizer = Is::plant("plant.equalizer_a", Modules, D::Current)
        .checked("equalizer-direction", "share of balancing charge that goes the wrong way", Direction)
        .traced("equalizer_a", 6);
    Temperature = Is::plant("plant.temperature_c", Modules, D::Temperature)
        .traced("temperature_c", 4);

    /// The capacity over the rated one.
    SohCapacity = Is::plant("plant.soh_capacity", Modules, D::Fraction).unplotted();
    /// 1 when new, and 0 at twice that R0 (Breglio 2024, Section 1).
    SohResistance = Is::plant("plant.soh_resistance", Modules, D::Fraction).unplotted();
    /// 1 at the rated capacity, and 0 at 80 % of it.
    SohUsableLife = Is::plant("plant.soh_usable_life", Modules, D::Fraction).unplotted();
    SohCapacityEstimate = Is::device("ecu.soh_capacity", Modules, D::Fraction)
        .mapped("module.soh_capacity")
        .checked("soh-capacity", "capacity SoH error", Error(SohCapacity));
    SohResistanceEstimate = Is::device("ecu.soh_resistance", Modules, D::Fraction)
        .mapped("module.soh_resistance")
        .checked("soh-resistance", "resistance SoH error", Error(SohResistance));
    SohUsableLifeEstimate = Is::device("ecu.soh_usable_life", Modules, D::Fraction)
        .mapped("module.soh_usable_life")
        .checked("soh-usable-life", "usable-life SoH error", Error(SohUsableLife))
        .unplotted();
    SohChargeCurveEstimate = Is::device("ecu.soh_charge_curve", Modules, D::Fraction)
        .mapped("module.soh_charge_curve")
        .checked("soh-charge-curve", "charge-curve SoH error", Error(SohCapacity));
    ChargeCurveStatus = Is::device("ecu.charge_curve_status", Modules, D::Code)
        .mapped("module.charge_curve_status")
        .unplotted();
    VoltagePredicted = Is::device("ecu.voltage_predicted_v", Modules, D::Voltage)
        .mapped("module.voltage_predicted_v")
        .checked("voltage-predicted", "predicted voltage error", Error(Voltage));
    Degraded = Is::device("ecu.degraded", Modules, D::Flag).mapped("module.degraded").unplotted();
    /// From each module to the next.
    EqualizerCommand = Is::device("ecu.equalizer_a", Links, D::Current)
        .mapped("module.equalizer_a")
        .checked("equalizer-current", "equalizer command", Size);
    BleedCommand = Is::device("ecu.bleed", Modules, D::Flag).mapped("module.bleed").unplotted();

    PackCurrent = Is::plant("plant.pack_current_a", Pack, D::Current).traced("current_a", 6);
    PackVoltage = Is::plant("plant.pack_voltage_v", Pack, D::Voltage).traced("voltage_v", 6);
    ContactorClosed = Is::plant("plant.contactor_closed", Pack, D::Flag)
        .traced("contactor_closed", 0);
    KeyOn = Is::plant("plant.key_on", Pack, D::Flag);
    /// Of the lowest and of the highest module.
    VoltageMin = Is::plant("plant.voltage_min_v", Pack, D::Voltage).unplotted();
    VoltageMax = Is::plant("plant.voltage_max_v", Pack, D::Voltage).unplotted();
    /// The mean of the modules'.
    PackSoc = Is::plant("plant.pack_soc", Pack, D::Fraction);
    SocSpread = Is::plant("plant.soc_spread", Pack, D::Fraction)
        .checked("soc-spread", "true SoC spread", Size);
    /// Net, since the start.
    EnergyDelivered = Is::plant("plant.energy_delivered_wh", Pack, D::Energy);
    /// In a replay, what `pack.cell` predicts from the log's current alone.
    ModelVoltage = Is::plant("plant.model_voltage_v", Pack, D::Voltage)
        .checked("model-voltage", "open-loop voltage error", Error(Voltage));
    ModelTemperature = Is::plant("plant.model_temperature_c", Pack, D::Temperature)
        .checked("model-temperature", "thermal node error", Error(Temperature));
    RemainingEnergyEstimate = Is::device("ecu.remaining_energy_wh", Pack, D::Energy)
        .mapped("pack.remaining_energy_wh")
        .checked("remaining-energy", "remaining energy error", EnergyLeft)
        .traced("remaining_energy_est_wh", 4);
    PackSocEstimate = Is::device("ecu.pack_soc", Pack, D::Fraction)
        .mapped("pack.soc")
        .checked("pack-soc", "pack SoC error", Error(PackSoc))
        .traced("soc_est", 8);
    CloseContactor = Is::device("ecu.close_contactor", Pack, D::Flag).mapped("pack.close_contactor")
        .unplotted();
    /// 0 for none.
    FaultCode = Is::device("ecu.fault", Pack, D::Code).mapped("pack.fault").unplotted();
    FaultModule = Is::device("ecu.fault_module", Pack, D::Code).mapped("pack.fault_module")
        .unplotted();

    PackPower = Is::plant("plant.pack_power_w", Pack, D::Power).unplotted();
    /// Net, since the start.
    ChargeDelivered = Is::plant("plant.charge_delivered_ah", Pack, D::Charge).unplotted();
    TemperatureMin = Is::plant("plant.temperature_min_c", Pack, D::Temperature).unplotted();
    TemperatureMax = Is::plant("plant.temperature_max_c", Pack, D::Temperature).unplotted();
    Insulation = Is::plant("plant.insulation_ohm", Pack, D::Insulation).unplotted();
    DcLinkVoltage = Is::plant("plant.dc_link_voltage_v", Pack, D::Voltage)
        .traced_if_any("dc_link_voltage_v", 6);
    /// The highest current into the DC link within the tick, without the load's.
    Inrush = Is::plant("plant.inrush_a", Pack, D::Current).traced_if_any("inrush_a", 6);
    MinusClosed = Is::plant("plant.minus_closed", Pack, D::Flag).traced_if_any("minus_closed", 0);
    PrechargeClosed = Is::plant("plant.precharge_closed", Pack, D::Flag)
        .traced_if_any("precharge_closed", 0);
    PlusClosed = Is::plant("plant.plus_closed", Pack, D::Flag).traced_if_any("plus_closed", 0);
    CloseMinus = Is::device("ecu.close_minus", Pack, D::Flag).mapped("pack.close_minus")
        .unplotted();
    ClosePrecharge = Is::device("ecu.close_precharge", Pack, D::Flag).mapped("pack.close_precharge")
        .unplotted();
    ClosePlus = Is::device("ecu.close_plus", Pack, D::Flag).mapped("pack.close_plus").unplotted();
    DischargeLimit = Is::device("ecu.discharge_limit_a", Pack, D::Current)
        .mapped("pack.discharge_limit_a")
        .traced_if_any("discharge_limit_a", 4);
    ChargeLimit = Is::device("ecu.charge_limit_a", Pack, D::Current)
        .mapped("pack.charge_limit_a")
        .traced_if_any("charge_limit_a", 4);
    DischargePowerLimit = Is::device("ecu.discharge_limit_w", Pack, D::Power)
        .mapped("pack.discharge_limit_w")
        .traced_if_any("discharge_limit_w", 3);
    ChargePowerLimit = Is::device("ecu.charge_limit_w", Pack, D::Power)
        .mapped("pack.charge_limit_w")
        .traced_if_any("charge_limit_w", 3);
    /// The most that a charger may put on the whole pack.
    ChargeVoltage = Is::device("ecu.charge_voltage_v", Pack, D::Voltage)
        .mapped("pack.charge_voltage_v")
        .traced_if_any("charge_voltage_v", 4)
        .unplotted();

    VoltageReading = Is::sensor("sensor.voltage_v", Modules, D::Voltage)
        .mapped("module.voltage_v")
        .reading(Voltage);
    CurrentReading = Is::sensor("sensor.current_a", Modules, D::Current)
        .mapped("module.current_a")
        .reading(Current);
    TemperatureReading = Is::sensor("sensor.temperature_c", Modules, D::Temperature)
        .mapped("module.temperature_c")
        .reading(Temperature);
    PackCurrentReading = Is::sensor("sensor.pack_current_a", Pack, D::Current)
        .mapped("pack.current_a")
        .reading(PackCurrent);
    PackVoltageReading = Is::sensor("sensor.pack_voltage_v", Pack, D::Voltage)
        .mapped("pack.voltage_v")
        .reading(PackVoltage);
    KeyReading = Is::sensor("sensor.key_on", Pack, D::Flag).mapped("pack.key_on").reading(KeyOn);
    ContactorReading = Is::sensor("sensor.contactor_closed", Pack, D::Flag)
        .mapped("pack.contactor_closed")
        .reading(ContactorClosed);
    VoltageMinReading = Is::sensor("sensor.voltage_min_v", Pack, D::Voltage)
        .mapped("pack.voltage_min_v")
        .reading(VoltageMin);
    VoltageMaxReading = Is::sensor("sensor.voltage_max_v", Pack, D::Voltage)
        .mapped("pack.voltage_max_v")
        .reading(VoltageMax);
    TemperatureMinReading = Is::sensor("sensor.temperature_min_c", Pack, D::Temperature)
        .mapped("pack.temperature_min_c")
        .reading(TemperatureMin);
    TemperatureMaxReading = Is::sensor("sensor.temperature_max_c", Pack, D::Temperature)
        .mapped("pack.temperature_max_c")
        .reading(TemperatureMax);
    PowerReading = Is::sensor("sensor.power_w", Pack, D::Power)
        .mapped("pack.power_w")
        .reading(PackPower);
    ChargeReading = Is::sensor("sensor.charge_ah", Pack, D::Charge)
        .mapped("pack.charge_ah")
        .reading(ChargeDelivered);
    EnergyReading = Is::sensor("sensor.energy_wh", Pack, D::Energy)
        .mapped("pack.energy_wh")
        .reading(EnergyDelivered);
    InsulationReading = Is::sensor("sensor.insulation_ohm", Pack, D::Insulation)
        .mapped("pack.insulation_ohm")
        .reading(Insulation);
    DcLinkVoltageReading = Is::sensor("sensor.dc_link_voltage_v", Pack, D::Voltage)
        .mapped("pack.dc_link_voltage_v")
        .reading(DcLinkVoltage);
    MinusReading = Is::sensor("sensor.minus_closed", Pack, D::Flag)
        .mapped("pack.minus_closed")
        .reading(MinusClosed);
    PrechargeReading = Is::sensor("sensor.precharge_closed", Pack, D::Flag)
        .mapped("pack.precharge_closed")
        .reading(PrechargeClosed);
    PlusReading = Is::sensor("sensor.plus_closed", Pack, D::Flag)
        .mapped("pack.plus_closed")
        .reading(PlusClosed);
}

/// The plots of a report, each as far as the run has its lines.
pub const CHARTS: &[Chart<Quantity>] = {
    use Quantity::*;
    &[
        Chart::new("State of charge", "SoC, %", 100.0, &[("true", Soc), ("ECU", SocEstimate)]),
        Chart::new("SoC spread", "points", 100.0, &[("true", SocSpread)]).of_several(),
        Chart::new("Resistance", "R0, mΩ", 1000.0, &[("true", R0), ("ECU", R0Estimate)]),
        Chart::new("Capacity", "Ah", 1.0, &[("true", Capacity), ("ECU", CapacityEstimate)]),
        Chart::new("Equalizing current", "A, out of the module", 1.0, &[("true", Equalizer)])
            .of_several(),
        Chart::new("Module voltage", "V", 1.0, &[("true", Voltage), ("cell model", ModelVoltage)]),
        Chart::new(
            "Temperature",
            "°C",
            1.0,
            &[("true", Temperature), ("cell model", ModelTemperature)],
        ),
        Chart::new("Load", "A, out of the pack", 1.0, &[("true", PackCurrent)]),
        Chart::new(
            "Current limits",
            "A",
            1.0,
            &[("discharge", DischargeLimit), ("charge", ChargeLimit)],
        ),
        Chart::new(
            "Power limits",
            "W",
            1.0,
            &[("discharge", DischargePowerLimit), ("charge", ChargePowerLimit)],
        ),
        Chart::new("DC link", "V", 1.0, &[("true", DcLinkVoltage)]),
        Chart::new("Inrush", "A, into the DC link", 1.0, &[("true", Inrush)]),
        Chart::new(
            "Contactors",
            "1 = closed",
            1.0,
            &[("plus", PlusClosed), ("minus", MinusClosed), ("precharge", PrechargeClosed)],
        ),
        Chart::new("Pack voltage", "V", 1.0, &[("true", PackVoltage)]).of_several(),
        Chart::new("Contactor", "1 = closed", 1.0, &[("true", ContactorClosed)]),
        Chart::new(
            "Pack's state of charge",
            "SoC, %",
            100.0,
            &[("true mean", PackSoc), ("ECU", PackSocEstimate)],
        ),
        Chart::new(
            "Energy",
            "Wh",
            1.0,
            &[("delivered", EnergyDelivered), ("remaining, ECU", RemainingEnergyEstimate)],
        ),
        Chart::new(
            "The ECU's state of health",
            "SoH, %",
            100.0,
            &[
                ("by capacity", SohCapacityEstimate),
                ("by resistance", SohResistanceEstimate),
                ("by charge curve", SohChargeCurveEstimate),
            ],
        ),
    ]
};

impl Quantity {
    #[inline]
    pub const fn declaration(self) -> &'static Declaration<Self> {
        &DECLARATIONS[self as usize]
    }

    /// As a condition names it.
    pub const fn name(self) -> &'static str {
        self.declaration().name
    }

    /// As a mapping names it, if one can; else [`Self::name`].
    pub fn mapping_name(self) -> &'static str {
        self.declaration().mapped_as.unwrap_or(self.name())
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|quantity| quantity.name() == name)
    }

    #[inline]
    pub const fn is_per_module(self) -> bool {
        !matches!(self.declaration().extent, Pack)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn no_two_quantities_share_a_name_of_any_kind() {
        let mut seen = HashSet::new();
        for Declaration { name, source, extent, mapped_as, check, column, .. } in DECLARATIONS {
            let names = [
                Some(format!("name {name}")),
                mapped_as.map(|name| format!("mapping {source:?} {name}")),
                check.map(|check| format!("check {}", check.name)),
                column.map(|column| format!("column {} {}", *extent == Pack, column.name)),
            ];
            for name in names.into_iter().flatten() {
                assert!(seen.insert(name.clone()), "{name}");
            }
        }
    }

    #[test]
    fn a_quantity_and_its_truth_have_one_unit() {
        for declaration in DECLARATIONS {
            let compared = declaration.check.and_then(|check| match check.measure {
                Error(truth) => Some(truth),
                _ => None,
            });
            for truth in compared.into_iter().chain(declaration.reads) {
                assert_eq!(truth.declaration().dimension, declaration.dimension, "{truth:?}");
            }
        }
    }
}
