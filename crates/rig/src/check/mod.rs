//! Checks see every tick and every frame, in constant memory. No data is never a pass.
//!
//! They know no plant and no link: only snapshots, frames and pins.

mod direction;
mod energy;
mod event;
mod finding;
mod invariant;
mod judge;
mod measure;
mod operands;
pub(crate) mod stance;
mod timing;
mod window;

use bus::Frame;
use signals::Quantity;

use crate::result::{CheckResult, Plot, Unit, Verdict, seconds};
use crate::scenario::condition::Subject;
use crate::scenario::criterion::{Check, Compared, Criterion, Origin, Rule};
use crate::snapshot::Snapshot;
use crate::tracker::Tracker;
use finding::{Finding, Spot};
use judge::{Judge, Now};
use stance::Stance;
use window::{Gate, Position};

const NEVER_CLOSED: &str = "the ECU never connected the load";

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
    /// The elapsed time from which its window's latest opening counts.
    origin_ms: Option<u64>,
    /// Whether frames of the device concern it, and those of the rig.
    pub hears: [bool; 2],
    /// Whether the latest tick counted.
    is_inside: bool,
    /// Whether it judges where the contactor stands.
    is_of_contactor: bool,
    /// The first reason not to trust what the judge saw.
    doubt: Option<(Spot, String)>,
}

impl Checker {
    pub fn new(check: &Check) -> Self {
        let judge: Box<dyn Judge> = match &check.criterion {
            Criterion::Error(comparison) => {
                Box::new(measure::Measure::new(comparison, check.limit))
            }
            Criterion::Direction { band, modules } => {
                Box::new(direction::Direction::new(*band, modules.clone()))
            }
            &Criterion::EnergyLeft { estimate, least_left } => {
                Box::new(energy::Energy::new(estimate, check.unit, check.limit, least_left))
            }
            &Criterion::Event(Rule::Within { limit_s }, ref condition) => {
                Box::new(event::Expectation::new(limit_s, condition))
            }
            Criterion::Event(rule, condition) => {
                Box::new(invariant::Invariant::new(*rule, condition))
            }
            Criterion::Timing { pager, period_s } => {
                Box::new(timing::Timing::new(pager, *period_s, check.limit))
            }
        };
        let is_of_contactor = matches!(
            &check.criterion,
            Criterion::Event(_, condition) if !condition.under_load.is_empty() && condition.subject.source() != signals::Source::Device
                || matches!(condition.subject, Subject::Quantity(Quantity::PackCurrent))
        );
        let (gate, check) = (Gate::new(&check.window), check.clone());
        let mut checker = Self {
            hears: [matches!(check.criterion, Criterion::Timing { .. }); 2],
            check,
            gate,
            judge,
            open: None,
            seen_s: None,
            origin_ms: None,
            is_inside: false,
            is_of_contactor,
            doubt: None,
        };
        let mut hears = checker.hears;
        for tracker in checker.trackers() {
            if let Subject::Signal { watch, .. } = &tracker.condition.subject {
                hears[usize::from(watch.is_from_rig())] = true;
            }
        }
        Self { hears, ..checker }
    }

    /// The truth that it judges an estimate by, if it does.
    pub fn truth(&self) -> Option<Quantity> {
        match &self.check.criterion {
            Criterion::Error(it) if let Compared::Quantity { truth, .. } = it.compared => truth,
            _ => None,
        }
    }

    #[inline]
    pub fn on_frames(&mut self, frames: &[Frame], time_s: f64) {
        self.gate.trackers().for_each(|tracker| tracker.on_frames(frames, time_s));
        self.judge.on_frames(frames, time_s);
    }

    /// The conditions that it follows.
    pub fn trackers(&mut self) -> impl Iterator<Item = &mut Tracker> {
        self.gate.trackers().chain(self.judge.trackers())
    }

