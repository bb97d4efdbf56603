//! Checks the remaining energy against what the pack really delivered afterwards, up to the run's end.

use signals::Quantity;

use super::finding::{Finding, Spot};
use super::judge::{Judge, Now, plot};
use crate::envelope::Envelope;
use crate::result::{Plot, Unit};
use crate::snapshot::Snapshot;

/// Beyond this many, samples are thinned to the extremes of each four.
const MAX_SAMPLES: usize = 1 << 18;

#[derive(Clone, Copy, Debug)]
struct Sample {
    time_s: f64,
    delivered_wh: f64,
    /// What had been delivered, and what the ECU said was left.
    expected_total_wh: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Energy {
    estimate: Quantity,
    unit: Unit,
    limit: f64,
    /// Instants with less than this share of the energy left are not judged.
    least_left: f64,
    samples: Vec<Sample>,
    finding: Finding,
    envelope: Envelope,
}

impl Energy {
    pub fn new(estimate: Quantity, unit: Unit, limit: f64, least_left: f64) -> Self {
        Self {
            estimate,
            unit,
            limit,
            least_left,
            samples: Vec::new(),
            finding: Finding::default(),
            envelope: Envelope::new(1),
        }
    }
}

impl Judge for Energy {
    fn observe(&mut self, now: Now<'_>) {
        let (time_s, delivered_wh) =
            (now.snapshot.time_s, now.snapshot[Quantity::EnergyDelivered][0]);
        let left_wh = now.snapshot[self.estimate][0];
        if left_wh.is_nan() && now.starting {
            return;
        }
        self.samples.push(Sample {
            time_s,
            delivered_wh,
            expected_total_wh: delivered_wh + left_wh,
        });
        if self.samples.len() == MAX_SAMPLES {
            let order =
                |a: &&Sample, b: &&Sample| a.expected_total_wh.total_cmp(&b.expected_total_wh);
            let extremes = self
                .samples
                .chunks(4)
                .flat_map(|four| [four.iter().min_by(order), four.iter().max_by(order)]);
            self.samples = extremes.flatten().copied().collect();
            self.samples.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        }
    }

    fn end(&mut self, last: &Snapshot) {
        let total_wh = last[Quantity::EnergyDelivered][0];
        for Sample { time_s, delivered_wh, expected_total_wh } in self.samples.drain(..) {
            let (left_wh, spot) = (total_wh - delivered_wh, Spot { time_s, module: None });
            if left_wh <= 0.0 || left_wh < self.least_left * total_wh {
                continue;
            }
            let error = (expected_total_wh - total_wh)
                / if self.unit == Unit::Relative { left_wh } else { 1.0 };
            if error.is_nan() {
                self.finding.note_flaw(spot, || {
                    "the ECU's value is missing, stale or not available".to_owned()
                });
                continue;
            }
            let detail = || {
                format!(
                    "estimate {}, and {} were delivered until the run ended",
                    Unit::Wh.show(expected_total_wh - delivered_wh),
                    Unit::Wh.show(left_wh)
                )
            };
            self.finding.record(error.abs(), spot, detail);
            if error.abs() > self.limit {
                self.finding.first_violation.get_or_insert(spot);
            }
            self.envelope.push(time_s, &[error]);
        }
    }

    fn finding(&self) -> &Finding {
        &self.finding
    }

    fn plot(&self) -> Plot {
        plot(
            "remaining energy error",
            Some(self.unit),
            [],
            &self.envelope,
            (-self.limit, self.limit),
        )
    }
}
