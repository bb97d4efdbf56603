//! What the rig can tell an ECU, and what it can hear from one.

use serde::Deserialize;

use super::units::Dimension;

/// How many values a quantity has.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Extent {
    Pack,
    Modules,
    /// One between each two neighbouring modules.
    Links,
}

macro_rules! quantities {
    ($(#[$doc:meta])* $set:ident { $($variant:ident = $name:literal, $extent:ident, $dimension:ident;)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
        pub enum $set {
            $(#[serde(rename = $name)] $variant,)*
        }

        impl $set {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            fn facts(self) -> (&'static str, Extent, Dimension) {
                match self {
                    $(Self::$variant => ($name, Extent::$extent, Dimension::$dimension),)*
                }
            }
        }

        impl From<$set> for Quantity {
            fn from(quantity: $set) -> Self {
                Self::$set(quantity)
            }
        }
    };
}

quantities! {
    /// A reading that the rig sends.
    Input {
        Voltage = "module.voltage_v", Modules, Voltage;
        Current = "module.current_a", Modules, Current;
        Temperature = "module.temperature_c", Modules, Temperature;
        PackCurrent = "pack.current_a", Pack, Current;
        PackVoltage = "pack.voltage_v", Pack, Voltage;
        KeyOn = "pack.key_on", Pack, Flag;
        ContactorClosed = "pack.contactor_closed", Pack, Flag;
    }
}

quantities! {
    /// An estimate or a command that the ECU sends.
    Output {
        Soc = "module.soc", Modules, Fraction;
        R0 = "module.r0_ohm", Modules, Resistance;
        Capacity = "module.capacity_ah", Modules, Charge;
        SohCapacity = "module.soh_capacity", Modules, Fraction;
        SohResistance = "module.soh_resistance", Modules, Fraction;
        SohUsableLife = "module.soh_usable_life", Modules, Fraction;
        SohChargeCurve = "module.soh_charge_curve", Modules, Fraction;
        ChargeCurveStatus = "module.charge_curve_status", Modules, Code;
        VoltagePredicted = "module.voltage_predicted_v", Modules, Voltage;
        Degraded = "module.degraded", Modules, Flag;
        Equalizer = "module.equalizer_a", Links, Current;
        Bleed = "module.bleed", Modules, Flag;
        PackSoc = "pack.soc", Pack, Fraction;
        CloseContactor = "pack.close_contactor", Pack, Flag;
        Fault = "pack.fault", Pack, Code;
        FaultModule = "pack.fault_module", Pack, Code;
        RemainingEnergy = "pack.remaining_energy_wh", Pack, Energy;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Input(Input),
    Output(Output),
}

impl Quantity {
    /// As a mapping file writes it.
    pub fn name(self) -> &'static str {
        self.facts().0
    }

    /// How many values it has in a pack of this size.
    #[inline]
    pub(super) fn count(self, modules: usize) -> usize {
        match self.facts().1 {
            Extent::Pack => 1,
            Extent::Modules => modules,
            Extent::Links => modules.saturating_sub(1),
        }
    }

    pub(super) fn is_of_pack(self) -> bool {
        self.facts().1 == Extent::Pack
    }

    pub(super) fn dimension(self) -> Dimension {
        self.facts().2
    }

    /// Where a value stands in a [`super::Stimulus`] or a [`super::Response`].
    #[inline]
    pub(super) fn position(self, modules: usize, module: usize) -> usize {
        let row = match self {
            Self::Input(input) => input as usize,
            Self::Output(output) => output as usize,
        };
        row * modules + module
    }

    #[inline]
    fn facts(self) -> (&'static str, Extent, Dimension) {
        match self {
            Self::Input(input) => input.facts(),
            Self::Output(output) => output.facts(),
        }
    }
}
