//! Checks that a condition comes to hold within a time.

use signals::Source;

use super::finding::{Finding, Spot};
use super::judge::{Judge, Now, between, plot_condition};
use super::stance::{self, Stance};
use crate::envelope::Envelope;
use crate::result::{Plot, seconds};
use crate::scenario::condition::Condition;
use crate::scenario::criterion::Rule;
use crate::snapshot::{Flow, JUST_BEFORE_S, Snapshot};
use crate::tracker::Tracker;

#[derive(Clone, Copy, Debug, PartialEq)]
enum State {
    Waiting,
    /// It held in the first value that ever came, which may be only the state that the device starts
    /// in. It counts as a reaction if it stays so.
    Provisional,
    Came,
}

#[derive(Clone, Debug)]
pub(super) struct Expectation {
    limit_s: f64,
    tracker: Tracker,
    state: State,
    /// Whether the condition held when its signal was last valid before this tick.
    held: Option<bool>,
    /// What stood in the way last, since the window opened.
    wanting: Option<(Spot, f64)>,
    /// Whether the signal has been fresh since then.
    was_fresh: bool,
    /// Whether it was ever unmet while the load flowed.
    differed: bool,
    finding: Finding,
    envelope: Envelope,
}

impl Expectation {
    pub fn new(limit_s: f64, condition: &Condition) -> Self {
        Self {
            limit_s,
            tracker: Tracker::new(condition),
            state: State::Waiting,
            held: None,
            wanting: None,
            was_fresh: false,
            differed: false,
            finding: Finding::default(),
            envelope: Envelope::new(condition.modules.len()),
        }
    }

    fn spot(&self, module: usize, time_s: f64) -> Spot {
        Spot { time_s, module: self.tracker.condition.per_module.then_some(module) }
    }

    fn wait(&mut self, now: Now<'_>) {
        let time_s = now.snapshot.time_s;
        let is_excused = now.starting || now.is_recovery && !self.was_fresh;
        if let Some(gap) = self.tracker.lapse(now.snapshot).filter(|_| !is_excused) {
            let why = || self.tracker.describe(gap, now.snapshot);
            self.finding.note_flaw(self.spot(gap.0, time_s), why);
        }
        self.was_fresh |= self.tracker.gap(now.snapshot).is_none();
        let Some((module, value)) = self.tracker.wanting() else { return self.arrive(now) };
        let spot = self.spot(module, time_s);
        if between(now.opened_s, time_s) > self.limit_s {
            self.finding.first_violation.get_or_insert(spot);
        }
        self.wanting = Some((spot, value));
    }

    fn arrive(&mut self, now: Now<'_>) {
        let came_s = now.snapshot.shown_s(self.tracker.met_since_s());
        let waited_s = between(now.opened_s, came_s).max(0.0);
        let time_s = if waited_s > 0.0 { between(0.0, came_s) } else { now.snapshot.time_s };
        let spot = Spot { time_s, module: self.wanting.take().and_then(|(spot, _)| spot.module) };
        let (condition, is_first) = (&self.tracker.condition, self.held.is_none());
        let is_before_its_cause = now.is_caused && came_s < now.opened_s - JUST_BEFORE_S / 2.0;
        self.state = State::Came;
        // Such a check could not have failed.
        if is_first && now.snapshot.elapsed_ms == 0 && condition.subject.source() != Source::Device
        {
            self.finding.leave_undecided(format!(
                "{condition} from the start, before the ECU has done anything; begin the check once that has changed"
            ));
        } else if self.held == Some(true) || is_before_its_cause {
            self.finding.note_flaw(spot, || format!("{condition} already before the check began"));
        } else if is_first && now.is_caused {
            self.state = State::Provisional;
        }
        if waited_s > self.limit_s {
            self.finding.first_violation.get_or_insert(spot);
        }
        self.finding.record(waited_s, spot, String::new);
    }

    fn confirm(&mut self, now: Now<'_>) {
        if between(now.opened_s, now.snapshot.time_s) > self.limit_s {
            self.state = State::Came;
        } else if let Some((module, _)) = self.tracker.unmet() {
            let why =
                || format!("{} only in the state that the ECU starts in", self.tracker.condition);
            self.finding.note_flaw(self.spot(module, now.snapshot.time_s), why);
        }
    }

    fn end_tick(&mut self, snapshot: &Snapshot) {
        let (values, condition) = (self.tracker.values(), &self.tracker.condition);
        if values.iter().any(|&value| !value.is_nan() && !condition.is_met_by(value)) {
            self.held = Some(false);
            self.differed |= matches!(snapshot.flow, Flow::Flowing | Flow::Idle);
        } else if values.iter().all(|value| !value.is_nan()) {
            self.held = Some(true);
        }
        self.envelope.push(snapshot.time_s, values);
        self.tracker.end_tick();
    }
}

impl Judge for Expectation {
    fn trackers(&mut self) -> &mut [Tracker] {
        std::slice::from_mut(&mut self.tracker)
    }

    fn needs_device(&self) -> bool {
        self.state == State::Waiting
    }

    fn observe(&mut self, now: Now<'_>) {
        self.tracker.observe(now.snapshot);
        match self.state {
            State::Waiting => self.wait(now),
            State::Provisional => self.confirm(now),
            State::Came => {}
        }
        self.end_tick(now.snapshot);
    }

    fn pass_over(&mut self, snapshot: &Snapshot) {
        self.tracker.observe(snapshot);
        self.end_tick(snapshot);
    }

    fn close(&mut self, opened_s: f64) {
        if let Some((spot, value)) = self.wanting.take() {
            let (condition, waited_s) = (&self.tracker.condition, between(opened_s, spot.time_s));
            let still = format!("{} is still {}", condition.signal, condition.show(value));
            if waited_s < self.limit_s {
                self.finding.note_cut_short(&still, waited_s, self.limit_s);
            } else {
                self.finding.note_flaw(spot, || format!("{still}, after {}", seconds(waited_s)));
            }
        }
        (self.state, self.was_fresh) = (State::Waiting, false);
    }

    fn stance(&self, demand_a: Option<f64>) -> Stance {
        let rule = Rule::Within { limit_s: self.limit_s };
        match stance::of(rule, &self.tracker, self.differed, demand_a) {
            Stance::Bounds => Stance::None,
            stance => stance,
        }
    }

    fn finding(&self) -> &Finding {
        &self.finding
    }

    fn plot(&self) -> Plot {
        plot_condition(&self.tracker.condition, &self.envelope, false)
    }
}
