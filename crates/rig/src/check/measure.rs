//! Checks on the size of an error: its worst, its RMSE, its last value, or when it settles.

use signals::Quantity;

use super::finding::{Finding, Spot};
use super::judge::{Judge, Now, between, plot};
use super::operands::Operands;
use crate::envelope::Envelope;
use crate::result::{Plot, Unit, significant};
use crate::scenario::criterion::{Compared, Comparison, Metric};
use crate::snapshot::Snapshot;
use crate::tracker::Tracker;

/// One tick's largest error.
#[derive(Clone, Copy, Debug)]
struct Peak {
    size: f64,
    spot: Spot,
    estimate: f64,
    truth: f64,
    /// Of a spread: the modules with the lowest and the highest SoC, from 0.
    ends: Option<(usize, usize)>,
}

#[derive(Clone, Debug)]
pub(super) struct Measure {
    of: Comparison,
    limit: f64,
    operands: Operands,
    errors: Vec<f64>,
    /// Since the window opened.
    squares: Vec<f64>,
    samples: u64,
    has_estimated: bool,
    /// The worst tick, or the last one, or the last one outside the band.
    peak: Option<Peak>,
    /// When the error was first inside the band, to stay there so far.
    settled_s: Option<f64>,
    last_s: f64,
    finding: Finding,
    envelope: Envelope,
}

impl Measure {
    pub fn new(comparison: &Comparison, limit: f64) -> Self {
        let modules = &comparison.modules;
        let channels = vec![0.0; modules.len()];
        Self {
            of: comparison.clone(),
            limit,
            operands: Operands::new(comparison),
            errors: channels.clone(),
            squares: channels,
            samples: 0,
            has_estimated: false,
            peak: None,
            settled_s: None,
            last_s: 0.0,
            finding: Finding::default(),
            envelope: Envelope::new(modules.len()),
        }
    }

    fn spot(&self, channel: usize, time_s: f64) -> Spot {
        Spot {
            time_s,
            module: self.of.compared.is_per_module().then_some(self.of.modules[channel]),
        }
    }

    /// The channel with the largest error. One without a value counts as larger than any.
    fn peak_of(&self, now: Now<'_>) -> Peak {
        let size = |error: &f64| if error.is_nan() { f64::INFINITY } else { error.abs() };
        let largest =
            self.errors.iter().map(size).enumerate().reduce(|a, b| if b.1 > a.1 { b } else { a });
        let (channel, size) = largest.unwrap_or_default();
        let module = self.of.modules[channel];
        let (estimates, truths) = self.operands.rows(now.snapshot);
        let (estimate, truth) = (estimates[module], truths[module]);
        let socs = &now.snapshot[Quantity::Soc];
        let by_soc = |&a: &usize, &b: &usize| socs[a].total_cmp(&socs[b]);
        let ends = self
            .of
            .compared
            .is_spread()
            .then(|| (0..socs.len()).min_by(by_soc).zip((0..socs.len()).max_by(by_soc)))
            .flatten();
        Peak { size, spot: self.spot(channel, now.snapshot.time_s), estimate, truth, ends }
    }

    fn describe(&self, peak: Peak) -> String {
        let show = |value: f64| match self.of.compared.unit() {
            Unit::Fraction => format!("{} %", significant(100.0 * value)),
            Unit::V => format!("{value:.4} V"),
            unit => unit.show(value),
        };
        match (peak.estimate.is_nan(), peak.truth.is_nan()) {
            (true, _) => "the ECU's value is missing, stale or not available".to_owned(),
            (_, true) => "there is no true value to compare with".to_owned(),
            _ if matches!(self.of.compared, Compared::Signals(_)) => {
                format!("{} against {}", show(peak.estimate), show(peak.truth))
            }
            _ if matches!(self.of.compared, Compared::Quantity { truth: Some(_), .. }) => {
                format!("estimate {}, true {}", show(peak.estimate), show(peak.truth))
            }
            _ => peak.ends.map_or_else(String::new, |(lowest, highest)| {
                format!("module {} is lowest, module {} highest", lowest + 1, highest + 1)
            }),
        }
    }

    #[cold]
    fn note_gap(&mut self, peak: Peak, Now { snapshot, starting, .. }: Now<'_>) {
        // An estimate that the device says it does not have yet is one that has not settled.
        let is_unsettled = self.of.metric == Metric::Settling && !self.has_estimated;
        if starting || is_unsettled && !self.operands.is_any_stale(&self.of.modules, snapshot) {
            return;
        }
        let missing = self.operands.why_missing(peak.spot.module.unwrap_or(0), snapshot);
        let why = missing.unwrap_or_else(|| self.describe(peak));
        self.finding.note_flaw(peak.spot, || why);
    }

