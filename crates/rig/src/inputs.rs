//! The users' files that this process has looked up, so that no output replaces one.
//!
//! They are noted for the whole process: the runs of a suite must also spare each other's.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

static INPUTS: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

pub(crate) fn note(path: &Path) {
    let real = path.canonicalize().ok();
    INPUTS.lock().unwrap_or_else(PoisonError::into_inner).extend(real);
}

/// Refuses an output that is an input. `flag` moves the output.
pub(crate) fn refuse_overwrite(output: &Path, flag: &str) -> Result<(), config::Error> {
    let inputs = INPUTS.lock().unwrap_or_else(PoisonError::into_inner);
    if output.canonicalize().is_ok_and(|real| inputs.contains(&real)) {
        let name = output.display();
        let why = format!("the results would replace {name}, an input; name another place");
        return Err(config::Error::new(flag, why));
    }
    Ok(())
}
