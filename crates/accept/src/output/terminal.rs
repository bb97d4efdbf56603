//! A suite's results as text, test by test. `width` is that of the longest name.

use report::terminal::{plain, word};

use crate::result::{Status, SuiteResult, TestResult};

fn row([verdict, name, figure, declared, measured]: [&str; 5], width: usize) -> String {
    let line = format!("  {verdict:4}  {name:width$}  {figure:9}  {declared:16}  {measured}");
    plain(line.trim_end())
}

/// The columns' headings.
pub fn heading(width: usize) -> String {
    row(["", "test", "", "declared", "measured"], width)
}

/// Its figures, and why it did not pass.
pub fn test(test: &TestResult, width: usize) -> String {
    let verdict = match test.verdict {
        Status::Pass => "pass",
        Status::Fail => "FAIL",
        Status::Error => "open",
        Status::Skipped => {
            let why = test.message.as_deref().unwrap_or_default();
            return row(["skip", &test.name, why, "", ""], width);
        }
    };
    let mut title = Some((verdict, test.name.as_str()));
    let mut lines = Vec::from_iter(test.figures.iter().map(|figure| {
        let (verdict, name) = title.take().unwrap_or_default();
        row([verdict, name, figure.name, &figure.shown[0], &figure.shown[1]], width)
    }));
    lines.extend(title.map(|(verdict, name)| row([verdict, name, "", "", ""], width)));
    let repeat = test.command.iter().filter(|_| test.verdict != Status::Pass);
    let notes = (test.message.iter().cloned())
        .chain(test.warnings.iter().map(|warning| format!("warning: {warning}")))
        .chain(repeat.map(|command| format!("to repeat it: {command}")));
    lines.extend(notes.map(|note| format!("        {}", plain(&note))));
    lines.join("\n")
}

/// The last line.
pub fn verdict(result: &SuiteResult) -> String {
    let runs: usize = result.tests.iter().map(|test| test.runs).sum();
    let runs = if runs == 1 { "1 run".to_owned() } else { format!("{runs} runs") };
    format!("{}: {}; {runs} in {:.1} s", word(result.verdict), result.summary(), result.wall_s)
}
