//! A scenario's `[[check]]`.

use std::collections::HashSet;
use std::sync::LazyLock;

use config::Invalid;
use config::number::{fraction, non_negative, positive};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use signals::{Measure, Quantity};

use super::condition::ConditionSpec;
use super::constants::{Changes, why_constant};
use super::context::Context;
use super::criterion::{Check, Compared, Comparison, Criterion, Metric, Origin, Rule, Window};
use super::fault::Fault;
use super::keys::{entry, only};
use super::load::Load;
use super::pairing::PairingSpec;
use super::phase::Phase;
use crate::result::{Unit, seconds};
use crate::snapshot::milliseconds;

const SHARED: &[&str] = &[
    "name",
    "requirement",
    "from_s",
    "until_s",
    "phases",
    "each_phase",
    "after",
    "after_end_of",
    "when",
    "while",
];

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct CheckSpec {
    name: String,
    requirement: Option<String>,

    #[serde(default, deserialize_with = "non_negative")]
    from_s: f64,
    #[serde(default, deserialize_with = "non_negative")]
    until_s: Option<f64>,
    phases: Option<Vec<String>>,
    #[serde(default)]
    each_phase: bool,
    after: Option<String>,
    after_end_of: Option<String>,
    when: Option<ConditionSpec>,
    r#while: Option<ConditionSpec>,

    quantity: Option<Measured>,
    #[serde(default)]
    metric: Metric,
    #[serde(default, deserialize_with = "non_negative")]
    limit: Option<f64>,
    #[serde(default)]
    relative: bool,
    #[serde(default, deserialize_with = "non_negative")]
    band: Option<f64>,
    #[serde(default, deserialize_with = "fraction")]
    least_left: Option<f64>,
    modules: Option<Vec<usize>>,

    signal: Option<String>,
    against: Option<String>,
    unit: Option<String>,
    scale: Option<f64>,
    #[serde(default, deserialize_with = "non_negative")]
    latency_s: f64,

    expect: Option<ConditionSpec>,
    #[serde(default, deserialize_with = "non_negative")]
    within_s: Option<f64>,
    always: Option<ConditionSpec>,
    never: Option<ConditionSpec>,

    message: Option<String>,
    #[serde(default, deserialize_with = "positive")]
    period_s: Option<f64>,
    #[serde(default, deserialize_with = "non_negative")]
    tolerance_s: Option<f64>,
    #[serde(default, deserialize_with = "positive")]
    timeout_s: Option<f64>,
}

/// A check's `quantity`.
#[derive(Clone, Copy, Debug)]
struct Measured(Quantity, signals::Check<Quantity>);

impl Measured {
    fn all() -> impl Iterator<Item = Self> {
        Quantity::ALL.iter().filter_map(|&it| Some(Self(it, it.declaration().check?)))
    }

    /// If not, it is about balancing.
    fn has_truth(self) -> bool {
        matches!(self.1.measure, Measure::Error(_) | Measure::EnergyLeft)
    }

    fn needs_neighbours(self) -> bool {
        [Quantity::SocSpread, Quantity::EqualizerCommand, Quantity::Equalizer].contains(&self.0)
    }
}

impl<'de> Deserialize<'de> for Measured {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        static NAMES: LazyLock<Vec<&str>> =
            LazyLock::new(|| Measured::all().map(|it| it.1.name).collect());
        let name = String::deserialize(deserializer)?;
        Self::all()
            .find(|it| it.1.name == name)
            .ok_or_else(|| D::Error::unknown_variant(&name, &NAMES))
    }
}

/// What is checked, apart from when.
struct Subject {
    criterion: Criterion,
    description: String,
    limit: f64,
    unit: Unit,
    keys: &'static [&'static str],
}

