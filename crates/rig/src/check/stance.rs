//! What a check makes of a load that the device has cut.

use signals::{Quantity, Source};

use crate::scenario::condition::Subject;
use crate::scenario::criterion::Rule;
use crate::tracker::Tracker;

/// From the least to the most that it accounts for the cut.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stance {
    #[default]
    None,
    /// It bounds a truth, which the device may be protecting.
    Bounds,
    /// It wants the device in a state that it is in now, and was not in while the load flowed.
    Reacts,
    /// It holds now, and would not if the load flowed.
    Asks,
}

/// Of a check inside its window. `differed` says whether it was ever unsatisfied under load.
pub(super) fn of(rule: Rule, tracker: &Tracker, differed: bool, demand_a: Option<f64>) -> Stance {
    let condition = &tracker.condition;
    let wants = |value: f64| condition.is_met_by(value) != (rule == Rule::Never);
    if tracker.values().iter().any(|&value| value.is_nan() || !wants(value)) {
        return Stance::None;
    }
    let under_load = match condition.subject {
        Subject::Quantity(Quantity::PackCurrent | Quantity::Current) => demand_a.as_slice(),
        _ => &condition.under_load,
    };
    match condition.subject.source() {
        _ if !under_load.is_empty() && !under_load.iter().any(|&value| wants(value)) => {
            Stance::Asks
        }
        Source::Device if differed && !condition.subject.is_measurement() => Stance::Reacts,
        Source::Plant
            if under_load.is_empty() || demand_a.is_some() && condition.under_load.is_empty() =>
        {
            Stance::Bounds
        }
        _ => Stance::None,
    }
}
