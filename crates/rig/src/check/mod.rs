//! Checks see every tick and every frame, in constant memory. No data is never a pass.
//!
//! They know no plant and no link: only snapshots, frames and pins.

mod direction;
mod energy;
mod event;
mod finding;
mod judge;
mod measure;
mod timing;
mod window;

use bus::Frame;

use crate::result::{CheckResult, Plot, Verdict, seconds};
use crate::scenario::criterion::{Check, Criterion};
use crate::snapshot::Snapshot;
use crate::tracker::Tracker;
use finding::Finding;
use judge::{Judge, Now};
use window::{Gate, Position};

/// A check, and what it has found so far.
#[derive(Clone, Debug)]
pub(crate) struct Checker {
    check: Check,
    gate: Gate,
    judge: Box<dyn Judge>,
    /// When the window opened, as elapsed and as shown, while it is open.
    open: Option<(u64, f64)>,
    /// The first and the last tick inside it.
    seen_s: Option<(f64, f64)>,
}

impl Checker {
    pub fn new(check: &Check) -> Self {
        let judge: Box<dyn Judge> = match &check.criterion {
            Criterion::Error(comparison) => Box::new(measure::Measure::new(comparison)),
            Criterion::Direction { band, modules } => {
                Box::new(direction::Direction::new(*band, modules.clone()))
            }
            &Criterion::EnergyLeft { estimate, least_left } => {
                Box::new(energy::Energy::new(estimate, check.unit, check.limit, least_left))
            }
            Criterion::Event(rule, condition) => {
                Box::new(event::Expectation::new(*rule, condition))
            }
            &Criterion::Timing { traffic, period_s } => {
                Box::new(timing::Timing::new(traffic, period_s, check.limit))
            }
        };
        Self {
            check: check.clone(),
            gate: Gate::new(&check.window),
            judge,
            open: None,
            seen_s: None,
        }
    }

    #[inline]
    pub fn on_frames(&mut self, frames: &[Frame], time_s: f64) {
        self.gate.trackers().for_each(|tracker| tracker.on_frames(frames, time_s));
        self.judge.on_frames(frames, time_s);
    }

    /// The conditions that it follows.
    pub fn trackers(&mut self) -> impl Iterator<Item = &mut Tracker> {
        self.gate.trackers().chain(self.judge.tracker())
    }

    #[inline]
    pub fn observe(&mut self, snapshot: &Snapshot) {
        let (opened_ms, counts) = match self.gate.position(&self.check.window, snapshot) {
            Position::Outside => (None, false),
            Position::Paused(opened_ms) => (Some(opened_ms), false),
            Position::Inside(opened_ms) => (Some(opened_ms), true),
        };
        if opened_ms != self.open.map(|(opened_ms, _)| opened_ms) {
            self.close();
            self.open = opened_ms
                .map(|ms| (ms, snapshot.time_s - (snapshot.elapsed_ms - ms) as f64 / 1000.0));
        }
        match self.open.filter(|_| counts) {
            Some((_, opened_s)) => {
                self.seen_s.get_or_insert((opened_s, 0.0)).1 = snapshot.time_s;
                let starting = snapshot.elapsed_ms - snapshot.key_off_ms < self.check.startup_ms;
                self.judge.observe(Now { snapshot, opened_s, starting });
            }
            None => self.judge.pass_over(snapshot),
        }
    }

    fn close(&mut self) {
        if let Some((_, opened_s)) = self.open.take() {
            self.judge.close(opened_s);
        }
    }

    /// The verdict, were the run to end with `last`.
    pub fn conclude(mut self, last: &Snapshot) -> (CheckResult, Plot) {
        self.close();
        self.judge.end(last);
        let check = self.check;
        let Finding { measured, spot, first_violation, detail, flaw } = self.judge.finding();
        let message = match (flaw, measured, spot) {
            (Some((spot, why)), ..) => Some(format!("{spot}: {why}")),
            (None, Some(measured), _) if *measured <= check.limit => None,
            (None, Some(measured), Some(spot)) => {
                let (measured, limit) = (check.unit.show(*measured), check.unit.show(check.limit));
                let detail = if detail.is_empty() { String::new() } else { format!(" ({detail})") };
                let first = first_violation
                    .filter(|first| first != spot)
                    .map(|first| format!("; first beyond it: {first}"));
                Some(format!(
                    "{spot}: {measured}, and the limit is {limit}{detail}{}",
                    first.unwrap_or_default()
                ))
            }
            _ if self.seen_s.is_none() => Some(format!(
                "no samples: the run ended at {} and the check's window never opened",
                seconds(last.time_s)
            )),
            _ => Some(format!(
                "no samples: {}",
                self.judge
                    .without_samples()
                    .unwrap_or_else(|| "no valid value came inside the check's window".to_owned())
            )),
        };
        let spot = flaw.as_ref().map(|(spot, _)| *spot).or(*spot);
        let first = first_violation.or(spot).filter(|_| message.is_some());
        let result = CheckResult {
            verdict: if message.is_some() { Verdict::Fail } else { Verdict::Pass },
            measured: *measured,
            limit: check.limit,
            unit: check.unit,
            module: spot.and_then(|spot| Some(spot.module? + 1)),
            time_s: spot.map(|spot| spot.time_s),
            first_violation_s: first.map(|spot| spot.time_s),
            first_violation_module: first.and_then(|spot| Some(spot.module? + 1)),
            message,
            name: check.name,
            description: check.description,
            requirement: check.requirement,
        };
        (result, Plot { window_s: self.seen_s, ..self.judge.plot() })
    }
}
