//! How one value of the rig stands in one signal: unit, sign, limits, and "not available".

use config::Invalid;
use signals::{Dimension, Quantity, Source};

use super::file::{Constant, Entry, Positive, Raw, Raws};
use super::units::{self, Line};
use super::validity;
use crate::dbc::{Encoding, Field, Signal};

#[derive(Clone, Debug)]
pub struct Coding {
    pub field: Field,
    pub encoding: Encoding,
    /// From the rig's value to the number in the field.
    pub line: Line,
    /// Whether the mapping gives it an `offset`, which may be vast beside the value.
    pub has_offset: bool,
    /// The least and the greatest number that a value is sent as.
    pub limits: (f64, f64),
    /// The raw values that mean "not available".
    pub missing: Vec<u64>,
    /// Whether a received number beyond the limits is no value.
    pub bounded: bool,
    /// For a flag that is received: the raw values that mean on, if not every one but 0.
    pub on: Option<Vec<u64>>,
}

/// The whole numbers in a field that need nothing but scaling.
#[derive(Clone, Copy, Debug, Default)]
pub struct Plain {
    least: i64,
    count: u64,
}

impl Plain {
    #[inline]
    pub fn contains(self, number: i64) -> bool {
        number.wrapping_sub(self.least).cast_unsigned() < self.count
    }
}

impl Coding {
    /// For a quantity with a unit, or a code.
    pub fn number(entry: &Entry, quantity: Quantity, signal: &Signal) -> Result<Self, Invalid> {
        let sign = if entry.positive == Some(Positive::Charge) { -1.0 } else { 1.0 };
        let mut line = Line::scale(sign * entry.scale.unwrap_or(1.0))
            .then(conversion(entry.unit.as_deref(), quantity, signal)?.inverse())
            .then(Line { gain: 1.0, bias: entry.offset.unwrap_or(0.0) })
            .then(scaling(signal).inverse());
        // An offset that is meant to be a whole number of steps has only been rounded off it.
        let has_offset = entry.offset.is_some();
        if has_offset && (line.bias - line.bias.round()).abs() <= 1e-14 * line.bias.abs() {
            line.bias = line.bias.round();
        }
        let declaration = quantity.declaration();
        let measures =
            declaration.source == Source::Device && declaration.dimension != Dimension::Code;
        let missing = missing(
            entry,
            signal,
            if measures { validity::reserved } else { validity::not_available },
        )?;
        let bounded = measures && (entry.not_available.is_none() || !missing.is_empty());
        let (field, encoding) = (signal.field, signal.encoding);
        Ok(Self {
            field,
            encoding,
            line,
            has_offset,
            limits: limits(signal, &missing),
            missing,
            bounded,
            on: None,
        })
    }

    /// For a flag: sent as `on` or `off`, and received as whether it is among `on`.
    pub fn flag(signal: &Signal, on: Option<&Raws>, off: Option<&Raw>) -> Result<Self, Invalid> {
        let on = on.map(|on| raws(signal, on.all(), "on")).transpose()?;
        let whole = |number| signal.raw_of(number).unwrap_or_default();
        let high = on.as_ref().map_or(whole(1), |on| on[0]);
        let low = match off {
            Some(off) => raws(signal, std::slice::from_ref(off), "off")?[0],
            None => whole((high == 0).into()),
        };
        if low == high {
            return Err(Invalid::new("off", "is the same value as `on`"));
        }
        let (field, encoding) = (signal.field, signal.encoding);
        let [low, high] = [low, high].map(|raw| encoding.number(&field, raw));
        let (line, limits) = (Line { gain: high - low, bias: low }, (low.min(high), low.max(high)));
        Ok(Self {
            field,
            encoding,
            line,
            has_offset: false,
            limits,
            missing: Vec::new(),
            bounded: false,
            on,
        })
    }

    /// For a validity flag: `off` is its word for "not available".
    pub fn validity(
        signal: &Signal,
        on: Option<&Raws>,
        off: Option<&Raw>,
    ) -> Result<Self, Invalid> {
        let flag = Self::flag(signal, on, off)?;
        let missing = vec![flag.encoding.raw(&flag.field, flag.line.at(0.0))];
        Ok(Self { missing, ..flag })
    }

    /// For a flag in one bit of a signal.
    pub fn bit(signal: &Signal, bit: u32) -> Self {
        let (field, line) = (signal.field.bit(bit), Line::scale(1.0));
        Self {
            field,
            encoding: Encoding::Unsigned,
            line,
            has_offset: false,
            limits: (0.0, 1.0),
            missing: Vec::new(),
            bounded: false,
            on: None,
        }
    }

    /// What is sent for NaN. Without a word for it, the reading falls to the rail, as on an open wire.
    pub fn absent(&self) -> u64 {
        let rail = if self.line.gain < 0.0 { self.limits.1 } else { self.limits.0 };
        let number = if self.encoding.is_float() { f64::NAN } else { rail };
        self.missing.first().copied().unwrap_or(self.encoding.raw(&self.field, number))
    }