    fn record(&mut self, peak: Peak) {
        let detail = self.describe(peak);
        if peak.size.is_finite() {
            self.finding.record(peak.size, peak.spot, || detail);
        } else {
            self.finding.note_flaw(peak.spot, || detail);
        }
    }
}

impl Judge for Measure {
    fn trackers(&mut self) -> &mut [Tracker] {
        self.operands.trackers()
    }

    fn pass_over(&mut self, snapshot: &Snapshot) {
        self.operands.observe(snapshot);
    }

    fn observe(&mut self, now: Now<'_>) {
        self.operands.observe(now.snapshot);
        let (estimates, truths) = self.operands.rows(now.snapshot);
        let relative = self.of.unit == Unit::Relative;
        let error_of = |estimate: f64, truth: f64| {
            if relative { (estimate - truth) / truth } else { estimate - truth }
        };
        if self.of.modules.len() == estimates.len() {
            self.errors
                .iter_mut()
                .zip(estimates.iter().zip(truths))
                .for_each(|(error, (&a, &b))| *error = error_of(a, b));
        } else {
            self.errors
                .iter_mut()
                .zip(&self.of.modules)
                .for_each(|(error, &m)| *error = error_of(estimates[m], truths[m]));
        }
        // Most ticks are no news, and this finds that out without a branch for each module.
        let notable = match (self.of.metric, self.peak) {
            (Metric::Worst, Some(peak)) => peak.size,
            (Metric::Rmse, _) => f64::MAX,
            (Metric::Settling, _) => self.of.band,
            _ => -1.0,
        };
        let quiet = self.errors.iter().fold(true, |quiet, error| quiet & (error.abs() <= notable));
        let time_s = now.snapshot.time_s;
        if quiet {
            self.settled_s.get_or_insert(time_s);
        } else {
            let peak = self.peak_of(now);
            if peak.size.is_infinite() {
                self.note_gap(peak, now);
                if matches!(self.of.metric, Metric::Worst | Metric::Rmse) {
                    return;
                }
            }
            if self.of.metric == Metric::Worst && peak.size > self.of.band {
                self.finding.first_violation.get_or_insert(peak.spot);
            }
            (self.peak, self.settled_s) = (Some(peak), None);
        }
        if self.of.metric == Metric::Rmse {
            self.squares
                .iter_mut()
                .zip(&self.errors)
                .for_each(|(sum, error)| *sum += error * error);
        }
        self.has_estimated |= quiet || self.peak.is_some_and(|peak| peak.size.is_finite());
        (self.samples, self.last_s) = (self.samples + 1, time_s);
        self.envelope.push(time_s, &self.errors);
    }

    fn close(&mut self, opened_s: f64) {
        match (self.of.metric, self.peak.take()) {
            _ if self.samples == 0 => {}
            (Metric::Rmse, _) => {
                let largest = self
                    .squares
                    .iter()
                    .copied()
                    .enumerate()
                    .reduce(|a, b| if b.1 > a.1 { b } else { a });
                let (channel, squares) = largest.unwrap_or_default();
                self.finding.record(
                    (squares / self.samples as f64).sqrt(),
                    self.spot(channel, self.last_s),
                    String::new,
                );
            }
            (Metric::Settling, None) => {
                self.finding.record(0.0, Spot { time_s: opened_s, module: None }, String::new)
            }
            (Metric::Settling, Some(peak)) => {
                let time_s = self.settled_s.unwrap_or(self.last_s);
                let (detail, band) = (self.describe(peak), self.of.unit.show(self.of.band));
                self.finding.record(
                    between(opened_s, time_s),
                    Spot { time_s, ..peak.spot },
                    String::new,
                );
                let (still, lasted_s) =
                    (format!("still not within {band}; {detail}"), between(opened_s, time_s));
                match self.settled_s {
                    Some(_) => {}
                    None if lasted_s < self.limit => {
                        self.finding.note_cut_short(&still, lasted_s, self.limit)
                    }
                    None => self.finding.note_flaw(peak.spot, || still),
                }
            }
            (_, peak) => peak.into_iter().for_each(|peak| self.record(peak)),
        }
        self.squares.fill(0.0);
        (self.samples, self.has_estimated, self.settled_s) = (0, false, None);
    }

    fn finding(&self) -> &Finding {
        &self.finding
    }

    fn plot(&self) -> Plot {
        let Comparison { label, compared, .. } = &self.of;
        let modules = self.of.modules.iter().filter(|_| compared.is_per_module());
        let low = if compared.is_spread() { 0.0 } else { -self.of.band };
        let plot =
            plot(label, Some(self.of.unit), modules.copied(), &self.envelope, (low, self.of.band));
        Plot { summed: self.of.metric == Metric::Rmse, ..plot }
    }
}
