//! A scenario's `[[check]]`.

mod errors;
mod origins;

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
use super::criterion::{Check, Compared, Criterion, Metric, Origin, Rule, Window};
use super::keys::{entry, only};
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
                    is_recovery: matches!(origin, Origin::FaultEnds(it) if self.from_s == 0.0 && changes.faults[it].action.can_silence()),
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