    #[inline]
    pub fn observe(&mut self, snapshot: &Snapshot) {
        let (window, now_ms) = (&self.check.window, snapshot.elapsed_ms);
        let starting = now_ms - snapshot.woke_ms < self.check.startup_ms;
        let (opened_ms, counts) = match self.gate.position(window, snapshot, starting) {
            Position::Outside => (None, false),
            Position::Paused(opened_ms) => (Some(opened_ms), false),
            Position::Inside(opened_ms) => (Some(opened_ms), true),
        };
        let is_caused = window.from_ms == 0
            && matches!(window.origin, Origin::FaultBegins(_) | Origin::FaultEnds(_));
        let is_recovery = window.is_recovery;
        if opened_ms != self.open.map(|(opened_ms, _)| opened_ms) {
            self.close();
            self.origin_ms = opened_ms.map(|ms| ms - self.check.window.from_ms).or(self.origin_ms);
            let offset_s = self.gate.offset_s;
            self.open = opened_ms
                .map(|ms| (ms, snapshot.time_s - (now_ms - ms) as f64 / 1000.0 + offset_s));
        }
        if self.gate.doubt.is_some()
            || counts && (snapshot.is_device_unheard || snapshot.stale_command.is_some())
        {
            self.note_doubt(snapshot, counts);
        }
        self.is_inside = counts;
        match self.open.filter(|_| counts) {
            Some((_, opened_s)) => {
                self.seen_s.get_or_insert((opened_s, 0.0)).1 = snapshot.time_s;
                self.judge.observe(Now { snapshot, opened_s, starting, is_caused, is_recovery });
            }
            None => self.judge.pass_over(snapshot),
        }
    }

    #[cold]
    fn note_doubt(&mut self, snapshot: &Snapshot, counts: bool) {
        let of_window = self.gate.doubt.take();
        if self.doubt.is_some() || !self.judge.needs_device() && of_window.is_none() {
            return;
        }
        let why = if counts && snapshot.is_device_unheard {
            Some("no sound frame of the ECU is fresh, so this shows nothing of it".to_owned())
        } else {
            let stale = snapshot.stale_command.filter(|_| counts && self.is_of_contactor);
            stale.map(|it| format!("the ECU's contactor command {}", snapshot.why_invalid(it, 0)))
        };
        self.doubt =
            of_window.or(why.map(|why| (Spot { time_s: snapshot.time_s, module: None }, why)));
    }

    fn close(&mut self) {
        if let Some((_, opened_s)) = self.open.take() {
            self.judge.close(opened_s);
        }
    }

    /// What it makes of a load of `demand_a` that has not been able to flow since `since_ms`.
    pub fn stance(&self, snapshot: &Snapshot, since_ms: u64, demand_a: Option<f64>) -> Stance {
        // A reaction that has come goes on accounting for the cut.
        let is_expectation =
            matches!(self.check.criterion, Criterion::Event(Rule::Within { .. }, _));
        if !(self.is_inside || is_expectation && self.seen_s.is_some()) {
            return Stance::None;
        }
        // A cut before the fault is no answer to it. An earlier phase may be its cause, though.
        let (origin, is_early) = (&self.check.window.origin, self.origin_ms > Some(since_ms));
        let first_fault_ms = snapshot.faults.iter().filter_map(|span| span.began_ms).min();
        let awaits_a_fault = first_fault_ms
            .is_some_and(|ms| since_ms < ms && self.open.is_some_and(|it| ms <= it.0));
        let most = match origin {
            Origin::FaultBegins(_) if is_early => Stance::None,
            Origin::Start | Origin::When(_) | Origin::FaultEnds(_) if awaits_a_fault => {
                Stance::None
            }
            Origin::Phase(_) if is_early => Stance::Bounds,
            _ => Stance::Asks,
        };
        self.judge.stance(demand_a).min(most)
    }

    /// When its fault began, if it wants the load cut after that, and the load was never connected.
    fn idly_open_since_ms(&self, last: &Snapshot) -> Option<u64> {
        let Origin::FaultBegins(fault) = self.check.window.origin else { return None };
        last.faults[fault]
            .began_ms
            .filter(|&began_ms| began_ms > 0 && self.seen_s.is_some() && self.judge.is_idly_open())
    }

    pub fn is_judging_an_estimate(&self) -> bool {
        self.is_inside && self.check.window.needs_key
    }

    pub fn warning(&self, last: &Snapshot) -> Option<String> {
        let idle = self
            .idly_open_since_ms(last)
            .map(|_| format!("held before its fault too: {NEVER_CLOSED}"));
        idle.or(self.judge.warning())
            .map(|warning| format!("check `{}` {warning}", self.check.name))
    }

