//! Reads an acceptance file, and runs the chosen tests into a folder.

use std::path::{Path, PathBuf};
use std::time::Instant;
use std::{fs, io};

use rig::library::{self, Kind};
use rig::{Bench, FolderLock, Verdict};

use crate::output::{self, SCENARIO_FILE};
use crate::plan::{self, test::Test};
use crate::result::{Status, SuiteResult, TestResult};
use crate::runner::{self, Finished};
use crate::setup::Setup;

#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    BadInput(config::Error),
    /// The results cannot be written to this folder.
    Unwritten(PathBuf, io::Error),
}

impl std::fmt::Display for Error {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::BadInput(error) => error.fmt(f),
            Self::Unwritten(folder, cause) => {
                write!(f, "the results cannot be written to {}: {cause}", folder.display())
            }
        }
    }
}

impl std::error::Error for Error {}

impl From<config::Error> for Error {
    fn from(error: config::Error) -> Self {
        Self::BadInput(error)
    }
}

/// Tests whose scenarios are all known to be valid.
#[non_exhaustive]
pub struct Suite {
    name: String,
    setup: Setup,
    /// The start comes first.
    tests: Vec<Test>,
    bench: Bench,
}

impl Suite {
    /// `reference` is a path or a shipped name. `only` holds names of tests, or their first words.
    pub fn new(reference: &str, only: &[String], bench: Bench) -> Result<Self, config::Error> {
        let found = library::find(&[Kind::Acceptance], reference)?;
        let setup = Setup::new(found.document()?, &bench)?;
        let tests = select(plan::tests(&setup)?, only, &setup)?;
        for plan in tests.iter().flat_map(|test| &test.plan) {
            bench.validate(&plan.script.scenario)?;
        }
        let name = setup.declared.name.clone().unwrap_or_else(|| found.stem());
        Ok(Self { name, setup, tests, bench })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn test_names(&self) -> impl Iterator<Item = &str> {
        self.tests.iter().map(|test| test.name.as_str())
    }

    /// `bench_for` takes the words of the `cellrig run` that repeats a test. `show` gets each result.
    pub fn run(
        &self,
        root: &Path,
        bench_for: impl Fn(Vec<String>) -> Bench,
        mut show: impl FnMut(&TestResult),
    ) -> Result<SuiteResult, Error> {
        let (began, folders) = (Instant::now(), report::folder_names(self.test_names()));
        let _lock = FolderLock::acquire(root)?;
        self.clear(root, &folders)?;
        let (mut result, mut obstacle) = (self.blank_result(), None);
        for (test, name) in self.tests.iter().zip(folders) {
            let found = match (&test.plan, obstacle) {
                (Err(why), _) => TestResult::skipped(&test.name, &test.description, why),
                (_, Some(why)) => TestResult::skipped(&test.name, &test.description, why),
                (Ok(plan), None) => {
                    let folder = root.join(&name);
                    let unwritten = |cause| Error::Unwritten(folder.clone(), cause);
                    let (_lock, file) = (FolderLock::acquire(&folder)?, folder.join(SCENARIO_FILE));
                    config::write_atomically(&file, &plan.script.text).map_err(unwritten)?;
                    let words = ["cellrig", "run", &file.to_string_lossy()].map(str::to_owned);
                    let mut bench = bench_for(words.into());
                    bench.folder = Some(folder.clone());
                    let Finished { result: found, outcome, broken } =
                        runner::run(&self.setup, test, plan, &bench)?;
                    report::save_within(root, &name, &outcome).map_err(unwritten)?;
                    if result.tests.is_empty() && found.verdict != Status::Pass {
                        obstacle = Some("not run: the BMS did not start");
                    }
                    if let Some(run) = broken {
                        result.error = run.error.map(|why| format!("{}: {why}", test.name));
                        (result.bad_scenario, result.interrupted) =
                            (run.bad_scenario, run.interrupted);
                        if !run.bad_scenario {
                            obstacle = Some("not run: the suite broke off");
                        }
                    }
                    TestResult { folder: Some(name), ..found }
                }
            };
            show(&found);
            result.tests.push(found);
        }
        conclude(&mut result);
        result.wall_s = began.elapsed().as_secs_f64();
        output::save(root, &result).map_err(|cause| Error::Unwritten(root.to_owned(), cause))?;
        Ok(result)
    }

    /// Removes the verdicts of an earlier suite.
    fn clear(&self, root: &Path, folders: &[String]) -> Result<(), config::Error> {
        let own = self.setup.document.source().path.as_ref().and_then(|it| it.canonicalize().ok());
        let is_own = |name: &String| {
            own.is_some() && fs::canonicalize(root.join(name).join(SCENARIO_FILE)).ok() == own
        };
        if folders.iter().any(is_own) {
            let why = "the results would replace the acceptance file; name another place";
            return Err(config::Error::new("--out", why));
        }
        let planned = self.tests.iter().zip(folders).filter(|(test, _)| test.plan.is_ok());
        rig::clear_suite(root, &Vec::from_iter(planned.map(|(_, name)| name.clone())))
    }

    fn blank_result(&self) -> SuiteResult {
        SuiteResult {
            format: config::FORMAT,
            acceptance: self.name.clone(),
            description: self.setup.declared.description.clone(),
            verdict: Verdict::Error,
            error: None,
            bad_scenario: false,
            interrupted: false,
            link: self.bench.target.to_string(),
            modules: self.setup.idle.modules(),
            tests: Vec::new(),
            wall_s: 0.0,
            version: env!("CARGO_PKG_VERSION"),
            command: self.bench.command.clone(),
        }
    }
}

/// A suite in which nothing but the start was judged has tested nothing.
fn conclude(result: &mut SuiteResult) {
    let verdicts = || result.tests.iter().map(|test| test.verdict.verdict());
    result.verdict = verdicts().flatten().max().unwrap_or(Verdict::Pass);
    let is_empty = result.tests.len() > 1 && verdicts().skip(1).all(|it| it.is_none());
    if result.verdict == Verdict::Pass && is_empty {
        (result.verdict, result.bad_scenario) = (Verdict::Error, true);
        result.error = Some("every test but the start was skipped".to_owned());
    }
}

/// The tests that `only` names, after the start.
fn select(tests: Vec<Test>, only: &[String], setup: &Setup) -> Result<Vec<Test>, config::Error> {
    let fits = |test: &Test, word: &String| {
        test.name.strip_prefix(word).is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
    };
    if let Some(word) = only.iter().find(|word| !tests.iter().any(|test| fits(test, word))) {
        let hint = config::suggestion(word, tests.iter().map(|test| test.name.as_str()));
        return Err(config::Error::new(format!("--only {word}"), format!("no such test; {hint}")));
    }
    let is_chosen = |test: &Test| only.is_empty() || only.iter().any(|word| fits(test, word));
    let chosen = || tests.iter().filter(|test| is_chosen(test));
    if chosen().all(|test| test.plan.is_err()) {
        let reasons =
            chosen().filter_map(|it| Some(format!("\n  {}: {}", it.name, it.plan.as_ref().err()?)));
        return Err(
            setup.refuse("", format!("supports none of the tests:{}", String::from_iter(reasons)))
        );
    }
    let kept = tests.into_iter().enumerate().filter(|(index, test)| *index == 0 || is_chosen(test));
    Ok(kept.map(|(_, test)| test).collect())
}
