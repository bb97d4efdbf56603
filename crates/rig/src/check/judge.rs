//! What every way of judging has in common.

use bus::Frame;
use dyn_clone::DynClone;

use super::finding::Finding;
use crate::envelope::Envelope;
use crate::result::{Plot, Unit};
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
}

pub(super) trait Judge: DynClone + Send + Sync + std::fmt::Debug {
    /// Frames of either direction, inside the window or not.
    fn on_frames(&mut self, _frames: &[Frame], _time_s: f64) {}

    /// The condition that it follows, if it has one.
    fn tracker(&mut self) -> Option<&mut Tracker> {
        None
    }

    fn observe(&mut self, now: Now<'_>);

    /// A tick outside the window.
    fn pass_over(&mut self, _snapshot: &Snapshot) {}

    /// The window has closed. It may open again.
    fn close(&mut self, _opened_s: f64) {}

    /// The run is over.
    fn end(&mut self, _last: &Snapshot) {}

    fn finding(&self) -> &Finding;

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
