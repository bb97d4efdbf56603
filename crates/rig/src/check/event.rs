//! Checks on a condition: it comes within a time, or holds always, or never.

use bus::Frame;

use super::finding::{Finding, Spot};
use super::judge::{Judge, Now, between, plot};
use crate::envelope::Envelope;
use crate::result::{Plot, seconds};
use crate::scenario::condition::Condition;
use crate::scenario::criterion::Rule;
use crate::snapshot::Snapshot;
use crate::tracker::Tracker;

#[derive(Clone, Debug)]
pub(super) struct Expectation {
    rule: Rule,
    tracker: Tracker,
    /// Whether every module met the condition in the tick before the window opened.
    held_before: bool,
    /// `Within`: whether it has come since the window opened, and else what stood in the way last.
    came: bool,
    wanting: Option<(Spot, f64)>,
    finding: Finding,
    envelope: Envelope,
}

impl Expectation {
    pub fn new(rule: Rule, condition: &Condition) -> Self {
        let envelope = Envelope::new(condition.modules.len());
        Self {
            rule,
            tracker: Tracker::new(condition),
            held_before: false,
            came: false,
            wanting: None,
            finding: Finding::default(),
            envelope,
        }
    }

    fn spot(&self, module: usize, time_s: f64) -> Spot {
        Spot { time_s, module: self.tracker.condition.per_module.then_some(module) }
    }

    fn await_it(&mut self, now: Now<'_>, limit_s: f64) {
        let time_s = now.snapshot.time_s;
        let waited_s = between(now.opened_s, time_s);
        let wanting =
            self.tracker.wanting().map(|(module, value)| (self.spot(module, time_s), value));
        let last = wanting
            .or(self.wanting)
            .map_or(Spot { time_s, module: None }, |(spot, _)| Spot { time_s, ..spot });
        if waited_s > limit_s {
            self.finding.first_violation.get_or_insert(last);
        }
        if wanting.is_none() {
            // Such a check could not have failed.
            if self.held_before && self.wanting.is_none() {
                self.finding.note_flaw(last, || {
                    format!("{} already before the check began", self.tracker.condition)
                });
            }
            self.finding.record(waited_s, last, String::new);
        }
        (self.came, self.wanting) = (wanting.is_none(), wanting);
    }

    fn count_violation(&mut self, now: Now<'_>) {
        let time_s = now.snapshot.time_s;
        if let Some(module) = self.tracker.unknown() {
            if now.starting {
                return;
            }
            let why =
                || format!("{} is missing, stale or not available", self.tracker.condition.signal);
            self.finding.note_flaw(self.spot(module, time_s), why);
        }
        let violation =
            if self.rule == Rule::Never { self.tracker.met() } else { self.tracker.unmet() };
        *self.finding.measured.get_or_insert(0.0) += f64::from(violation.is_some());
        if let Some((module, value)) = violation.filter(|_| self.finding.spot.is_none()) {
            let spot = self.spot(module, time_s);
            self.finding.spot = Some(spot);
            self.finding.first_violation.get_or_insert(spot);
            self.finding.detail = format!(
                "{} is {}",
                self.tracker.condition.signal,
                self.tracker.condition.show(value)
            );
        }
    }
}

impl Judge for Expectation {
    fn on_frames(&mut self, frames: &[Frame], now_s: f64) {
        self.tracker.on_frames(frames, now_s);
    }

    fn tracker(&mut self) -> Option<&mut Tracker> {
        Some(&mut self.tracker)
    }

    fn observe(&mut self, now: Now<'_>) {
        self.tracker.observe(now.snapshot);
        match self.rule {
            Rule::Within { .. } if self.came => {}
            Rule::Within { limit_s } => self.await_it(now, limit_s),
            Rule::Always | Rule::Never => self.count_violation(now),
        }
        self.envelope.push(now.snapshot.time_s, self.tracker.values());
        self.tracker.end_tick();
    }

    fn pass_over(&mut self, snapshot: &Snapshot) {
        self.tracker.observe(snapshot);
        self.held_before = self.tracker.wanting().is_none();
        self.envelope.push(snapshot.time_s, self.tracker.values());
        self.tracker.end_tick();
    }

    fn close(&mut self, opened_s: f64) {
        if let Some((spot, value)) = self.wanting.take() {
            let (signal, waited) =
                (&self.tracker.condition.signal, seconds(between(opened_s, spot.time_s)));
            self.finding.note_flaw(spot, || {
                format!("{signal} is still {}, after {waited}", self.tracker.condition.show(value))
            });
        }
        self.came = false;
    }

    fn finding(&self) -> &Finding {
        &self.finding
    }

    fn plot(&self) -> Plot {
        let Condition { signal, per_module, modules, range, negated, .. } = &self.tracker.condition;
        let modules = modules.iter().copied().filter(|_| *per_module);
        let plot = plot(signal, None, modules, &self.envelope, *range);
        Plot { forbidden: *negated != (self.rule == Rule::Never), ..plot }
    }
}
