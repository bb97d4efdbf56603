//! The page that compares estimators.

use std::io;
use std::path::Path;

use rig::{Outcome, Plot};
use signals::Quantity;

use super::{Cell, Chart, FILE, Page, TIME, Table, check};

/// Writes `folder/report.html`. `table` is a row of headings and then a row for each of `runs`,
/// which come with the names of their folders.
pub fn save_comparison(
    folder: &Path,
    table: &[Vec<String>],
    runs: &[(String, Outcome)],
) -> io::Result<()> {
    let first = runs.first().map(|(_, outcome)| &outcome.result);
    let scenario = first.map_or("", |result| &result.scenario);
    let mut page = Page::new(
        format!("Estimators on {scenario}"),
        first.map_or("", |result| &result.description),
    );
    let mut scores = Table::new(table.first().into_iter().flatten());
    for (row, (name, outcome)) in table.iter().skip(1).zip(runs) {
        let link = Cell::link(name, &format!("{name}/{FILE}"));
        scores.row([link].into_iter().chain(row.iter().skip(1).map(|text| Cell::from(&**text))));
        if let Some(why) = &outcome.result.error {
            page.warning(format!("{name}: {why}"));
        }
    }
    page.table(scores);
    for chart in errors(runs).into_iter().chain(estimates(runs)) {
        page.chart(chart);
    }
    page.note("Each estimator's name leads to the report of its run.").save(&folder.join(FILE))
}

/// A chart for each kind of error that a check has seen.
fn errors(runs: &[(String, Outcome)]) -> Vec<Chart> {
    let mut kinds: Vec<&Plot> = Vec::new();
    for plot in runs.iter().flat_map(|(_, outcome)| outcome.plots.iter().flatten()) {
        if plot.unit.is_some()
            && plot.label.ends_with("error")
            && kinds.iter().all(|kind| kind.label != plot.label)
        {
            kinds.push(plot);
        }
    }
    let chart = |kind: &Plot| {
        let (factor, y_label) = check::axis(kind);
        let of = if kind.modules.len() > 1 { " of any module" } else { "" };
        let chart = Chart::new(&format!("Largest {}{of}", kind.label), TIME, &y_label);
        runs.iter().fold(chart, |chart, (name, outcome)| {
            let plots = outcome.plots.iter().flatten();
            let alike = plots.filter(|plot| plot.label == kind.label && plot.unit == kind.unit);
            chart.line(name, apart(alike.collect()).flat_map(|plot| largest(plot, factor)))
        })
    };
    kinds.into_iter().map(chart).collect()
}

/// In order of time, and of those whose windows overlap only the longest.
fn apart(mut plots: Vec<&Plot>) -> impl Iterator<Item = &Plot> {
    let window_s = |plot: &Plot| plot.window_s.unwrap_or_default();
    let length_s = |plot: &Plot| window_s(plot).1 - window_s(plot).0;
    let overlap = |a, b| window_s(a).0 < window_s(b).1 && window_s(b).0 < window_s(a).1;
    plots.sort_by(|a, b| length_s(b).total_cmp(&length_s(a)));
    let mut kept: Vec<&Plot> = Vec::new();
    for plot in plots {
        if !kept.iter().any(|&other| overlap(plot, other)) {
            kept.push(plot);
        }
    }
    kept.sort_by(|a, b| window_s(a).0.total_cmp(&window_s(b).0));
    kept.into_iter()
}

/// The largest size of any channel in each bucket, against time.
fn largest(plot: &Plot, factor: f64) -> Vec<(f64, f64)> {
    let spans = plot.envelope.spans_s().iter();
    let mut points: Vec<_> =
        spans.map(|(from_s, to_s)| (from_s.midpoint(*to_s), f64::NAN)).collect();
    for channel in 0..plot.envelope.channels() {
        for ((_, size), range) in points.iter_mut().zip(plot.envelope.ranges(channel)) {
            *size = range.map_or(*size, |(low, high)| size.max(factor * f64::from(high.max(-low))));
        }
    }
    points
}

/// Only of a single module: in a pack each estimator steers the balancer to a truth of its own.
fn estimates(runs: &[(String, Outcome)]) -> Option<Chart> {
    let (_, first) = runs.first().filter(|(_, outcome)| outcome.result.modules == 1)?;
    let add = |chart: Chart, name: &str, outcome: &Outcome, quantity: Quantity| {
        chart.envelope(name, &outcome.overview, quantity.row(1).start, 100.0)
    };
    let chart = Chart::new("State of charge", TIME, "SoC, %");
    let chart = runs
        .iter()
        .fold(chart, |chart, (name, outcome)| add(chart, name, outcome, Quantity::SocEstimate));
    Some(add(chart, "true", first, Quantity::Soc))
}
