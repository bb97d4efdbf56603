//! A signal: its bits, its scaling, and the names of its values.

use std::fmt;
use std::ops::RangeInclusive;

use super::Field;

#[derive(Clone, Debug)]
pub struct Signal {
    pub name: String,
    pub unit: String,
    /// `false` if the name stands for another signal of the same frame.
    pub owns_name: bool,
    pub(crate) field: Field,
    pub(crate) encoding: Encoding,
    pub(crate) factor: f64,
    pub(crate) offset: f64,
    /// The declared range, unless that is empty as in `[0|0]`.
    pub(crate) range: Option<RangeInclusive<f64>>,
    /// The value table, by raw bits.
    pub(crate) names: Vec<(u64, String)>,
    /// The attribute `GenSigStartValue`, as raw bits.
    pub(crate) start: Option<u64>,
    pub(crate) condition: Option<Condition>,
    pub(super) line: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encoding {
    Unsigned,
    Signed,
    F32,
    F64,
}

/// A multiplexed signal is present while its multiplexor is, with one of these raw values.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Condition {
    /// Its position among the message's signals.
    pub multiplexor: usize,
    pub values: Vec<RangeInclusive<u64>>,
}

impl Condition {
    pub fn admits(&self, raw: u64) -> bool {
        self.values.iter().any(|range| range.contains(&raw))
    }
}

/// A physical value. Whole numbers are kept apart, since an f64 cannot hold every 64-bit one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    Whole(i128),
    Real(f64),
}

impl Encoding {
    /// The number that raw bits stand for, before scaling.
    #[inline]
    pub fn number(self, field: &Field, raw: u64) -> f64 {
        match self {
            Self::Unsigned => raw as f64,
            Self::Signed => field.signed(raw) as f64,
            Self::F32 => f32::from_bits(raw as u32).into(),
            Self::F64 => f64::from_bits(raw),
        }
    }

    /// The raw bits nearest to a number that the field can hold.
    #[inline]
    pub fn raw(self, field: &Field, number: f64) -> u64 {
        let raw = match self {
            Self::Unsigned => number.round_ties_even() as u64,
            Self::Signed => (number.round_ties_even() as i64).cast_unsigned(),
            Self::F32 => (number as f32).to_bits().into(),
            Self::F64 => number.to_bits(),
        };
        raw & field.mask()
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }
}

impl Signal {
    pub(crate) fn physical(&self, raw: u64) -> f64 {
        self.scaled(self.encoding.number(&self.field, raw))
    }

    pub(crate) fn scaled(&self, number: f64) -> f64 {
        number * self.factor + self.offset
    }

    pub(super) fn value(&self, raw: u64) -> Value {
        let whole = |x: f64| (x.fract() == 0.0 && x.abs() < 1e18).then_some(x as i128);
        let number = match self.encoding {
            Encoding::Unsigned => Some(raw.into()),
            Encoding::Signed => Some(self.field.signed(raw).into()),
            Encoding::F32 | Encoding::F64 => None::<i128>,
        };
        match (number, whole(self.factor), whole(self.offset)) {
            (Some(number), Some(factor), Some(offset)) => Value::Whole(number * factor + offset),
            _ => Value::Real(self.physical(raw)),
        }
    }

    pub(crate) fn name_of(&self, raw: u64) -> Option<&str> {
        self.names.iter().rfind(|(named, _)| *named == raw).map(|(_, name)| name.as_str())
    }

    /// The raw bits that the value table calls `name`.
    pub(crate) fn raw_named(&self, name: &str) -> Result<u64, String> {
        let found = self.names.iter().find(|(_, known)| known.trim() == name.trim());
        found.map(|(raw, _)| *raw).ok_or_else(|| {
            let hint = config::suggestion(name, self.names.iter().map(|(_, name)| name.as_str()));
            format!("`{}` has no value named `{name}`; {hint}", self.name)
        })
    }

    /// The raw bits of a whole number, be it written with a sign or as a bit pattern.
    pub(crate) fn raw_of(&self, number: i128) -> Option<u64> {
        if self.encoding.is_float() {
            return Some(self.encoding.raw(&self.field, number as f64));
        }
        let mask = i128::from(self.field.mask());
        let lowest = if self.encoding == Encoding::Signed { -(mask + 1) / 2 } else { 0 };
        (lowest..=mask).contains(&number).then_some((number & mask) as u64)
    }

    /// The least and the greatest number that the bits can hold, before scaling.
    pub(crate) fn capacity(&self) -> (f64, f64) {
        // Beyond 53 bits the nearest f64 would lie outside the field.
        let below =
            |limit: u64| if limit >> 53 == 0 { limit as f64 } else { (limit as f64).next_down() };
        let mask = self.field.mask();
        match self.encoding {
            Encoding::Unsigned => (0.0, below(mask)),
            Encoding::Signed => (-((mask / 2 + 1) as f64), below(mask / 2)),
            Encoding::F32 => (f32::MIN.into(), f32::MAX.into()),
            Encoding::F64 => (f64::MIN, f64::MAX),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Whole(number) => number.fmt(f),
            Self::Real(x) if x != 0.0 && !(1e-9..1e15).contains(&x.abs()) => write!(f, "{x:.6e}"),
            // Twelve digits hide the binary rounding of raw * factor + offset.
            Self::Real(x) => format!("{x:.11e}").parse().unwrap_or(x).fmt(f),
        }
    }
}
