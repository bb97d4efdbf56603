//! Follows a received message's alive counter.

use super::framing::Counter;

/// The counts of one message, or of one page of it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sequence {
    /// The latest count, and when it came.
    last: Option<(u64, f64)>,
    before_last: Option<u64>,
    /// The time between the latest two counts that followed each other.
    step_s: Option<f64>,
}

#[derive(PartialEq)]
pub(super) enum Step {
    Next,
    /// Frames were lost on the way.
    Jump,
    Wrong,
}

impl Sequence {
    /// `period_s` is the time from one count to the next, by the DBC.
    #[inline]
    pub fn follow(&mut self, counter: &Counter, count: u64, time_s: f64, period_s: f64) -> Step {
        let Some((last, last_s)) = self.last.replace((count, time_s)) else { return Step::Next };
        let before_last = self.before_last.replace(last);
        if count == counter.after(last) {
            self.step_s = Some(time_s - last_s);
            return Step::Next;
        }
        // A jump counts only if there was time to send the frames that it skips. So a counter that
        // runs backwards, in twos or at random is wrong, and a gap on the bus costs no good frame.
        let step_s = self.step_s.map_or(period_s, |step_s| step_s.min(period_s));
        match counter.steps(last, count) {
            None | Some(0) => Step::Wrong,
            // The last frame was a latecomer, which this one need not follow.
            Some(_) if before_last.is_some_and(|before| count == counter.after(before)) => {
                Step::Jump
            }
            Some(steps) if time_s - last_s >= (steps as f64 - 0.5) * step_s => Step::Jump,
            Some(_) => Step::Wrong,
        }
    }
}
