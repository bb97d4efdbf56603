//! `cellrig accept`.

use std::path::PathBuf;

use accept::{Suite, terminal};
use report::terminal::plain;
use rig::Verdict;

use crate::exit::{Exit, Failure, Outcome};
use crate::runner::{Ecu, Output};
use crate::say;

#[derive(clap::Args)]
pub struct Args {
    /// What the BMS declares: a shipped name (see `cellrig list`) or a file
    #[arg(value_name = "NAME|FILE")]
    file: String,
    #[command(flatten)]
    ecu: Ecu,
    /// Folder for the results [default: results/NAME]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Run only the start and this test, or those that begin with these words (may be repeated)
    #[arg(long, value_name = "TEST")]
    only: Vec<String>,
}

pub fn run(Args { file, ecu, out, only }: Args) -> Outcome {
    let flags = only.iter().flat_map(|test| ["--only", test]);
    let words = ["cellrig", "accept", &file].into_iter().chain(flags).map(str::to_owned);
    let suite = Suite::new(&file, &only, ecu.bench(words.collect()))?;
    let folder = Output { out, log: None }.folder(suite.name());
    let width = suite.test_names().map(|name| name.chars().count()).max().unwrap_or(0).min(60);
    say!("{}", plain(&format!("{} (ECU {})", suite.name(), ecu.target)));
    say!("{}", terminal::heading(width));
    let result = suite
        .run(&folder, |words| ecu.bench(words), |test| say!("{}", terminal::test(test, width)))
        .map_err(|error| match error {
            accept::Error::BadInput(_) => Failure::bad_input(error),
            _ => Failure::rig_fault(error),
        })?;
    say!("{}", terminal::verdict(&result));
    if let Some(why) = &result.error {
        eprintln!("error: {}", plain(why));
    }
    say!("results are in {}", folder.display());
    Ok(match result.verdict {
        Verdict::Pass => Exit::Passed,
        Verdict::Fail => Exit::Failed,
        Verdict::Error if result.interrupted => Exit::Interrupted,
        Verdict::Error if result.bad_scenario => Exit::BadInput,
        Verdict::Error => Exit::RigFault,
    })
}
