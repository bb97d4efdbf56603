//! Ticks on the wall clock, and whether the rig kept to it well enough to judge the device.

use std::time::{Duration, Instant};

use bus::Frame;
use bus::link::{Link, LinkErrors};
use bus::mapping::Spacer;
use bus::pacer::{Durations, Pacer};

use super::interface::Tick;
use super::port::Port;
use crate::result::{Timing, seconds};
use crate::stop::Stop;

/// The share of a tick for which the rig listens before it judges that tick.
const LISTENING_SHARE: f64 = 0.8;
/// A tick later than this is a rig fault at once: the device may rightly have timed out.
const MAX_LATENESS: Duration = Duration::from_millis(500);
/// A check that fails this soon after the rig stalled may have failed because of it.
const BLAME_WINDOW: Duration = Duration::from_secs(5);
/// Of the frames that the rig sends, the adapter may refuse no greater share.
const MAX_REFUSED_SHARE: f64 = 0.01;
const ADVICE: &str = "free the machine, lengthen tick_s, or use a faster link";

/// How many missed deadlines are too many: more than both.
struct Misses {
    count: u64,
    share: f64,
}

const MAX_MISSES_FOR_A_VERDICT: Misses = Misses { count: 2, share: 0.01 };
const MAX_MISSES_TO_GO_ON: Misses = Misses { count: 10, share: 0.1 };

/// Gets frames with the time at which they came, and says whether the tick has its answer.
pub(super) type Listener<'a> = dyn FnMut(&mut Vec<Frame>, f64) -> Result<bool, Stop> + 'a;

pub(super) struct Clock {
    pacer: Pacer,
    /// The pacer's time at the run's time 0. It moves while the run is held.
    origin: Duration,
    tick: Duration,
    /// The run's time at the latest tick.
    now: Duration,
    /// The ticks in which the rig lost more than half a tick, at their deadline or later.
    stalls: Vec<Duration>,
    received: Vec<Frame>,
    sent: u64,
    /// The link's errors at the first tick and at the latest, and the ticks in which they grew.
    errors: Option<(LinkErrors, LinkErrors)>,
    mishaps: Vec<Duration>,
}

impl Clock {
    pub fn start(tick: Duration) -> Self {
        let (origin, now) = (Duration::ZERO, Duration::ZERO);
        Self {
            pacer: Pacer::start(),
            origin,
            tick,
            now,
            stalls: Vec::new(),
            received: Vec::new(),
            sent: 0,
            errors: None,
            mishaps: Vec::new(),
        }
    }

    /// Moves every deadline to come, after the run has stood still for so long.
    pub fn postpone(&mut self, by: Duration) {
        self.origin += by;
    }

    /// Sends the frames when the tick is due, and listens before and after.
    pub fn exchange(
        &mut self,
        port: &mut Port,
        tick: Tick,
        frames: &[Frame],
        listener: &mut Listener,
    ) -> Result<(), Stop> {
        self.await_tick(port, tick, listener)?;
        self.send(port, frames, listener)
    }

    /// Listens until the tick is due, and gives the run's time then.
    pub fn await_tick(
        &mut self,
        port: &mut Port,
        tick: Tick,
        listener: &mut Listener,
    ) -> Result<f64, Stop> {
        let now = Duration::from_millis(tick.now_ms);
        while let Some(slack) = self.pacer.slack(self.origin + now) {
            self.listen(port, slack, listener)?;
        }
        self.now = now;
        let time_s = (now + self.sleep()?).as_secs_f64();
        port.recorder.set_time(time_s, true);
        Ok(time_s)
    }

    /// Sends the frames of the tick that is due, and listens for most of it.
    pub fn send(
        &mut self,
        port: &mut Port,
        frames: &[Frame],
        listener: &mut Listener,
    ) -> Result<(), Stop> {
        self.begin_sending(port, frames)?;
        self.await_answer(port, listener)
    }

    /// As [`Self::exchange`], but frames with a gap go out as the spacer lets them. A gap counts
    /// from when the frame before it was really sent.
    pub fn exchange_spaced(
        &mut self,
        port: &mut Port,
        tick: Tick,
        (frames, spacer): (&mut Vec<Frame>, &mut Spacer),
        listener: &mut Listener,
    ) -> Result<(), Stop> {
        self.await_tick(port, tick, listener)?;
        spacer.hold(frames, self.origin + self.now + self.tick);
        self.begin_sending(port, frames)?;
        while let Some(due) = spacer.next_due() {
            while let Some(slack) = self.pacer.slack(due) {
                self.listen(port, slack, listener)?;
            }
            std::thread::sleep(due.saturating_sub(self.pacer.elapsed()));
            if self.pacer.elapsed() > due.max(self.origin + self.now) + self.tick / 2 {
                self.note_stall();
            }
            frames.clear();
            spacer.release(self.pacer.elapsed(), frames);
            self.sent += frames.len() as u64;
            port.send(frames)?;
        }
        self.await_answer(port, listener)
    }

    fn listening_ends(&self) -> Duration {
        self.origin + self.now + self.tick.mul_f64(LISTENING_SHARE)
    }

    fn begin_sending(&mut self, port: &mut Port, frames: &[Frame]) -> Result<(), Stop> {
        self.note_errors(port.errors());
        self.sent += frames.len() as u64;
        port.send(frames)?;
        if self.pacer.elapsed() > self.listening_ends() {
            self.note_stall();
        }
        Ok(())
    }

    fn await_answer(&mut self, port: &mut Port, listener: &mut Listener) -> Result<(), Stop> {
        let until = self.listening_ends();
        loop {
            let slack = self.pacer.slack(until);
            if self.listen(port, slack.unwrap_or_default(), listener)? || slack.is_none() {
                return Ok(());
            }
        }
    }

