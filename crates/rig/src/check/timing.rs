//! Checks on when a message comes: its period, and the longest gap.

use std::collections::VecDeque;

use bus::Frame;
use bus::mapping::Traffic;

use super::finding::{Finding, Spot};
use super::judge::{Judge, Now, between, plot};
use crate::envelope::Envelope;
use crate::result::{Plot, Unit, seconds};
use crate::snapshot::Snapshot;

#[derive(Clone, Debug)]
pub(super) struct Timing {
    traffic: Traffic,
    /// The period that each cycle is compared with. Without one, the cycle's own length is judged.
    period_s: Option<f64>,
    limit_s: f64,
    /// When the frames of the last cycle came. A message of several pages has as many frames a cycle.
    arrivals_s: VecDeque<f64>,
    /// The shortest and the longest cycle that ended since the last tick.
    cycles_s: Option<(f64, f64)>,
    finding: Finding,
    envelope: Envelope,
}

impl Timing {
    pub fn new(traffic: Traffic, period_s: Option<f64>, limit_s: f64) -> Self {
        Self {
            traffic,
            period_s,
            limit_s,
            arrivals_s: VecDeque::new(),
            cycles_s: None,
            finding: Finding::default(),
            envelope: Envelope::new(1),
        }
    }

    fn judge(&mut self, cycle_s: f64, time_s: f64) {
        let (miss_s, spot) =
            (between(self.period_s.unwrap_or(0.0), cycle_s).abs(), Spot { time_s, module: None });
        self.finding
            .record(miss_s, spot, || format!("{} between two of its frames", seconds(cycle_s)));
        if miss_s > self.limit_s {
            self.finding.first_violation.get_or_insert(spot);
        }
        self.envelope.push(time_s, &[cycle_s]);
    }
}

impl Judge for Timing {
    fn on_frames(&mut self, frames: &[Frame], now_s: f64) {
        for _ in frames.iter().filter(|frame| frame.id() == self.traffic.id) {
            self.arrivals_s.push_back(now_s);
            if self.arrivals_s.len() > self.traffic.frames_per_cycle.max(1) {
                let cycle_s = now_s - self.arrivals_s.pop_front().unwrap_or(now_s);
                let (shortest_s, longest_s) = self.cycles_s.unwrap_or((cycle_s, cycle_s));
                self.cycles_s = Some((shortest_s.min(cycle_s), longest_s.max(cycle_s)));
            }
        }
    }

    fn observe(&mut self, now: Now<'_>) {
        let time_s = now.snapshot.time_s;
        if let Some((shortest_s, longest_s)) = self.cycles_s.take() {
            self.judge(shortest_s, time_s);
            self.judge(longest_s, time_s);
        }
        // A message that has stopped ends no cycle, so the time since it came counts too.
        let silent_s = now.snapshot.elapsed_s() - self.arrivals_s.front().copied().unwrap_or(0.0);
        if silent_s > self.period_s.unwrap_or(0.0) + self.limit_s + 1e-6
            && !(self.arrivals_s.is_empty() && now.starting)
        {
            self.judge(silent_s, time_s);
        }
    }

    fn pass_over(&mut self, _: &Snapshot) {
        self.cycles_s = None;
    }

    fn finding(&self) -> &Finding {
        &self.finding
    }

    fn plot(&self) -> Plot {
        let band = self.period_s.map_or((0.0, self.limit_s), |period_s| {
            (period_s - self.limit_s, period_s + self.limit_s)
        });
        plot("time between frames", Some(Unit::S), [], &self.envelope, band)
    }
}
