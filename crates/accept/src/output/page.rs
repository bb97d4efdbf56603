//! report.html: the failures, and then each declared value beside the measured one.

use report::{Cell, Page, Table};

use super::{REPORT_FILE, SCENARIO_FILE};
use crate::result::{Status, SuiteResult, TestResult};

pub(super) fn page(result: &SuiteResult) -> Page {
    let mut page = Page::new(&result.acceptance, &result.description);
    page.verdict(result.verdict, result.summary());
    if let Some(why) = &result.error {
        page.warning(why);
    }
    let with = |wanted: &'static [Status]| {
        result.tests.iter().filter(move |test| wanted.contains(&test.verdict))
    };
    for test in with(&[Status::Fail, Status::Error]) {
        page.heading(format!("{}: {}", test.name, test.description));
        page.warning(test.message.as_deref().unwrap_or_default());
        let files = [("Report", REPORT_FILE), ("Scenario", SCENARIO_FILE)];
        page.table(Table::facts(files.map(|(what, file)| (what, link(test, file, file)))));
        page.code(test.command.as_deref().unwrap_or_default());
    }
    page.heading("Declared and measured");
    page.table(figures(with(&[Status::Pass, Status::Fail, Status::Error])));
    for test in &result.tests {
        for warning in &test.warnings {
            page.warning(format!("{}: {warning}", test.name));
        }
    }
    if with(&[Status::Skipped]).next().is_some() {
        let mut table = Table::new(["Test", "Reason"]);
        for test in with(&[Status::Skipped]) {
            table.row([test.name.as_str(), test.message.as_deref().unwrap_or_default()]);
        }
        page.heading("Skipped").table(table);
    }
    let facts = [("ECU", result.link.clone()), ("Modules", result.modules.to_string())];
    page.heading("The run").table(Table::facts(facts)).code(&result.command);
    page.note(
        "These tests hold a BMS to its own declaration. They show conformity to no standard.",
    );
    page
}

fn link(test: &TestResult, text: &str, file: &str) -> Cell {
    let linked = |folder| Cell::link(text, &format!("{folder}/{file}"));
    test.folder.as_ref().map_or_else(|| text.into(), linked)
}

fn figures<'a>(tests: impl Iterator<Item = &'a TestResult>) -> Table {
    let mut table = Table::new(["", "Test", "Figure", "Declared", "Measured", "What happens"]);
    for test in tests {
        for row in 0..test.figures.len().max(1) {
            let mut cells: [Cell; 6] = Default::default();
            if row == 0 {
                cells[0] = test.verdict.verdict().map(Cell::from).unwrap_or_default();
                cells[1] = link(test, &test.name, REPORT_FILE);
                cells[5] = test.description.as_str().into();
            }
            if let Some(figure) = test.figures.get(row) {
                cells[2] = figure.name.into();
                [cells[3], cells[4]] = figure.shown.clone().map(Cell::from);
            }
            table.row(cells);
        }
    }
    table
}
