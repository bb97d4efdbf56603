//! The charts of a run's true and estimated values.

use rig::Outcome;
use signals::{CHARTS, Quantity};

use super::signal::{MOST_BUCKETS, Signal};
use super::{Chart, TIME};

/// One for each subject that has a value in this run.
pub(super) fn charts(outcome: &Outcome) -> impl Iterator<Item = Chart> {
    let count = outcome.result.modules;
    CHARTS.iter().filter(move |subject| count > 1 || !subject.of_several).filter_map(
        move |subject| {
            let signal = |(place, &(name, quantity)): (usize, &(&str, Quantity))| {
                let modules = (1..=count).filter(|_| quantity.is_per_module()).collect();
                let signal = Signal::new(
                    name,
                    &outcome.overview,
                    quantity.row(count),
                    modules,
                    subject.factor,
                    MOST_BUCKETS,
                );
                signal.map(|signal| signal.coloured(place))
            };
            let mut chart = Chart::new(subject.title, TIME, subject.y_label);
            chart.signals.extend(subject.lines.iter().enumerate().filter_map(signal));
            (!chart.signals.is_empty()).then_some(chart)
        },
    )
}
