//! Checks that a condition holds always, or never.

use signals::Source;

use super::finding::{Finding, Spot};
use super::judge::{Judge, Now, plot_condition};
use super::stance::{self, Stance};
use crate::envelope::Envelope;
use crate::result::Plot;
use crate::scenario::condition::Condition;
use crate::scenario::criterion::Rule;
use crate::snapshot::{Flow, Snapshot};
use crate::tracker::{Gap, Tracker};

#[derive(Clone, Debug)]
pub(super) struct Invariant {
    rule: Rule,
    tracker: Tracker,
    /// Whether it was ever broken while the load flowed, inside its window or not.
    differed: bool,
    /// Whether it has so far held only for want of an event's frame.
    is_unheard: bool,
    /// The rig's own values at the first tick, for as long as they have stayed so.
    constant: Option<Vec<f64>>,

    finding: Finding,
    envelope: Envelope,
}

impl Invariant {
    pub fn new(rule: Rule, condition: &Condition) -> Self {
        let (tracker, envelope) = (Tracker::new(condition), Envelope::new(condition.modules.len()));
        Self {
            rule,
            tracker,
            differed: false,
            is_unheard: false,
            constant: (condition.subject.source() != Source::Device
                && condition.under_load.is_empty())
            .then(Vec::new),
            finding: Finding::default(),
            envelope,
        }
    }

    fn violation(&self) -> Option<(usize, f64)> {
        if self.rule == Rule::Never { self.tracker.met() } else { self.tracker.unmet() }
    }

    fn count(&mut self, now: Now<'_>, violation: Option<(usize, f64)>) {
        let condition = &self.tracker.condition;
        let spot = |module| Spot {
            time_s: now.snapshot.time_s,
            module: condition.per_module.then_some(module),
        };
        // A message that is sent only on an event is not missing while there is none.
        let forbids = (self.rule == Rule::Never) != condition.negated;
        let gap = self.tracker.gap(now.snapshot);
        self.is_unheard =
            matches!(gap, Some((_, Gap::NeverCame))) && forbids && condition.subject.is_event();
        match gap.filter(|_| !self.is_unheard) {
            Some(_) if now.starting && violation.is_none() => return,
            Some(gap) if !now.starting => {
                self.finding.note_flaw(spot(gap.0), || self.tracker.describe(gap, now.snapshot));
            }
            _ => {}
        }
        *self.finding.measured.get_or_insert(0.0) += f64::from(violation.is_some());
        if let Some((module, value)) = violation.filter(|_| self.finding.spot.is_none()) {
            self.finding.spot = Some(spot(module));
            self.finding.first_violation.get_or_insert(spot(module));
            self.finding.detail = format!("{} is {}", condition.signal, condition.show(value));
        }
    }

    fn end_tick(&mut self, snapshot: &Snapshot, is_broken: bool) {
        self.differed |= is_broken && matches!(snapshot.flow, Flow::Flowing | Flow::Idle);
        match &mut self.constant {
            Some(first) if first.is_empty() => first.extend(self.tracker.values()),
            Some(first) if first != self.tracker.values() => self.constant = None,
            _ => {}
        }
        self.envelope.push(snapshot.time_s, self.tracker.values());
        self.tracker.end_tick();
    }
}

impl Judge for Invariant {
    fn trackers(&mut self) -> &mut [Tracker] {
        std::slice::from_mut(&mut self.tracker)
    }

    fn observe(&mut self, now: Now<'_>) {
        self.tracker.observe(now.snapshot);
        let violation = self.violation();
        self.count(now, violation);
        self.end_tick(now.snapshot, violation.is_some());
    }

    fn pass_over(&mut self, snapshot: &Snapshot) {
        self.tracker.observe(snapshot);
        self.end_tick(snapshot, self.violation().is_some());
    }

    fn stance(&self, demand_a: Option<f64>) -> Stance {
        stance::of(self.rule, &self.tracker, self.differed, demand_a)
    }

    fn is_idly_open(&self) -> bool {
        !self.differed && self.stance(None) == Stance::Asks
    }

    fn finding(&self) -> &Finding {
        &self.finding
    }

    fn warning(&self) -> Option<String> {
        let signal = &self.tracker.condition.signal;
        let constant = self
            .constant
            .as_ref()
            .map(|_| format!("saw {signal} keep one value throughout the run"));
        constant.or(self
            .is_unheard
            .then(|| format!("saw no frame of {signal}, whose message has no period")))
    }

    fn plot(&self) -> Plot {
        plot_condition(&self.tracker.condition, &self.envelope, self.rule == Rule::Never)
    }
}
