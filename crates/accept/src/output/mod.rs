//! A suite's results for people and for CI.

mod junit;
mod page;
pub mod terminal;

use std::io;
use std::path::Path;

use config::write_atomically;

use crate::result::SuiteResult;

/// In each test's folder.
pub(crate) const SCENARIO_FILE: &str = "scenario.toml";
const REPORT_FILE: &str = "report.html";

/// result.json comes last, so where it stands the others are whole.
pub(crate) fn save(root: &Path, result: &SuiteResult) -> io::Result<()> {
    page::page(result).save(&root.join(REPORT_FILE))?;
    write_atomically(root.join("junit.xml"), junit::render(result).map_err(io::Error::other)?)?;
    write_atomically(root.join("result.json"), serde_json::to_string_pretty(result)? + "\n")
}
