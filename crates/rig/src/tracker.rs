//! Follows a condition through a run, frame by frame and tick by tick.

use bus::Frame;
use signals::Source;

use crate::result::seconds;
use crate::scenario::condition::{Condition, Subject};
use crate::snapshot::{JUST_BEFORE_S, Snapshot};

/// What is known of one module. Times are elapsed ones.
#[derive(Clone, Copy, Debug)]
struct Channel {
    module: usize,
    arrived_s: f64,
    /// A value since the last tick that met the test, and one that did not. A fast message has
    /// several values in a tick, and each of them counts.
    met: Option<f64>,
    unmet: Option<f64>,
    /// When it came to meet the test, and whether the latest value still does.
    met_since_s: f64,
    is_met: bool,
    /// Whether a frame since the last tick had no valid value.
    was_invalid: bool,
    /// When it last had one.
    valid_s: f64,
}

/// Why a module has no value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Gap {
    NeverCame,
    Stale,
    Invalid,
    /// A frame of a message without a period was refused, and no later one makes up for it.
    Refused,
}

#[derive(Clone, Debug)]
pub(crate) struct Tracker {
    pub condition: Condition,
    channels: Vec<Channel>,
    /// The latest value of each channel; NaN if there is none or it is stale.
    values: Vec<f64>,
    /// The latest frame without a valid value.
    invalid: Option<Box<Frame>>,
    refused: bool,
}

impl Tracker {
    pub fn new(condition: &Condition) -> Self {
        let channel = |&module| Channel {
            module,
            arrived_s: f64::NEG_INFINITY,
            met: None,
            unmet: None,
            met_since_s: 0.0,
            is_met: false,
            was_invalid: false,
            valid_s: f64::NEG_INFINITY,
        };
        Self {
            channels: condition.modules.iter().map(channel).collect(),
            values: vec![f64::NAN; condition.modules.len()],
            condition: condition.clone(),
            invalid: None,
            refused: false,
        }
    }

    /// Takes frames of either direction.
    #[inline]
    pub fn on_frames(&mut self, frames: &[Frame], time_s: f64) {
        let Subject::Signal { watch, .. } = &self.condition.subject else { return };
        for frame in frames.iter().filter(|frame| watch.is_in(frame)) {
            let Some((module, value)) = watch.read(frame) else { continue };
            let Ok(index) = self.condition.modules.binary_search(&module.unwrap_or(0)) else {
                continue;
            };
            let channel = &mut self.channels[index];
            (self.values[index], channel.arrived_s) = (value, time_s);
            channel.note(value, time_s, &self.condition);
            if value.is_nan() {
                (channel.was_invalid, self.invalid) = (true, Some(Box::new(*frame)));
            }
        }
    }

    pub fn on_refused(&mut self, frame: &Frame) {
        if let Subject::Signal { watch, life_s, .. } = &self.condition.subject {
            self.refused |= life_s.is_infinite() && watch.is_in(frame);
        }
    }

    pub fn on_pin(&mut self, name: &str, level: f64, time_s: f64) {
        if matches!(&self.condition.subject, Subject::Pin { name: own, .. } if own == name) {
            self.set_level(level, time_s);
        }
    }

    /// The device starts afresh, and drives none of its pins yet.
    pub fn on_restart(&mut self, time_s: f64) {
        if matches!(self.condition.subject, Subject::Pin { from_rig: false, .. })
            && !self.values[0].is_nan()
        {
            self.set_level(0.0, time_s);
        }
    }

    fn set_level(&mut self, level: f64, time_s: f64) {
        (self.values[0], self.channels[0].arrived_s) = (level, time_s);
        self.channels[0].note(level, time_s, &self.condition);
    }

    /// Brings it up to this tick. Call [`Self::end_tick`] when the tick has been judged.
    #[inline]
    pub fn observe(&mut self, snapshot: &Snapshot) {
        let (now_s, condition) = (snapshot.elapsed_s(), &self.condition);
        let channels = self.channels.iter_mut().zip(&mut self.values);
        match condition.subject {
            Subject::Quantity(quantity) => {
                let (values, arrivals_s) =
                    (&snapshot[quantity], snapshot.table.arrivals_s(quantity));
                // The truth came about on the way to this instant, and a reading is taken at it.
                let own_s = if condition.subject.source() == Source::Plant {
                    now_s - JUST_BEFORE_S
                } else {
                    now_s
                };
                for (channel, value) in channels {
                    channel.arrived_s = arrivals_s.get(channel.module).copied().unwrap_or(own_s);
                    *value = values[channel.module];
                    channel.note(*value, channel.arrived_s, condition);
                }
            }
            Subject::Signal { .. } | Subject::Pin { .. } => {
                let life_s = condition.subject.life_s();
                for (channel, value) in channels {
                    if now_s - channel.arrived_s > life_s {
                        *value = f64::NAN;
                    }
                    if channel.met.is_none() && channel.unmet.is_none() {
                        channel.note(*value, channel.arrived_s, condition);
                    }
                }
            }
        }
    }