    /// Until the tick is due. Returns how late it woke.
    fn sleep(&mut self) -> Result<Duration, Stop> {
        let late = self.pacer.wait(self.origin + self.now, self.tick / 2);
        if late <= self.tick / 2 {
            return Ok(late);
        }
        self.note_stall();
        if late > MAX_LATENESS {
            let [time, late] = [self.now, late].map(|time| seconds(time.as_secs_f64()));
            return Err(cannot_keep_time(&format!("the tick at {time} was {late} late")));
        }
        self.missed_at_most(&MAX_MISSES_TO_GO_ON).map(|()| late)
    }

    fn listen(
        &mut self,
        port: &mut Port,
        slack: Duration,
        listener: &mut Listener,
    ) -> Result<bool, Stop> {
        // Short waits, since a stall within one goes unseen, and makes the device's frames look late.
        let (timeout, start) = (slack.min(self.tick / 4), Instant::now());
        self.received.clear();
        port.receive(&mut self.received, timeout)?;
        if start.elapsed() > timeout + self.tick / 2 {
            self.note_stall();
        }
        listener(&mut self.received, port.recorder.time_s())
    }

    fn note_errors(&mut self, errors: LinkErrors) {
        let (_, latest) = self.errors.get_or_insert_with(|| (errors.clone(), errors.clone()));
        if std::mem::replace(latest, errors) != *latest {
            self.mishaps.push(self.now);
        }
    }

    fn note_stall(&mut self) {
        if self.stalls.last() != Some(&self.now) {
            self.stalls.push(self.now);
        }
    }

    fn missed_at_most(&self, limit: &Misses) -> Result<(), Stop> {
        let (missed, ticks) = (self.pacer.missed(), self.pacer.lateness().count());
        if missed > limit.count && missed as f64 > limit.share * ticks as f64 {
            return Err(cannot_keep_time(&format!("it missed {missed} of {ticks} deadlines")));
        }
        Ok(())
    }

    /// No stall of the rig excuses a device that fell silent for good, but a failing link does.
    pub fn audit(&self, first_failure_s: Option<f64>, is_complete: bool) -> Result<(), Stop> {
        // An error of the link is noticed with the tick after it.
        let just_before = |times: &[Duration], lag: Duration| {
            let (failure_s, window) =
                (first_failure_s?, -lag.as_secs_f64()..=BLAME_WINDOW.as_secs_f64());
            let time_s = times
                .iter()
                .map(Duration::as_secs_f64)
                .rfind(|it| window.contains(&(failure_s - it)))?;
            Some(format!(
                "at {}, so the failure at {} may not be the ECU's",
                seconds(time_s),
                seconds(failure_s)
            ))
        };
        if let Some(errors) = self.errors.as_ref().map(|(first, latest)| latest.since(first)) {
            let is_lossy = errors.refused as f64 > MAX_REFUSED_SHARE * self.sent as f64;
            let when = just_before(&self.mishaps, self.tick).map(|when| format!(", one {when}"));
            if is_lossy || when.is_some() {
                let remedy = "try `cellrig doctor`, another adapter or firmware, or SocketCAN";
                return Err(Stop::RigFault(format!(
                    "{errors}{}\n  to mend it: {remedy}",
                    when.unwrap_or_default()
                )));
            }
        }
        if !is_complete {
            return Ok(());
        }
        self.missed_at_most(&MAX_MISSES_FOR_A_VERDICT)?;
        let stalled = just_before(&self.stalls, self.tick / 2);
        stalled.map_or(Ok(()), |when| Err(cannot_keep_time(&format!("it stalled {when}"))))
    }

    pub fn timing(&self) -> Timing {
        lateness(&self.pacer)
    }
}

pub(super) fn lateness(pacer: &Pacer) -> Timing {
    let [lateness_p50_s, lateness_p99_s, lateness_max_s] = quantiles(pacer.lateness());
    let missed_deadlines = pacer.missed();
    Timing { lateness_p50_s, lateness_p99_s, lateness_max_s, missed_deadlines, ..Timing::default() }
}

/// The median, the 99th percentile and the worst, in seconds.
pub(super) fn quantiles(all: &Durations) -> [Option<f64>; 3] {
    [all.quantile(0.5), all.quantile(0.99), all.max()].map(|found| Some(found?.as_secs_f64()))
}

fn cannot_keep_time(evidence: &str) -> Stop {
    Stop::RigFault(format!("the rig cannot keep time: {evidence}\n  to mend it: {ADVICE}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const TICK: Duration = Duration::from_millis(100);

    /// A clock that has met so many deadlines and then missed so many.
    fn clock(met: u32, missed: u32) -> Clock {
        let mut clock = Clock::start(TICK);
        std::thread::sleep(Duration::from_millis(1));
        for tick in 0..met + missed {
            let tolerance = if tick < met { Duration::MAX } else { Duration::ZERO };
            clock.pacer.wait(Duration::ZERO, tolerance);
        }
        clock
    }

    #[test]
    fn a_few_missed_deadlines_pass_and_more_than_a_percent_do_not() {
        for (met, missed, kept) in [(10, 2, true), (397, 3, true), (197, 3, false)] {
            assert_eq!(clock(met, missed).audit(None, true).is_ok(), kept, "{missed} and {met}");
        }
    }

    #[test]
    fn only_a_failure_just_after_a_stall_is_the_rigs() {
        let clock = Clock { stalls: vec![100 * TICK], ..clock(1000, 1) };
        for (failure_s, rigs) in [(9.9, false), (10.0, true), (14.9, true), (15.1, false)] {
            assert_eq!(clock.audit(Some(failure_s), true).is_err(), rigs, "at {failure_s} s");
        }
    }
}
