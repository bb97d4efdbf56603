//! A scenario's `[[phase]]`: a load, what ends it, and what changes as it begins.

use config::number::{fraction, non_negative, positive};
use config::{Document, Invalid};
use plant::{Pack, PerModule, Truth};
use serde::Deserialize;
use toml::{Table, Value};

use super::keys::{entry, only};
use super::load::{Demand, Load, ProfileSpec};
use crate::snapshot::milliseconds;

/// The longest that a load may take to obey a limit.
pub(crate) const MAX_RESPONSE_MS: u64 = 60_000;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    Drive,
    Profile,
    Current,
    Power,
    CcCv,
    Rest,
    KeyCycle,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PhaseSpec {
    name: Option<String>,
    load: Kind,
    cycle: Option<String>,
    file: Option<String>,
    vehicle: Option<String>,
    #[serde(default, deserialize_with = "positive")]
    cycles: Option<f64>,
    scale: Option<f64>,
    #[serde(default, deserialize_with = "positive")]
    nominal_voltage_v: Option<f64>,
    #[serde(default)]
    interpolate: bool,
    #[serde(default)]
    import: lab::import::Options,
    current_a: Option<f64>,
    c_rate: Option<f64>,
    power_w: Option<f64>,
    #[serde(default, deserialize_with = "positive")]
    voltage_v: Option<f64>,
    until: Option<Ends>,
    #[serde(default)]
    set: Changes,
    #[serde(default)]
    send: Table,
    #[serde(default)]
    obey: bool,
    #[serde(default, deserialize_with = "non_negative")]
    response_s: Option<f64>,
}

