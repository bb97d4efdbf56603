//! A test on a signal: one of the rig's quantities, any signal of the DBC, or a pin.

use bus::mapping::{Binding, Watch, dimension_of};
use config::Invalid;
use serde::Deserialize;
use signals::{Dimension, Quantity, Source};
use toml::Value;

use super::context::Context;
use super::switching::LIMITS;
use crate::result::significant;

/// Without its ends.
type Range = (f64, f64);

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ConditionSpec {
    signal: String,
    equals: Option<Value>,
    not_equals: Option<Value>,
    above: Option<f64>,
    below: Option<f64>,
    modules: Option<Vec<usize>>,
}

/// Where a value comes from.
#[derive(Clone, Debug)]
pub(crate) enum Subject {
    Quantity(Quantity),
    /// Each frame holds for `life_s`. An event is a message that the DBC gives no period, unlike others.
    Signal {
        watch: Box<Watch>,
        life_s: f64,
        is_event: bool,
    },
    Pin {
        name: String,
        from_rig: bool,
    },
}

#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub signal: String,
    /// The test in words: "is above 4.2".
    pub test: String,
    pub subject: Subject,
    pub per_module: bool,
    /// From 0, and rising.
    pub modules: Vec<usize>,
    /// The test is met inside this range or one of the `others`; if `negated`, outside them all.
    pub range: Range,
    others: Vec<Range>,
    pub negated: bool,
    /// The values that the signal has while the device lets the load flow, if it says anything of that.
    pub under_load: Vec<f64>,
}

impl ConditionSpec {
    pub fn build(&self, context: &Context<'_>) -> Result<Condition, Invalid> {
        let mut subject =
            Subject::named(&self.signal, context).map_err(|why| Invalid::new("signal", why))?;
        let (mut others, test) = self.test(&mut subject)?;
        for &range in &others {
            subject
                .reaches(range)
                .map_err(|why| Invalid::new("", format!("{} {why}", self.signal)))?;
        }
        let (range, per_module) = (others.remove(0), subject.is_per_module());
        let mut modules = context.modules_of(self.modules.as_deref(), per_module)?;
        if let Subject::Signal { watch, .. } = &subject {
            let stranger = modules.extract_if(.., |module| !watch.serves(*module)).last();
            if let Some(module) = stranger.filter(|_| self.modules.is_some() || modules.is_empty())
            {
                let why = format!("{} does not carry module {}", self.signal, module + 1);
                return Err(Invalid::new("modules", why));
            }
        }
        let (signal, negated) = (self.signal.clone(), self.not_equals.is_some());
        let under_load = subject.under_load(&context.ecu.binding);
        Ok(Condition {
            signal,
            test,
            subject,
            per_module,
            modules,
            range,
            others,
            negated,
            under_load,
        })
    }

    /// At least one range, and the test in words.
    fn test(&self, subject: &mut Subject) -> Result<(Vec<Range>, String), Invalid> {
        let mut exactly = |key, verb, value: &Value| {
            let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            if values.is_empty() {
                return Err(Invalid::new(key, "is empty; list at least one value"));
            }
            let ranges = values.iter().map(|value| subject.equal_to(value));
            let ranges = ranges.collect::<Result<_, _>>().map_err(|why| Invalid::new(key, why))?;
            let shown =
                values.iter().map(|it| it.as_str().map_or_else(|| it.to_string(), str::to_owned));
            Ok((ranges, format!("{verb} {}", Vec::from_iter(shown).join(" or "))))
        };
        match (&self.equals, &self.not_equals, self.above, self.below) {
            (Some(value), None, None, None) => exactly("equals", "is", value),
            (None, Some(value), None, None) => exactly("not_equals", "is not", value),
            (None, None, Some(low), None) => {
                Ok((vec![(subject.exact(low), f64::INFINITY)], format!("is above {low}")))
            }
            (None, None, None, Some(high)) => {
                Ok((vec![(f64::NEG_INFINITY, subject.exact(high))], format!("is below {high}")))
            }
            (None, None, Some(low), Some(high)) if low < high => Ok((
                vec![(subject.exact(low), subject.exact(high))],
                format!("is between {low} and {high}"),
            )),
            (None, None, Some(_), Some(_)) => {
                Err(Invalid::new("above", "must be less than `below`: together they give a range"))
            }
            _ => Err(Invalid::new(
                "",
                "needs one test: `equals`, `not_equals`, or `above` and/or `below`",
            )),
        }
    }
}

