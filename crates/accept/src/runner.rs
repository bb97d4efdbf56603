//! Runs one test: its scenario for the verdict, and then the search for its threshold.

use std::time::Instant;

use rig::{Bench, Outcome, Run, RunResult, Snapshot, Unit, Verdict};
use signals::Quantity;

use crate::declaration::{Degrees, Limit, Volts};
use crate::figure::{Bracket, Figure};
use crate::plan::limit::Threshold;
use crate::plan::test::{Gauge, Plan, Test};
use crate::result::{Status, TestResult};
use crate::search::bisect;
use crate::setup::Setup;
use crate::trial::Script;

/// The rig's own check that the device is alive.
const ANSWERS: &str = "ecu-answers";

/// What the plant went through in a run.
#[derive(Default)]
struct Observation {
    was_connected: bool,
    /// When it first opened after the start.
    opened_ms: Option<u64>,
    inrush_a: f64,
    /// Until then, a true cell came to a declared limit, which is reason enough to open.
    other_limit: Option<&'static str>,
}

impl Observation {
    fn observe(&mut self, snapshot: &Snapshot, ready_ms: u64, limits: &[CellLimit]) {
        self.inrush_a = self.inrush_a.max(snapshot[Quantity::Inrush][0]);
        let is_closed = snapshot.signals().flag(Quantity::ContactorClosed) == Some(true);
        if snapshot.elapsed_ms <= ready_ms {
            self.was_connected = is_closed;
        } else if self.opened_ms.is_none() {
            let reached = limits.iter().find(|limit| limit.is_reached(snapshot));
            self.other_limit = self.other_limit.or(reached.map(|limit| limit.key));
            self.opened_ms = (!is_closed).then_some(snapshot.elapsed_ms);
        }
    }
}

/// The level from which a BMS may open for a module's voltage or temperature.
struct CellLimit {
    key: &'static str,
    truth: Quantity,
    level: f64,
    outward: f64,
}

impl CellLimit {
    fn all(setup: &Setup) -> Vec<Self> {
        let it = &setup.declared;
        let of = |key, limit: Option<Limit>, truth, factor: f64, outward: f64| {
            let level = limit.map(|it| factor * (it.value - outward * it.tolerance))?;
            Some(Self { key, truth, level, outward })
        };
        let volts = |key, limit: &Option<Volts>, outward| {
            of(key, limit.as_ref().map(Volts::limit), Quantity::Voltage, setup.series(), outward)
        };
        let hot = it.over_temperature.as_ref().map(Degrees::limit);
        let limits = [
            volts("over_voltage", &it.over_voltage, 1.0),
            volts("under_voltage", &it.under_voltage, -1.0),
            of("over_temperature", hot, Quantity::Temperature, 1.0, 1.0),
        ];
        limits.into_iter().flatten().collect()
    }

    fn is_reached(&self, snapshot: &Snapshot) -> bool {
        snapshot[self.truth].iter().any(|value| self.outward * (value - self.level) > 0.0)
    }
}

/// A test that has run.
pub(crate) struct Finished {
    pub result: TestResult,
    /// Of its own scenario.
    pub outcome: Outcome,
    /// The run that gave it the verdict `error`.
    pub broken: Option<RunResult>,
}

/// Why a search cannot go on.
enum Halt {
    Broken(Box<RunResult>),
    /// The BMS crashed or fell silent.
    Failed(String),
    BadInput(config::Error),
}

