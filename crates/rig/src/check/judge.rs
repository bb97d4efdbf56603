//! What every way of judging has in common.

use bus::Frame;
use dyn_clone::DynClone;

use super::finding::Finding;
use super::stance::Stance;
use crate::envelope::Envelope;
use crate::result::{Plot, Unit};
use crate::scenario::condition::Condition;
use crate::snapshot::Snapshot;
use crate::tracker::Tracker;

/// A tick inside a check's window.
#[derive(Clone, Copy)]
pub(super) struct Now<'a> {
    pub snapshot: &'a Snapshot,
    /// When the window opened.
    pub opened_s: f64,
    /// The key came on so lately that a value may still be missing.
    pub starting: bool,
    /// The window opens as a fault begins or ends, so nothing before that is a reaction.
    pub is_caused: bool,
    /// A signal may still have to come back from a fault.
    pub is_recovery: bool,
}

pub(super) trait Judge: DynClone + Send + Sync + std::fmt::Debug {
    /// Frames of either direction, inside the window or not.
    fn on_frames(&mut self, frames: &[Frame], time_s: f64) {
        self.trackers().iter_mut().for_each(|tracker| tracker.on_frames(frames, time_s));
    }

    /// The signals that it follows.
    fn trackers(&mut self) -> &mut [Tracker] {
        &mut []
    }

    /// Whether a tick in its window counts only if the device is heard.
    fn needs_device(&self) -> bool {
        true
    }

    fn observe(&mut self, now: Now<'_>);

    /// A tick outside the window.
    fn pass_over(&mut self, _snapshot: &Snapshot) {}

    /// The window has closed. It may open again.
    fn close(&mut self, _opened_s: f64) {}

    /// The run is over.
    fn end(&mut self, _last: &Snapshot) {}

    /// Inside its window, while a load of `demand_a` cannot flow.
    fn stance(&self, _demand_a: Option<f64>) -> Stance {
        Stance::None
    }

    /// Whether it wants the load cut, and has never seen it connected.
    fn is_idly_open(&self) -> bool {
        false
    }

    fn finding(&self) -> &Finding;

    /// What weakens a pass, to follow the check's name.
    fn warning(&self) -> Option<String> {
        None
    }

    /// Why ticks inside the window gave no sample.
    fn without_samples(&self) -> Option<String> {
        None
    }

    fn plot(&self) -> Plot;
}

dyn_clone::clone_trait_object!(Judge);

/// The time from one instant to another, to the microsecond, so that 0.1 ten times is 1.
pub(super) fn between(from_s: f64, to_s: f64) -> f64 {
    ((to_s - from_s) * 1e6).round() / 1e6
}

pub(super) fn plot(
    label: &str,
    unit: Option<Unit>,
    modules: impl IntoIterator<Item = usize>,
    envelope: &Envelope,
    band: (f64, f64),
) -> Plot {
    let modules = modules.into_iter().map(|module| module + 1).collect();
    Plot {
        label: label.to_owned(),
        unit,
        modules,
        envelope: envelope.clone(),
        band,
        forbidden: false,
        window_s: None,
        summed: false,
    }
}

pub(super) fn plot_condition(
    condition: &Condition,
    envelope: &Envelope,
    is_forbidden: bool,
) -> Plot {
    let modules = condition.modules.iter().copied().filter(|_| condition.per_module);
    let plot = plot(&condition.signal, None, modules, envelope, condition.range);
    Plot { forbidden: condition.negated != is_forbidden, ..plot }
}
