//! What a suite found. [`SuiteResult`] is result.json.

use rig::Verdict;
use serde::Serialize;

use crate::figure::Figure;

#[derive(Clone, Copy, Debug, Serialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    Pass,
    Fail,
    /// The rig broke or was interrupted, or the run tested nothing.
    Error,
    Skipped,
}

impl Status {
    pub(crate) fn verdict(self) -> Option<Verdict> {
        match self {
            Self::Pass => Some(Verdict::Pass),
            Self::Fail => Some(Verdict::Fail),
            Self::Error => Some(Verdict::Error),
            Self::Skipped => None,
        }
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TestResult {
    pub name: String,
    pub description: String,
    pub verdict: Status,
    /// Why it did not pass.
    pub message: Option<String>,
    pub figures: Vec<Figure>,
    pub warnings: Vec<String>,
    /// Holds its scenario.toml and that run's results. Relative to the suite's folder.
    pub folder: Option<String>,
    /// Repeats that run.
    pub command: Option<String>,
    /// With those that sought its threshold.
    pub runs: usize,
    pub simulated_s: f64,
    pub wall_s: f64,
}

impl TestResult {
    pub(crate) fn skipped(name: &str, description: &str, reason: &str) -> Self {
        Self {
            name: name.to_owned(),
            description: description.to_owned(),
            verdict: Status::Skipped,
            message: Some(reason.to_owned()),
            figures: Vec::new(),
            warnings: Vec::new(),
            folder: None,
            command: None,
            runs: 0,
            simulated_s: 0.0,
            wall_s: 0.0,
        }
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SuiteResult {
    pub format: i64,
    /// The acceptance file's name.
    pub acceptance: String,
    pub description: String,
    pub verdict: Verdict,
    /// The cause of the verdict `error`.
    pub error: Option<String>,
    /// Whether that cause is a test that could not decide, rather than the rig.
    pub bad_scenario: bool,
    pub interrupted: bool,
    /// As given to `--ecu`.
    pub link: String,
    pub modules: usize,
    pub tests: Vec<TestResult>,
    pub wall_s: f64,
    /// Of cellrig.
    pub version: &'static str,
    pub command: String,
}

impl SuiteResult {
    /// "20 passed, 1 failed, 3 skipped".
    pub(crate) fn summary(&self) -> String {
        let words = [
            (Status::Pass, "passed"),
            (Status::Fail, "failed"),
            (Status::Error, "undecided"),
            (Status::Skipped, "skipped"),
        ];
        let counts = words.into_iter().filter_map(|(status, word)| {
            let count = self.tests.iter().filter(|test| test.verdict == status).count();
            (count > 0 || status == Status::Pass).then(|| format!("{count} {word}"))
        });
        counts.collect::<Vec<_>>().join(", ")
    }
}
