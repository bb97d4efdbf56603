//! Runs scenarios for any command that does: the shared flags, progress, Ctrl-C and the output.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use rig::{
    Bench, FolderLock, Job, PowerCommand, PowerSupply, Run, RunResult, Scenario, Target, Verdict,
};

use crate::exit::{Exit, Failure, Outcome};
use crate::say;

/// Set by Ctrl-C or SIGTERM. A second one ends the process at once.
pub static INTERRUPT: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
    let flag = Arc::new(AtomicBool::new(false));
    let set = flag.clone();
    let handler = move || {
        if set.swap(true, Ordering::Relaxed) {
            std::process::exit(Exit::Interrupted as i32);
        }
    };
    ctrlc::set_handler(handler)
        .unwrap_or_else(|cause| tracing::warn!("Ctrl-C will not keep partial results: {cause}"));
    flag
});

/// Changes to a scenario.
#[derive(clap::Args, Clone, Default)]
pub struct Overrides {
    /// Seed of the noise, in place of the scenario's
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(..=i64::MAX as u64))]
    pub seed: Option<u64>,
    /// Override a key of the scenario, such as pack.modules=8 (may be repeated)
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

/// Where the ECU is.
#[derive(clap::Args, Clone)]
pub struct Ecu {
    /// builtin, qemu, qemu:ELF, exec:COMMAND, socketcan:IFACE or slcan:DEVICE
    #[arg(long = "ecu", value_name = "LINK", default_value = "builtin")]
    pub target: Target,
    /// Keep to the wall clock, and report jitter and response time
    #[arg(long)]
    pub realtime: bool,
    /// How long the ECU may take to answer for the first time [default: 4], or on exec: for each step [default: 10]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub wait: Option<Duration>,
    /// On a bus: your command that gives the ECU power. Each run then starts from a power cycle
    #[arg(long, value_name = "COMMAND", requires = "power_off")]
    power_on: Option<PowerCommand>,
    /// Your command that takes its power away
    #[arg(long, value_name = "COMMAND", requires = "power_on")]
    power_off: Option<PowerCommand>,
}

#[derive(clap::Args, Clone)]
pub struct Output {
    /// Folder for the results [default: results/NAME]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Log every frame, as candump -l does, or as Vector ASC if FILE ends in .asc
    #[arg(long, value_name = "FILE")]
    pub log: Option<PathBuf>,
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or_else(|| "write a number of seconds, 0 or more".to_owned())
}

impl Overrides {
    pub fn apply(&self, job: &mut Job) -> Result<(), Failure> {
        let seed = self.seed.map(|seed| format!("seed={seed}"));
        Ok(self.set.iter().chain(&seed).try_for_each(|assignment| job.set(assignment))?)
    }
}

impl Ecu {
    /// Without a way to interrupt it.
    pub fn bare_bench(&self) -> Bench {
        let mut bench = Bench::new(self.target.clone());
        (bench.realtime, bench.wait) = (self.realtime, self.wait.unwrap_or(bench.wait));
        let commands = self.power_on.clone().zip(self.power_off.clone());
        bench.power = commands.map(|(on, off)| PowerSupply::new(on, off));
        bench
    }

    /// `words` are the command line that repeats the run, but for these flags.
    pub fn bench(&self, mut words: Vec<String>) -> Bench {
        if self.target != Target::default() {
            words.extend(["--ecu".to_owned(), self.target.to_string()]);
        }
        words.extend(self.realtime.then(|| "--realtime".to_owned()));
        let mut bench = self.bare_bench();
        words.extend(bench.power.iter().flat_map(PowerSupply::flags));
        (bench.command, bench.interrupt) = (rig::command_line(&words), INTERRUPT.clone());
        bench
    }
}

impl Output {
    pub fn folder(&self, name: &str) -> PathBuf {
        self.out
            .clone()
            .unwrap_or_else(|| Path::new("results").join(&report::folder_names([name])[0]))
    }
}

/// Runs a scenario to its end, with a progress bar if there is a terminal.
pub fn execute(scenario: Scenario, bench: Bench) -> Result<rig::Outcome, Failure> {
    execute_watched(scenario, bench, |_| {})
}

/// As [`execute`], and shows every tick to `watch`.
pub fn execute_watched(
    scenario: Scenario,
    bench: Bench,
    mut watch: impl FnMut(&rig::Snapshot),
) -> Result<rig::Outcome, Failure> {
    /// On simulated time, drawing at every tick would cost more than the tick.
    const TICKS_PER_UPDATE: u64 = 512;
    let (bar, template) = match scenario.duration_s() {
        Some(duration_s) => {
            (ProgressBar::new(duration_s as u64), "{prefix} {wide_bar} {pos}/{len} s, {eta} left")
        }
        None => (ProgressBar::no_length(), "{prefix} {spinner} {pos} s"),
    };
    bar.set_style(
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
    );
    bar.set_prefix(report::terminal::plain(scenario.name()));
    let every =
        if bench.owns_clock(&scenario) && !bench.target.is_bus() { TICKS_PER_UPDATE } else { 1 };
    let mut run = Run::launch(scenario, bench)?;
    let mut ticks = 0u64;
    while run.tick() {
        watch(run.snapshot());
        if ticks.is_multiple_of(every) {
            bar.set_position(run.snapshot().elapsed_ms / 1000);
        }
        ticks += 1;
    }
    bar.finish_and_clear();
    Ok(run.finish())
}

/// Runs one scenario into `folder`, and prints its result.
pub fn run_one(
    scenario: Scenario,
    mut bench: Bench,
    folder: &Path,
    log: Option<PathBuf>,
) -> Outcome {
    (bench.folder, bench.log) = (Some(folder.to_owned()), log);
    let _lock = FolderLock::acquire(folder)?;
    let outcome = execute(scenario, bench)?;
    show(&outcome.result);
    report::save(folder, &outcome).map_err(|cause| unwritten(folder, cause))?;
    say!("results are in {}", folder.display());
    Ok(exit_of(&outcome.result))
}

pub fn show(result: &RunResult) {
    say!("{}", report::terminal::run(result));
    if let Some(why) = &result.error {
        eprintln!("error: {why}");
    }
}

pub fn unwritten(folder: &Path, cause: std::io::Error) -> Failure {
    Failure::rig_fault(format!("the results cannot be written to {}: {cause}", folder.display()))
}

pub fn exit_of(result: &RunResult) -> Exit {
    match result.verdict {
        Verdict::Pass => Exit::Passed,
        Verdict::Fail => Exit::Failed,
        Verdict::Error if result.interrupted => Exit::Interrupted,
        Verdict::Error if result.bad_scenario => Exit::BadInput,
        Verdict::Error => Exit::RigFault,
    }
}
