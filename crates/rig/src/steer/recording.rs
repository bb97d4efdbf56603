//! Writes a steered run down as a scenario.

use std::path::Path;

use config::{Document, Source};
use toml::{Table, Value};

use super::draft::pin_draws;
use super::journal::Journal;
use super::layout::{self, Names, comment, seconds};
use super::reactions::Cause;
use super::references;
use crate::check::Checker;
use crate::result::{CheckResult, Verdict};
use crate::run::Run;
use crate::scenario::Scenario;
use crate::snapshot::{Snapshot, Span};

/// A steered run up to one instant.
#[derive(Debug)]
pub struct Recording {
    journal: Journal,
    name: String,
    seed: u64,
    phase_names: Vec<String>,
    faults: Vec<(String, Span)>,
    checks: Vec<Checker>,
    last: Snapshot,
}

/// What a saved scenario checks.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Saved {
    pub checks: usize,
    /// Checks of the scenario that had failed, and stand in the file as comments.
    pub failed: usize,
}

impl Recording {
    pub(super) fn new(journal: &Journal, run: &Run) -> Self {
        let (last, phases) = (run.snapshot(), run.world.simulation().map(|it| &it.phases));
        let names = run.harness.faults.names().map(str::to_owned);
        // A fault by hand that came to nothing is left out, since a run would refuse it.
        let mut spans = last.faults.clone();
        for (index, _) in run.harness.faults.ineffective(&last.faults) {
            if index >= journal.scripted_faults {
                spans[index] = Span::default();
            }
        }
        Self {
            journal: journal.clone(),
            name: run.scenario.name.clone(),
            seed: run.scenario.seed,
            phase_names: phases.into_iter().flatten().map(|phase| phase.name.clone()).collect(),
            faults: names.zip(spans).collect(),
            checks: run.harness.checks.clone(),
            last: last.clone(),
        }
    }

    /// Writes a scenario that repeats the run, in place of any file at `path`, and reads it back.
    pub fn save(self, path: &Path) -> Result<Saved, config::Error> {
        let refuse = |why: String| config::Error::new(path.display().to_string(), why);
        if self.last.elapsed_ms == 0 {
            return Err(refuse("there is nothing to save before the first tick".to_owned()));
        }
        let (text, saved) = self.text(references::absolute(path).parent().unwrap_or(path));
        config::write_atomically(path, text)
            .map_err(|cause| refuse(format!("cannot be written: {cause}")))?;
        let document = Document::parse(&Source::read(path)?)?;
        if let Some(file) = references::usurper(&document) {
            let why = "is saved, but in that folder it takes this in place of the shipped file";
            return Err(refuse(format!("{why}: {}", file.display())));
        }
        Scenario::new(document, "")
            .map_err(|error| refuse(format!("is saved, but cannot be run: {error}")))?;
        Ok(saved)
    }

    fn text(&self, folder: &Path) -> (String, Saved) {
        let mut scenario = self.journal.scenario.clone();
        if let Some(phases) = self.phases_as_run() {
            scenario.insert("phase".to_owned(), phases.into());
            scenario.remove("repeat");
        }
        references::relate(&mut scenario, folder);
        let mut head = Table::from_iter([
            ("format".to_owned(), config::FORMAT.into()),
            ("description".to_owned(), format!("`{}`, steered in the monitor", self.name).into()),
            ("seed".to_owned(), self.seed.cast_signed().into()),
            ("duration_s".to_owned(), seconds(self.last.elapsed_ms)),
        ]);
        for (key, value) in &scenario {
            if !["name", "phase", "fault", "check"].contains(&key.as_str()) {
                head.entry(key).or_insert_with(|| value.clone());
            }
        }
        let list = |list, entries: &[Table]| -> String {
            entries.iter().map(|entry| format!("\n{}", layout::entry(list, entry))).collect()
        };
        let mut text = layout::sections(&head)
            + &list("phase", &layout::entries(&scenario, "phase"))
            + &list("fault", &self.faults_as_run());

        let (held, failed) = self.own_checks();
        let names = held.iter().chain(failed.iter().map(|(check, _)| check));
        let mut names = Names::taken(names.filter_map(|check| check.get("name")?.as_str()));
        let seen = self.journal.reactions.checks(&self.causes(), self.last.elapsed_ms, &mut names);
        for (title, checks) in
            [("What was seen.", &seen), ("The scenario's checks that held.", &held)]
        {
            if !checks.is_empty() {
                text += &format!("\n{}{}", comment(title), &list("check", checks)[1..]);
            }
        }
        for (check, why) in &failed {
            let entry = layout::entry("check", check);
            text += &format!("\n{}", comment(&format!("This check failed: {why}\n{entry}")));
        }
        (text, Saved { checks: seen.len() + held.len(), failed: failed.len() })
    }