pub(crate) fn run(
    setup: &Setup,
    test: &Test,
    plan: &Plan,
    bench: &Bench,
) -> Result<Finished, config::Error> {
    let began = Instant::now();
    let (outcome, seen) = execute(setup, &plan.script, bench.clone())?;
    let own = &outcome.result;
    let mut result = TestResult {
        verdict: if own.verdict == Verdict::Pass { Status::Pass } else { Status::Fail },
        message: complaint(&plan.script, own),
        warnings: own.warnings.clone(),
        command: Some(bench.command.clone()),
        runs: 1,
        simulated_s: own.simulated_s,
        ..TestResult::skipped(&test.name, &test.description, "")
    };
    let mut broken = own.error.is_some().then(|| own.clone());
    for gauge in &plan.gauges {
        if broken.is_some() {
            break;
        }
        let figure = match gauge {
            Gauge::Check { name, figure } => {
                let check = own.checks.iter().find(|it| it.name.split('/').next() == Some(name));
                check.map(|check| Figure::of_check(figure, check))
            }
            Gauge::Inrush { declared_a } => {
                Some(Figure::at_most("inrush", Unit::A, *declared_a, Some(seen.inrush_a)))
            }
            Gauge::Threshold(threshold) => {
                // A BMS that has not opened in time has failed, however many reasons it had.
                let is_prompt = seen.opened_ms.is_some_and(|it| it <= threshold.deadline_ms());
                let is_confounded = threshold.is_load() && is_prompt && is_alive(own);
                if let Some(key) = seen.other_limit.filter(|_| is_confounded) {
                    result.verdict = Status::Skipped;
                    result.message = Some(format!(
                        "this current takes the cells to [{key}] first; raise pack.parallel, or change pack.initial_soc"
                    ));
                    break;
                }
                let known =
                    if is_alive(own) { bracket(threshold, &seen) } else { Bracket::default() };
                let found = match search(setup, threshold, known, bench, &mut result) {
                    Ok(found) => found,
                    Err(Halt::BadInput(error)) => return Err(error),
                    Err(Halt::Broken(run)) => {
                        broken = Some(*run);
                        known
                    }
                    Err(Halt::Failed(why)) => {
                        result.verdict = Status::Fail;
                        result.message.get_or_insert(why);
                        known
                    }
                };
                let Limit { value, tolerance, .. } = threshold.limit;
                Some(Figure::threshold(threshold.scale, value, tolerance, found))
            }
        };
        result.figures.extend(figure);
    }
    if let Some(run) = &broken {
        (result.verdict, result.message) = (Status::Error, run.error.clone());
    }
    result.wall_s = began.elapsed().as_secs_f64();
    Ok(Finished { result, outcome, broken })
}

fn execute(
    setup: &Setup,
    script: &Script,
    bench: Bench,
) -> Result<(Outcome, Observation), config::Error> {
    let (mut run, mut seen) =
        (Run::launch(script.scenario.clone(), bench)?, Observation::default());
    let limits = CellLimit::all(setup);
    while run.tick() {
        seen.observe(run.snapshot(), script.ready_ms, &limits);
    }
    Ok((run.finish(), seen))
}

fn is_alive(run: &RunResult) -> bool {
    run.checks.iter().all(|check| check.name != ANSWERS)
}

/// Why a run failed. A dead BMS explains all else; the rig's other premises explain least.
fn complaint(script: &Script, run: &RunResult) -> Option<String> {
    let failed = || run.checks.iter().filter_map(|it| Some((&it.name, it.message.as_ref()?)));
    let own = failed().filter(|_| is_alive(run)).find_map(|(name, why)| {
        let name = name.split('/').next()?;
        let (_, complaint) = script.complaints.iter().find(|(own, _)| *own == name)?;
        Some(format!("{complaint}: {why}"))
    });
    own.or_else(|| failed().next().map(|(name, why)| format!("{name}: {why}")))
}

/// What a test's own run says of the threshold.
fn bracket(threshold: &Threshold, seen: &Observation) -> Bracket {
    let (inside, beyond) = (Some(threshold.inside()), Some(threshold.beyond()));
    let (holds, trips) = match seen.opened_ms {
        _ if !seen.was_connected => (None, None),
        Some(opened_ms) if opened_ms <= threshold.beyond_ms => (None, inside),
        Some(_) => (inside, beyond),
        None => (beyond, None),
    };
    Bracket { holds, trips, is_narrow: false }
}

/// In real time each run costs its length, so the bracket stays as it is.
fn search(
    setup: &Setup,
    threshold: &Threshold,
    known: Bracket,
    bench: &Bench,
    result: &mut TestResult,
) -> Result<Bracket, Halt> {
    if !bench.owns_clock(&setup.idle) {
        return Ok(known);
    }
    let mut bench = bench.clone();
    bench.folder = None;
    let bounds = [threshold.idle, threshold.reach()];
    bisect(known, bounds, threshold.limit.tolerance, |level| {
        let script = threshold.probe(setup, level).map_err(Halt::BadInput)?;
        let (outcome, seen) = execute(setup, &script, bench.clone()).map_err(Halt::BadInput)?;
        let run = outcome.result;
        (result.runs, result.simulated_s) = (result.runs + 1, result.simulated_s + run.simulated_s);
        if run.error.is_some() && !run.bad_scenario {
            return Err(Halt::Broken(Box::new(run)));
        } else if !is_alive(&run) {
            let why = complaint(&script, &run).unwrap_or_default();
            return Err(Halt::Failed(format!(
                "in a run at {}: {why}",
                threshold.scale.show(level)
            )));
        }
        let trips = seen.opened_ms.is_some();
        let is_confounded = trips && threshold.is_load() && seen.other_limit.is_some();
        Ok((seen.was_connected && !is_confounded).then_some(trips))
    })
}
