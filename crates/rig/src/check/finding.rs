//! What a check has found so far, and how it reads to a person.

use crate::result::seconds;

/// A time, and a module from 0 unless the signal is of the pack.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Spot {
    pub time_s: f64,
    pub module: Option<usize>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Finding {
    /// `None` without a sample.
    pub measured: Option<f64>,
    pub spot: Option<Spot>,
    pub first_violation: Option<Spot>,
    /// More about `measured`: "estimate 0.85, true 0.9".
    pub detail: String,
    /// Fails the check whatever was measured.
    pub flaw: Option<(Spot, String)>,
    /// Why the scenario left the check no way to pass, or none to fail.
    pub undecided: Option<String>,
}

impl Finding {
    /// Keeps the worst.
    pub fn record(&mut self, measured: f64, spot: Spot, detail: impl FnOnce() -> String) {
        if self.measured.is_none_or(|worst| measured > worst) {
            (self.measured, self.spot, self.detail) = (Some(measured), Some(spot), detail());
        }
    }

    pub fn leave_undecided(&mut self, why: String) {
        self.undecided.get_or_insert(why);
    }

    /// The window closed while the device still had time. `still` says how things stood.
    pub fn note_cut_short(&mut self, still: &str, lasted_s: f64, limit_s: f64) {
        let (lasted, limit) = (seconds(lasted_s), seconds(limit_s));
        self.leave_undecided(format!(
            "{still}, but its window closed after {lasted} of the {limit} that the ECU is allowed; lengthen the run or the window"
        ));
    }

    /// Keeps the first.
    #[cold]
    pub fn note_flaw(&mut self, spot: Spot, why: impl FnOnce() -> String) {
        self.flaw.get_or_insert_with(|| (spot, why()));
        self.first_violation.get_or_insert(spot);
    }
}

impl std::fmt::Display for Spot {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.module {
            Some(module) => write!(f, "module {} at {}", module + 1, seconds(self.time_s)),
            None => write!(f, "at {}", seconds(self.time_s)),
        }
    }
}
