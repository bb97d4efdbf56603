//! A check as validated data: what it judges, and when.

use bus::mapping::Pager;
use serde::Deserialize;
use signals::Quantity;

use super::condition::Condition;
use super::pairing::Pairing;
use crate::result::Unit;

#[derive(Clone, Debug)]
pub(crate) struct Check {
    pub name: String,
    pub description: String,
    pub requirement: Option<String>,
    pub limit: f64,
    pub unit: Unit,
    /// How long after key-on a value may still be missing.
    pub startup_ms: u64,
    pub tick_s: f64,

    pub window: Window,
    pub criterion: Criterion,
}

#[derive(Clone, Debug)]
pub(crate) enum Criterion {
    Error(Box<Comparison>),
    /// Modules within `band` of the mean SoC are not judged.
    Direction {
        band: f64,
        modules: Vec<usize>,
    },
    /// Instants with less than the share `least_left` of the energy left are not judged.
    EnergyLeft {
        estimate: Quantity,
        least_left: f64,
    },
    Event(Rule, Box<Condition>),
    /// Each cycle is compared with the period. Without one, the cycle's own length is judged.
    Timing {
        pager: Pager,
        period_s: Option<f64>,
    },
}

#[derive(Clone, Debug)]
pub(crate) enum Compared {
    /// Against its truth, or against 0.
    Quantity {
        quantity: Quantity,
        truth: Option<Quantity>,
    },
    Signals(Pairing),
}

#[derive(Clone, Debug)]
pub(crate) struct Comparison {
    pub label: String,
    pub compared: Compared,
    pub metric: Metric,
    /// Of the error.
    pub unit: Unit,
    /// The largest error allowed; for `Settling`, the band to settle in.
    pub band: f64,
    /// From 0, and rising.
    pub modules: Vec<usize>,
}

impl Compared {
    pub fn is_per_module(&self) -> bool {
        match self {
            Self::Quantity { quantity, .. } => quantity.is_per_module(),
            Self::Signals(pairing) => pairing.per_module,
        }
    }

    /// Of the values themselves.
    pub fn unit(&self) -> Unit {
        match self {
            Self::Quantity { quantity, .. } => Unit::of(*quantity),
            Self::Signals(pairing) => Unit::of_dimension(pairing.dimension),
        }
    }

    pub fn is_spread(&self) -> bool {
        matches!(self, Self::Quantity { quantity: Quantity::SocSpread, .. })
    }
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Metric {
    #[default]
    Worst,
    Rmse,
    Final,
    Settling,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rule {
    Within { limit_s: f64 },
    Always,
    Never,
}

/// What a window's times count from.
#[derive(Clone, Debug)]
pub(crate) enum Origin {
    Start,
    /// Each time that this phase runs.
    Phase(usize),
    FaultBegins(usize),
    FaultEnds(usize),
    /// The first tick in which the condition holds.
    When(Box<Condition>),
}

#[derive(Clone, Debug)]
pub(crate) struct Window {
    pub origin: Origin,
    pub from_ms: u64,
    pub until_ms: u64,
    /// Ticks in which this does not hold are passed over.
    pub only_while: Option<Condition>,
    /// It opens as a fault ends that may have kept the device's values away.
    pub is_recovery: bool,
    /// A device estimates nothing with the key off.
    pub needs_key: bool,
}
