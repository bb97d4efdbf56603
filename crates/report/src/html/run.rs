//! The page of a run or a replay.

use rig::{Event, Outcome, RunResult, Skipped, Unit, Verdict};
use serde::Serialize;

use super::check::{self, Failure};
use super::page::Block;
use super::{Page, Table, overview, seconds};
use crate::terminal::warned;

/// What the charts of one run share.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Timeline {
    span_s: (f64, f64),
    events: Vec<Event>,
}

impl Timeline {
    /// `None` for a run without a tick.
    pub fn of(outcome: &Outcome) -> Option<Self> {
        let spans = outcome.overview.spans_s();
        let span_s = (spans.first()?.0, spans.last()?.1);
        Some(Self { span_s, events: outcome.result.events.clone() })
    }
}

pub(crate) fn page(outcome: &Outcome) -> Page {
    let result = &outcome.result;
    let mut page = Page::new(&result.scenario, &result.description);
    page.verdict(result.verdict, summary(result));
    for why in result.error.iter().chain(&result.warnings) {
        page.warning(why);
    }
    page.timeline = Timeline::of(outcome);
    // Checks of a run that never began would only bury its cause.
    if result.error.is_none() || page.timeline.is_some() {
        add_checks(&mut page, outcome);
    }
    if page.timeline.is_some() {
        add_charts(&mut page, outcome);
    }
    if !result.events.is_empty() {
        let events = result.events.iter().map(|event| (seconds(event.time_s), &*event.text));
        page.heading("Events").table(Table::facts(events));
    }
    page.heading("Bus and timing").table(figures(result));
    page.heading("To repeat this run").code(&result.command).table(identity(result));
    page.note("The scenario, after inheritance and overrides:").code(&outcome.resolved);
    page
}

pub(super) fn summary(result: &RunResult) -> String {
    let failed = result.checks.iter().filter(|check| check.verdict != Verdict::Pass).count();
    match (result.verdict, result.checks.len()) {
        (Verdict::Error, _) if result.interrupted => "interrupted, so no verdict on the ECU".into(),
        (Verdict::Error, _) if result.bad_scenario => "the scenario did not test the ECU".into(),
        (Verdict::Error, _) => "the rig failed, so no verdict on the ECU".into(),
        (_, 0) => "the scenario has no checks".into(),
        (Verdict::Pass, count) => {
            format!("{count} of {count} checks passed{}", warned(result.warnings.len()))
        }
        (Verdict::Fail, count) => format!("{failed} of {count} checks failed"),
    }
}

/// The indices of the failed checks. The earliest violation leads, as the likeliest cause.
pub(super) fn failures(result: &RunResult) -> Vec<usize> {
    let checks = &result.checks;
    let mut failed: Vec<_> =
        (0..checks.len()).filter(|&i| checks[i].verdict != Verdict::Pass).collect();
    let began_s = |&index: &usize| checks[index].first_violation_s.unwrap_or(f64::INFINITY);
    failed.sort_by(|a, b| began_s(a).total_cmp(&began_s(b)));
    failed
}

fn add_checks(page: &mut Page, Outcome { result, plots, .. }: &Outcome) {
    for index in failures(result) {
        let check = &result.checks[index];
        // That a broken-off run gave a check no samples is no finding.
        if result.error.is_none() || check.first_violation_s.is_some() {
            let failure = Failure::new(check, plots[index].as_ref(), result);
            page.add(Block::Failure(Box::new(failure)));
        }
    }
    if !result.checks.is_empty() {
        page.heading(if result.error.is_some() {
            "Checks, as far as the run went"
        } else {
            "Checks"
        });
        page.table(check::table(&result.checks, plots));
    }
    for Skipped { name, reason, .. } in &result.skipped {
        page.note(format!("{name} was not checked: {reason}."));
    }
}

fn add_charts(page: &mut Page, outcome: &Outcome) {
    let result = &outcome.result;
    let failed = failures(result).into_iter().map(|index| &result.checks[index]);
    let module = failed.chain(&result.checks).find_map(|check| check.module).unwrap_or(1);
    page.heading("Signals").add(Block::Controls { modules: result.modules, module });
    for chart in overview::charts(outcome) {
        page.chart(chart);
    }
    let passed = result.checks.iter().zip(&outcome.plots).filter_map(|(check, plot)| {
        let plot = plot.as_ref().filter(|_| check.verdict == Verdict::Pass)?;
        check::chart(&format!("{}: {}", check.name, check.description), check, plot, result)
    });
    for (index, chart) in passed.enumerate() {
        if index == 0 {
            page.heading("Passed checks");
        }
        page.chart(chart);
    }
}

fn figures(result: &RunResult) -> Table {
    let (bus, ecu) = (&result.bus, &result.ecu);
    let load = Unit::Relative.show(bus.load);
    let mut facts = vec![
        (
            "Simulated",
            format!("{} in {:.2} s of wall time", seconds(result.simulated_s), result.wall_s),
        ),
        ("Frames", bus.frames.to_string()),
        ("Bus load", format!("at most {load} of {} kbit/s", f64::from(bus.bit_rate) / 1000.0)),
        ("Retries", bus.retries.to_string()),
        ("Frames that the rig refused", bus.refused_frames.to_string()),
    ];
    facts.extend(bus.refused.iter().map(|refused| ("Refused frames", refused.to_string())));
    if let Some(timing) = &result.timing {
        let times = [
            ("Tick lateness, median", timing.lateness_p50_s),
            ("Tick lateness, 99th percentile", timing.lateness_p99_s),
            ("Tick lateness, worst", timing.lateness_max_s),
            ("ECU's response, median", timing.response_p50_s),
            ("ECU's response, 99th percentile", timing.response_p99_s),
            ("ECU's response, worst", timing.response_max_s),
        ];
        let shown =
            |(name, time_s): (_, Option<f64>)| Some((name, format!("{:.2} ms", 1e3 * time_s?)));
        facts.extend(times.into_iter().filter_map(shown));
        facts.push(("Deadlines missed", timing.missed_deadlines.to_string()));
    }
    let counts = [
        ("Frames that the ECU refused", ecu.bad_frames),
        ("Frames that the ECU lost", ecu.lost_frames),
        ("ECU's bus-off events", ecu.bus_off),
        ("ECU's resets", ecu.resets),
        ("ECU's worst tick, instructions", ecu.worst_tick_instructions),
        ("ECU's worst tick, cycles", ecu.worst_tick_cycles),
        ("ECU's stack, bytes", ecu.stack_used_b),
    ];
    facts.extend(counts.into_iter().filter_map(|(name, count)| Some((name, count?.to_string()))));
    Table::facts(facts)
}

fn identity(result: &RunResult) -> Table {
    let ecu = &result.ecu;
    let facts = [
        ("cellrig", Some(result.version.clone())),
        ("Firmware", ecu.version.clone().or_else(|| Some("not reported".to_owned()))),
        ("Target", ecu.target.clone()),
        ("Link", Some(ecu.link.clone())),
        ("Estimator", ecu.estimator.clone()),
        ("Modules", Some(result.modules.to_string())),
        ("Seed", Some(result.seed.to_string())),
    ];
    Table::facts(facts.into_iter().filter_map(|(name, value)| Some((name, value?))))
}
