//! When a check looks.

use crate::scenario::criterion::{Origin, Window};
use crate::snapshot::Snapshot;
use crate::tracker::Tracker;

/// Follows a window's conditions.
#[derive(Clone, Debug)]
pub(super) struct Gate {
    when: Option<Tracker>,
    fired_ms: Option<u64>,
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
        Self { when, fired_ms: None, only_while: window.only_while.as_ref().map(Tracker::new) }
    }

    #[inline]
    pub fn trackers(&mut self) -> impl Iterator<Item = &mut Tracker> {
        self.when.iter_mut().chain(&mut self.only_while)
    }

    #[inline]
    pub fn position(&mut self, window: &Window, snapshot: &Snapshot) -> Position {
        let now_ms = snapshot.elapsed_ms;
        let origin_ms = match window.origin {
            Origin::Start => Some(0),
            Origin::Phase(phase) => (snapshot.phase == phase).then_some(snapshot.phase_began_ms),
            Origin::FaultBegins(fault) => snapshot.faults[fault].began_ms,
            Origin::FaultEnds(fault) => snapshot.faults[fault].ended_ms,
            Origin::When(_) => {
                if self.when.take_if(|when| when.fires(snapshot)).is_some() {
                    self.fired_ms = Some(now_ms);
                }
                self.fired_ms
            }
        };
        let holds = self.only_while.as_mut().is_none_or(|condition| condition.fires(snapshot));
        let is_open =
            |origin_ms: &u64| (window.from_ms..=window.until_ms).contains(&(now_ms - origin_ms));
        match origin_ms.filter(is_open).map(|origin_ms| origin_ms + window.from_ms) {
            None => Position::Outside,
            Some(opened_ms) if holds && !(window.needs_key && snapshot.is_key_off()) => {
                Position::Inside(opened_ms)
            }
            Some(opened_ms) => Position::Paused(opened_ms),
        }
    }
}
