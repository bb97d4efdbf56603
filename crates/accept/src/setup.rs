//! What all tests share: the declaration, and the pack and the mapping that it is about.

use config::{Document, Invalid};
use plant::Truth;
use rig::library::{self, Found, Kind};
use rig::{Bench, Scenario};
use serde_json::json;
use signals::Quantity;
use toml::{Table, Value};

use crate::declaration::{Declaration, SCENARIO_KEYS, Seconds};

/// Half full, a pack can be both charged and discharged.
const DEFAULT_SOC: f64 = 0.5;
const DEFAULT_TICK_S: f64 = 0.01;
/// The length of a scenario that is only read: more than any tick.
const IDLE_S: f64 = 120.0;
/// The keys that may name a file, which must still be found from a test's own folder.
const FILE_KEYS: [(&str, &[Kind]); 5] = [
    ("pack.cell", &[Kind::Cell]),
    ("ecu.mapping", &[Kind::Mapping]),
    ("ecu.dbc", &[Kind::Dbc]),
    ("ecu.cell", &[Kind::Cell]),
    ("ecu.calibration", &[Kind::Calibration, Kind::Cell]),
];
/// Errors would name this as the place of a key that the user did not write.
const ORIGIN: &str = "cellrig accept";

pub(crate) struct Setup {
    pub declared: Declaration,
    pub document: Document,
    /// The pack at rest, with the user's mapping.
    pub idle: Scenario,
    idle_document: Document,
    /// What every test's scenario begins with.
    pub common: Table,
    pub tick_ms: u64,
    /// The BMS lives on from run to run, with whatever it has latched.
    pub keeps_state: bool,
}

impl Setup {
    pub fn new(document: Document, bench: &Bench) -> Result<Self, config::Error> {
        let declared: Declaration = document.read()?;
        let mut idle_document = document.clone();
        for key in document.table().keys().filter(|key| !SCENARIO_KEYS.contains(&key.as_str())) {
            idle_document.remove(key);
        }
        let tick_s = declared.tick_s.unwrap_or(DEFAULT_TICK_S);
        for (key, default) in [("pack.initial_soc", DEFAULT_SOC), ("tick_s", tick_s)] {
            if value_at(idle_document.table(), key).is_none() {
                idle_document.assign_from(key, default.into(), &document, key)?;
            }
        }
        idle_document.assign("phase", to_toml(&json!([rest(json!({}))]))?, ORIGIN)?;
        let idle = Scenario::new(idle_document.clone(), ORIGIN)?;
        bench.validate(&idle)?;
        Ok(Self {
            common: portable(&idle_document)?,
            tick_ms: (tick_s * 1000.0).round() as u64,
            keeps_state: bench.target.is_bus() && !idle.has_lockstep(),
            declared,
            document,
            idle,
            idle_document,
        })
    }

    pub fn refuse(&self, key: &str, why: impl Into<String>) -> config::Error {
        self.document.locate(Invalid::new(key, why))
    }

    /// Refuses a time that no reaction could be measured against.
    pub fn validate_time(&self, key: &str, Seconds(time_s): Seconds) -> Result<(), config::Error> {
        let tick_s = self.tick_ms as f64 / 1000.0;
        if time_s < tick_s {
            let why = format!("{time_s} s is finer than the tick of {tick_s} s; shorten tick_s");
            return Err(self.refuse(key, why));
        }
        Ok(())
    }

    pub fn validate_send(&self, key: &str, send: Option<&Table>) -> Result<(), config::Error> {
        let Some(send) = send else { return Ok(()) };
        self.validate_entry(key, "phase", rest(json!({ "send": send })), ".send")
    }

    pub fn validate_condition(&self, key: &str, it: Option<&Table>) -> Result<(), config::Error> {
        let Some(condition) = it else { return Ok(()) };
        self.validate_entry(key, "check", json!({ "name": key, "always": condition }), ".always")
    }

    /// Has the rig read one entry of a scenario's `list`, in which the user's `key` stands at `part`.
    pub fn validate_entry(
        &self,
        key: &str,
        list: &str,
        entry: serde_json::Value,
        part: &str,
    ) -> Result<(), config::Error> {
        let mut document = self.idle_document.clone();
        document.assign(list, to_toml(&json!([entry]))?, ORIGIN)?;
        let Err(error) = Scenario::new(document, ORIGIN) else { return Ok(()) };
        let finding = error.message.strip_prefix(&format!("{list}[0]"));
        let (below, why) =
            finding.and_then(|it| it.split_once(": ")).unwrap_or(("", &error.message));
        Err(self.refuse(&format!("{key}{}", below.strip_prefix(part).unwrap_or("")), why))
    }

    pub fn maps(&self, quantity: Quantity) -> bool {
        self.idle.binding().maps(quantity)
    }

    /// Whether the BMS gets this reading, and the pack has what it reads.
    pub fn sends(&self, reading: Quantity) -> bool {
        self.maps(reading)
            && (reading != Quantity::DcLinkVoltageReading || self.declared.dc_link.is_some())
    }

    /// Whether the BMS can move a main contactor.
    pub fn has_contactor(&self) -> bool {
        let coils = [Quantity::CloseMinus, Quantity::ClosePlus];
        self.maps(Quantity::CloseContactor)
            || self.declared.dc_link.is_some() && coils.into_iter().any(|coil| self.maps(coil))
    }

    /// Whether the rig has a way to tell the BMS to open.
    pub fn can_stop(&self) -> bool {
        self.maps(Quantity::KeyReading)
            || self.declared.stop.as_ref().is_some_and(|stop| stop.send.is_some())
    }

    /// The cells in series in a module.
    pub fn series(&self) -> f64 {
        value_at(&self.common, "pack.series").and_then(Value::as_integer).unwrap_or(1) as f64
    }

    /// Of each module, before any load.
    pub fn at_rest(&self, truth: Truth) -> Vec<f64> {
        let mut pack = self.idle.pack().clone();
        pack.step(0.0, 0.0);
        pack.each(truth).collect()
    }
}

fn rest(mut keys: serde_json::Value) -> serde_json::Value {
    (keys["load"], keys["until"]) = (json!("rest"), json!({ "time_s": IDLE_S }));
    keys
}

pub(crate) fn to_toml(value: &serde_json::Value) -> Result<Value, config::Error> {
    Value::try_from(value).map_err(|cause| config::Error::new(ORIGIN, cause.to_string()))
}

fn value_at<'a>(table: &'a Table, key: &str) -> Option<&'a Value> {
    match key.split_once('.') {
        Some((outer, inner)) => table.get(outer)?.get(inner),
        None => table.get(key),
    }
}

/// The scenario's keys, with every path made absolute.
fn portable(document: &Document) -> Result<Table, config::Error> {
    let mut portable = document.clone();
    for (key, kinds) in FILE_KEYS {
        let resolve = |value: &Value| -> Result<Value, config::Error> {
            let Some(reference) = value.as_str() else { return Ok(value.clone()) };
            Ok(match library::follow(kinds, document, key, reference)? {
                Found::Path(path) => {
                    std::path::absolute(&path).unwrap_or(path).display().to_string().into()
                }
                Found::Shipped(_) => value.clone(),
            })
        };
        let resolved = match value_at(document.table(), key) {
            Some(Value::Array(list)) => {
                Value::Array(list.iter().map(resolve).collect::<Result<_, _>>()?)
            }
            Some(value) => resolve(value)?,
            None => continue,
        };
        portable.assign(key, resolved, ORIGIN)?;
    }
    Ok(portable.table().clone())
}
