//! A campaign's junit.xml: a test case for each check, which fails if any run failed it.

use std::time::Duration;

use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};
use rig::campaign::{CampaignResult, CheckSummary};

use super::{FIGURES, figures};
use crate::junit::{to_xml, unsuccessful};

pub(super) fn render(result: &CampaignResult) -> Result<String, quick_junit::SerializeError> {
    let shard = result.shard.map(|shard| format!(", shard {shard}")).unwrap_or_default();
    let name = format!("{} (campaign{shard})", result.scenario);
    let mut suite = TestSuite::new(&name);
    suite.set_time(Duration::try_from_secs_f64(result.wall_s).unwrap_or_default());
    suite.add_properties([
        ("runs", result.runs.to_string().as_str()),
        ("passed", &result.passed.to_string()),
        ("command", &result.command),
    ]);
    let broken = (result.error.as_ref())
        .map(|why| TestCase::new("rig", unsuccessful(NonSuccessKind::Error, why)));
    for mut case in
        broken.into_iter().chain(result.checks.iter().map(|check| case(check, result.runs)))
    {
        case.set_classname(&name);
        suite.add_test_case(case);
    }
    let mut report = Report::new("cellrig");
    report.add_test_suite(suite);
    to_xml(&report)
}

fn case(check: &CheckSummary, runs: usize) -> TestCase {
    let status = check.message.as_ref().map_or_else(TestCaseStatus::success, |why| {
        let (failed, worst) = (check.failed, &check.worst);
        let why = format!(
            "failed in {failed} of {runs} runs; run {}: {why}; to repeat it: {}",
            worst.run, worst.command
        );
        unsuccessful(NonSuccessKind::Failure, &why)
    });
    let mut case = TestCase::new(&check.name, status);
    let figures = FIGURES.iter().zip(figures(check)).map(|(name, value)| format!("{name} {value}"));
    case.set_system_out(format!("{}: {}", check.description, Vec::from_iter(figures).join(", ")));
    case.add_properties(check.requirement.as_deref().map(|id| ("requirement", id)));
    case
}
