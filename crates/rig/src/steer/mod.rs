//! A run that is steered by hand, and that can be written down as a scenario which repeats it.
//!
//! Whatever is done by hand is a `[[phase]]` or a `[[fault]]`, built by the code that builds a
//! scenario's, so the written scenario cannot mean anything else. The slow parts, [`Drafter`] and
//! [`Recording::save`], need no access to the run and may work on another thread.

mod draft;
mod journal;
mod layout;
mod reactions;
mod recording;
mod references;

use std::cell::OnceCell;
use std::time::{Duration, Instant};

use bus::link::{self, Link};

pub use draft::{Draft, Drafter, Ratings};
pub use recording::{Recording, Saved};

use crate::bench::Bench;
use crate::faults::Faults;
use crate::result::{CheckResult, Event};
use crate::run::Run;
use crate::scenario::Scenario;
use crate::snapshot::Snapshot;
use crate::stop::Stop;
use draft::Built;
use journal::Journal;
use reactions::Reactions;

/// Why a steered run cannot go on.
#[derive(Clone, Debug)]
pub enum Halt {
    /// The ECU stopped answering, or a phase never reached its end.
    Failed(String),
    RigFault(String),
    Interrupted,
}

/// Has no end of its own: after the scenario's, the pack rests.
pub struct Steered {
    pub(crate) run: Run,
    journal: Journal,
    /// The scenario's `duration_s`, until that has passed.
    cut_ms: Option<u64>,
    verdicts: Vec<CheckResult>,
    /// How many times a verdict has been brought up to date.
    refreshed: usize,
    /// Of the present tick, once the deprecated accessors have asked for them.
    #[allow(deprecated)]
    pub(crate) views: OnceCell<(bus::mapping::Stimulus, bus::mapping::Response)>,
}

impl Steered {
    /// As [`Run::launch`].
    pub fn launch(scenario: Scenario, bench: Bench) -> Result<Self, config::Error> {
        Self::launch_on(scenario, bench, link::open)
    }

    pub(crate) fn launch_on(
        scenario: Scenario,
        bench: Bench,
        open_link: impl FnOnce(&link::Address, &link::Options) -> Result<Box<dyn Link>, link::Error>,
    ) -> Result<Self, config::Error> {
        let (rest, _) = scenario.phase(draft::rest())?;
        let table = references::anchored(&scenario.document)?;
        let (phases, faults) = (layout::entries(&table, "phase"), layout::entries(&table, "fault"));
        let mut journal = Journal {
            scripted_phases: phases.len(),
            scripted_faults: faults.len(),
            scenario: table,
            phases,
            faults,
            begun: Vec::new(),
            reactions: Reactions::new(&scenario),
        };
        let mut run = Run::launch_on(scenario, bench, open_link)?;
        if let Some(simulation) = run.world.simulation_mut() {
            simulation.idle = Some(simulation.add(rest));
            journal.phases.push(draft::rest());
        }
        let verdicts = run.harness.checks.iter().map(|it| it.clone().conclude(run.snapshot()).0);
        let (verdicts, cut_ms) = (verdicts.collect(), run.duration_ms.take());
        Ok(Self { run, journal, cut_ms, verdicts, refreshed: 0, views: OnceCell::new() })
    }

    pub fn tick(&mut self) -> Result<(), Halt> {
        self.views.take();
        if !self.run.tick() {
            return Err(match self.run.ending.clone() {
                Some(Err(Stop::Failed { why, .. })) => Halt::Failed(why),
                Some(Err(Stop::RigFault(why))) => Halt::RigFault(why),
                _ => Halt::Interrupted,
            });
        }
        let (snapshot, journal) = (&self.run.harness.snapshot, &mut self.journal);
        if snapshot.phases_begun == journal.begun.len() as u64 {
            journal.begun.push((snapshot.phase, snapshot.phase_began_ms));
        }
        journal.reactions.observe(snapshot);
        if self.cut_ms.take_if(|cut_ms| snapshot.elapsed_ms >= *cut_ms).is_some()
            && snapshot.phase < journal.scripted_phases
            && let Some(simulation) = self.run.world.simulation_mut()
        {
            simulation.switch_to(journal.scripted_phases);
        }
        Ok(())
    }

    /// Starts a load or a fault with the next tick.
    pub fn apply(&mut self, draft: Draft) {
        match draft.built {
            Built::Phase(phase) => {
                self.run.start_phase(*phase);
                self.journal.phases.push(draft.table);
                self.cut_ms = None;
            }
            Built::Fault(fault) => {
                self.run.add_fault(*fault);
                self.journal.faults.push(draft.table);
            }
        }
    }

    /// Ends one of [`Self::faults`] with the next tick.
    pub fn clear(&mut self, fault: &str) {
        self.run.clear(fault);
    }

    /// The names of the faults that are at work.
    pub fn faults(&self) -> impl Iterator<Item = &str> {
        self.run.harness.faults.lasting(&self.snapshot().faults)
    }

    /// The name of the present phase.
    pub fn phase(&self) -> &str {
        let name = self.journal.phases[self.snapshot().phase].get("name");
        name.and_then(|name| name.as_str()).unwrap_or("as in the scenario")
    }

    pub fn snapshot(&self) -> &Snapshot {
        self.run.snapshot()
    }

    /// What has happened since the last call.
    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.run.events.all)
    }

    /// `None` in lockstep.
    pub fn missed_deadlines(&self) -> Option<u64> {
        Some(self.run.device.as_ref()?.timing()?.missed_deadlines)
    }

    /// Each check's verdict, were the run to end now. They are brought up to date in turn until
    /// `budget` is spent, so among many checks some are a few calls old.
    pub fn verdicts(&mut self, budget: Duration) -> &[CheckResult] {
        let (checks, start) = (&self.run.harness.checks, Instant::now());
        for _ in 0..checks.len() {
            let index = self.refreshed % checks.len();
            self.verdicts[index] = checks[index].clone().conclude(self.run.snapshot()).0;
            self.refreshed += 1;
            if start.elapsed() >= budget {
                break;
            }
        }
        &self.verdicts
    }

    /// The run up to its last tick.
    pub fn record(&self) -> Recording {
        Recording::new(&self.journal, &self.run)
    }

    /// Completes the log. An error if that fails, or if the rig kept time badly.
    pub fn finish(mut self) -> Result<(), Halt> {
        // There is no verdict, so nothing may count as failed.
        self.run.harness.checks.clear();
        (self.run.harness.faults, self.run.harness.liveness.lapse) = (Faults::default(), None);
        let result = self.run.finish().result;
        result
            .error
            .filter(|_| !result.interrupted && !result.bad_scenario)
            .map(Halt::RigFault)
            .map_or(Ok(()), Err)
    }
}
