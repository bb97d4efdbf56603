//! A scenario's `[[phase]]`: a load, what ends it, and what changes as it begins.

use bus::mapping::Binding;
use config::number::{fraction, positive};
use config::{Document, Invalid};
use plant::{Pack, PerModule, Truth};
use serde::Deserialize;
use signals::Quantity;

use super::keys::{entry, only};
use super::load::{Demand, Load, ProfileSpec};
use crate::snapshot::milliseconds;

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
}

/// The first of these to come ends the phase. SoC and voltage are any module's true ones.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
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
        only(entry(document, "phase", index), &["name", "load", "until", "set"], own, "this load")
            .map_err(locate)?;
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
            changes: self
                .set
                .resolve(&key, pack, seed)
                .map_err(|invalid| document.locate(invalid))?,
            load,
        })
    }

    fn ends(&self, load: &Load, pack: &Pack) -> Result<Ends, Invalid> {
        let given = self.until.filter(|ends| *ends != Ends::default());
        let mut ends = given.unwrap_or_default();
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
        Self { time_s: None, time_ms: None, ..*self } == Self::default()
    }

    #[inline]
    pub fn is_reached(&self, lasted_ms: u64, pack: &Pack) -> bool {
        let below = |truth, end: Option<f64>| end.is_some_and(|x| pack.each(truth).any(|v| v <= x));
        let above = |truth, end: Option<f64>| end.is_some_and(|x| pack.each(truth).any(|v| v >= x));
        self.time_ms.is_some_and(|time_ms| lasted_ms >= time_ms)
            || below(Truth::Soc, self.soc_below)
            || above(Truth::Soc, self.soc_above)
            || below(Truth::Voltage, self.voltage_below_v)
            || above(Truth::Voltage, self.voltage_above_v)
            || self
                .current_below_a
                .is_some_and(|amperes| pack.has_conducted() && pack.current_a().abs() <= amperes)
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

/// Refuses a key cycle that the device would never learn of.
pub(super) fn validate_key(phases: &[Phase], binding: &Binding) -> Result<(), Invalid> {
    match phases.iter().position(|phase| matches!(phase.load, Load::KeyOff)) {
        Some(index) if !binding.maps(Quantity::KeyReading) => Err(Invalid::new(
            format!("phase[{index}].load"),
            "the mapping does not send `pack.key_on`, so the ECU cannot answer a key cycle; map it, or write \"rest\"",
        )),
        _ => Ok(()),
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
