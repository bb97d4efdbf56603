//! `cellrig run`.

use std::path::{Path, PathBuf};

use rig::{Bench, FolderLock, Job, Scenario};

use crate::exit::{Exit, Failure, Outcome};
use crate::runner::{self, Ecu, Output, Overrides};
use crate::say;

#[derive(clap::Args)]
pub struct Args {
    /// Scenarios or suites: shipped names (see `cellrig list`) or files
    #[arg(required = true, value_name = "NAME|FILE")]
    scenarios: Vec<String>,
    #[command(flatten)]
    ecu: Ecu,
    #[command(flatten)]
    overrides: Overrides,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Outcome {
    let (mut jobs, mut suite) = (Vec::new(), None);
    for reference in &args.scenarios {
        let (found, is_suite) = rig::jobs(reference)?;
        jobs.extend(found);
        suite = is_suite
            .then(|| Path::new(reference).file_stem().unwrap_or_default().to_string_lossy());
    }
    // All bad input is found before anything runs.
    for job in &mut jobs {
        args.overrides.apply(job)?;
    }
    if let ([job], None) = (&jobs[..], &suite) {
        let (scenario, bench) = prepare(job, &args)?;
        let folder = args.output.folder(scenario.name());
        return runner::run_one(scenario, bench, &folder, args.output.log);
    }
    let runs = jobs.iter().map(|job| prepare(job, &args)).collect::<Result<_, _>>()?;
    let suite = suite.filter(|_| args.scenarios.len() == 1);
    let folder = match &suite {
        Some(name) => args.output.folder(name),
        None => args.output.out.clone().unwrap_or_else(|| "results".into()),
    };
    let title = suite.as_deref().unwrap_or("Several scenarios");
    run_several(runs, title, &folder, args.output.log.as_deref())
}

fn prepare(job: &Job, args: &Args) -> Result<(Scenario, Bench), Failure> {
    let (scenario, bench) = (job.scenario()?, args.ecu.bench(job.command()));
    bench.validate(&scenario)?;
    Ok((scenario, bench))
}

fn run_several(
    mut runs: Vec<(Scenario, Bench)>,
    title: &str,
    root: &Path,
    log: Option<&Path>,
) -> Outcome {
    let names = report::folder_names(runs.iter().map(|(scenario, _)| scenario.name()));
    let _lock = FolderLock::acquire(root)?;
    for ((_, bench), name) in runs.iter_mut().zip(&names) {
        (bench.folder, bench.log) = (Some(root.join(name)), log.map(|log| log_of(log, name)));
        bench.validate_log()?;
    }
    rig::clear_suite(root, &names)?;
    let (mut results, mut exit, count) = (Vec::new(), Exit::Passed, runs.len());
    for ((scenario, bench), name) in runs.into_iter().zip(names) {
        let folder = root.join(&name);
        let _lock = FolderLock::acquire(&folder)?;
        let outcome = runner::execute(scenario, bench)?;
        runner::show(&outcome.result);
        say!();
        report::save_within(root, &name, &outcome)
            .map_err(|cause| runner::unwritten(&folder, cause))?;
        exit = exit.max(runner::exit_of(&outcome.result));
        // Without a link or an ECU, the rest would only wait for the same fault.
        let fatal = exit == Exit::Interrupted
            || outcome.result.error.is_some() && outcome.result.simulated_s == 0.0;
        results.push((name, outcome.result));
        if fatal {
            break;
        }
    }
    report::save_suite(root, title, &results, count - results.len())
        .map_err(|cause| runner::unwritten(root, cause))?;
    say!(
        "{}",
        report::terminal::suite(&results.iter().map(|(_, result)| result).collect::<Vec<_>>())
    );
    if results.len() < count {
        say!("{} more were not run", count - results.len());
    }
    say!("results are in {}", root.display());
    Ok(exit)
}

/// Each run of several has its own log: bus.log becomes bus-NAME.log.
fn log_of(log: &Path, name: &str) -> PathBuf {
    let mut file = log.file_stem().unwrap_or_default().to_owned();
    file.push(format!("-{name}"));
    if let Some(extension) = log.extension() {
        file.push(".");
        file.push(extension);
    }
    log.with_file_name(file)
}