    /// The verdict, were the run to end with `last`.
    pub fn conclude(mut self, last: &Snapshot) -> (CheckResult, Plot) {
        self.close();
        self.judge.end(last);
        let mut finding = self.judge.finding().clone();
        if let Some((spot, why)) = self.doubt.take() {
            finding.note_flaw(spot, || why);
        }
        // Within its time to start, or ahead of a later phase's request, it may be right to stay open.
        let could_have_closed_ms = last.phase_began_ms.max(last.woke_ms + self.check.startup_ms);
        if let Some(began_ms) =
            self.idly_open_since_ms(last).filter(|ms| *ms > could_have_closed_ms)
        {
            let spot = Spot { time_s: last.shown_s(began_ms as f64 / 1000.0), module: None };
            finding.note_flaw(spot, || format!("it held before its fault too: {NEVER_CLOSED}"));
        }
        let failure = self.failure(&finding, last);
        let undecided = self.undecided(&finding, failure.is_some());
        let spot = finding.flaw.as_ref().map(|(spot, _)| *spot).or(finding.spot);
        let first =
            finding.first_violation.or(spot).filter(|_| failure.is_some() && undecided.is_none());
        let result = CheckResult {
            verdict: if failure.is_some() || undecided.is_some() {
                Verdict::Fail
            } else {
                Verdict::Pass
            },
            undecided: undecided.is_some(),
            measured: finding.measured,
            limit: self.check.limit,
            unit: self.check.unit,
            module: spot.and_then(|spot| Some(spot.module? + 1)),
            time_s: spot.map(|spot| spot.time_s),
            first_violation_s: first.map(|spot| spot.time_s),
            first_violation_module: first.and_then(|spot| Some(spot.module? + 1)),
            message: undecided.or(failure),
            name: self.check.name,
            description: self.check.description,
            requirement: self.check.requirement,
        };
        (result, Plot { window_s: self.seen_s, ..self.judge.plot() })
    }

    /// Why the check did not pass, if it did not.
    fn failure(&self, finding: &Finding, last: &Snapshot) -> Option<String> {
        let Check { limit, unit, .. } = self.check;
        match (&finding.flaw, finding.measured, finding.spot) {
            (Some((spot, why)), ..) => Some(format!("{spot}: {why}")),
            (None, Some(measured), _) if measured <= limit => None,
            (None, Some(measured), Some(spot)) => {
                let (measured, limit) = (unit.show(measured), unit.show(limit));
                let detail =
                    Some(&finding.detail).filter(|it| !it.is_empty()).map(|it| format!(" ({it})"));
                let first = finding.first_violation.filter(|first| *first != spot);
                let first = first.map(|first| format!("; first beyond it: {first}"));
                let more: String = detail.into_iter().chain(first).collect();
                Some(format!("{spot}: {measured}, and the limit is {limit}{more}"))
            }
            _ if self.seen_s.is_none() => Some(format!(
                "no samples: the run ended at {} and the check's window never opened",
                seconds(last.time_s)
            )),
            _ => {
                let usual = || "no valid value came inside the check's window".to_owned();
                Some(format!("no samples: {}", self.judge.without_samples().unwrap_or_else(usual)))
            }
        }
    }

    /// Why the scenario is to blame that it did not pass, unless the device has clearly failed too.
    fn undecided(&self, finding: &Finding, has_failed: bool) -> Option<String> {
        let Check { limit, unit, tick_s, .. } = self.check;
        match finding.measured.filter(|&measured| measured > limit) {
            _ if finding.flaw.is_some() => None,
            // Whatever happened within that tick is seen only at its end.
            Some(measured) if has_failed && unit == Unit::S && (measured - tick_s).abs() < 1e-6 => {
                let is_off_period =
                    matches!(self.check.criterion, Criterion::Timing { period_s: Some(_), .. });
                (!is_off_period).then(|| {
                    format!(
                        "its limit of {} is finer than the tick of {}; shorten tick_s",
                        seconds(limit),
                        seconds(tick_s)
                    )
                })
            }
            Some(_) => None,
            None => finding.undecided.clone(),
        }
    }
}
