//! The limits: the BMS must stay closed just inside each, and open in time just beyond it.
//!
//! Currents and the insulation are the plant's own. Voltages and temperatures are moved in the
//! readings, as a cell emulator would, so that they can be held at an exact level.

use plant::Truth;
use serde_json::{Value, json};
use signals::Quantity;

use super::test::{Gauge, NO_CONTACTOR, Obstacle, Test, declared, need};
use crate::declaration::{Amperes, Degrees, Limit, Ohms, Volts};
use crate::figure::Scale;
use crate::setup::Setup;
use crate::trial::{CONNECTED, OPENS, Script, Trial, is};

/// The rest between the ramp and the first step, for a BMS's filters.
const SETTLE_S: f64 = 1.0;
/// A ramp must last until every message has carried it.
const MIN_RAMP_S: f64 = 2.0;
const PLAUSIBLE_C: std::ops::RangeInclusive<f64> = -100.0..=200.0;

/// Which reading is moved, and how gently. Amounts are for one cell.
#[derive(Clone, Copy)]
struct Sensor {
    name: &'static str,
    reading: Quantity,
    /// The lowest and the highest of them, which a mapping may send instead.
    extremes: [Quantity; 2],
    truth: Truth,
    /// Slow enough not to count as a jump.
    ramp_per_s: f64,
    /// How far the other modules stay behind the tested one.
    lead: f64,
    /// How far the tested one may go from them before a BMS may discard it.
    max_lead: f64,
}

const VOLTAGE: Sensor = Sensor {
    name: "voltage",
    reading: Quantity::VoltageReading,
    extremes: [Quantity::VoltageMinReading, Quantity::VoltageMaxReading],
    truth: Truth::Voltage,
    ramp_per_s: 0.25,
    lead: 0.1,
    max_lead: 0.28,
};
const TEMPERATURE: Sensor = Sensor {
    name: "temperature",
    reading: Quantity::TemperatureReading,
    extremes: [Quantity::TemperatureMinReading, Quantity::TemperatureMaxReading],
    truth: Truth::Temperature,
    ramp_per_s: 10.0,
    lead: 2.0,
    max_lead: 22.0,
};

#[derive(Clone)]
enum Stimulus {
    /// A module's reading is `factor` times a level. `rest` has each module's level without it.
    Reading {
        sensor: Sensor,
        module: usize,
        factor: f64,
        rest: Vec<f64>,
    },
    /// Positive to discharge.
    Load {
        sign: f64,
    },
    Insulation,
}

/// A declared limit, and the way to bring the BMS to any level around it.
#[derive(Clone)]
pub(crate) struct Threshold {
    stimulus: Stimulus,
    pub limit: Limit,
    pub scale: Scale,
    /// 1 for an upper limit, and -1 for a lower one.
    outward: f64,
    /// The level without a stimulus, or one that is as harmless.
    pub idle: f64,
    /// When the test's own run steps beyond the limit.
    pub beyond_ms: u64,
}

impl Threshold {
    pub fn inside(&self) -> f64 {
        self.limit.value - self.outward * self.limit.tolerance
    }

    pub fn beyond(&self) -> f64 {
        self.limit.value + self.outward * self.limit.tolerance
    }

    /// When the BMS must have opened in the test's own run.
    pub fn deadline_ms(&self) -> u64 {
        self.beyond_ms + (self.limit.reaction.within_s.0 * 1000.0).round() as u64
    }

    /// The furthest level that is tried.
    pub fn reach(&self) -> f64 {
        let further = match &self.stimulus {
            Stimulus::Reading { sensor, .. } => {
                (sensor.max_lead - sensor.lead - 2.0 * self.limit.tolerance).max(0.0)
            }
            Stimulus::Load { .. } | Stimulus::Insulation => self.beyond() / 2.0,
        };
        self.beyond() + self.outward * further
    }

    /// Whether it drives the true cells, so that they may reach another limit first.
    pub fn is_load(&self) -> bool {
        matches!(self.stimulus, Stimulus::Load { .. })
    }

    /// A run that only holds this level.
    pub fn probe(&self, setup: &Setup, level: f64) -> Result<Script, config::Error> {
        let mut trial = Trial::started(setup);
        let offset = self.approach(&mut trial, setup, level);
        self.hold(&mut trial, setup, ("probe", self.limit.reaction.observation_s()), level, offset);
        trial.script("probe", "")
    }

    fn plan(mut self, setup: &Setup) -> (Trial<'_>, Vec<Gauge>) {
        let (mut trial, reaction) = (Trial::started(setup), &self.limit.reaction);
        let (inside, beyond, hold_s) = (self.inside(), self.beyond(), reaction.observation_s());
        let offset = self.approach(&mut trial, setup, inside);
        self.hold(&mut trial, setup, ("inside", hold_s), inside, offset);
        let window = [trial.ready_ms(), trial.now_ms()].map(|time_ms| time_ms as f64 / 1000.0);
        let keys =
            json!({ "from_s": window[0], "until_s": window[1], "always": is(CONNECTED, true) });
        let complaint = format!("it opened inside its limit, by {}", self.scale.show(inside));
        trial.check("holds", complaint, keys);
        self.beyond_ms = trial.now_ms();
        self.hold(&mut trial, setup, ("beyond", hold_s), beyond, offset);
        trial.expect_opening("beyond", &format!("at {}", self.scale.show(beyond)), reaction);
        (trial, vec![Gauge::Threshold(Box::new(self)), Gauge::check(OPENS, "reaction")])
    }

