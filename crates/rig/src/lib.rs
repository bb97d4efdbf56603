//! Scenarios, the run loop, checks and results.
//!
//! A [`Scenario`] is plain, validated data. A [`Run`] is built from it, and owns all that changes:
//! the world, the device under test on its [`Bench`], the faults and the checks. They meet in one
//! table of signals.
//!
//! ```
//! use rig::{Bench, Run, Verdict};
//!
//! let (jobs, _) = rig::jobs("smoke")?;
//! let mut run = Run::launch(jobs[0].scenario()?, Bench::default())?;
//! while run.tick() {}
//! assert_eq!(run.finish().result.verdict, Verdict::Pass);
//! # Ok::<(), config::Error>(())
//! ```

mod accuracy;
mod bench;
pub mod campaign;
mod check;
mod compat;
mod cues;
mod device;
pub mod diff;
mod envelope;
mod events;
mod faults;
mod inputs;
pub mod library;
mod liveness;
mod load_flow;
mod meters;
mod output;
mod power;
mod result;
mod review;
mod run;
mod scenario;
mod sensor_fault;
mod snapshot;
pub mod steer;
mod stop;
mod stored;
mod suite;
mod trace;
mod tracker;
mod world;

pub use accuracy::{Accuracy, Deviation};
pub use bench::{Bench, Target};
#[allow(deprecated)]
pub use compat::{Options, Series};
pub use envelope::Envelope;
pub use output::{FolderLock, RESULT_FILES, clear, clear_suite};
pub use power::{PowerCommand, PowerSupply};
pub use result::{
    BusFigures, CheckResult, EcuFigures, Event, EventKind, Outcome, Plot, RefusedFrames, RunResult,
    Skipped, Timing, Unit, Verdict, seconds,
};
pub use review::Review;
pub use run::Run;
pub use scenario::Scenario;
pub use snapshot::Snapshot;
pub use suite::{Job, command_line, jobs};
