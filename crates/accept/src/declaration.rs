//! What an acceptance file declares of a BMS. Conditions stay as they are written: the rig reads them.

use std::collections::BTreeMap;

use config::number::{non_negative, positive};
use serde::de::{Error, IgnoredAny};
use serde::{Deserialize, Deserializer, Serialize};
use toml::Table;

/// The keys that every test's scenario takes as they are.
pub(crate) const SCENARIO_KEYS: [&str; 7] =
    ["format", "seed", "tick_s", "pack", "dc_link", "sensors", "ecu"];
/// The key of `[loss]` that stands for each sensor message without one of its own.
pub(crate) const ANY_MESSAGE: &str = "*";
const MAX_TIME_S: f64 = 600.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Declaration {
    pub name: Option<String>,
    #[serde(default)]
    pub description: String,
    #[serde(rename = "seed")]
    _seed: Option<IgnoredAny>,
    pub tick_s: Option<f64>,
    #[serde(rename = "pack")]
    _pack: Table,
    pub dc_link: Option<Table>,
    #[serde(rename = "sensors")]
    _sensors: Option<Table>,
    #[serde(rename = "ecu")]
    _ecu: Option<Table>,

    pub start: Start,
    pub stop: Option<Stop>,
    pub over_voltage: Option<Volts>,
    pub under_voltage: Option<Volts>,
    pub discharge_current: Option<Amperes>,
    pub charge_current: Option<Amperes>,
    pub over_temperature: Option<Degrees>,
    pub under_temperature: Option<Degrees>,
    pub insulation: Option<Ohms>,
    #[serde(default)]
    pub loss: BTreeMap<String, Reaction>,
    pub precharge: Option<Precharge>,
    pub open_resistor: Option<Reaction>,
    pub shorted_link: Option<Reaction>,
    pub weld: Option<Detection>,
    pub stuck_open: Option<Detection>,
    #[serde(default)]
    pub measurement: Vec<Measurement>,
    pub soc: Option<Soc>,
}

/// A declared time, above 0 and short enough to wait for.
#[derive(Clone, Copy)]
pub(crate) struct Seconds(pub f64);

impl<'de> Deserialize<'de> for Seconds {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        match positive(from)? {
            time_s @ ..=MAX_TIME_S => Ok(Self(time_s)),
            time_s => Err(D::Error::custom(format!(
                "{time_s} is too long; write the time in seconds, up to {MAX_TIME_S}"
            ))),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Start {
    /// From power-on to the request.
    pub after_s: Option<Seconds>,
    pub send: Option<Table>,
    pub ready: Option<Table>,
    pub within_s: Seconds,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Stop {
    /// Without it, the key is turned off.
    pub send: Option<Table>,
    pub within_s: Seconds,
}

/// The BMS opens a contactor, and may say why.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Reaction {
    pub within_s: Seconds,
    pub reports: Option<Table>,
    pub reports_within_s: Option<Seconds>,
}

/// A fault that only the BMS's report can show to be noticed.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Detection {
    pub within_s: Seconds,
    pub reports: Table,
}

/// A limit of any unit.
#[derive(Clone)]
pub(crate) struct Limit {
    pub value: f64,
    pub tolerance: f64,
    pub reaction: Reaction,
    /// Those of `value` and of `tolerance`.
    pub keys: [&'static str; 2],
}

/// A limit as it is written, with its unit in its keys.
macro_rules! limit {
    ($name:ident, $(#[$rule:meta])* $value:ident, $tolerance:ident) => {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        pub(crate) struct $name {
            $(#[$rule])*
            $value: f64,
            #[serde(deserialize_with = "positive")]
            $tolerance: f64,
            within_s: Seconds,
            reports: Option<Table>,
            reports_within_s: Option<Seconds>,
        }

        impl $name {
            pub fn limit(&self) -> Limit {
                let Self { within_s, reports_within_s, .. } = *self;
                Limit {
                    value: self.$value,
                    tolerance: self.$tolerance,
                    reaction: Reaction { within_s, reports: self.reports.clone(), reports_within_s },
                    keys: [stringify!($value), stringify!($tolerance)],
                }
            }
        }
    };
}

limit!(
    Volts,
    #[serde(deserialize_with = "positive")]
    limit_v,
    tolerance_v
);
limit!(
    Amperes,
    #[serde(deserialize_with = "positive")]
    limit_a,
    tolerance_a
);
limit!(
    Ohms,
    #[serde(deserialize_with = "positive")]
    limit_ohm,
    tolerance_ohm
);
limit!(Degrees, limit_c, tolerance_k);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Precharge {
    pub within_s: Seconds,
    #[serde(deserialize_with = "positive")]
    pub inrush_a: f64,
}

/// The keys of a `[[check]]` on two signals.
#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Measurement {
    pub name: String,
    signal: String,
    pub against: String,
    #[serde(deserialize_with = "positive")]
    limit: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    scale: Option<f64>,
    #[serde(default, deserialize_with = "non_negative", skip_serializing_if = "Option::is_none")]
    pub latency_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    modules: Option<Vec<u32>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Soc {
    #[serde(deserialize_with = "config::number::fraction")]
    pub limit: f64,
    #[serde(default, deserialize_with = "config::number::fraction")]
    pub swing: Option<f64>,
}
