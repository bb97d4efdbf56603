//! `cellrig replay`.

use std::path::{Path, PathBuf};

use config::{Document, Source};
use rig::library::{self, Found, Kind};
use rig::{Job, Scenario};
use signals::Quantity;
use toml::Value;

use super::fit::{soc, temperature_c};
use crate::exit::{Failure, Outcome};
use crate::runner::{self, Ecu, Output, Overrides};

const NO_REFERENCE: &str = "the log does not show where the cell is full; give --reference-soc";

/// The checks of replay.toml that not every log can serve: what each needs, and why it may lack.
const NEEDS: [(&str, Quantity, &str); 4] = [
    ("soc-rmse", Quantity::Soc, NO_REFERENCE),
    ("soc-worst", Quantity::Soc, NO_REFERENCE),
    ("model-voltage", Quantity::ModelVoltage, NO_REFERENCE),
    (
        "model-temperature",
        Quantity::ModelTemperature,
        "it needs a reference SoC, a cell with [thermal], and the log's own temperatures",
    ),
];

#[derive(clap::Args)]
#[command(mut_arg("cell", |cell| cell.required(true)))]
pub struct Args {
    /// A measured log of one cell, in any form that `cellrig import` reads
    #[arg(value_name = "LOG")]
    measured: PathBuf,
    #[command(flatten)]
    ecu: Ecu,
    #[command(flatten)]
    overrides: Overrides,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    replay: Replay,
}

/// What makes a scenario of a log.
#[derive(clap::Args)]
pub struct Replay {
    /// The cell that was measured, and the ECU's calibration: a cell file or a shipped name
    #[arg(long, value_name = "CELL.toml")]
    pub cell: Option<String>,
    /// The SoC that the ECU is told at the start [default: it goes by the voltage]
    #[arg(long, value_name = "GUESS", value_parser = soc)]
    initial_soc: Option<f64>,
    /// The true SoC at the start of the replay [default: counted from the log's full charge]
    #[arg(long, value_name = "SOC", value_parser = soc)]
    reference_soc: Option<f64>,
    /// The cell's temperature, in place of any in the log
    #[arg(long, value_name = "T", value_parser = temperature_c, allow_negative_numbers = true)]
    temperature_c: Option<f64>,
    /// Start at this time of the log's own
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    from_s: Option<f64>,
    /// Start at the first row of this step of the cycler's program
    #[arg(long, value_name = "N")]
    from_step: Option<u32>,
    /// End at this time of the log's own
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    until_s: Option<f64>,
    #[command(flatten)]
    import: super::import::Flags,
}

impl Replay {
    /// Make its scenario with [`scenario`].
    pub fn job(&self, log: &Path) -> Result<Job, Failure> {
        let cell = self.cell.as_ref().ok_or_else(|| Failure::bad_input("a log needs --cell"))?;
        let cell = match library::find(&[Kind::Cell], cell)? {
            // In a scenario, a word without a dot or a slash is a shipped cell's name.
            Found::Path(_) if !cell.contains(['.', '/']) => format!("./{cell}"),
            _ => cell.clone(),
        };
        let (name, reference) = (log.file_stem().unwrap_or_default(), log.display().to_string());
        let import = Value::try_from(self.import.options()).map_err(Failure::bad_input)?;
        let description = format!("{reference} replayed on the cell {cell}");
        let flags = [
            ("description", "LOG", Some(description.into())),
            ("replay.log", "LOG", Some(reference.as_str().into())),
            ("replay.import", "LOG", Some(import)),
            ("pack.cell", "--cell", Some(cell.into())),
            ("ecu.initial_soc", "--initial-soc", self.initial_soc.map(Value::from)),
            ("replay.reference_soc", "--reference-soc", self.reference_soc.map(Value::from)),
            ("replay.temperature_c", "--temperature-c", self.temperature_c.map(Value::from)),
            ("replay.from_s", "--from-s", self.from_s.map(Value::from)),
            ("replay.from_step", "--from-step", self.from_step.map(Value::from)),
            ("replay.until_s", "--until-s", self.until_s.map(Value::from)),
        ];
        let source = Source::shipped("cellrig replay", include_str!("replay.toml"));
        let mut document = Document::parse(&source)?;
        for (key, flag, value) in flags {
            value.map_or(Ok(()), |value| document.assign(key, value, flag))?;
        }
        Ok(Job::new(document, &name.to_string_lossy(), &reference)?)
    }
}

/// The job's scenario, without the checks for which its log has no truth. A check that the user
/// has set a key of is never left out.
pub fn scenario(job: &Job) -> Result<Scenario, Failure> {
    let mut scenario = job.scenario()?;
    if !scenario.has_measured(Quantity::Soc) {
        eprintln!("warning: the ECU's SoC is not judged: {NO_REFERENCE}");
    }
    for (name, quantity, why) in NEEDS {
        if scenario.has_measured(quantity) {
            continue;
        }
        if job.overrides.iter().any(|set| set.starts_with(&format!("check.{name}."))) {
            return Err(Failure::bad_input(format!("check `{name}` cannot be made: {why}")));
        }
        scenario.skip_check(name, why);
    }
    Ok(scenario)
}

pub fn run(args: Args) -> Outcome {
    let mut job = args.replay.job(&args.measured)?;
    if args.ecu.realtime {
        job.set("replay.hold=true")?;
    }
    args.overrides.apply(&mut job)?;
    let scenario = scenario(&job)?;
    let folder = args.output.folder(scenario.name());
    let words = super::fit::arguments_without(&["--out", "--log"]);
    let mut bench = args.ecu.bench(Vec::new());
    bench.command = rig::command_line(&words);
    runner::run_one(scenario, bench, &folder, args.output.log)
}
