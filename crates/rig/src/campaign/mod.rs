//! One scenario, run over many seeds and parameter spreads.
//!
//! A run depends on its number alone, and a result on the set of runs alone. So it makes no
//! difference how the runs were divided among threads, shards and restarts.

mod definition;
mod error;
mod folder;
mod layout;
mod merge;
mod spread;
mod statistics;
mod summary;

use std::io;
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

pub use definition::{Plan, Shard};
pub use error::Error;
pub use merge::merge;
pub use spread::Spread;
pub use statistics::Distribution;
pub use summary::{CampaignResult, CheckSummary, Record, Worst};

use crate::bench::Bench;
use crate::result::{Outcome, Verdict};
use crate::run::Run;
use definition::Definition;
use folder::Folder;

/// A campaign that holds its folder, with the runs that were done there before.
pub struct Campaign {
    plan: Plan,
    bench: Bench,
    definition: Definition,
    folder: Folder,
}

impl Campaign {
    /// Begins the campaign in `path`, or resumes it there. A different one is refused, unless
    /// `fresh` says to discard what is there.
    ///
    /// `bench.command` is what each run's command ends with: the flags that name the ECU.
    pub fn open_on(
        plan: Plan,
        bench: Bench,
        path: &Path,
        fresh: bool,
    ) -> Result<Self, config::Error> {
        let definition = plan.define(&bench)?;
        let folder = Folder::open(path, &definition, fresh)?;
        Ok(Self { plan, bench, definition, folder })
    }

    /// How many runs it has.
    pub fn planned(&self) -> usize {
        self.definition.numbers().count()
    }

    /// How many of them are still to do.
    pub fn pending(&self) -> usize {
        self.folder.pending(&self.definition).len()
    }

    /// Does the pending runs, `jobs` at a time. `save` writes the reports of one that did not pass
    /// into a folder below the campaign's, and `done` hears of each once it is safely recorded.
    pub fn run(
        &mut self,
        jobs: NonZeroUsize,
        save: impl Fn(&Path, &Outcome) -> io::Result<()> + Sync,
        done: impl Fn(&Record) + Sync,
    ) -> Result<CampaignResult, Error> {
        let pending = self.folder.pending(&self.definition);
        let (next, halted, first_error) =
            (AtomicUsize::new(0), AtomicBool::new(false), Mutex::new(None));
        let work = || {
            while !halted.load(Ordering::Relaxed)
                && !self.is_interrupted()
                && let Some(&run) = pending.get(next.fetch_add(1, Ordering::Relaxed))
            {
                match self.attempt(run, &save) {
                    Ok(Some(record)) => {
                        // Without a link or an ECU, the rest would only wait for the same fault.
                        let fatal = record.error.is_some() && record.simulated_s == 0.0;
                        halted.fetch_or(fatal, Ordering::Relaxed);
                        done(&record);
                    }
                    Ok(None) => {}
                    Err(error) => {
                        halted.store(true, Ordering::Relaxed);
                        let mut first = first_error.lock().unwrap_or_else(PoisonError::into_inner);
                        first.get_or_insert(error);
                    }
                }
            }
        };
        std::thread::scope(|scope| {
            // Where the system grants fewer threads, those that there are do all the work.
            let helper = |_| std::thread::Builder::new().spawn_scoped(scope, work).is_ok();
            (1..jobs.get().min(pending.len())).all(helper);
            work();
        });
        self.folder.tidy();
        if let Some(error) = first_error.into_inner().unwrap_or_else(PoisonError::into_inner) {
            return Err(error);
        }
        Ok(CampaignResult::new(&self.definition, self.folder.records(), self.is_interrupted()))
    }

    fn is_interrupted(&self) -> bool {
        self.bench.interrupt.load(Ordering::Relaxed)
    }

    /// `None` if the run was interrupted.
    fn attempt(
        &self,
        run: u32,
        save: impl Fn(&Path, &Outcome) -> io::Result<()>,
    ) -> Result<Option<Record>, Error> {
        let (job, values) = self.plan.job(run)?;
        let scenario = job.scenario().map_err(|error| {
            let message = format!("{}; this is what --vary drew for run {run}", error.message);
            config::Error::new(error.place, message)
        })?;
        // A failure on hardware may never come again, so every run is traced until it has passed.
        let bench = Bench {
            folder: Some(self.folder.begin(run)?),
            command: definition::command(&job.command(), &self.bench),
            ..self.bench.clone()
        };
        let mut running = Run::launch(scenario, bench).map_err(io::Error::other)?;
        while running.tick() {}
        let outcome = running.finish();
        if outcome.result.verdict == Verdict::Error && self.is_interrupted() {
            self.folder.discard(run)?;
            return Ok(None);
        }
        if outcome.result.verdict != Verdict::Pass {
            save(&layout::scratch(run), &outcome)?;
        }
        let record = Record::new(run, values, outcome.result);
        self.folder.commit(&record)?;
        Ok(Some(record))
    }
}
