//! `cellrig campaign`.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Instant;

use indicatif::{ProgressBar, ProgressStyle};
use rig::Verdict;
use rig::campaign::{Campaign, CampaignResult, Error, Plan, Record, Shard, Spread};

use crate::exit::{Exit, Failure, Outcome};
use crate::runner::{self, Ecu, Overrides};
use crate::say;

#[derive(clap::Args)]
pub struct Args {
    /// A scenario: a shipped name (see `cellrig list`) or a file
    #[arg(value_name = "NAME|FILE")]
    scenario: String,
    /// How many runs, of all shards together; each has the seed after the last one's
    #[arg(long, value_name = "N")]
    runs: u32,
    /// Draw a key of the scenario for each run: MIN..MAX, MEAN~SD or A,B,C (may be repeated)
    #[arg(long, value_name = "KEY=SPREAD")]
    vary: Vec<Spread>,
    /// Do only every Nth run, from run I, for `cellrig merge` to join
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// How many runs at a time [default: one for each core, but 1 on a bus or in real time]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Folder for the results; the same command resumes there [default: results/NAME-campaign]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Discard the runs that the folder holds, and begin again
    #[arg(long)]
    fresh: bool,
    #[command(flatten)]
    ecu: Ecu,
    #[command(flatten)]
    overrides: Overrides,
}

pub fn run(args: Args) -> Outcome {
    let (mut jobs, is_suite) = rig::jobs(&args.scenario)?;
    let Some(mut job) = jobs.pop().filter(|_| !is_suite) else {
        let why = format!("{} is a suite, and a campaign is of one scenario", args.scenario);
        return Err(Failure::bad_input(why));
    };
    args.overrides.apply(&mut job)?;
    let threads = threads(&args)?;
    let plan = Plan::new(job, args.vary, args.runs, args.shard)?;
    let folder = args.out.unwrap_or_else(|| {
        let shard = args.shard.map(|shard| format!("-{shard}").replace('/', "-of-"));
        let name = &report::folder_names([plan.name()])[0];
        Path::new("results").join(format!("{name}-campaign{}", shard.unwrap_or_default()))
    });
    let mut campaign = Campaign::open_on(plan, args.ecu.bench(Vec::new()), &folder, args.fresh)?;

    let (planned, pending) = (campaign.planned() as u64, campaign.pending() as u64);
    let earlier = planned - pending;
    if earlier > 0 {
        say!("resuming: {earlier} of {planned} runs were done before (--fresh begins again)");
    }
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} runs, {eta} left");
    let bar = ProgressBar::new(pending).with_style(style.unwrap_or(ProgressStyle::default_bar()));
    bar.tick();
    let done = |run: &Record| {
        let verdict = report::terminal::word(run.verdict);
        tracing::info!("run {} (seed {}): {verdict}", run.run, run.seed);
        bar.inc(1);
    };
    let began = Instant::now();
    let save = |within: &Path, outcome: &_| report::save_within(&folder, within, outcome);
    let result = campaign.run(threads, save, done);
    bar.finish_and_clear();
    let result = result.map_err(|error| failure(&folder, error))?;
    if bar.position() > 0 {
        let (wall_s, threads) = (began.elapsed().as_secs_f64(), pending.min(threads.get() as u64));
        say!("did {} of {pending} runs in {wall_s:.2} s, {threads} at a time", bar.position());
    }
    conclude(&folder, &result)
}

fn threads(args: &Args) -> Result<NonZeroUsize, Failure> {
    let is_bus = args.ecu.target.is_bus();
    match args.jobs {
        Some(jobs) if is_bus && jobs.get() > 1 => Err(Failure::bad_input(format!(
            "--jobs {jobs}: one ECU on a bus takes one run at a time; give each bench a --shard"
        ))),
        Some(jobs) => Ok(jobs),
        // Runs that compete for the cores would miss their deadlines.
        None if is_bus || args.ecu.realtime => Ok(NonZeroUsize::MIN),
        None => Ok(std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN)),
    }
}

pub fn failure(folder: &Path, error: Error) -> Failure {
    match error {
        Error::Input(error) => error.into(),
        Error::Unwritten(cause) => runner::unwritten(folder, cause),
    }
}

/// Saves and prints the result.
pub fn conclude(folder: &Path, result: &CampaignResult) -> Outcome {
    report::campaign::save(folder, result).map_err(|cause| runner::unwritten(folder, cause))?;
    say!("{}", report::campaign::text(result, folder));
    if let Some(why) = &result.error {
        eprintln!("error: {why}");
    }
    let mut warned = result.records.iter().filter_map(|run| Some((run.run, run.warnings.first()?)));
    if let Some((run, warning)) = warned.next() {
        say!(
            "warning, in {} runs; run {run}: {}",
            1 + warned.count(),
            report::terminal::plain(warning)
        );
    }
    let errors = || result.records.iter().filter(|run| run.error.is_some());
    if result.runs < result.planned {
        eprintln!("the campaign's command, run again, does the runs that have no verdict");
    }
    say!("results are in {}", folder.display());
    Ok(match result.verdict {
        Verdict::Pass => Exit::Passed,
        Verdict::Fail => Exit::Failed,
        Verdict::Error if result.interrupted => Exit::Interrupted,
        Verdict::Error if errors().next().is_some() && errors().all(|run| run.bad_scenario) => {
            Exit::BadInput
        }
        Verdict::Error => Exit::RigFault,
    })
}
