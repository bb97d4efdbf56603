//! What the runs of a campaign found together. [`CampaignResult`] is its result.json.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::definition::{Definition, Shard};
use super::layout;
use super::statistics::{Distribution, least_pass_rate};
use crate::result::{CheckResult, EcuFigures, RunResult, Unit, Verdict};

/// One run: a line of runs.jsonl.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Record {
    /// From 1, through all shards.
    pub run: u32,
    pub seed: u64,
    /// What it drew for each varied key, as `--set` takes it.
    pub values: BTreeMap<String, String>,
    pub verdict: Verdict,
    pub error: Option<String>,
    /// Whether that is a mistake in the scenario.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub bad_scenario: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    pub simulated_s: f64,
    pub wall_s: f64,
    pub checks: Vec<CheckResult>,
    pub ecu: EcuFigures,
    /// Repeats the run.
    pub command: String,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CampaignResult {
    pub format: i64,
    pub scenario: String,
    pub description: String,
    /// Of run 1.
    pub seed: u64,
    pub vary: Vec<String>,
    pub shard: Option<Shard>,
    /// A pass if every planned run passed.
    pub verdict: Verdict,
    /// The cause of the verdict `error`.
    pub error: Option<String>,
    pub interrupted: bool,
    pub planned: usize,
    /// How many came to a verdict on the ECU. All the figures are of these.
    pub runs: usize,
    pub passed: usize,
    /// The true pass rate is above this, with 95 % confidence.
    pub least_pass_rate: f64,
    /// Sums over the runs.
    pub simulated_s: f64,
    pub wall_s: f64,
    pub checks: Vec<CheckSummary>,
    /// The run that is furthest beyond a limit or, if all passed, nearest to one.
    pub worst: Option<Worst>,
    /// With the worst costs of any run.
    pub ecu: EcuFigures,
    /// Of cellrig.
    pub version: String,
    /// Repeats the campaign.
    pub command: String,
    /// In the order of their numbers, with those that met a rig fault.
    #[serde(skip)]
    pub records: Vec<Record>,
}

/// One check over all runs. `measured`, `limit` and `message` are those of its worst run.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CheckSummary {
    pub name: String,
    pub verdict: Verdict,
    pub measured: Option<f64>,
    pub limit: f64,
    /// `limit` less `measured`.
    pub margin: Option<f64>,
    pub unit: Unit,
    pub description: String,
    pub requirement: Option<String>,
    pub message: Option<String>,
    /// How many runs failed it.
    pub failed: usize,
    /// `None` if no run measured anything.
    pub distribution: Option<Distribution>,
    pub worst: Worst,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Worst {
    pub run: u32,
    pub seed: u64,
    /// Repeats the run.
    pub command: String,
    /// See [`Record::traces`].
    pub traces: Option<String>,
}

impl Record {
    pub(super) fn new(run: u32, values: BTreeMap<String, String>, result: RunResult) -> Self {
        let RunResult { seed, verdict, error, simulated_s, wall_s, checks, ecu, command, .. } =
            result;
        let RunResult { bad_scenario, warnings, .. } = result;
        Self {
            run,
            seed,
            values,
            verdict,
            error,
            bad_scenario,
            warnings,
            simulated_s,
            wall_s,
            checks,
            ecu,
            command,
        }
    }

    /// The folder with its traces and its report, from the campaign's. A run that passed has none.
    pub fn traces(&self) -> Option<String> {
        (self.verdict != Verdict::Pass).then(|| layout::kept(self.run))
    }

    /// What it found for the check of this name, unless it met a rig fault.
    pub fn check(&self, name: &str) -> Option<&CheckResult> {
        self.checks.iter().find(|check| check.name == name && self.verdict != Verdict::Error)
    }

    fn as_worst(&self) -> Worst {
        let (run, seed, command) = (self.run, self.seed, self.command.clone());
        Worst { run, seed, command, traces: self.traces() }
    }
}

