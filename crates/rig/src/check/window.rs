//! When a check looks.

use super::finding::Spot;
use crate::scenario::criterion::{Origin, Window};
use crate::snapshot::Snapshot;
use crate::tracker::{Gap, Tracker};

/// Follows a window's conditions.
#[derive(Clone, Debug)]
pub(super) struct Gate {
    when: Option<Tracker>,
    fired_ms: Option<u64>,
    /// How long after that tick the condition came to hold; as a rule 0 or less.
    pub offset_s: f64,
    /// Why it cannot be told whether the window is open, in this tick.
    pub doubt: Option<(Spot, String)>,
    /// Of the `when` condition in the tick before.
    was_stale: Option<String>,
    only_while: Option<Tracker>,
}

pub(super) enum Position {
    Outside,
    /// The window opened at this time, but this tick does not count.
    Paused(u64),
    Inside(u64),
}

impl Gate {
    pub fn new(window: &Window) -> Self {
        let when =
            if let Origin::When(when) = &window.origin { Some(Tracker::new(when)) } else { None };
        Self {
            when,
            fired_ms: None,
            offset_s: 0.0,
            doubt: None,
            was_stale: None,
            only_while: window.only_while.as_ref().map(Tracker::new),
        }
    }

    #[inline]
    pub fn trackers(&mut self) -> impl Iterator<Item = &mut Tracker> {
        self.when.iter_mut().chain(&mut self.only_while)
    }

    #[inline]
    pub fn position(&mut self, window: &Window, snapshot: &Snapshot, starting: bool) -> Position {
        let now_ms = snapshot.elapsed_ms;
        let origin_ms = match window.origin {
            Origin::Start => Some(0),
            Origin::Phase(phase) => (snapshot.phase == phase).then_some(snapshot.phase_began_ms),
            Origin::FaultBegins(fault) => snapshot.faults[fault].began_ms,
            Origin::FaultEnds(fault) => snapshot.faults[fault].ended_ms,
            Origin::When(_) => self.await_trigger(snapshot, starting),
        };
        let is_open =
            |origin_ms: &u64| (window.from_ms..=window.until_ms).contains(&(now_ms - origin_ms));
        let opened_ms = origin_ms.filter(is_open).map(|origin_ms| origin_ms + window.from_ms);
        let is_asleep = window.needs_key && snapshot.is_key_off();
        let holds = self.holds(snapshot, opened_ms.is_some() && !starting && !is_asleep);
        match opened_ms {
            None => Position::Outside,
            Some(opened_ms) if holds && !is_asleep => Position::Inside(opened_ms),
            Some(opened_ms) => Position::Paused(opened_ms),
        }
    }

    fn await_trigger(&mut self, snapshot: &Snapshot, starting: bool) -> Option<u64> {
        let Some(when) = &mut self.when else { return self.fired_ms };
        if let Some(since_s) = when.fires(snapshot) {
            (self.when, self.fired_ms) = (None, Some(snapshot.elapsed_ms));
            self.offset_s = since_s.max(0.0) - snapshot.elapsed_s();
            let spot = Spot { time_s: snapshot.time_s, module: None };
            self.doubt = self
                .was_stale
                .take()
                .map(|why| (spot, format!("the window may have opened late: {why}")));
        } else {
            let gap = when.lapse(snapshot).filter(|_| !starting);
            self.was_stale = gap
                .map(|gap| self.was_stale.take().unwrap_or_else(|| when.describe(gap, snapshot)));
        }
        self.fired_ms
    }

    /// Whether the `while` condition does. If it `matters`, its signal must have a value.
    #[inline]
    fn holds(&mut self, snapshot: &Snapshot, matters: bool) -> bool {
        let Some(tracker) = &mut self.only_while else { return true };
        tracker.observe(snapshot);
        let gap = tracker.gap(snapshot);
        let no_event =
            tracker.condition.subject.is_event() && matches!(gap, Some((_, Gap::NeverCame)));
        if let Some(gap) = gap.filter(|_| matters && !no_event) {
            let spot = Spot {
                time_s: snapshot.time_s,
                module: tracker.condition.per_module.then_some(gap.0),
            };
            self.doubt = Some((
                spot,
                format!("its `while` cannot be told: {}", tracker.describe(gap, snapshot)),
            ));
        }
        let holds = tracker.met().is_some() || no_event && tracker.condition.negated;
        tracker.end_tick();
        holds
    }
}