/// A check that is written for several phases becomes one for each.
pub(super) fn build(
    specs: &[CheckSpec],
    changes: Changes<'_>,
    context: &Context<'_>,
) -> Result<Vec<Check>, Invalid> {
    let (mut checks, mut names) = (Vec::new(), HashSet::new());
    for (index, spec) in specs.iter().enumerate() {
        let key = format!("check[{index}]");
        // So that a scenario can be run at any size.
        if context.design.modules == 1 && spec.quantity.is_some_and(Measured::needs_neighbours) {
            tracing::warn!("check `{}` is left out: one module has no neighbour", spec.name);
            continue;
        }
        for check in spec.build(index, changes, context).map_err(|invalid| invalid.within(&key))? {
            if !names.insert(check.name.clone()) {
                return Err(Invalid::new(
                    "name",
                    format!("another check is named `{}`", check.name),
                )
                .within(&key));
            }
            checks.push(check);
        }
    }
    Ok(checks)
}

fn need<T>(key: &str, value: Option<T>) -> Result<T, Invalid> {
    value.ok_or_else(|| Invalid::new("", format!("this kind of check needs `{key}`")))
}

impl CheckSpec {
    fn build(
        &self,
        index: usize,
        changes: Changes<'_>,
        context: &Context<'_>,
    ) -> Result<Vec<Check>, Invalid> {
        let subject = self.subject(changes, context)?;
        only(entry(context.document, "check", index), SHARED, subject.keys, "this kind of check")?;
        if self.until_s.is_some_and(|until_s| until_s < self.from_s) {
            return Err(Invalid::new("until_s", "lies before from_s"));
        }
        let only_while = self
            .r#while
            .as_ref()
            .map(|condition| condition.build(context))
            .transpose()
            .map_err(|e| e.within("while"))?;
        let needs_key = match &subject.criterion {
            Criterion::Error(it) if let Compared::Signals(pairing) = &it.compared => {
                pairing.is_of_device()
            }
            _ => self.quantity.is_some_and(Measured::has_truth),
        };
        let check = |(origin, suffix, words): (Origin, String, String)| {
            let from = (self.from_s > 0.0).then(|| format!(" from {}", seconds(self.from_s)));
            let until = self.until_s.map(|until_s| format!(" until {}", seconds(until_s)));
            let during = only_while.as_ref().map(|condition| format!(" while {condition}"));
            let words: String = [from, until, Some(words), during].into_iter().flatten().collect();
            Check {
                name: format!("{}{suffix}", self.name),
                description: format!("{}{words}", subject.description),
                requirement: self.requirement.clone(),
                limit: subject.limit,
                unit: subject.unit,
                startup_ms: context.ecu.startup_ms(),
                tick_s: context.tick_s,
                window: Window {
                    origin,
                    from_ms: milliseconds(self.from_s),
                    until_ms: self.until_s.map_or(u64::MAX, milliseconds),
                    only_while: only_while.clone(),
                    needs_key,
                },
                criterion: subject.criterion.clone(),
            }
        };
        Ok(self.origins(changes.faults, context)?.into_iter().map(check).collect())
    }

    /// Each origin, with what it adds to the check's name and to its description.
    fn origins(
        &self,
        faults: &[Fault],
        context: &Context<'_>,
    ) -> Result<Vec<(Origin, String, String)>, Invalid> {
        let one = |origin, words| Ok(vec![(origin, String::new(), words)]);
        let fault_names = || faults.iter().map(|fault| fault.name.as_str());
        let fault = |key, name: &String| {
            let unknown = || {
                Invalid::new(
                    key,
                    format!(
                        "there is no fault `{name}`; {}",
                        config::suggestion(name, fault_names())
                    ),
                )
            };
            fault_names().position(|known| known == name).ok_or_else(unknown)
        };
        let names = || context.phases.iter().map(|phase| phase.name.as_str());
        let phases = |wanted: &dyn Fn(&Phase) -> bool| {
            let chosen = context.phases.iter().enumerate().filter(|(_, phase)| wanted(phase));
            let origins: Vec<_> = chosen
                .map(|(index, phase)| {
                    (
                        Origin::Phase(index),
                        format!("/{}", phase.name),
                        format!(" in `{}`", phase.name),
                    )
                })
                .collect();
            if origins.is_empty() {
                Err(Invalid::new("", "there is no phase for this check"))
            } else {
                Ok(origins)
            }
        };
        match (&self.phases, self.each_phase, &self.after, &self.after_end_of, &self.when) {
            (None, false, None, None, None) => one(Origin::Start, String::new()),
            (Some(listed), false, None, None, None) => match listed
                .iter()
                .find(|name| names().all(|known| known != *name))
            {
                Some(name) => Err(Invalid::new(
                    "phases",
                    format!("there is no phase `{name}`; {}", config::suggestion(name, names())),
                )),
                None => phases(&|phase| listed.contains(&phase.name)),
            },
            (None, true, None, None, None) => phases(&|phase| !matches!(phase.load, Load::KeyOff)),
            (None, false, Some(name), None, None) => {
                one(Origin::FaultBegins(fault("after", name)?), format!(" after `{name}`"))
            }
            (None, false, None, Some(name), None) => one(
                Origin::FaultEnds(fault("after_end_of", name)?),
                format!(" after `{name}` ends"),
            ),
            (None, false, None, None, Some(when)) => {
                let condition = when.build(context).map_err(|invalid| invalid.within("when"))?;
                let words = format!(" once {condition}");
                one(Origin::When(condition.into()), words)
            }
            _ => Err(Invalid::new(
                "",
                "give only one of `phases`, `each_phase`, `after`, `after_end_of` and `when`",
            )),
        }
    }

