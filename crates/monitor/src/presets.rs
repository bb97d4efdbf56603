//! The loads and faults on offer, each as the keys of its `[[phase]]` or `[[fault]]`.

use rig::library::Kind;
use rig::steer::Ratings;
use toml::{Table, Value};

/// A drive cycle is scaled so that the pack sees the C-rates of a car with this battery.
const CAR_V: f64 = 400.0;
const CAR_AH: f64 = 150.0;

/// In place of keys, for the row that sets a signal.
const SETTING: &str = "Message.Signal = value";

pub struct Preset {
    pub label: String,
    pub takes: Takes,
    /// A `#` stands for what was typed.
    keys: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Takes {
    Nothing,
    /// With its default and its unit. Per cent and points become fractions.
    Number(f64, &'static str),
    Keys,
}

use Takes::{Keys, Nothing, Number};

impl Preset {
    pub fn new(label: &str, takes: Takes, keys: &str) -> Self {
        Self { label: label.to_owned(), takes, keys: keys.to_owned() }
    }

    pub fn is_setting(&self) -> bool {
        self.keys == SETTING
    }

    /// The keys with the typed text, or else the default, filled in.
    pub fn keys(&self, typed: &str) -> Result<String, String> {
        if self.is_setting() {
            return setting_keys(typed);
        }
        let Number(default, unit) = self.takes else { return Ok(self.keys.replace('#', typed)) };
        let number = if typed.is_empty() { Some(default) } else { typed.parse().ok() };
        let number = number.filter(|number: &f64| number.abs() < 1e12);
        let number = number.ok_or_else(|| format!("`{typed}` is not a number such as -2.5"))?;
        let fraction = unit.starts_with('%') || unit.starts_with("points");
        let number = if fraction { (number * 1e8).round() / 1e10 } else { number };
        Ok(self.keys.replace('#', &number.to_string()))
    }

    pub fn table(&self, typed: &str) -> Result<Table, String> {
        match format!("{{ {} }}", self.keys(typed)?).parse() {
            Ok(Value::Table(table)) => Ok(table),
            _ => Err("write keys with commas between them, and text in quotes".to_owned()),
        }
    }
}

pub fn loads(ratings: Ratings) -> Vec<Preset> {
    let current_a = round(ratings.capacity_ah);
    let load = |label, takes, name: &str, keys: &str| {
        Preset::new(label, takes, &format!("name = \"{name}\", load = {keys}"))
    };
    let mut loads = vec![
        load(
            "current",
            Number(current_a, "A, negative to charge"),
            "# A",
            "\"current\", current_a = #",
        ),
        load("C-rate", Number(1.0, "C, negative to charge"), "# C", "\"current\", c_rate = #"),
        load(
            "power",
            Number(round(current_a * ratings.voltage_max_v), "W"),
            "# W",
            "\"power\", power_w = #",
        ),
        load("full charge, CC-CV", Number(0.5, "C"), "charge at # C", "\"cc-cv\", c_rate = #"),
        load("rest", Nothing, "rest", "\"rest\""),
        key_cycle(),
    ];
    for cycle in Kind::Cycle.shipped() {
        let (name, voltage_v) = (cycle.name(), round(CAR_V * CAR_AH / ratings.capacity_ah));
        let keys =
            format!("\"drive\", cycle = \"{name}\", nominal_voltage_v = {voltage_v}, scale = #");
        loads.push(load(name, Number(1.0, "times a car's C-rates"), name, &keys));
    }
    loads.push(Preset::new("any [[phase]]", Keys, "#"));
    loads
}

pub fn key_cycle() -> Preset {
    let keys = "name = \"key off\", load = \"key-cycle\", until = { time_s = # }";
    Preset::new("key off and on", Number(1.0, "s"), keys)
}

/// `module` counts from 1.
pub fn faults(ratings: Ratings, module: usize) -> Vec<Preset> {
    let Ratings { capacity_ah, voltage_min_v, voltage_max_v, .. } = ratings;
    let of_pack = |name, takes, kind, keys: &str| {
        Preset::new(name, takes, &format!("name = \"{name}\", kind = \"{kind}\"{keys}"))
    };
    let of_module = |name, takes, kind, keys: &str| {
        of_pack(name, takes, kind, &format!("{keys}, modules = [{module}]"))
    };
    let reads = |volts| Number(round(volts), "V is what the sensor reads");
    let voltage = ", sensor = \"voltage\"";
    let [volts, degrees, amperes] = ["voltage", "temperature", "pack-current"]
        .map(|sensor| format!(", sensor = \"{sensor}\", value = #"));
    vec![
        of_module("over-voltage", reads(1.2 * voltage_max_v), "stuck", &volts),
        of_module("under-voltage", reads(0.8 * voltage_min_v), "stuck", &volts),
        of_module(
            "over-temperature",
            Number(80.0, "°C is what the sensor reads"),
            "stuck",
            &degrees,
        ),
        of_module("voltage-offset", Number(round(0.1 * voltage_max_v), "V"), "offset", &volts),
        of_module("voltage-stuck", Nothing, "stuck", voltage),
        of_module("open-wire", Nothing, "open-wire", voltage),
        of_pack(
            "current-offset",
            Number(round(0.5 * capacity_ah), "A on the pack's sensor"),
            "offset",
            &amperes,
        ),
        of_module(
            "leak",
            Number(round(voltage_max_v / capacity_ah), "Ω inside the module"),
            "leak",
            ", resistance_ohm = #",
        ),
        of_module("resistance", Number(2.0, "times R0"), "resistance", ", factor = #"),
        of_module("capacity", Number(80.0, "% is left"), "capacity", ", factor = #"),
        of_module("equalizer-stuck", Nothing, "equalizer-stuck", ""),
        of_pack("welded-contactor", Nothing, "welded-contactor", ""),
        of_pack("silence", Nothing, "silence", ""),
        of_pack("drop", Number(30.0, "% of the frames to the ECU"), "drop", ", share = #"),
        of_pack("corrupt", Number(30.0, "% of the frames to the ECU"), "corrupt", ", share = #"),
        of_pack("flood", Number(50.0, "% of the bus"), "flood", ", share = #"),
        of_pack("ecu-reset", Nothing, "reset", ""),
        Preset::new("any [[fault]]", Keys, "#"),
    ]
}

pub fn setting() -> Preset {
    Preset::new("signal = value", Keys, SETTING)
}

/// The fault that `Request.Mode = Drive` stands for.
fn setting_keys(typed: &str) -> Result<String, String> {
    let (signal, value) = typed.split_once('=').ok_or(format!("write {SETTING}"))?;
    let (signal, value) = (Value::from(signal.trim().trim_matches('"')), value.trim());
    let value = value.parse().unwrap_or_else(|_| Value::from(value));
    Ok(format!("name = {signal}, kind = \"signal\", signal = {signal}, value = {value}"))
}

pub fn soc_shift(module: usize) -> Preset {
    let keys = format!("kind = \"soc-shift\", value = #, modules = [{module}]");
    Preset::new("shift by", Number(5.0, "points, negative to lower it"), &keys)
}

/// To three significant digits.
fn round(value: f64) -> f64 {
    format!("{value:.2e}").parse().unwrap_or(value)
}