    /// Moves all modules together to a little short of the level. Returns by how much.
    fn approach(&self, trial: &mut Trial<'_>, setup: &Setup, level: f64) -> f64 {
        let Stimulus::Reading { sensor, .. } = &self.stimulus else { return 0.0 };
        let out = |level: f64| self.outward * (level - self.idle);
        let distance = out(level).min(out(self.inside())) - sensor.lead;
        // So small a move might change no frame, which the rig takes for a mistake.
        if distance < sensor.lead / 2.0 {
            return 0.0;
        }
        let offset = self.outward * distance;
        let ramp_s = trial.in_ticks((distance / sensor.ramp_per_s).max(MIN_RAMP_S));
        self.shift(trial, setup, "ramp", ramp_s, [offset / ramp_s, 0.0], ("drift", "per_s"));
        self.shift(trial, setup, "settle", SETTLE_S, [offset, 0.0], ("offset", "value"));
        offset
    }

    /// A phase at this level, with the other modules `offset` from their rest.
    fn hold(
        &self,
        trial: &mut Trial<'_>,
        setup: &Setup,
        (phase, time_s): (&str, f64),
        level: f64,
        offset: f64,
    ) {
        match &self.stimulus {
            Stimulus::Reading { module, rest, .. } => {
                let amounts = [offset, level - rest[*module] - offset];
                self.shift(trial, setup, phase, time_s, amounts, ("offset", "value"));
            }
            Stimulus::Load { sign } => trial.load(phase, time_s, sign * level),
            Stimulus::Insulation => {
                let keys = json!({ "kind": "low-insulation", "resistance_ohm": level });
                trial.fault_for(phase, time_s, keys);
                trial.rest(phase, time_s);
            }
        }
    }

    /// A phase in which all modules read `all` more, and the tested one `more` on top of that. The
    /// pack's and the link's voltage go along, since a BMS may hold them against the cells' sum.
    fn shift(
        &self,
        trial: &mut Trial<'_>,
        setup: &Setup,
        phase: &str,
        time_s: f64,
        [all, more]: [f64; 2],
        (kind, key): (&str, &str),
    ) {
        let Stimulus::Reading { sensor, module, factor, rest } = &self.stimulus else { return };
        let mut fault = |name: &str, sensor: &str, amount: f64, modules: Option<Value>| {
            let mut keys = json!({ "kind": kind, "sensor": sensor, key: amount * factor });
            if let Some(modules) = modules {
                keys["modules"] = modules;
            }
            if amount != 0.0 {
                trial.fault_for(&format!("{phase}-{name}"), time_s, keys);
            }
        };
        fault("all", sensor.name, all, None);
        fault("tested", sensor.name, more, Some(json!([module + 1])));
        let sums = [
            ("pack-voltage", Quantity::PackVoltageReading),
            ("dc-link-voltage", Quantity::DcLinkVoltageReading),
        ];
        for (name, reading) in sums {
            if sensor.reading == Quantity::VoltageReading && setup.sends(reading) {
                fault(name, name, all * rest.len() as f64 + more, None);
            }
        }
        trial.rest(phase, time_s);
    }

    /// Refuses a limit that the pack at rest is not inside of.
    fn validate(&self, key: &str, setup: &Setup) -> Result<(), config::Error> {
        let [value_key, tolerance_key] = self.limit.keys.map(|own| format!("{key}.{own}"));
        let (key, why) = if self.outward * (self.limit.value - self.idle) <= 0.0 {
            let idle = self.scale.show(self.idle);
            (
                value_key,
                format!(
                    "the pack at rest is not inside this limit, at {idle}; mend the limit or the pack"
                ),
            )
        } else if self.outward * (self.inside() - self.idle) <= 0.0
            || self.scale != Scale::Celsius && self.beyond() <= 0.0
        {
            (tolerance_key, "is too wide to test both sides of the limit; narrow it".to_owned())
        } else {
            return Ok(());
        };
        Err(setup.refuse(&key, why))
    }
}

