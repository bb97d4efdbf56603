//! Checks on when a message comes: its period, and the longest gap.

use std::collections::BTreeMap;

use bus::Frame;
use bus::mapping::Pager;

use super::finding::{Finding, Spot};
use super::judge::{Judge, Now, between, plot};
use crate::envelope::Envelope;
use crate::result::{Plot, Unit, seconds};
use crate::snapshot::Snapshot;

/// Further pages of one message are not followed.
const MAX_PAGES: usize = 4096;

#[derive(Clone, Debug)]
pub(super) struct Timing {
    pager: Pager,
    /// The period that each cycle is compared with. Without one, the cycle's own length is judged.
    period_s: Option<f64>,
    limit_s: f64,
    /// When each page came last. A cycle runs from one frame of a page to its next.
    arrivals_s: BTreeMap<u64, Option<f64>>,
    /// The shortest and the longest cycle that ended since the last tick.
    cycles_s: Option<(f64, f64)>,
    /// When the device was last allowed to sleep, outside the window.
    slept_s: f64,

    finding: Finding,
    envelope: Envelope,
}

impl Timing {
    pub fn new(pager: &Pager, period_s: Option<f64>, limit_s: f64) -> Self {
        Self {
            pager: pager.clone(),
            period_s,
            limit_s,
            arrivals_s: pager.mapped().iter().map(|&page| (page, None)).collect(),
            cycles_s: None,
            slept_s: 0.0,
            finding: Finding::default(),
            envelope: Envelope::new(1),
        }
    }

    fn judge(&mut self, cycle_s: f64, time_s: f64) {
        let (miss_s, spot) =
            (between(self.period_s.unwrap_or(0.0), cycle_s).abs(), Spot { time_s, module: None });
        self.finding.record(miss_s, spot, || {
            format!("{} from one of its cycles to the next", seconds(cycle_s))
        });
        if miss_s > self.limit_s {
            self.finding.first_violation.get_or_insert(spot);
        }
        self.envelope.push(time_s, &[cycle_s]);
    }
}

impl Judge for Timing {
    fn on_frames(&mut self, frames: &[Frame], now_s: f64) {
        for page in frames.iter().filter_map(|frame| self.pager.page(frame)) {
            if (self.arrivals_s.len() < MAX_PAGES || self.arrivals_s.contains_key(&page))
                && let Some(Some(before_s)) = self.arrivals_s.insert(page, Some(now_s))
            {
                let cycle_s = now_s - before_s;
                let (shortest_s, longest_s) = self.cycles_s.unwrap_or((cycle_s, cycle_s));
                self.cycles_s = Some((shortest_s.min(cycle_s), longest_s.max(cycle_s)));
            }
        }
    }

    /// A gap is what it measures.
    fn needs_device(&self) -> bool {
        false
    }

    fn observe(&mut self, now: Now<'_>) {
        let time_s = now.snapshot.time_s;
        if let Some((shortest_s, longest_s)) = self.cycles_s.take() {
            self.judge(shortest_s, time_s);
            self.judge(longest_s, time_s);
        }
        // A message that has stopped ends no cycle, so the time since it came counts too.
        let oldest_s =
            self.arrivals_s.values().copied().reduce(|a, b| if b < a { b } else { a }).flatten();
        let silent_s = now.snapshot.elapsed_s() - oldest_s.unwrap_or(self.slept_s);
        if silent_s > self.period_s.unwrap_or(0.0) + self.limit_s + 1e-6
            && !(oldest_s.is_none() && now.starting)
        {
            self.judge(silent_s, time_s);
        }
    }

    fn pass_over(&mut self, snapshot: &Snapshot) {
        if snapshot.is_key_off() || !snapshot.is_powered {
            self.arrivals_s.values_mut().for_each(|arrival_s| *arrival_s = None);
            self.slept_s = snapshot.elapsed_s();
        }
        self.cycles_s = None;
    }

    fn finding(&self) -> &Finding {
        &self.finding
    }

    fn plot(&self) -> Plot {
        let band = self.period_s.map_or((0.0, self.limit_s), |period_s| {
            (period_s - self.limit_s, period_s + self.limit_s)
        });
        plot("time of a cycle", Some(Unit::S), [], &self.envelope, band)
    }
}
