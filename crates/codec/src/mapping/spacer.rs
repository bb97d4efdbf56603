//! Holds frames back within their tick, so that those of one message keep a least gap.
//!
//! The encoder gives each tick no more frames of such a message than fit into it.

use std::collections::VecDeque;
use std::time::Duration;

use config::Invalid;

use super::binding::{Binding, Stream};
use super::file::MessageEntry;
use super::names;
use crate::Frame;

/// The clock of a device as a process counts these.
const RESOLUTION: Duration = Duration::from_micros(1);

/// Takes each tick's frames, and gives them out as they fall due.
#[derive(Clone, Debug)]
pub struct Spacer {
    lanes: Vec<Lane>,
    /// The last instant of the tick, at which whatever is left goes out.
    deadline: Duration,
}

/// A message with a gap.
#[derive(Clone, Debug)]
struct Lane {
    key: u32,
    gap: Duration,
    /// When its next frame may go.
    free: Duration,
    waiting: VecDeque<Frame>,
}

impl Binding {
    /// For a device whose time is 0.
    pub fn spacer(&self) -> Spacer {
        let lane = |stream: &Stream| {
            let gap = Duration::from_micros((self.gap_s(stream)? * 1e6).round() as u64);
            let (free, waiting) = Default::default();
            Some(Lane { key: stream.blank.key(), gap, free, waiting })
        };
        Spacer { lanes: self.streams.iter().filter_map(lane).collect(), deadline: Duration::ZERO }
    }

    pub(super) fn gap_s(&self, stream: &Stream) -> Option<f64> {
        self.framings[stream.message].gap_s.filter(|_| stream.from_rig)
    }

    /// What stands in the way of each entry's `gap_s`.
    pub(super) fn unfit_gaps(&self, entries: &[MessageEntry]) -> Vec<Invalid> {
        let objection = |(position, entry): (usize, &MessageEntry)| {
            let gap_s = entry.gap_s?;
            let found = names::messages(&self.dbc, &entry.name).ok()?;
            let streams = found.into_iter().filter_map(|index| self.stream_of(index));
            let mut sent = streams.filter(|stream| stream.from_rig).peekable();
            let why = if self.ticked {
                "does not apply to the reference protocol, in which a tick is one instant"
                    .to_owned()
            } else if gap_s < RESOLUTION.as_secs_f64() {
                "must be at least 0.000001, in seconds".to_owned()
            } else if sent.peek().is_none() {
                format!("applies only to a message that the rig sends, unlike `{}`", entry.name)
            } else {
                sent.filter(|it| self.gap_s(it) == Some(gap_s))
                    .find_map(|it| self.misfit(it, gap_s))?
            };
            Some(Invalid::new(format!("message[{position}].gap_s"), why))
        };
        entries.iter().enumerate().filter_map(objection).collect()
    }

    fn misfit(&self, stream: &Stream, gap_s: f64) -> Option<String> {
        let (name, frames) = (&self.message_of(stream).name, stream.pages.len());
        let (period_s, tick_s) = (stream.period_s, self.tick_s);
        let (needed_s, ticks) = (frames as f64 * (gap_s * 1e6).round() / 1e6, period_s / tick_s);
        if needed_s > period_s + 1e-9 {
            let needed_s = crate::dbc::Value::Real(needed_s);
            return Some(format!(
                "the {frames} frames of `{name}` need {needed_s} s at this gap, but its cycle has {period_s} s; shorten gap_s, or lengthen period_s"
            ));
        }
        ((ticks - ticks.round()).abs() > 1e-3).then(|| {
            format!(
                "needs a period of whole ticks, but `{name}` is due every {period_s} s and a tick is {tick_s} s; change period_s or the scenario's tick_s"
            )
        })
    }
}

impl Spacer {
    /// Whether any message has a gap.
    #[inline]
    pub fn is_used(&self) -> bool {
        !self.lanes.is_empty()
    }

    /// Takes the frames that have a gap out of those of a tick that lasts until `end`.
    pub fn hold(&mut self, frames: &mut Vec<Frame>, end: Duration) {
        self.deadline = end.saturating_sub(RESOLUTION);
        for lane in &mut self.lanes {
            lane.waiting.clear();
            lane.waiting.extend(frames.extract_if(.., |frame| frame.key() == lane.key));
        }
    }

    /// Appends those that may go at `now`. No frame outlasts its tick, so the surplus that a fault
    /// of the bus makes comes in a burst.
    pub fn release(&mut self, now: Duration, frames: &mut Vec<Frame>) {
        for lane in &mut self.lanes {
            while now >= lane.free.min(self.deadline)
                && let Some(frame) = lane.waiting.pop_front()
            {
                frames.push(frame);
                lane.free = now + lane.gap;
            }
        }
    }

    /// When the next frame may go, if any is held.
    #[inline]
    pub fn next_due(&self) -> Option<Duration> {
        let waiting = self.lanes.iter().filter(|lane| !lane.waiting.is_empty());
        waiting.map(|lane| lane.free.min(self.deadline)).min()
    }

    /// Counts time anew from what was `origin`.
    pub fn rebase(&mut self, origin: Duration) {
        self.lanes.iter_mut().for_each(|lane| lane.free = lane.free.saturating_sub(origin));
    }
}
