//! junit.xml: a test case for each test.

use std::time::Duration;

use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use crate::result::{Status, SuiteResult, TestResult};

pub(super) fn render(result: &SuiteResult) -> Result<String, quick_junit::SerializeError> {
    let mut suite = TestSuite::new(&result.acceptance);
    suite.set_time(Duration::try_from_secs_f64(result.wall_s).unwrap_or_default());
    suite.add_properties([("command", result.command.as_str())]);
    // Without this case, a suite that tested nothing could look green.
    let is_explained = result.tests.iter().any(|test| test.verdict == Status::Error);
    let empty = result.error.as_ref().filter(|_| !is_explained).map(|why| {
        let mut status = TestCaseStatus::non_success(NonSuccessKind::Error);
        status.set_message(why);
        TestCase::new("suite", status)
    });
    for mut case in empty.into_iter().chain(result.tests.iter().map(case)) {
        case.set_classname(&result.acceptance);
        suite.add_test_case(case);
    }
    let mut report = Report::new("cellrig");
    report.add_test_suite(suite);
    // XML has no way to write the two non-characters, which users' text may hold.
    Ok(report.to_string()?.replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}"))
}

fn case(test: &TestResult) -> TestCase {
    let mut status = match test.verdict {
        Status::Pass => TestCaseStatus::success(),
        Status::Fail => TestCaseStatus::non_success(NonSuccessKind::Failure),
        Status::Error => TestCaseStatus::non_success(NonSuccessKind::Error),
        Status::Skipped => TestCaseStatus::skipped(),
    };
    if let Some(why) = &test.message {
        status.set_message(why).set_description(why);
    }
    let mut case = TestCase::new(&test.name, status);
    case.set_time(Duration::try_from_secs_f64(test.wall_s).unwrap_or_default());
    let figures = test.figures.iter().map(|figure| {
        let [declared, measured] = &figure.shown;
        format!("\n{}: declared {declared}, measured {measured}", figure.name)
    });
    case.set_system_out(test.description.clone() + &String::from_iter(figures));
    if !test.warnings.is_empty() {
        case.set_system_err(test.warnings.join("\n"));
    }
    case.add_properties(test.command.as_deref().map(|command| ("command", command)));
    case
}
