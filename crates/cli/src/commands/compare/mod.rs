//! `cellrig compare`.

mod table;

use std::path::{Path, PathBuf};

use bms::Estimator;
use clap::builder::PossibleValuesParser;
use rig::{Accuracy, Bench, FolderLock, Job, Scenario, Verdict};

use super::replay::{self, Replay};
use crate::exit::{Exit, Failure, Outcome};
use crate::runner::{self, Ecu, Output, Overrides};
use crate::say;
use table::Row;

const SETTLE_S: f64 = 300.0;

#[derive(clap::Args)]
#[command(mut_args(needs_cell_if_of_a_log))]
pub struct Args {
    /// A scenario's name or file, or with --cell a measured log
    #[arg(value_name = "SCENARIO|LOG")]
    input: String,
    /// Only these, separated by commas
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = PossibleValuesParser::new(Estimator::NAMES))]
    estimators: Vec<String>,
    /// Score from this long after each key-on [default: 300, or a tenth of a shorter run]
    #[arg(long, value_name = "SECONDS", value_parser = runner::seconds)]
    settle: Option<std::time::Duration>,
    #[command(flatten)]
    ecu: Ecu,
    #[command(flatten)]
    overrides: Overrides,
    /// Folder for the results [default: results/compare-NAME]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten, next_help_heading = "For a log")]
    replay: Replay,
}

/// With a scenario, such a flag would do nothing.
fn needs_cell_if_of_a_log(arg: clap::Arg) -> clap::Arg {
    if arg.get_help_heading().is_some() && arg.get_id() != "cell" {
        arg.requires("cell")
    } else {
        arg
    }
}

pub fn run(args: Args) -> Outcome {
    let job = args.job()?;
    let chosen =
        |name: &&str| args.estimators.is_empty() || args.estimators.iter().any(|n| n == name);
    let names = Estimator::NAMES.into_iter().filter(chosen);
    let runs: Vec<_> = names.map(|name| args.prepare(&job, name)).collect::<Result<_, _>>()?;
    let tenth_s = runs[0].1.duration_s().map_or(SETTLE_S, |duration_s| (duration_s / 10.0).floor());
    let settle_s = args.settle.map_or(SETTLE_S.min(tenth_s), |settle| settle.as_secs_f64());

    let root = Output { out: args.out.clone(), log: None }.folder(&format!("compare-{}", job.name));
    let _lock = FolderLock::acquire(&root)?;
    rig::clear_suite(&root, &Vec::from_iter(runs.iter().map(|run| run.0.to_owned())))?;
    let (mut rows, mut outcomes, mut exit) = (Vec::new(), Vec::new(), Exit::Passed);
    let unwritten = |cause| runner::unwritten(&root, cause);
    for (name, scenario, mut bench) in runs {
        let mut accuracy = Accuracy::new(settle_s);
        bench.folder = Some(root.join(name));
        let outcome = runner::execute_watched(scenario, bench, |now| accuracy.observe(now))?;
        report::save_within(&root, name, &outcome).map_err(unwritten)?;
        // A failed check is a finding here. Only a run that says nothing of the ECU is an error.
        if outcome.result.verdict == Verdict::Error && !outcome.result.bad_scenario {
            runner::show(&outcome.result);
            exit = runner::exit_of(&outcome.result);
            break;
        }
        rows.push(Row::new(name, &accuracy, &outcome.result));
        outcomes.push((name.to_owned(), outcome));
    }
    let json = serde_json::json!({ "format": 1, "scenario": job.name, "settle_s": settle_s, "estimators": rows });
    config::write_atomically(root.join("compare.json"), format!("{json:#}\n"))
        .map_err(unwritten)?;
    if !rows.is_empty() {
        let cells = table::cells(&rows);
        let name = report::terminal::plain(&job.name);
        say!("{name}: errors of the worst module, from {settle_s} s after key-on");
        say!("{}", table::text(&cells));
        report::save_comparison(&root, &cells, &outcomes).map_err(unwritten)?;
    }
    say!("results are in {}", root.display());
    Ok(exit)
}

impl Args {
    fn is_of_a_log(&self) -> bool {
        let path = Path::new(&self.input);
        let is_toml = |extension: &std::ffi::OsStr| extension.eq_ignore_ascii_case("toml");
        self.replay.cell.is_some() || path.is_file() && !path.extension().is_none_or(is_toml)
    }

    fn job(&self) -> Result<Job, Failure> {
        if self.overrides.set.iter().any(|set| set.trim_start().starts_with("ecu.estimator")) {
            return Err(Failure::bad_input(
                "compare sets ecu.estimator itself; choose with --estimators",
            ));
        }
        let mut job = if self.is_of_a_log() {
            self.replay.job(Path::new(&self.input))?
        } else {
            let (mut jobs, is_suite) = rig::jobs(&self.input)?;
            jobs.pop().filter(|_| !is_suite).ok_or_else(|| {
                Failure::bad_input(format!("{} is a suite; name one of its scenarios", self.input))
            })?
        };
        self.overrides.apply(&mut job)?;
        Ok(job)
    }

    fn prepare(
        &self,
        job: &Job,
        name: &'static str,
    ) -> Result<(&'static str, Scenario, Bench), Failure> {
        let mut job = job.clone();
        job.set(&format!("ecu.estimator={name}"))?;
        let scenario = if self.is_of_a_log() { replay::scenario(&job)? } else { job.scenario()? };
        let bench = self.ecu.bench(job.command());
        bench.validate(&scenario)?;
        Ok((name, scenario, bench))
    }
}
