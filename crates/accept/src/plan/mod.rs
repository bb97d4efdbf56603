//! From a declaration to its tests. Nothing here runs.

mod accuracy;
mod contactors;
pub(crate) mod limit;
mod loss;
pub(crate) mod test;

use crate::setup::Setup;
use test::Test;

/// Every test, also those that cannot be made. The first is the start, which all others need.
pub(crate) fn tests(setup: &Setup) -> Result<Vec<Test>, config::Error> {
    let groups = [
        contactors::start_and_stop,
        limit::tests,
        loss::tests,
        contactors::precharge,
        contactors::failures,
        accuracy::measurements,
        accuracy::soc,
    ];
    let mut tests = Vec::new();
    for group in groups {
        tests.extend(group(setup)?);
    }
    Ok(tests)
}
