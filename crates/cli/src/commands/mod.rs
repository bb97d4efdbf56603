//! One module for each subcommand: its arguments, and the calls they lead to.

mod accept;
mod ageing;
mod campaign;
mod check;
mod compare;
mod completions;
mod decode;
mod diff;
mod doctor;
mod ecu;
mod fit;
mod import;
mod init;
mod list;
mod merge;
mod monitor;
mod replay;
mod run;

use crate::exit::Outcome;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run scenarios or suites and judge the ECU
    Run(run::Args),
    /// Test a BMS against its declared limits and reaction times
    Accept(accept::Args),
    /// List the shipped scenarios, suites, cells and calibrations
    List(list::Args),
    /// Copy the shipped configuration into a folder to edit
    Init(init::Args),
    /// Validate a scenario, suite or mapping without running it
    Check(check::Args),
    /// Watch and steer the plant and the ECU in a terminal
    Monitor(monitor::Args),
    /// Run a scenario over many seeds and parameter spreads
    Campaign(campaign::Args),
    /// Join the shards of a campaign
    Merge(merge::Args),
    /// Compare two results, and fail where a check got worse
    Diff(diff::Args),
    /// Run every estimator on the same scenario or log
    Compare(compare::Args),
    /// Convert a cycler's file to a plain table
    Import(import::Args),
    /// Fit a cell model to measured logs
    Fit(fit::Args),
    /// Play a measured log to the ECU
    Replay(replay::Args),
    /// Fit and apply a model of health from the charge curve
    Ageing(ageing::Args),
    /// Print a CAN log as signals
    Decode(decode::Args),
    /// Run the reference ECU as a process of its own
    Ecu(ecu::Args),
    /// Find out why a link or an ECU does not answer
    Doctor(doctor::Args),
    /// Print a script of completions for a shell
    Completions(completions::Args),
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::Run(args) => run::run(args),
            Self::Accept(args) => accept::run(args),
            Self::List(args) => list::run(args),
            Self::Init(args) => init::run(args),
            Self::Check(args) => check::run(args),
            Self::Monitor(args) => monitor::run(args),
            Self::Campaign(args) => campaign::run(args),
            Self::Merge(args) => merge::run(args),
            Self::Diff(args) => diff::run(args),
            Self::Compare(args) => compare::run(args),
            Self::Import(args) => import::run(args),
            Self::Fit(args) => fit::run(args),
            Self::Replay(args) => replay::run(args),
            Self::Ageing(args) => ageing::run(args),
            Self::Decode(args) => decode::run(args),
            Self::Ecu(args) => ecu::run(args),
            Self::Doctor(args) => doctor::run(args),
            Self::Completions(args) => completions::run(args),
        }
    }
}