impl Subject {
    fn named(name: &str, context: &Context<'_>) -> Result<Self, String> {
        Self::own(name, context)
            .unwrap_or_else(|| Ok(Self::of_bus(context.ecu.binding.watch(name)?, context)))
    }

    /// As [`Self::named`], or for a pattern with `{n}` each that it fits, with its name.
    pub(super) fn series(name: &str, context: &Context<'_>) -> Result<Vec<(String, Self)>, String> {
        let binding = &context.ecu.binding;
        if name.contains("{n}") && binding.pin(&name.replace("{n}", "1")).is_some() {
            let names = (1..=context.design.modules).map(|n| name.replace("{n}", &n.to_string()));
            return names.map(|name| Self::named(&name, context).map(|it| (name, it))).collect();
        }
        if let Some(own) = Self::own(name, context) {
            return Ok(vec![(name.to_owned(), own?)]);
        }
        Ok(binding
            .watches(name)?
            .into_iter()
            .map(|(name, it)| (name, Self::of_bus(it, context)))
            .collect())
    }

    /// A quantity or a pin. `None` for a name that the DBC must know.
    fn own(name: &str, context: &Context<'_>) -> Option<Result<Self, String>> {
        let binding = &context.ecu.binding;
        // A DBC's message may be called `sensor`.
        let is_own = |prefix| match prefix {
            "plant" | "ecu" => true,
            "sensor" => binding.message(prefix).is_err(),
            _ => false,
        };
        if name.split_once('.').is_some_and(|(prefix, _)| is_own(prefix)) {
            let names = Quantity::ALL.iter().map(|quantity| quantity.name());
            let unknown =
                || format!("unknown signal `{name}`; {}", config::suggestion(name, names));
            let quantity = Quantity::named(name).ok_or_else(unknown);
            return Some(quantity.and_then(|it| context.require(it).map(|()| Self::Quantity(it))));
        }
        let from_rig = |pin| binding.pins().any(|known| known == (pin, true));
        Some(
            binding
                .pin(name)?
                .map(|pin| Self::Pin { name: pin.to_owned(), from_rig: from_rig(pin) }),
        )
    }

    fn of_bus(watch: Watch, Context { ecu, .. }: &Context<'_>) -> Self {
        let life_s = watch.period_s().map_or(f64::INFINITY, |period_s| ecu.life_s(period_s));
        let has_periods = ecu.binding.dbc().messages().iter().any(|it| it.period_s.is_some());
        Self::Signal {
            is_event: life_s.is_infinite() && has_periods,
            watch: Box::new(watch),
            life_s,
        }
    }

    pub(super) fn is_per_module(&self) -> bool {
        match self {
            Self::Quantity(quantity) => quantity.is_per_module(),
            Self::Signal { watch, .. } => watch.per_module(),
            Self::Pin { .. } => false,
        }
    }

    /// The values that equal one that is written. It counts from now on, even if it means "no value".
    fn equal_to(&mut self, value: &Value) -> Result<Range, String> {
        let number = match (value, &mut *self) {
            (Value::Boolean(flag), _) => f64::from(*flag),
            (Value::Integer(number), _) => *number as f64,
            (Value::Float(number), _) => *number,
            (Value::String(name), Self::Signal { watch, .. }) => watch.admit_name(name)?,
            _ => {
                return Err(
                    "write a number, true or false; only a DBC's signals have named values"
                        .to_owned(),
                );
            }
        };
        if let (Self::Signal { watch, .. }, false) = (&mut *self, value.is_str()) {
            watch.admit(number);
        }
        Ok(self.around(number))
    }

    /// Whatever the rig sends counts as a sensor's.
    #[inline]
    pub fn source(&self) -> Source {
        let from_rig = match self {
            Self::Quantity(quantity) => return quantity.declaration().source,
            Self::Signal { watch, .. } => watch.is_from_rig(),
            Self::Pin { from_rig, .. } => *from_rig,
        };
        if from_rig { Source::Sensor } else { Source::Device }
    }

    #[inline]
    pub fn life_s(&self) -> f64 {
        if let Self::Signal { life_s, .. } = self { *life_s } else { f64::INFINITY }
    }

