//! junit.xml: a test suite for each scenario, and a test case for each check.

use std::time::Duration;

use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};
use rig::{CheckResult, RunResult};

pub fn render(results: &[&RunResult]) -> Result<String, quick_junit::SerializeError> {
    let mut report = Report::new("cellrig");
    report.add_test_suites(results.iter().copied().map(suite));
    to_xml(&report)
}

/// XML has no way to write the two non-characters, which users' text may hold.
pub(crate) fn to_xml(report: &Report) -> Result<String, quick_junit::SerializeError> {
    Ok(report.to_string()?.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}"))
}

fn suite(result: &RunResult) -> TestSuite {
    let mut suite = TestSuite::new(&result.scenario);
    suite.set_time(Duration::from_secs_f64(result.wall_s));
    suite
        .add_properties([("seed", result.seed.to_string().as_str()), ("command", &result.command)]);
    if !result.warnings.is_empty() {
        suite.set_system_err(result.warnings.join("\n"));
    }
    // Without this case, a run that broke off could look green.
    let broken = result.error.as_ref().map(|why| {
        TestCase::new(
            if result.bad_scenario { "scenario" } else { "rig" },
            unsuccessful(NonSuccessKind::Error, why),
        )
    });
    let skipped = result.skipped.iter().map(|check| {
        let mut status = TestCaseStatus::skipped();
        status.set_message(&check.reason);
        TestCase::new(&check.name, status)
    });
    for mut case in broken.into_iter().chain(result.checks.iter().map(case)).chain(skipped) {
        case.set_classname(&result.scenario);
        suite.add_test_case(case);
    }
    suite
}

fn case(check: &CheckResult) -> TestCase {
    let status = check
        .message
        .as_ref()
        .map_or_else(TestCaseStatus::success, |why| unsuccessful(NonSuccessKind::Failure, why));
    let mut case = TestCase::new(&check.name, status);
    let measured =
        check.measured.map_or_else(|| "nothing".to_owned(), |value| check.unit.show(value));
    case.set_system_out(format!(
        "{}: measured {measured}, limit {}",
        check.description,
        check.unit.show(check.limit)
    ));
    case.add_properties(check.requirement.as_deref().map(|id| ("requirement", id)));
    case
}

pub(crate) fn unsuccessful(kind: NonSuccessKind, why: &str) -> TestCaseStatus {
    let mut status = TestCaseStatus::non_success(kind);
    status.set_message(why).set_description(why);
    status
}