    /// Every phase that began, in a row. `None` if the scenario's own phases tell the whole story.
    fn phases_as_run(&self) -> Option<Vec<Table>> {
        let Journal { scenario, phases, begun, scripted_phases, .. } = &self.journal;
        let by_hand = begun.iter().position(|(phase, _)| phase >= scripted_phases)?;
        let first_pass = by_hand.min(*scripted_phases);
        let own_names = &self.phase_names[..*scripted_phases];
        let mut names = Names::taken(own_names.iter().map(String::as_str));
        let written = |(position, &(index, began_ms)): (usize, &(usize, u64))| {
            let mut phase = phases[index].clone();
            if position >= first_pass {
                phase.insert("name".to_owned(), names.claim(&self.phase_names[index]).into());
                pin_draws(&mut phase, index, self.last.modules(), self.seed);
            }
            if position + 1 >= by_hand {
                let ended_ms = begun.get(position + 1).map_or(self.last.elapsed_ms, |next| next.1);
                let until = Table::from_iter([("time_s".to_owned(), seconds(ended_ms - began_ms))]);
                phase.insert("until".to_owned(), until.into());
                phase.remove("cycles");
            }
            phase
        };
        let mut as_run: Vec<_> = begun.iter().enumerate().map(written).collect();
        // The ECU was told of this phase, so it stays even if the run ends before it.
        let expected = scenario.get("ecu").and_then(|ecu| ecu.get("expected_load")?.as_str());
        let index = own_names.iter().position(|name| Some(name.as_str()) == expected);
        if let Some(index) = index.filter(|index| *index >= first_pass) {
            let mut phase = phases[index].clone();
            phase.insert("name".to_owned(), own_names[index].as_str().into());
            as_run.push(phase);
        }
        Some(as_run)
    }

    /// The faults that began. Each has its name written out, since its random numbers depend on it.
    fn faults_as_run(&self) -> Vec<Table> {
        let faults = self.journal.faults.iter().zip(&self.faults).enumerate();
        let written = |(index, (table, (name, span))): (usize, (&Table, &(String, Span)))| {
            let (mut fault, began_ms) = (table.clone(), span.began_ms?);
            fault.insert("name".to_owned(), name.as_str().into());
            if index >= self.journal.scripted_faults {
                fault.insert("at_s".to_owned(), seconds(began_ms));
                fault.remove("when");
            }
            if let Some(ended_ms) = span.ended_ms {
                fault.insert("duration_s".to_owned(), seconds(ended_ms - began_ms));
            }
            Some(fault)
        };
        faults.filter_map(written).collect()
    }

    /// Of two at one time, the later in this list is taken for the cause.
    fn causes(&self) -> Vec<Cause> {
        let phases = self.journal.begun.iter();
        let phases = phases.map(|&(_, at_ms)| Cause { at_ms, window: ("from_s", seconds(at_ms)) });
        let faults = self.faults.iter().flat_map(|(name, span)| {
            let cause = |(key, at_ms): (_, Option<u64>)| {
                Some(Cause { at_ms: at_ms?, window: (key, name.as_str().into()) })
            };
            [("after", span.began_ms), ("after_end_of", span.ended_ms)].map(cause)
        });
        phases.chain(faults.flatten()).collect()
    }

    /// The scenario's checks that held, and those that failed, with the reason. One that has had
    /// nothing to judge is in neither.
    fn own_checks(&self) -> (Vec<Table>, Vec<(Table, String)>) {
        let results: Vec<CheckResult> =
            self.checks.iter().map(|check| check.clone().conclude(&self.last).0).collect();
        let (mut held, mut failed) = (Vec::new(), Vec::new());
        for mut check in layout::entries(&self.journal.scenario, "check") {
            let name = check.get("name").and_then(Value::as_str).unwrap_or_default().to_owned();
            let by_phase =
                check.remove("each_phase") == Some(true.into()) || check.contains_key("phases");
            // A check for several phases has a result for each, named `check/phase`.
            let own = results.iter().filter_map(|result| {
                let rest = result.name.strip_prefix(&name)?;
                let phase = if by_phase { rest.strip_prefix('/')? } else { rest };
                let known = self.phase_names.iter().any(|known| known == phase);
                (if by_phase { known } else { rest.is_empty() }).then_some((phase, result))
            });
            let (passes, failures): (Vec<_>, Vec<_>) = own
                .filter(|(_, result)| result.has_judged())
                .partition(|(_, result)| result.verdict == Verdict::Pass);
            let narrowed = |results: &[(&str, &CheckResult)]| {
                let (mut check, phases) = (check.clone(), results.iter().map(|(phase, _)| *phase));
                check
                    .extend(by_phase.then(|| ("phases".to_owned(), Vec::from_iter(phases).into())));
                check
            };
            held.extend(passes.first().map(|_| narrowed(&passes)));
            failed.extend(failures.first().map(|(_, first)| {
                (narrowed(&failures), first.message.clone().unwrap_or_default())
            }));
        }
        (held, failed)
    }
}

impl CheckResult {
    /// `false` for a check that fails only for want of samples.
    pub fn has_judged(&self) -> bool {
        self.verdict == Verdict::Pass || self.first_violation_s.is_some()
    }
}
