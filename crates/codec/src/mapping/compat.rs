//! Views of the table of signals under the names that came before it.

#![allow(deprecated)]

use std::ops::{Index, IndexMut};

use config::Invalid;
use serde::Deserialize;
use signals::Table;

use super::binding::Binding;
use super::decode::Decoder;
use super::encode::Encoder;
use crate::Frame;

macro_rules! view {
    ($(#[$doc:meta])* $set:ident { $($variant:ident = $name:literal, $quantity:ident;)* }) => {
        $(#[$doc])*
        #[deprecated(note = "use signals::Quantity")]
        #[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
        pub enum $set {
            $(#[serde(rename = $name)] $variant,)*
        }

        impl $set {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];
        }

        impl From<$set> for Quantity {
            fn from(quantity: $set) -> Self {
                Self::$set(quantity)
            }
        }

        impl From<$set> for signals::Quantity {
            fn from(quantity: $set) -> Self {
                match quantity {
                    $($set::$variant => Self::$quantity,)*
                }
            }
        }
    };
}

view! {
    /// A reading that the rig sends.
    Input {
        Voltage = "module.voltage_v", VoltageReading;
        Current = "module.current_a", CurrentReading;
        Temperature = "module.temperature_c", TemperatureReading;
        PackCurrent = "pack.current_a", PackCurrentReading;
        PackVoltage = "pack.voltage_v", PackVoltageReading;
        KeyOn = "pack.key_on", KeyReading;
        ContactorClosed = "pack.contactor_closed", ContactorReading;
    }
}

view! {
    /// An estimate or a command that the ECU sends.
    Output {
        Soc = "module.soc", SocEstimate;
        R0 = "module.r0_ohm", R0Estimate;
        Capacity = "module.capacity_ah", CapacityEstimate;
        SohCapacity = "module.soh_capacity", SohCapacityEstimate;
        SohResistance = "module.soh_resistance", SohResistanceEstimate;
        SohUsableLife = "module.soh_usable_life", SohUsableLifeEstimate;
        SohChargeCurve = "module.soh_charge_curve", SohChargeCurveEstimate;
        ChargeCurveStatus = "module.charge_curve_status", ChargeCurveStatus;
        VoltagePredicted = "module.voltage_predicted_v", VoltagePredicted;
        Degraded = "module.degraded", Degraded;
        Equalizer = "module.equalizer_a", EqualizerCommand;
        Bleed = "module.bleed", BleedCommand;
        PackSoc = "pack.soc", PackSocEstimate;
        CloseContactor = "pack.close_contactor", CloseContactor;
        Fault = "pack.fault", FaultCode;
        FaultModule = "pack.fault_module", FaultModule;
        RemainingEnergy = "pack.remaining_energy_wh", RemainingEnergyEstimate;
    }
}

#[deprecated(note = "use signals::Quantity")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Input(Input),
    Output(Output),
}

impl From<Quantity> for signals::Quantity {
    fn from(quantity: Quantity) -> Self {
        match quantity {
            Quantity::Input(input) => input.into(),
            Quantity::Output(output) => output.into(),
        }
    }
}

impl Quantity {
    /// As a mapping file writes it.
    pub fn name(self) -> &'static str {
        signals::Quantity::from(self).mapping_name()
    }
}

/// What the sensors read. Indexing gives a value for each module, or one for the pack.
#[deprecated(note = "use signals::Table")]
#[derive(Clone, Debug)]
pub struct Stimulus(Table);

/// What the ECU said last. Indexing gives a value for each module or equalizer, or one for the pack.
#[deprecated(note = "use signals::Table")]
#[derive(Clone, Debug)]
pub struct Response {
    table: Table,
    /// Frames refused for their checksum.
    pub checksum_errors: u64,
    /// Frames whose counter did not step by one.
    pub counter_errors: u64,
    /// Frames refused as too short for their signals.
    pub length_errors: u64,
}

impl From<Table> for Stimulus {
    fn from(table: Table) -> Self {
        Self(table)
    }
}

impl From<Table> for Response {
    fn from(table: Table) -> Self {
        Self { table, checksum_errors: 0, counter_errors: 0, length_errors: 0 }
    }
}

impl Response {
    /// The value, or NaN if three periods of its message have passed since it came.
    pub fn fresh(&self, output: Output, module: usize, now_s: f64) -> f64 {
        self.recent(output, now_s, |life_s| life_s).nth(module).unwrap_or(f64::NAN)
    }

    /// Each value, or NaN if it is older than `most_age_s` allows. That is given the age at which
    /// [`Self::fresh`] ends.
    pub fn recent(
        &self,
        output: Output,
        now_s: f64,
        most_age_s: impl Fn(f64) -> f64,
    ) -> impl Iterator<Item = f64> {
        let times =
            self.table.arrivals_s(output.into()).iter().zip(self.table.lives_s(output.into()));
        self[output].iter().zip(times).map(move |(&value, (&arrival_s, &life_s))| {
            if now_s - arrival_s <= most_age_s(life_s) { value } else { f64::NAN }
        })
    }
}

impl Index<Input> for Stimulus {
    type Output = [f64];

    fn index(&self, input: Input) -> &[f64] {
        &self.0[input.into()]
    }
}

impl IndexMut<Input> for Stimulus {
    fn index_mut(&mut self, input: Input) -> &mut [f64] {
        &mut self.0[input.into()]
    }
}

impl Index<Output> for Response {
    type Output = [f64];

    fn index(&self, output: Output) -> &[f64] {
        let quantity = signals::Quantity::from(output);
        &self.table.latest(quantity)[..quantity.count(self.table.modules())]
    }
}

impl Binding {
    #[deprecated(note = "use Binding::table")]
    pub fn stimulus(&self) -> Stimulus {
        self.table(0.0).into()
    }

    #[deprecated(note = "use Binding::table")]
    pub fn response(&self) -> Response {
        self.table(0.0).into()
    }

    #[deprecated(note = "use Binding::maps")]
    pub fn sends(&self, input: Input) -> bool {
        self.maps(input.into())
    }

    #[deprecated(note = "use Binding::maps")]
    pub fn receives(&self, output: Output) -> bool {
        self.maps(output.into())
    }

    #[deprecated(note = "use Binding::check_ranges")]
    pub fn misfits(&self, ranges: &[(Quantity, f64, f64)]) -> Vec<Invalid> {
        let ranges = ranges.iter().map(|&(quantity, least, most)| (quantity.into(), least, most));
        self.check_ranges(&ranges.collect::<Vec<_>>())
    }
}

impl Encoder {
    #[deprecated(note = "use Encoder::send")]
    pub fn encode(&mut self, time_ms: u64, stimulus: &Stimulus, frames: &mut Vec<Frame>) {
        self.send(time_ms, &stimulus.0, frames);
    }
}

impl Decoder {
    /// `false` if the frame is refused.
    #[deprecated(note = "use Decoder::receive")]
    pub fn decode(&mut self, frame: &Frame, time_s: f64, response: &mut Response) -> bool {
        let before = self.errors();
        let taken = self.receive(frame, time_s, &mut response.table).is_ok();
        let after = self.errors();
        response.checksum_errors += after.checksum - before.checksum;
        response.counter_errors += after.counter + after.jumps - before.counter - before.jumps;
        response.length_errors += after.length - before.length;
        taken
    }
}
