//! What a run has shown, and whose doing it is: the device's, or the scenario's.

use super::harness::Harness;
use crate::result::{CheckResult, Plot, Unit, Verdict, seconds};
use crate::scenario::Scenario;
use crate::stop::Stop;
use crate::world::World;

pub(super) struct Judgement {
    /// The checks that every run has, as far as they fail, and then the scenario's.
    pub checks: Vec<CheckResult>,
    pub plots: Vec<Option<Plot>>,
    pub warnings: Vec<String>,
    /// Why the scenario could not test what it is for. The device is then not judged.
    pub mistake: Option<String>,
}

impl Judgement {
    pub fn of(
        harness: &mut Harness,
        (scenario, world): (&Scenario, &World),
        ending: &Result<(), Stop>,
    ) -> Self {
        let premises = premises(harness, ending);
        let last = &harness.snapshot;
        let mut warnings = Vec::from_iter(harness.load_flow.warning.take());
        if ending.is_ok() && last.elapsed_s() <= scenario.ecu.stale_after_s {
            warnings.push(
                "the run is no longer than `ecu.stale_after_s`, so a dead ECU would go unnoticed"
                    .to_owned(),
            );
        }
        let own = harness.checks.drain(..).map(|check| {
            let (warning, concluded) = (check.warning(last), check.conclude(last));
            warnings.extend(warning.filter(|_| concluded.0.verdict == Verdict::Pass));
            concluded
        });
        let (own, plots): (Vec<_>, Vec<_>) = own.map(|(result, plot)| (result, Some(plot))).unzip();

        let mut instant = None;
        for (name, is_harmless) in world.simulation().iter().flat_map(|it| it.instant_phases()) {
            match is_harmless {
                true => {
                    warnings.push(format!("phase `{name}` had nothing to do, and was over at once"))
                }
                false => instant = instant.or(Some(name)),
            }
        }
        let instant = instant.map(|name| {
            format!("phase `{name}` was over at once: its end held as it began; mend its `until`, whose voltages are a module's")
        });
        // A device that has failed in itself may be why a fault came to nothing, and an estimate
        // that misses its limit needed no fault for that.
        let misses = |it: &CheckResult| {
            it.measured > Some(it.limit) && !matches!(it.unit, Unit::S | Unit::Ticks)
        };
        let is_wrong = !premises.is_empty() || own.iter().any(misses);
        let idle = harness.faults.ineffective(&last.faults).next().map(|(_, name)| {
            format!("fault `{name}` touched no frame, so it never reached the other side; make it longer, larger or likelier")
        });
        let failed = || premises.iter().chain(&own).filter(|check| check.verdict != Verdict::Pass);
        let undecided =
            failed().next().filter(|_| failed().all(|check| check.undecided)).map(|check| {
                format!(
                    "check `{}` cannot be decided: {}",
                    check.name,
                    check.message.as_deref().unwrap_or_default()
                )
            });
        let too_soon = harness.load_flow.mistake.take().filter(|_| failed().next().is_none());
        Self {
            mistake: instant
                .or(idle.filter(|_| !is_wrong))
                .or(too_soon)
                .or(undecided)
                .filter(|_| ending.is_ok()),
            plots: premises.iter().map(|_| None).chain(plots).collect(),
            checks: [premises, own].concat(),
            warnings,
        }
    }
}

/// The checks that every run has, and that show only when they fail.
fn premises(harness: &mut Harness, ending: &Result<(), Stop>) -> Vec<CheckResult> {
    let Harness { snapshot: last, liveness, load_flow, faults, checks, .. } = harness;
    let mut found = Vec::new();
    match ending {
        Ok(()) => {
            liveness.end(last);
            load_flow.end(checks);
        }
        Err(Stop::Failed { check, why }) => found.push((*check, last.time_s, why.clone())),
        Err(_) => return Vec::new(),
    }
    if found.iter().all(|(name, ..)| *name != "ecu-answers") {
        found.extend(liveness.lapse.take().map(|(time_s, why)| ("ecu-answers", time_s, why)));
    }
    if ending.is_ok() {
        found.extend(load_flow.failure.take().map(|(time_s, why)| ("load-flows", time_s, why)));
        let waiting = faults.waiting(&last.faults).next();
        found.extend(
            waiting
                .map(|name| ("faults-begin", last.time_s, format!("fault `{name}` never began"))),
        );
    }
    let failure = |(name, time_s, why): (&str, f64, String)| CheckResult {
        name: name.to_owned(),
        verdict: Verdict::Fail,
        undecided: false,
        measured: Some(1.0),
        limit: 0.0,
        unit: Unit::Ticks,
        description: "the run goes as its scenario says".to_owned(),
        requirement: None,
        module: None,
        time_s: Some(time_s),
        first_violation_s: Some(time_s),
        first_violation_module: None,
        message: Some(format!("at {}: {why}", seconds(time_s))),
    };
    found.into_iter().map(failure).collect()
}
