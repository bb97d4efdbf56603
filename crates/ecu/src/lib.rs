//! The reference ECU: frames in, frames out. It does no I/O and has no clock of its own.
//!
//! Readings gather in an inbox until a `Tick` closes them. Then protection and the estimators run
//! once, and the answer goes out. Any frame is safe to pass in: what is not understood is dropped.

#![cfg_attr(not(test), no_std)]

mod answer;
mod calibration;
mod inbox;
mod platform;
mod rota;

use bms::Bms;
use bms::protection::{Link, Protection, StateOfPower};
use wire::{
    CalibrationCommit, CalibrationValue, Command, CommandRequest, Frame, LinkMeasurement, Message,
    Tally, Tick, TickDone, TickDoneResult,
};

use answer::Answer;
use calibration::Transfer;
use inbox::Inbox;
pub use platform::Platform;

pub struct Ecu {
    /// What only the surrounding program knows. It keeps this current.
    pub platform: Platform,
    bms: Bms,
    protection: Protection,
    /// Each only if the calibration asks for it.
    link: Option<Link>,
    power: Option<StateOfPower>,
    inbox: Inbox,
    answer: Answer,
    transfer: Transfer,
    /// The last `Tick` that was computed.
    last: Option<Clock>,
    bad_frames: u32,
    reset_requested: bool,
}

#[derive(Clone, Copy)]
struct Clock {
    tick: Tick,
    arrived_ms: u32,
    /// Time computed since, for want of a `Tick`.
    self_ticked_ms: u32,
}

impl Default for Ecu {
    fn default() -> Self {
        Self::new()
    }
}

impl Ecu {
    /// Uncalibrated, so silent until it is asked.
    pub const fn new() -> Self {
        Self {
            platform: Platform::HOST,
            bms: Bms::new(),
            protection: Protection::new(),
            link: None,
            power: None,
            inbox: Inbox::new(),
            answer: Answer::new(),
            transfer: Transfer::NONE,
            last: None,
            bad_frames: 0,
            reset_requested: false,
        }
    }

    /// Takes a frame from the bus, and sends what it calls for.
    #[inline]
    pub fn receive(
        &mut self,
        frame: &impl embedded_can::Frame,
        now_ms: u32,
        send: &mut impl FnMut(Frame),
    ) {
        match Frame::from_can(frame) {
            Some(frame) if !self.inbox.take(&frame) => self.control(&frame, now_ms, send),
            Some(_) => {}
            None => self.inbox.note_misshapen(frame),
        }
    }

    /// In real time, computes without a `Tick` once one is half a period late. That is how the
    /// ECU notices a silent bus.
    pub fn poll(&mut self, now_ms: u32, send: &mut impl FnMut(Frame)) {
        let Some(clock) = self.last.as_mut().filter(|clock| !clock.tick.lockstep) else { return };
        let period_ms = clock.tick.interval.0.max(Tick::CYCLE_MS);
        let due_ms = clock.self_ticked_ms.saturating_add(period_ms + period_ms / 2);
        if now_ms.wrapping_sub(clock.arrived_ms) >= due_ms {
            clock.self_ticked_ms = clock.self_ticked_ms.saturating_add(period_ms);
            self.compute(period_ms);
            self.inbox.discard();
            self.send_answer(send);
        }
    }

    /// Says what this ECU is and how it has fared. Call it at start-up: it then also commands the
    /// safe state, which a reset may have interrupted.
    pub fn announce(&self, send: &mut impl FnMut(Frame)) {
        if !self.is_calibrated() {
            send(answer::status(&self.bms, &self.protection).encode(0));
        }
        self.platform.frames(self.bad_frames).into_iter().for_each(send);
    }

    /// The rig asked for a reset, which the surrounding program must carry out.
    pub fn reset_requested(&self) -> bool {
        self.reset_requested
    }

    fn control(&mut self, frame: &Frame, now_ms: u32, send: &mut impl FnMut(Frame)) {
        if let Some(tick) = frame.decode::<Tick>() {
            self.tick(tick, now_ms, send);
        } else if frame.id == LinkMeasurement::ID {
            self.inbox.take_link(frame);
        } else if let Some(value) = frame.decode::<CalibrationValue>() {
            self.transfer.take(frame, &value, &mut self.bms);
        } else if let Some(commit) = frame.decode::<CalibrationCommit>() {
            let running = self.is_calibrated();
            send(self.transfer.commit(&commit, &mut self.bms).encode(0));
            if !running {
                self.protection.start(&self.bms);
                self.link = Link::new(self.bms.calibration());
                self.power = StateOfPower::new(self.bms.calibration());
                self.inbox.start(self.bms.modules(), self.link.is_some());
                self.answer = Answer::new();
                (self.bad_frames, self.platform.worst_tick) = (0, 0);
            }
        } else if let Some(Command { request }) = frame.decode() {
            match request {
                CommandRequest::Identify => self.announce(send),
                CommandRequest::Reset => self.reset_requested = true,
                CommandRequest::Calibrate => {
                    self.bms.reset_calibration();
                    self.protection.start(&self.bms);
                    (self.transfer, self.last) = (Transfer::OPEN, None);
                }
            }
        }
    }

    fn is_calibrated(&self) -> bool {
        self.bms.modules() > 0
    }

    fn tick(&mut self, tick: Tick, now_ms: u32, send: &mut impl FnMut(Frame)) {
        let since =
            self.last.map(|last| (tick.sequence.wrapping_sub(last.tick.sequence) % 256, last));
        let whole = self.inbox.tally() == Tally { frames: tick.frames, digest: tick.digest };
        let result = match since {
            _ if !self.is_calibrated() => TickDoneResult::Uncalibrated,
            Some((0, _)) if !tick.lockstep => return,
            Some((0, _)) => TickDoneResult::Done,
            _ if tick.lockstep && !whole => TickDoneResult::Incomplete,
            _ => {
                // Ticks that were lost count too, but not the time that `poll` made up for them.
                let (ticks, done_ms) =
                    since.map_or((1, 0), |(ticks, last)| (ticks, last.self_ticked_ms));
                self.compute((tick.interval.0 * ticks).saturating_sub(done_ms));
                self.last = Some(Clock { tick, arrived_ms: now_ms, self_ticked_ms: 0 });
                TickDoneResult::Done
            }
        };
        self.inbox.discard();
        let mut tally = Tally::EMPTY;
        if result == TickDoneResult::Done {
            self.send_answer(&mut |frame| {
                tally.add(&frame);
                send(frame);
            });
        }
        let done = TickDone {
            sequence: tick.sequence,
            frames: tally.frames,
            digest: tally.digest,
            result,
        };
        send(done.encode(tick.sequence as u8));
    }

    #[inline]
    fn send_answer(&self, send: &mut impl FnMut(Frame)) {
        self.answer.send(&self.bms, &self.protection, send);
        if let Some(link) = &self.link {
            send(self.answer.link_status(link));
        }
        if let Some(power) = &self.power {
            send(self.answer.limits(power));
        }
    }

    /// The caller then discards the inbox.
    fn compute(&mut self, dt_ms: u32) {
        let (sample, link_reading) = self.inbox.close(dt_ms);
        self.bad_frames = self.bad_frames.saturating_add(sample.bad_frames.into());
        self.protection.screen(sample, &self.bms);
        if let Some(link) = &mut self.link {
            link.step(*link_reading, sample, &mut self.protection, &self.bms);
        }
        self.bms.step(sample);
        if let Some(power) = &mut self.power {
            power.step(&self.protection, &self.bms);
        }
        self.answer.advance(dt_ms, &self.bms);
    }
}