    /// Those within the limits. None if a reserved value lies among them, or if the field is a
    /// float or nearly as wide as one's mantissa.
    pub fn plain(&self) -> Plain {
        let (low, high) = self.limits;
        let inside = |&raw: &u64| (low..=high).contains(&self.encoding.number(&self.field, raw));
        if self.encoding.is_float() || self.field.bits() > 48 || self.missing.iter().any(inside) {
            return Plain::default();
        }
        Plain { least: low as i64, count: (high - low) as u64 + 1 }
    }

    /// The limits in the rig's unit.
    pub fn reach(&self) -> (f64, f64) {
        ordered(<[f64; 2]>::from(self.limits).map(|end| self.line.inverse().at(end)))
    }

    /// Whether a number is within the limits, or is rounded to one of them.
    pub fn holds(&self, number: f64) -> bool {
        let slack = if self.encoding.is_float() { 0.0 } else { 0.5 };
        (self.limits.0 - slack..=self.limits.1 + slack).contains(&number)
    }

    pub fn is_on(&self, raw: u64) -> bool {
        self.on
            .as_ref()
            .map_or(self.encoding.number(&self.field, raw) != 0.0, |on| on.contains(&raw))
    }
}

/// The raw bits of a constant.
pub fn constant(signal: &Signal, constant: &Constant) -> Result<u64, String> {
    let value = match constant {
        Constant::Name(name) => return signal.raw_named(name),
        Constant::Number(value) => *value,
        Constant::Flag(flag) => (*flag).into(),
    };
    let (number, (low, high)) = (scaling(signal).inverse().at(value), signal.capacity());
    let nearest = if signal.encoding.is_float() { number } else { number.round() };
    if (low..=high).contains(&nearest) {
        return Ok(signal.encoding.raw(&signal.field, nearest));
    }
    let (low, high) = ordered([low, high].map(|end| scaling(signal).at(end)));
    Err(format!("{value} does not fit `{}`, which holds {low} to {high}", signal.name))
}

/// The raw values that the entry names as not available, or else those that the DBC does.
pub fn missing(
    entry: &Entry,
    signal: &Signal,
    named: fn(&Signal) -> Vec<u64>,
) -> Result<Vec<u64>, Invalid> {
    match &entry.not_available {
        Some(Raws::Many(none)) if none.is_empty() => Ok(Vec::new()),
        Some(named) => raws(signal, named.all(), "not_available"),
        None => Ok(named(signal)),
    }
}

fn ordered([a, b]: [f64; 2]) -> (f64, f64) {
    (a.min(b), a.max(b))
}

fn scaling(signal: &Signal) -> Line {
    Line { gain: signal.factor, bias: signal.offset }
}

fn raws(signal: &Signal, written: &[Raw], key: &str) -> Result<Vec<u64>, Invalid> {
    let raw = |written: &Raw| match written {
        Raw::Name(name) => signal.raw_named(name),
        Raw::Number(number) => signal.raw_of((*number).into()).ok_or_else(|| {
            format!("{number} does not fit the {} bits of `{}`", signal.field.bits(), signal.name)
        }),
    };
    if written.is_empty() {
        return Err(Invalid::new(key, "is an empty list"));
    }
    written.iter().map(raw).collect::<Result<_, _>>().map_err(|why| Invalid::new(key, why))
}

/// From the signal's unit to the rig's.
fn conversion(given: Option<&str>, quantity: Quantity, signal: &Signal) -> Result<Line, Invalid> {
    let (dimension, Signal { name, unit, .. }) = (quantity.declaration().dimension, signal);
    if let Some(given) = given {
        let unknown = |usual| {
            format!("`{given}` is no unit of {}; choose from {usual}", quantity.mapping_name())
        };
        return units::conversion(dimension, given)
            .map_err(|usual| Invalid::new("unit", unknown(usual)));
    }
    let reach = || {
        let (low, high) = limits(signal, &[]);
        scaling(signal).at(low).max(scaling(signal).at(high))
    };
    let why = match (dimension, units::is_blank(unit)) {
        (Dimension::Fraction, true) if reach() >= 50.0 => {
            format!(
                "`{name}` has no unit and may be in percent; add unit = \"%\" or unit = \"fraction\""
            )
        }
        (Dimension::Code, _) | (_, true) => return Ok(Line::scale(1.0)),
        _ => match units::conversion(dimension, unit) {
            Ok(line) => return Ok(line),
            Err(usual) => format!(
                "`{name}` is in `{unit}`, which is no unit of {}; if it is the right signal, add `unit` with one of {usual}",
                quantity.mapping_name()
            ),
        },
    };
    Err(Invalid::new("signal", why))
}

/// What the bits hold and the DBC allows, less the values at either end that mean "not available".
fn limits(signal: &Signal, missing: &[u64]) -> (f64, f64) {
    let (mut low, mut high) = validity::range(signal);
    let reserved = |number| missing.contains(&signal.encoding.raw(&signal.field, number));
    for _ in missing {
        low += f64::from(u8::from(low < high && reserved(low)));
        high -= f64::from(u8::from(low < high && reserved(high)));
    }
    (low, high)
}