    /// If not, it is a state, a flag or a limit, by which a device may say why it stops the load.
    pub fn is_measurement(&self) -> bool {
        match self {
            Self::Quantity(it) => {
                !LIMITS.contains(it)
                    && !matches!(it.declaration().dimension, Dimension::Flag | Dimension::Code)
            }
            Self::Signal { watch, .. } => dimension_of(watch.unit())
                .is_some_and(|it| !matches!(it, Dimension::Current | Dimension::Power)),
            Self::Pin { .. } => false,
        }
    }

    pub fn is_event(&self) -> bool {
        matches!(self, Self::Signal { is_event: true, .. })
    }

    fn under_load(&self, binding: &Binding) -> Vec<f64> {
        use Quantity::*;
        let flags = [
            ContactorClosed,
            CloseContactor,
            ContactorReading,
            MinusClosed,
            CloseMinus,
            MinusReading,
            PlusClosed,
            ClosePlus,
            PlusReading,
        ];
        let carries = |quantity| match self {
            Self::Quantity(own) => *own == quantity,
            Self::Signal { watch, .. } => {
                binding.signal_of(quantity).is_some_and(|it| it.1.is(watch))
            }
            Self::Pin { name, .. } => binding.pin_of(quantity) == Some(name),
        };
        match flags.into_iter().find(|&flag| carries(flag)) {
            Some(_) if matches!(self, Self::Quantity(_)) => vec![1.0],
            Some(flag) => binding.on_values(flag),
            None => Vec::from_iter(carries(FaultCode).then_some(0.0)),
        }
    }

    fn exact(&self, written: f64) -> f64 {
        match self {
            Self::Signal { watch, .. } => watch.exact(written),
            Self::Quantity(_) | Self::Pin { .. } => written,
        }
    }

    /// The open range of the values that equal this one.
    fn around(&self, written: f64) -> (f64, f64) {
        let value = self.exact(written);
        match self {
            Self::Signal { .. } => (value.next_down(), value.next_up()),
            // These have no steps, and may be off in their last bits.
            Self::Quantity(_) | Self::Pin { .. } => {
                let slack = 1e-9 * value.abs().max(1e-3);
                (value - slack, value + slack)
            }
        }
    }

    /// Refuses a test that no value can meet: `never` would pass whatever the device does.
    fn reaches(&self, (low, high): (f64, f64)) -> Result<(), String> {
        let quantity = match self {
            Self::Signal { watch, .. } => return watch.reaches(low, high),
            Self::Pin { .. } => return Ok(()),
            Self::Quantity(quantity) => *quantity,
        };
        let exceeds = |max: f64| [low, high].iter().any(|bound| bound.is_finite() && *bound >= max);
        let why = match quantity.declaration().dimension {
            Dimension::Flag if [0.0, 1.0].iter().all(|&flag| flag <= low || high <= flag) => {
                "never has such a value: it is 0 or 1"
            }
            _ if quantity == Quantity::SocSpread && exceeds(1.0) => {
                "is a fraction; write 0.02 for 2 points"
            }
            Dimension::Fraction if exceeds(2.0) => "is a fraction; write 0.8 for 80 %",
            _ => return Ok(()),
        };
        Err(why.to_owned())
    }
}

impl Condition {
    /// One that every value meets, for following a signal of these modules.
    pub(super) fn following(signal: &str, subject: &Subject, modules: Vec<usize>) -> Self {
        let per_module = subject.is_per_module();
        Self {
            signal: signal.to_owned(),
            test: String::new(),
            subject: subject.clone(),
            per_module,
            modules: if per_module { modules } else { vec![0] },
            range: (f64::NEG_INFINITY, f64::INFINITY),
            others: Vec::new(),
            negated: false,
            under_load: Vec::new(),
        }
    }

    /// `value` is not NaN.
    #[inline]
    pub fn is_met_by(&self, value: f64) -> bool {
        let is_inside = |&(low, high): &Range| low < value && value < high;
        (is_inside(&self.range) || self.others.iter().any(is_inside)) != self.negated
    }

    /// A value for people, by its name if it has one.
    pub fn show(&self, value: f64) -> String {
        match &self.subject {
            _ if value.is_nan() => "not available".to_owned(),
            Subject::Signal { watch, .. } => {
                watch.name_of(value).map_or_else(|| significant(value), str::to_owned)
            }
            Subject::Quantity(_) | Subject::Pin { .. } => significant(value),
        }
    }
}

impl std::fmt::Display for Condition {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {}", self.signal, self.test)
    }
}
