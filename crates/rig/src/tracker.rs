//! Follows a condition through a run, frame by frame and tick by tick.

use bus::Frame;

use crate::scenario::condition::{Condition, Subject};
use crate::snapshot::Snapshot;

/// What is known of one module.
#[derive(Clone, Copy, Debug)]
struct Channel {
    module: usize,
    arrived_s: f64,
    /// A value since the last tick that met the test, and one that did not. A fast message has
    /// several values in a tick, and each of them counts.
    met: Option<f64>,
    unmet: Option<f64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Tracker {
    pub condition: Condition,
    channels: Vec<Channel>,
    /// The latest value of each channel; NaN if there is none or it is stale.
    values: Vec<f64>,
}

impl Tracker {
    pub fn new(condition: &Condition) -> Self {
        let channel =
            |&module| Channel { module, arrived_s: f64::NEG_INFINITY, met: None, unmet: None };
        Self {
            channels: condition.modules.iter().map(channel).collect(),
            values: vec![f64::NAN; condition.modules.len()],
            condition: condition.clone(),
        }
    }

    /// Takes frames of either direction.
    #[inline]
    pub fn on_frames(&mut self, frames: &[Frame], time_s: f64) {
        let Subject::Signal { watch, .. } = &self.condition.subject else { return };
        for (module, value) in frames.iter().filter_map(|frame| watch.read(frame)) {
            if let Ok(index) = self.condition.modules.binary_search(&module.unwrap_or(0)) {
                (self.values[index], self.channels[index].arrived_s) = (value, time_s);
                self.channels[index].note(value, &self.condition);
            }
        }
    }

    pub fn on_pin(&mut self, name: &str, level: f64, time_s: f64) {
        if matches!(&self.condition.subject, Subject::Pin(own) if own == name) {
            (self.values[0], self.channels[0].arrived_s) = (level, time_s);
            self.channels[0].note(level, &self.condition);
        }
    }

    /// Brings it up to this tick. Call [`Self::end_tick`] when the tick has been judged.
    #[inline]
    pub fn observe(&mut self, snapshot: &Snapshot) {
        for (channel, value) in self.channels.iter_mut().zip(&mut self.values) {
            *value = match self.condition.subject {
                Subject::Quantity(quantity) => snapshot[quantity][channel.module],
                Subject::Signal { life_s, .. }
                    if snapshot.elapsed_s() - channel.arrived_s > life_s =>
                {
                    f64::NAN
                }
                Subject::Signal { .. } | Subject::Pin(_) => *value,
            };
            if channel.met.is_none() && channel.unmet.is_none() {
                channel.note(*value, &self.condition);
            }
        }
    }

    #[inline]
    pub fn end_tick(&mut self) {
        self.channels.iter_mut().for_each(|channel| (channel.met, channel.unmet) = (None, None));
    }

    /// Observes a tick and ends it, for a trigger: whether any module meets the test.
    pub fn fires(&mut self, snapshot: &Snapshot) -> bool {
        self.observe(snapshot);
        let fires = self.met().is_some();
        self.end_tick();
        fires
    }

    /// A module, from 0, that met the test in this tick, and its value.
    pub fn met(&self) -> Option<(usize, f64)> {
        self.channels.iter().find_map(|channel| Some((channel.module, channel.met?)))
    }

    /// A module that failed the test in this tick, and its value.
    pub fn unmet(&self) -> Option<(usize, f64)> {
        self.channels.iter().find_map(|channel| Some((channel.module, channel.unmet?)))
    }

    /// A module that has not met the test in this tick, and its value, which may be NaN.
    pub fn wanting(&self) -> Option<(usize, f64)> {
        let mut channels = self.latest().zip(&self.channels);
        channels.find(|(_, channel)| channel.met.is_none()).map(|(found, _)| found)
    }

    /// A module without a valid value.
    pub fn unknown(&self) -> Option<usize> {
        self.latest().find(|(_, value)| value.is_nan()).map(|(module, _)| module)
    }

    fn latest(&self) -> impl Iterator<Item = (usize, f64)> {
        self.channels.iter().map(|channel| channel.module).zip(self.values.iter().copied())
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }
}

impl Channel {
    #[inline]
    fn note(&mut self, value: f64, condition: &Condition) {
        if !value.is_nan() {
            *(if condition.is_met_by(value) { &mut self.met } else { &mut self.unmet }) =
                Some(value);
        }
    }
}