    #[inline]
    pub fn end_tick(&mut self) {
        self.refused = false;
        for channel in &mut self.channels {
            (channel.met, channel.unmet, channel.was_invalid) = (None, None, false);
        }
    }

    /// Observes a tick and ends it, for a trigger. If any module meets the test: since when.
    pub fn fires(&mut self, snapshot: &Snapshot) -> Option<f64> {
        self.observe(snapshot);
        let met = self.channels.iter().filter(|channel| channel.met.is_some());
        let since_s = met.map(|channel| channel.met_since_s).reduce(f64::min);
        self.end_tick();
        since_s
    }

    /// A module, from 0, that met the test in this tick, and its value.
    pub fn met(&self) -> Option<(usize, f64)> {
        self.channels.iter().find_map(|channel| Some((channel.module, channel.met?)))
    }

    /// When the last of the modules came to meet it.
    pub fn met_since_s(&self) -> f64 {
        self.channels.iter().map(|channel| channel.met_since_s).fold(f64::NEG_INFINITY, f64::max)
    }

    /// A module that failed the test in this tick, and its value.
    pub fn unmet(&self) -> Option<(usize, f64)> {
        self.channels.iter().find_map(|channel| Some((channel.module, channel.unmet?)))
    }

    /// A module that has not met the test in this tick, and its value, which may be NaN.
    pub fn wanting(&self) -> Option<(usize, f64)> {
        let mut channels = self.channels.iter().zip(&self.values);
        channels.find(|(channel, _)| channel.met.is_none()).map(|(it, &value)| (it.module, value))
    }

    /// A module that lacked a valid value in this tick, and why.
    #[inline]
    pub fn gap(&self, snapshot: &Snapshot) -> Option<(usize, Gap)> {
        let mut channels = self.channels.iter().zip(&self.values);
        let found =
            channels.find(|(channel, value)| value.is_nan() || channel.was_invalid || self.refused);
        let Channel { module, arrived_s, .. } = *found?.0;
        let now_s = snapshot.elapsed_s();
        let is_stale = match self.condition.subject {
            Subject::Quantity(quantity) => snapshot.table.is_stale(quantity, module, now_s),
            ref subject => now_s - arrived_s > subject.life_s(),
        };
        let gap = match () {
            () if self.refused => Gap::Refused,
            () if arrived_s.is_infinite() => Gap::NeverCame,
            () if is_stale => Gap::Stale,
            () => Gap::Invalid,
        };
        Some((module, gap))
    }

    /// A gap that is no mere wait for a first value: the signal is overdue, or has had a value since
    /// the device woke and has lost it.
    pub fn lapse(&self, snapshot: &Snapshot) -> Option<(usize, Gap)> {
        let woke_s = snapshot.woke_ms as f64 / 1000.0;
        self.gap(snapshot).filter(|&(module, gap)| match (gap, &self.condition.subject) {
            (Gap::NeverCame, &Subject::Quantity(quantity)) => {
                let life_s = snapshot.table.lives_s(quantity).get(module);
                life_s.is_some_and(|life_s| snapshot.elapsed_s() - woke_s > *life_s)
            }
            (Gap::NeverCame, subject) => snapshot.elapsed_s() - woke_s > subject.life_s(),
            (Gap::Invalid, _) => {
                self.channels.iter().any(|it| it.module == module && it.valid_s > woke_s)
            }
            (Gap::Stale | Gap::Refused, _) => true,
        })
    }

    /// A gap in words.
    pub fn describe(&self, (module, gap): (usize, Gap), snapshot: &Snapshot) -> String {
        let how = match (&self.condition.subject, gap, &self.invalid) {
            (&Subject::Quantity(quantity), ..) => snapshot.why_invalid(quantity, module),
            (_, Gap::NeverCame, _) => "is missing: no sound value has come".to_owned(),
            (_, Gap::Refused, _) => {
                "is missing: a frame was lost, or had a wrong checksum, counter or length"
                    .to_owned()
            }
            (Subject::Signal { watch, .. }, Gap::Invalid, Some(frame)) => watch.why_invalid(frame),
            _ => {
                let channel = self.channels.iter().find(|channel| channel.module == module);
                let arrived_s = channel.map_or(0.0, |channel| snapshot.shown_s(channel.arrived_s));
                format!("is stale: its last sound frame came at {}", seconds(arrived_s))
            }
        };
        format!("{} {how}", self.condition.signal)
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }
}

impl Channel {
    #[inline]
    fn note(&mut self, value: f64, time_s: f64, condition: &Condition) {
        let is_met = !value.is_nan() && condition.is_met_by(value);
        if is_met {
            if !self.is_met && self.met.is_none() {
                self.met_since_s = time_s;
            }
            self.met = Some(value);
        } else if !value.is_nan() {
            self.unmet = Some(value);
        }
        self.is_met = is_met;
        if !value.is_nan() {
            self.valid_s = time_s;
        }
    }
}