    fn subject(&self, changes: Changes<'_>, context: &Context<'_>) -> Result<Subject, Invalid> {
        let event = |key, spec: &ConditionSpec, rule, keys| {
            let condition = spec.build(context).map_err(|invalid| invalid.within(key))?;
            if let Some(why) = why_constant(&condition.subject, changes, context) {
                let why = format!(
                    "{} never changes, so the check could show nothing: {why}",
                    condition.signal
                );
                return Err(Invalid::new("signal", why).within(key));
            }
            let (description, limit, unit) = match rule {
                Rule::Within { limit_s } => (format!("time until {condition}"), limit_s, Unit::S),
                _ => (format!("{key} {condition}"), 0.0, Unit::Ticks),
            };
            Ok(Subject {
                criterion: Criterion::Event(rule, condition.into()),
                description,
                limit,
                unit,
                keys,
            })
        };
        match (self.quantity, &self.expect, &self.always, &self.never, &self.message) {
            (Some(quantity), ..) => self.measure(quantity, context),
            (_, Some(expect), ..) => event(
                "expect",
                expect,
                Rule::Within { limit_s: need("within_s", self.within_s)? },
                &["expect", "within_s"],
            ),
            (_, _, Some(always), ..) => event("always", always, Rule::Always, &["always"]),
            (.., Some(never), _) => event("never", never, Rule::Never, &["never"]),
            (.., Some(message)) => self.timing(message, context),
            _ if self.signal.is_some() || self.against.is_some() => self.pair(context),
            _ => Err(Invalid::new(
                "",
                "needs one of `quantity`, `signal`, `expect`, `always`, `never` and `message`",
            )),
        }
    }

    fn measure(&self, measured: Measured, context: &Context<'_>) -> Result<Subject, Invalid> {
        let Measured(quantity, signals::Check { label, measure, .. }) = measured;
        context.require(quantity).map_err(|why| Invalid::new("quantity", why))?;
        if self.relative && !measured.has_truth() {
            return Err(Invalid::new("relative", "this quantity is no error against a true value"));
        }
        let unit = if self.relative || measure == Measure::Direction {
            Unit::Relative
        } else {
            Unit::of(quantity)
        };
        let ((limit, band), settling) =
            (self.limit_and_band(unit)?, self.metric == Metric::Settling);
        let modules = context.modules_of(self.modules.as_deref(), quantity.is_per_module())?;
        let (criterion, keys): (_, &[&str]) = match measure {
            Measure::Direction => (
                Criterion::Direction { band: self.band.unwrap_or(0.02), modules },
                &["quantity", "limit", "band", "modules"],
            ),
            Measure::EnergyLeft if self.metric != Metric::Worst => {
                return Err(Invalid::new(
                    "metric",
                    "the remaining energy is judged by its worst error",
                ));
            }
            Measure::EnergyLeft => (
                Criterion::EnergyLeft {
                    estimate: quantity,
                    least_left: self.least_left.unwrap_or(0.1),
                },
                &["quantity", "metric", "limit", "relative", "least_left"],
            ),
            _ => {
                let truth = if let Measure::Error(truth) = measure { Some(truth) } else { None };
                let (label, compared) = (label.to_owned(), Compared::Quantity { quantity, truth });
                let comparison =
                    Comparison { label, compared, metric: self.metric, unit, band, modules };
                let keys = &["quantity", "metric", "limit", "relative", "modules", "band"];
                (Criterion::Error(comparison.into()), &keys[..5 + usize::from(settling)])
            }
        };
        let description = match measure {
            Measure::Direction => label.to_owned(),
            _ => self.describe(label, unit, band),
        };
        Ok(Subject {
            criterion,
            description,
            limit,
            unit: if settling { Unit::S } else { unit },
            keys,
        })
    }

