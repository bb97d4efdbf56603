//! How close a run's estimates came to the truth, whatever its checks ask.

use signals::Quantity;

use crate::snapshot::Snapshot;

/// The error of one estimate, over every module.
#[derive(Clone, Debug)]
pub struct Deviation {
    estimate: Quantity,
    truth: Quantity,
    relative: bool,
    /// Each module's sum of squares, and how many it has.
    squares: Vec<(f64, u64)>,
    worst: Option<f64>,
    last: Option<f64>,
}

impl Deviation {
    fn new(estimate: Quantity, truth: Quantity, relative: bool) -> Self {
        Self { estimate, truth, relative, squares: Vec::new(), worst: None, last: None }
    }

    fn observe(&mut self, snapshot: &Snapshot) {
        self.squares.resize(snapshot.modules(), (0.0, 0));
        let pairs = snapshot[self.estimate].iter().zip(&snapshot[self.truth]);
        let mut largest = None;
        for ((estimate, truth), (sum, count)) in pairs.zip(&mut self.squares) {
            let error = (estimate - truth).abs() / if self.relative { *truth } else { 1.0 };
            if error.is_finite() {
                (*sum, *count) = (*sum + error * error, *count + 1);
                largest = Some(error.max(largest.unwrap_or(0.0)));
            }
        }
        self.last = largest.or(self.last);
        self.worst = self.worst.into_iter().chain(largest).reduce(f64::max);
    }

    /// Of the module in which it is largest. `None`, like the others, if there was nothing to compare.
    pub fn rmse(&self) -> Option<f64> {
        let scored = self.squares.iter().filter(|(_, count)| *count > 0);
        scored.map(|&(sum, count)| (sum / count as f64).sqrt()).reduce(f64::max)
    }

    pub fn worst(&self) -> Option<f64> {
        self.worst
    }

    /// The largest at the last instant.
    pub fn last(&self) -> Option<f64> {
        self.last
    }
}

/// Scores the ticks at which the key has been on for a settling time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Accuracy {
    settle_s: f64,
    pub soc: Deviation,
    /// As a share of the true value.
    pub r0: Deviation,
    /// As a share of the true value.
    pub capacity: Deviation,
    /// Of the prediction one tick ahead. The ECU sends only the first module's, so a pack has none.
    pub voltage: Deviation,
}

impl Accuracy {
    pub fn new(settle_s: f64) -> Self {
        Self {
            settle_s,
            soc: Deviation::new(Quantity::SocEstimate, Quantity::Soc, false),
            r0: Deviation::new(Quantity::R0Estimate, Quantity::R0, true),
            capacity: Deviation::new(Quantity::CapacityEstimate, Quantity::Capacity, true),
            voltage: Deviation::new(Quantity::VoltagePredicted, Quantity::Voltage, false),
        }
    }

    pub fn observe(&mut self, snapshot: &Snapshot) {
        let on_for_s = (snapshot.elapsed_ms - snapshot.key_off_ms) as f64 / 1000.0;
        if snapshot.is_key_off() || on_for_s < self.settle_s {
            return;
        }
        for deviation in [&mut self.soc, &mut self.r0, &mut self.capacity] {
            deviation.observe(snapshot);
        }
        if snapshot.modules() == 1 {
            self.voltage.observe(snapshot);
        }
    }
}
