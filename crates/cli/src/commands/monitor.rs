//! `cellrig monitor`.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use monitor::Ending;
use report::terminal::plain;
use rig::Target;
use rig::steer::Halt;

use crate::exit::{Exit, Failure, Outcome};
use crate::runner::{Ecu, Overrides};
use crate::say;

#[derive(clap::Args)]
pub struct Args {
    /// The pack, the ECU's mapping and the first load: a shipped scenario's name or a file
    #[arg(value_name = "NAME|FILE", default_value = "monitor")]
    scenario: String,
    #[command(flatten)]
    ecu: Ecu,
    /// Only watch the bus, and send nothing
    #[arg(long, conflicts_with_all = ["paused", "realtime"])]
    listen: bool,
    /// Start paused, at 0 s (on simulated time only)
    #[arg(long)]
    paused: bool,
    #[command(flatten)]
    overrides: Overrides,
    /// Log every frame, as candump -l does, or as Vector ASC if FILE ends in .asc
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
}

pub fn run(args: Args) -> Outcome {
    let (mut jobs, false) = rig::jobs(&args.scenario)? else {
        return Err(Failure::bad_input(format!("{} is a suite; name one scenario", args.scenario)));
    };
    args.overrides.apply(&mut jobs[0])?;
    let scenario = jobs[0].scenario()?;
    let mut bench = args.ecu.bare_bench();
    (bench.log, bench.interrupt) = (args.log, catch_signals()?);
    let ending = if args.listen {
        monitor::watch(&scenario, &bench)?
    } else {
        monitor::run(scenario, bench, args.paused)?
    };
    conclude(ending, &args.ecu.target)
}

/// Unlike in a run, a second signal must not end the process: the terminal would stay raw.
fn catch_signals() -> Result<Arc<AtomicBool>, Failure> {
    let flag = Arc::new(AtomicBool::new(false));
    let set = flag.clone();
    ctrlc::set_handler(move || set.store(true, Ordering::Relaxed))
        .map_err(|cause| Failure::rig_fault(format!("signals cannot be caught: {cause}")))?;
    Ok(flag)
}

fn conclude(Ending { halt, saved, mute }: Ending, target: &Target) -> Outcome {
    for saved in saved.iter().filter(|_| !mute) {
        match saved {
            Ok(path) => {
                let mut words =
                    vec!["cellrig".to_owned(), "run".to_owned(), path.display().to_string()];
                if let Target::Exec(_) = target {
                    words.extend(["--ecu".to_owned(), target.to_string()]);
                }
                say!("saved; repeat it with: {}", plain(&rig::command_line(&words)));
            }
            Err(error) => eprintln!("error: {}", plain(&error.to_string())),
        }
    }
    let (exit, why) = match halt {
        None => return Ok(Exit::Passed),
        Some(Halt::Interrupted) => return Ok(Exit::Interrupted),
        Some(Halt::Failed(why)) => (Exit::Failed, why),
        Some(Halt::RigFault(why)) => (Exit::RigFault, why),
    };
    let message = why.lines().map(plain).collect::<Vec<_>>().join("\n");
    if mute { Ok(exit) } else { Err(Failure { exit, message }) }
}
