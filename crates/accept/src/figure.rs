//! A measured value beside the declared one.

use rig::{CheckResult, Unit};
use serde::Serialize;

/// The unit of a limit.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scale {
    Volt,
    Ampere,
    Celsius,
    Ohm,
}

impl Scale {
    /// As result.json names it; and the factor and the symbol with which people read it.
    fn names(self) -> (&'static str, f64, &'static str) {
        match self {
            Self::Volt => ("v", 1.0, "V"),
            Self::Ampere => ("a", 1.0, "A"),
            Self::Celsius => ("c", 1.0, "°C"),
            Self::Ohm => ("ohm", 1e-3, "kΩ"),
        }
    }

    fn number(self, value: f64) -> String {
        Unit::Number.number(value * self.names().1)
    }

    pub fn show(self, value: f64) -> String {
        format!("{} {}", self.number(value), self.names().2)
    }
}

/// The nearest levels on either side of a threshold that were tried.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bracket {
    pub holds: Option<f64>,
    pub trips: Option<f64>,
    /// The two are so close that their middle stands for the threshold.
    pub is_narrow: bool,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Figure {
    pub name: &'static str,
    pub unit: serde_json::Value,
    /// A threshold, or else the most that is allowed.
    pub declared: f64,
    pub measured: Option<f64>,
    /// The rest is of a threshold alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tolerance: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub holds_at: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trips_at: Option<f64>,
    /// The declared and the measured value, for people.
    #[serde(skip)]
    pub(crate) shown: [String; 2],
}

impl Figure {
    pub(crate) fn at_most(name: &'static str, unit: Unit, limit: f64, it: Option<f64>) -> Self {
        let measured = it.map_or_else(|| "none".to_owned(), |value| unit.show(value));
        Self {
            name,
            unit: serde_json::json!(unit),
            declared: limit,
            measured: it,
            tolerance: None,
            holds_at: None,
            trips_at: None,
            shown: [format!("≤ {}", unit.show(limit)), measured],
        }
    }

    pub(crate) fn of_check(name: &'static str, check: &CheckResult) -> Self {
        Self::at_most(name, check.unit, check.limit, check.measured)
    }

    pub(crate) fn threshold(scale: Scale, declared: f64, tolerance: f64, found: Bracket) -> Self {
        let both = found.holds.zip(found.trips);
        let measured = both.filter(|_| found.is_narrow).map(|(holds, trips)| holds.midpoint(trips));
        let shown = match (measured, found.holds, found.trips) {
            (Some(level), ..) => scale.show(level),
            (_, Some(holds), Some(trips)) => {
                format!("{} to {}", scale.number(holds), scale.show(trips))
            }
            (_, Some(holds), None) => format!("no trip by {}", scale.show(holds)),
            (_, None, Some(trips)) => format!("trips by {}", scale.show(trips)),
            (_, None, None) => "none".to_owned(),
        };
        Self {
            name: "threshold",
            unit: scale.names().0.into(),
            declared,
            measured,
            tolerance: Some(tolerance),
            holds_at: found.holds,
            trips_at: found.trips,
            shown: [format!("{} ± {}", scale.number(declared), scale.show(tolerance)), shown],
        }
    }
}