/// The first of these to come ends the phase. SoC and voltage are any module's true ones.
#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Ends {
    #[serde(deserialize_with = "positive")]
    time_s: Option<f64>,
    #[serde(skip)]
    pub time_ms: Option<u64>,
    #[serde(deserialize_with = "fraction")]
    soc_below: Option<f64>,
    #[serde(deserialize_with = "fraction")]
    soc_above: Option<f64>,
    #[serde(deserialize_with = "positive")]
    voltage_below_v: Option<f64>,
    #[serde(deserialize_with = "positive")]
    voltage_above_v: Option<f64>,
    #[serde(deserialize_with = "positive")]
    current_below_a: Option<f64>,
    /// As it is written, since only the mapping can give it a meaning.
    pub when: Option<Value>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Changes {
    soc: Option<PerModule>,
    capacity_fade: Option<PerModule>,
    r0_growth: Option<PerModule>,
    #[serde(deserialize_with = "positive")]
    r0_nominal_ohm: Option<f64>,
    ambient_c: Option<PerModule>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Change {
    Soc,
    CapacityFade,
    R0Added,
    Ambient,
}

#[derive(Clone, Debug)]
pub(crate) struct Phase {
    pub name: String,
    pub load: Load,
    pub until: Ends,
    /// As it is written.
    pub send: Table,
    /// If the load obeys the device's limits: how long after they change.
    pub response_ms: Option<u64>,
    changes: Vec<(Change, Vec<f64>)>,
}

impl PhaseSpec {
    pub fn build(
        &self,
        document: &Document,
        index: usize,
        pack: &Pack,
        seed: u64,
    ) -> Result<Phase, config::Error> {
        let key = format!("phase[{index}]");
        let locate = |invalid: Invalid| document.locate(invalid.within(&key));
        let own: &[&str] = match self.load {
            Kind::Drive => &["cycle", "cycles", "vehicle", "scale", "nominal_voltage_v"],
            Kind::Profile => &[
                "file",
                "cycles",
                "vehicle",
                "scale",
                "nominal_voltage_v",
                "interpolate",
                "import",
            ],
            Kind::Current => &["current_a", "c_rate"],
            Kind::Power => &["power_w"],
            Kind::CcCv => &["current_a", "c_rate", "voltage_v"],
            Kind::Rest | Kind::KeyCycle => &[],
        };
        let shared = ["name", "load", "until", "set", "send", "obey", "response_s"];
        only(entry(document, "phase", index), &shared, own, "this load").map_err(locate)?;
        let needs = |what: &str| locate(Invalid::new("", format!("this load needs {what}")));
        let current_a = || match (self.current_a, self.c_rate) {
            (Some(current_a), None) => Ok(current_a),
            (None, Some(c_rate)) => Ok(c_rate * pack.cell().capacity_ah),
            _ => Err(needs("either `current_a` or `c_rate`")),
        };
        let profile = ProfileSpec {
            vehicle: self.vehicle.as_deref(),
            scale: self.scale,
            nominal_voltage_v: self.nominal_voltage_v,
            interpolate: self.interpolate,
            import: &self.import,
        };
        let load = match self.load {
            Kind::Drive => {
                let cycle =
                    self.cycle.as_ref().ok_or_else(|| needs("`cycle`, such as \"wltc-3b\""))?;
                Load::from_file(&profile, document, &key, "cycle", cycle)?
            }
            Kind::Profile => Load::from_file(
                &profile,
                document,
                &key,
                "file",
                self.file.as_ref().ok_or_else(|| needs("`file`"))?,
            )?,
            Kind::Current => Load::Constant(Demand::Current, current_a()?),
            Kind::Power => {
                Load::Constant(Demand::Power, self.power_w.ok_or_else(|| needs("`power_w`"))?)
            }
            Kind::CcCv => Load::Charge {
                current_a: current_a()?.abs(),
                voltage_v: self.voltage_v.unwrap_or(pack.cell().voltage_max_v),
            },
            Kind::Rest => Load::Constant(Demand::Current, 0.0),
            Kind::KeyCycle => Load::KeyOff,
        };
        Ok(Phase {
            name: self.name.clone().unwrap_or_else(|| format!("phase-{}", index + 1)),
            until: self.ends(&load, pack).map_err(locate)?,
            send: self.send.clone(),
            response_ms: self.response_ms().map_err(locate)?,
            changes: self
                .set
                .resolve(&key, pack, seed)
                .map_err(|invalid| document.locate(invalid))?,
            load,
        })
    }

    fn response_ms(&self) -> Result<Option<u64>, Invalid> {
        let response_ms = milliseconds(self.response_s.unwrap_or(0.0));
        let why = match self.response_s {
            Some(_) if !self.obey => "applies only to a load with obey = true",
            _ if response_ms > MAX_RESPONSE_MS => "must be 60 or less",
            _ => return Ok(self.obey.then_some(response_ms)),
        };
        Err(Invalid::new("response_s", why))
    }

    fn ends(&self, load: &Load, pack: &Pack) -> Result<Ends, Invalid> {
        let given = self.until.as_ref().filter(|ends| **ends != Ends::default());
        let mut ends = given.cloned().unwrap_or_default();
        match load {
            // With `until` and no count, a profile repeats for as long as it takes.
            Load::Profile { profile, .. } => {
                let own_s = self
                    .cycles
                    .or(given.is_none().then_some(1.0))
                    .map(|cycles| cycles * profile.duration_s());
                ends.time_s = ends.time_s.into_iter().chain(own_s).reduce(f64::min);
            }
            _ if given.is_some() => {}
            Load::Charge { .. } => ends.current_below_a = Some(pack.cell().capacity_ah / 20.0),
            Load::KeyOff => ends.time_s = Some(10.0),
            Load::Constant(..) => {
                return Err(Invalid::new(
                    "",
                    "never ends; add, for example, until = { time_s = 60 }",
                ));
            }
        }
        Ok(Ends { time_ms: ends.time_s.map(milliseconds), ..ends })
    }
}

impl Ends {
    pub fn is_by_time_alone(&self) -> bool {
        Self { time_s: None, time_ms: None, ..self.clone() } == Self::default()
    }

    /// Whether, but for the time, only the current or a high SoC ends it.
    pub fn ends_when_full(&self) -> bool {
        Self { current_below_a: None, soc_above: None, ..self.clone() }.is_by_time_alone()
    }

    /// But for `when`. A small current ends the phase only if the load `is_fed`.
    #[inline]
    pub fn is_reached(&self, lasted_ms: u64, pack: &Pack, is_fed: bool) -> bool {
        let below = |truth, end: Option<f64>| end.is_some_and(|x| pack.each(truth).any(|v| v <= x));
        let above = |truth, end: Option<f64>| end.is_some_and(|x| pack.each(truth).any(|v| v >= x));
        self.time_ms.is_some_and(|time_ms| lasted_ms >= time_ms)
            || below(Truth::Soc, self.soc_below)
            || above(Truth::Soc, self.soc_above)
            || below(Truth::Voltage, self.voltage_below_v)
            || above(Truth::Voltage, self.voltage_above_v)
            || self
                .current_below_a
                .is_some_and(|amperes| is_fed && pack.current_a().abs() <= amperes)
    }
}

impl Changes {
    fn resolve(
        &self,
        phase: &str,
        pack: &Pack,
        seed: u64,
    ) -> Result<Vec<(Change, Vec<f64>)>, Invalid> {
        let half_full = plant::Point { soc: 0.5, temperature_c: 25.0, c_rate: 1.0 };
        let nominal_ohm = self.r0_nominal_ohm.unwrap_or_else(|| pack.cell().r0_ohm.at(half_full));
        let changes: [(_, _, _, f64, _); 4] = [
            ("soc", &self.soc, 0.0..=1.0, 1.0, Change::Soc),
            ("capacity_fade", &self.capacity_fade, 0.0..=0.99, 1.0, Change::CapacityFade),
            ("r0_growth", &self.r0_growth, 0.0..=10.0, nominal_ohm, Change::R0Added),
            ("ambient_c", &self.ambient_c, -60.0..=150.0, 1.0, Change::Ambient),
        ];
        let mut resolved = Vec::new();
        for (name, written, allowed, factor, change) in changes {
            if let Some(written) = written {
                let values = written.resolve(
                    &format!("{phase}.set.{name}"),
                    pack.modules(),
                    allowed,
                    seed,
                )?;
                resolved.push((change, values.iter().map(|value| value * factor).collect()));
            }
        }
        Ok(resolved)
    }
}

impl Phase {
    pub(super) fn changes(&self, change: Change) -> bool {
        self.changes.iter().any(|(own, _)| *own == change)
    }

    pub fn begin(&self, pack: &mut Pack) {
        for (change, values) in &self.changes {
            let set = match change {
                Change::Soc => Pack::set_soc,
                Change::CapacityFade => Pack::set_capacity_fade,
                Change::R0Added => Pack::set_r0_added,
                Change::Ambient => Pack::set_ambient,
            };
            values.iter().enumerate().for_each(|(module, &value)| set(pack, module, value));
        }
    }
}