impl CampaignResult {
    pub(super) fn new(definition: &Definition, records: Vec<Record>, interrupted: bool) -> Self {
        let judged: Vec<_> = records.iter().filter(|run| run.verdict != Verdict::Error).collect();
        let (planned, runs) = (definition.numbers().count(), judged.len());
        let passed = judged.iter().filter(|run| run.verdict == Verdict::Pass).count();
        let interrupted = interrupted && runs < planned;
        let firmware: BTreeSet<_> =
            judged.iter().filter_map(|run| run.ecu.version.as_deref()).collect();
        let error = match records.iter().find_map(|run| Some((run.run, run.error.as_ref()?))) {
            _ if interrupted => Some(format!("interrupted after {runs} of {planned} runs")),
            Some((run, why)) => Some(format!("run {run}: {why}")),
            None if runs < planned || runs == 0 => {
                Some(format!("{runs} of {planned} runs are done"))
            }
            None if firmware.len() > 1 => Some(format!(
                "the runs met different versions of the ECU: {}",
                Vec::from_iter(firmware).join(", ")
            )),
            None => None,
        };
        let mut names: Vec<&str> = Vec::new();
        for check in judged.iter().flat_map(|run| &run.checks) {
            if !names.contains(&check.name.as_str()) {
                names.push(&check.name);
            }
        }
        // A tie, as at a limit that every run just meets, is settled by the next worst check.
        let severities = |run: &&Record| {
            let mut all: Vec<_> = run.checks.iter().map(severity).collect();
            all.sort_by(|a, b| b.partial_cmp(a).unwrap_or(Ordering::Equal));
            all
        };
        let shard = definition.shard.map(|shard| format!(" --shard {shard}")).unwrap_or_default();
        Self {
            format: config::FORMAT,
            scenario: definition.scenario.clone(),
            description: definition.description.clone(),
            seed: definition.seed,
            vary: definition.vary.clone(),
            shard: definition.shard,
            verdict: match error {
                Some(_) => Verdict::Error,
                None if passed < runs => Verdict::Fail,
                None => Verdict::Pass,
            },
            error,
            interrupted,
            planned,
            runs,
            passed,
            least_pass_rate: least_pass_rate(passed, runs),
            simulated_s: judged.iter().fold(0.0, |sum, run| sum + run.simulated_s),
            wall_s: judged.iter().fold(0.0, |sum, run| sum + run.wall_s),
            checks: names.iter().filter_map(|name| CheckSummary::new(name, &judged)).collect(),
            worst: greatest(judged.iter().copied(), severities).map(Record::as_worst),
            ecu: costliest(&records),
            version: definition.version.clone(),
            command: definition.command.clone() + &shard,
            records,
        }
    }
}

impl CheckSummary {
    fn new(name: &str, runs: &[&Record]) -> Option<Self> {
        let all = || runs.iter().filter_map(|run| Some((run, run.check(name)?)));
        let (run, worst) = greatest(all(), |(_, check)| severity(check))?;
        let values: Vec<_> = all().filter_map(|(_, check)| check.measured).collect();
        Some(Self {
            name: name.to_owned(),
            verdict: worst.verdict,
            measured: worst.measured,
            limit: worst.limit,
            margin: worst.measured.map(|measured| worst.limit - measured),
            unit: worst.unit,
            description: worst.description.clone(),
            requirement: worst.requirement.clone(),
            message: worst.message.clone(),
            failed: all().filter(|(_, check)| check.verdict != Verdict::Pass).count(),
            distribution: Distribution::of(&values),
            worst: run.as_worst(),
        })
    }
}

/// The verdict, then the share of the limit that was used, and then the amount, for a limit of 0.
fn severity(check: &CheckResult) -> (Verdict, f64, f64) {
    let measured = check.measured.unwrap_or(f64::INFINITY);
    let share = if measured > 0.0 { measured / check.limit } else { 0.0 };
    (check.verdict, share, measured)
}

/// The first of the greatest.
fn greatest<T, K: PartialOrd>(items: impl Iterator<Item = T>, key: impl Fn(&T) -> K) -> Option<T> {
    let keyed = items.map(|item| (key(&item), item));
    keyed.reduce(|best, next| if next.0 > best.0 { next } else { best }).map(|(_, item)| item)
}

fn costliest(records: &[Record]) -> EcuFigures {
    let all = || records.iter().map(|run| &run.ecu);
    let first = all().next().cloned().unwrap_or_default();
    EcuFigures {
        estimator: first
            .estimator
            .clone()
            .filter(|_| all().all(|ecu| ecu.estimator == first.estimator)),
        worst_tick_instructions: all().filter_map(|ecu| ecu.worst_tick_instructions).max(),
        worst_tick_cycles: all().filter_map(|ecu| ecu.worst_tick_cycles).max(),
        stack_used_b: all().filter_map(|ecu| ecu.stack_used_b).max(),
        link: first.link,
        version: first.version,
        target: first.target,
        ..EcuFigures::default()
    }
}