    fn pair(&self, context: &Context<'_>) -> Result<Subject, Invalid> {
        let (signal, against) =
            (need("signal", self.signal.as_deref())?, need("against", self.against.as_deref())?);
        let spec = PairingSpec {
            signal,
            against,
            unit: self.unit.as_deref(),
            scale: self.scale.unwrap_or(1.0),
            latency_s: self.latency_s,
            modules: self.modules.as_deref(),
        };
        let pairing = spec.build(context)?;
        let (modules, compared) = (pairing.modules.clone(), Compared::Signals(pairing));
        let unit = if self.relative { Unit::Relative } else { compared.unit() };
        let ((limit, band), settling) =
            (self.limit_and_band(unit)?, self.metric == Metric::Settling);
        let label = format!("error of {signal} against {against}");
        let keys = &[
            "signal",
            "against",
            "unit",
            "scale",
            "latency_s",
            "metric",
            "limit",
            "relative",
            "modules",
            "band",
        ];
        Ok(Subject {
            description: self.describe(&label, unit, band),
            criterion: Criterion::Error(
                Comparison { label, compared, metric: self.metric, unit, band, modules }.into(),
            ),
            limit,
            unit: if settling { Unit::S } else { unit },
            keys: &keys[..9 + usize::from(settling)],
        })
    }

    /// The band is the largest error allowed, in `unit`.
    fn limit_and_band(&self, unit: Unit) -> Result<(f64, f64), Invalid> {
        let limit = need("limit", self.limit)?;
        let (key, band) = match self.metric {
            Metric::Settling => ("band", need("band", self.band)?),
            _ => ("limit", limit),
        };
        // A limit of 2, meant as 2 %, would let anything pass.
        if matches!(unit, Unit::Fraction | Unit::Relative) && band >= 1.0 {
            let why =
                format!("{band} is not a fraction below 1; for {band} % write {}", band / 100.0);
            return Err(Invalid::new(key, why));
        }
        Ok((limit, band))
    }

    fn describe(&self, label: &str, unit: Unit, band: f64) -> String {
        match self.metric {
            Metric::Worst => format!("worst {label}"),
            Metric::Rmse => format!("RMS {label}"),
            Metric::Final => format!("final {label}"),
            Metric::Settling => format!("time until the {label} stays within {}", unit.show(band)),
        }
    }

    fn timing(&self, message: &str, context: &Context<'_>) -> Result<Subject, Invalid> {
        let traffic =
            context.ecu.binding.message(message).map_err(|why| Invalid::new("message", why))?;
        let pager =
            context.ecu.binding.pager(message).map_err(|why| Invalid::new("message", why))?;
        let (period_s, limit, description, keys): (_, _, _, &[&str]) = match self.timeout_s {
            Some(timeout_s) => {
                (None, timeout_s, format!("longest gap in {message}"), &["message", "timeout_s"])
            }
            None => {
                let period_s = need("period_s", self.period_s.or(traffic.period_s))?;
                let description = format!("{message} off its period of {}", seconds(period_s));
                (
                    Some(period_s),
                    need("tolerance_s` or `timeout_s", self.tolerance_s)?,
                    description,
                    &["message", "period_s", "tolerance_s"],
                )
            }
        };
        Ok(Subject {
            criterion: Criterion::Timing { pager, period_s },
            description,
            limit,
            unit: Unit::S,
            keys,
        })
    }
}
