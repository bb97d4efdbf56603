//! Where a campaign keeps the files of its runs.

use std::path::PathBuf;

pub(super) const FAILURES: &str = "failures";
pub(super) const RUNNING: &str = "running";

/// Where the traces of a run that did not pass are kept, from the campaign's folder.
pub(super) fn kept(run: u32) -> String {
    format!("{FAILURES}/run-{run}")
}

/// Where they are while it runs. It is as deep as [`kept`], so links out of it survive the move.
pub(super) fn scratch(run: u32) -> PathBuf {
    format!("{RUNNING}/run-{run}").into()
}