pub(super) fn tests(setup: &Setup) -> Result<Vec<Test>, config::Error> {
    let it = &setup.declared;
    let volts = |limit: &Option<Volts>| limit.as_ref().map(Volts::limit);
    let degrees = |limit: &Option<Degrees>| limit.as_ref().map(Degrees::limit);
    let amperes = |limit: &Option<Amperes>| limit.as_ref().map(Amperes::limit);
    let mut tests = Vec::new();
    tests.extend(of_reading(setup, "over_voltage", volts(&it.over_voltage), VOLTAGE, 1.0)?);
    tests.extend(of_reading(setup, "under_voltage", volts(&it.under_voltage), VOLTAGE, -1.0)?);
    tests.push(of_current(setup, "discharge", amperes(&it.discharge_current), 1.0)?);
    tests.push(of_current(setup, "charge", amperes(&it.charge_current), -1.0)?);
    let (hot, cold) = (degrees(&it.over_temperature), degrees(&it.under_temperature));
    tests.extend(of_reading(setup, "over_temperature", hot, TEMPERATURE, 1.0)?);
    tests.extend(of_reading(setup, "under_temperature", cold, TEMPERATURE, -1.0)?);
    tests.push(of_insulation(setup, it.insulation.as_ref().map(Ohms::limit))?);
    Ok(tests)
}

/// The limit of this `key`, if the BMS can be told of `reading` and can open.
fn testable(
    setup: &Setup,
    key: &str,
    limit: Option<Limit>,
    reading: Quantity,
) -> Result<Limit, Obstacle> {
    let limit = declared(limit, key)?;
    limit.reaction.validate(key, setup)?;
    need(setup.has_contactor(), NO_CONTACTOR)?;
    let is_sent = setup.maps(reading)
        || reading == Quantity::PackCurrentReading && setup.maps(Quantity::CurrentReading);
    need(is_sent, format!("the mapping does not send {}", reading.mapping_name()))?;
    Ok(limit)
}

/// A test on the first sensor, and one on the last, which a loop may leave out.
fn of_reading(
    setup: &Setup,
    key: &str,
    limit: Option<Limit>,
    sensor: Sensor,
    outward: f64,
) -> Result<[Test; 2], config::Error> {
    let modules = || setup.idle.binding().mapped_modules(sensor.reading);
    let extreme = sensor.extremes[usize::from(outward > 0.0)];
    let (reading, first, last) = match (modules().min(), modules().max()) {
        (None, _) if setup.maps(extreme) => (extreme, 0, setup.idle.modules() - 1),
        (first, last) => (sensor.reading, first.unwrap_or(0), last.unwrap_or(0)),
    };
    let test = |end: &str, module: usize| {
        let name = format!("{}-{end}", key.replace('_', "-"));
        let description = format!("Module {}'s {} crosses its limit", module + 1, sensor.name);
        Test::new(name, description, || {
            let limit = testable(setup, key, limit.clone(), reading)?;
            need(end == "first" || last > first, "the mapping sends only one such reading")?;
            let (scale, factor) = match sensor.reading {
                Quantity::VoltageReading => (Scale::Volt, setup.series()),
                _ => (Scale::Celsius, 1.0),
            };
            let (plausible, unit) = match scale {
                Scale::Volt => (
                    0.0..=2.0 * setup.idle.pack().cell().voltage_max_v / factor,
                    "the voltage of one cell, in V",
                ),
                _ => (PLAUSIBLE_C, "the temperature in °C"),
            };
            if !plausible.contains(&limit.value) {
                let why = format!("{} is beyond any cell; write {unit}", limit.value);
                return Err(setup.refuse(&format!("{key}.{}", limit.keys[0]), why).into());
            }
            let rest = Vec::from_iter(setup.at_rest(sensor.truth).iter().map(|it| it / factor));
            let idle = outward * rest.iter().map(|it| outward * it).fold(f64::MIN, f64::max);
            let stimulus = Stimulus::Reading { sensor, module, factor, rest };
            let threshold = Threshold { stimulus, limit, scale, outward, idle, beyond_ms: 0 };
            threshold.validate(key, setup)?;
            Ok(threshold.plan(setup))
        })
    };
    Ok([test("first", first)?, test("last", last)?])
}

fn of_current(
    setup: &Setup,
    way: &str,
    limit: Option<Limit>,
    sign: f64,
) -> Result<Test, config::Error> {
    let (key, description) =
        (format!("{way}_current"), format!("The {way} current crosses its limit"));
    Test::new(format!("over-current-{way}"), description, || {
        let threshold = Threshold {
            stimulus: Stimulus::Load { sign },
            limit: testable(setup, &key, limit, Quantity::PackCurrentReading)?,
            scale: Scale::Ampere,
            outward: 1.0,
            idle: 0.0,
            beyond_ms: 0,
        };
        threshold.validate(&key, setup)?;
        Ok(threshold.plan(setup))
    })
}

fn of_insulation(setup: &Setup, limit: Option<Limit>) -> Result<Test, config::Error> {
    Test::new("insulation", "The insulation resistance falls below its limit", || {
        let limit = testable(setup, "insulation", limit, Quantity::InsulationReading)?;
        let idle = 4.0 * limit.value;
        let stimulus = Stimulus::Insulation;
        let threshold =
            Threshold { stimulus, limit, scale: Scale::Ohm, outward: -1.0, idle, beyond_ms: 0 };
        threshold.validate("insulation", setup)?;
        Ok(threshold.plan(setup))
    })
}
