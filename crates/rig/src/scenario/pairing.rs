//! A check's `signal` and `against`: any two signals, module by module and in one unit.

use bus::mapping::{convert, dimension_of};
use config::Invalid;
use signals::{Dimension, Source};

use super::condition::{Condition, Subject};
use super::context::Context;
use crate::snapshot::milliseconds;

/// How far back `latency_s` can look.
const MAX_LATENCY_TICKS: f64 = 10_000.0;

/// The keys as they are written.
pub(super) struct PairingSpec<'a> {
    pub signal: &'a str,
    pub against: &'a str,
    pub unit: Option<&'a str>,
    pub scale: f64,
    pub latency_s: f64,
    pub modules: Option<&'a [usize]>,
}

/// One signal of either side.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    /// It tests nothing, and only says what to follow.
    pub signal: Condition,
    /// 0 for `signal`, and 1 for `against`.
    pub side: usize,
    /// The gain and the bias that give the rig's unit.
    pub line: (f64, f64),
    /// A position among the condition's modules, and a module that it stands for.
    pub serves: Vec<(usize, usize)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Pairing {
    pub parts: Vec<Part>,
    pub latency_ms: u64,
    pub dimension: Dimension,
    pub per_module: bool,
    /// From 0, and rising.
    pub modules: Vec<usize>,
}

/// The signals that one name stands for.
struct Side {
    key: &'static str,
    signals: Vec<(String, Subject)>,
    per_module: bool,
}

impl Side {
    fn named(key: &'static str, name: &str, context: &Context<'_>) -> Result<Self, Invalid> {
        let signals = Subject::series(name, context).map_err(|why| Invalid::new(key, why))?;
        let per_module = name.contains("{n}") || signals.iter().any(|(_, it)| it.is_per_module());
        Ok(Self { key, signals, per_module })
    }

    /// Whether its signal at this position stands for the module.
    fn serves(&self, position: usize, module: usize) -> bool {
        match &self.signals[position].1 {
            Subject::Signal { watch, .. } if watch.per_module() => watch.serves(module),
            subject => subject.is_per_module() || !self.per_module || position == module,
        }
    }

    fn dimension(&self, unit: Option<&str>) -> Option<Dimension> {
        match &self.signals.first()?.1 {
            Subject::Quantity(quantity) => Some(quantity.declaration().dimension),
            Subject::Signal { watch, .. } => dimension_of(unit.unwrap_or(watch.unit())),
            Subject::Pin { .. } => dimension_of(unit?),
        }
    }

    fn is_quantity(&self) -> bool {
        matches!(self.signals[..], [(_, Subject::Quantity(_))])
    }
}

impl PairingSpec<'_> {
    pub fn build(&self, context: &Context<'_>) -> Result<Pairing, Invalid> {
        let sides = [
            Side::named("signal", self.signal, context)?,
            Side::named("against", self.against, context)?,
        ];
        self.validate(&sides, context)?;
        let per_module = sides.iter().any(|side| side.per_module);
        let modules = context.modules_of(self.modules, per_module)?;
        let [own, other] = [sides[0].dimension(self.unit), sides[1].dimension(None)];
        let dimension = if sides[0].is_quantity() { own } else { other.or(own) };
        let dimension = dimension.unwrap_or(Dimension::Code);
        let mut parts = Vec::new();
        for (index, side) in sides.iter().enumerate() {
            let is_served =
                |&module: &usize| (0..side.signals.len()).any(|it| side.serves(it, module));
            if let Some(module) = modules.iter().find(|module| !is_served(module)) {
                let why = format!(
                    "has no signal for module {}; list those that it has in `modules`",
                    module + 1
                );
                return Err(Invalid::new(side.key, why));
            }
            for (position, (name, subject)) in side.signals.iter().enumerate() {
                let served: Vec<_> =
                    modules.iter().copied().filter(|&it| side.serves(position, it)).collect();
                if served.is_empty() {
                    continue;
                }
                let channel = |at| if subject.is_per_module() { at } else { 0 };
                let line = self.line(index, subject, dimension);
                parts.push(Part {
                    side: index,
                    line: line.map_err(|why| Invalid::new(side.key, format!("{name} {why}")))?,
                    serves: served.iter().enumerate().map(|(at, &it)| (channel(at), it)).collect(),
                    signal: Condition::following(name, subject, served),
                });
            }
        }
        Ok(Pairing {
            parts,
            latency_ms: milliseconds(self.latency_s),
            dimension,
            per_module,
            modules,
        })
    }

    fn validate(&self, [own, other]: &[Side; 2], context: &Context<'_>) -> Result<(), Invalid> {
        let names = |side: &Side| Vec::from_iter(side.signals.iter().map(|(name, _)| name.clone()));
        let (key, why) = if names(own) == names(other) {
            ("against", "is the same signal, so the check could not fail".to_owned())
        } else if own.per_module != other.per_module
            && self.modules.is_none()
            && context.design.modules > 1
        {
            (
                "against",
                "only one of the two has a value for each module; say which in `modules`"
                    .to_owned(),
            )
        } else if self.latency_s > MAX_LATENCY_TICKS * context.tick_s {
            ("latency_s", format!("is longer than {MAX_LATENCY_TICKS} ticks"))
        } else if self.scale == 0.0 || !self.scale.is_finite() {
            ("scale", "must be a number other than 0".to_owned())
        } else if self.unit.is_some_and(|unit| own.is_quantity() || dimension_of(unit).is_none()) {
            (
                "unit",
                "must be the unit of a DBC's signal or a pin, such as \"mV\" or \"%\"".to_owned(),
            )
        } else {
            return Ok(());
        };
        Err(Invalid::new(key, why))
    }

    fn line(
        &self,
        side: usize,
        subject: &Subject,
        dimension: Dimension,
    ) -> Result<(f64, f64), String> {
        let (given, scale) = if side == 0 { (self.unit, 1.0) } else { (None, self.scale) };
        let unit = match subject {
            Subject::Quantity(quantity) if quantity.declaration().dimension != dimension => {
                return Err("measures another thing than `signal` does".to_owned());
            }
            Subject::Signal { watch, .. } => given.unwrap_or(watch.unit()),
            _ => given.unwrap_or_default(),
        };
        let (gain, bias) = convert(dimension, unit).map_err(|usual| {
            format!("is in `{unit}`, and the other signal in one of {usual}; if the DBC is wrong about `signal`, add `unit`")
        })?;
        Ok((gain * scale, bias * scale))
    }
}

impl Pairing {
    pub fn is_of_device(&self) -> bool {
        self.parts.iter().any(|part| part.signal.subject.source() == Source::Device)
    }
}
