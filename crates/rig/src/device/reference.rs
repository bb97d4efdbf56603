//! An ECU with the reference protocol, on any link: it is calibrated, and computes once for each
//! `Tick`, in lockstep or in real time.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bus::Frame;
use bus::pacer::Durations;
use bus::session::{self, LONGEST_INTERVAL_MS, PATIENCE, Report, Session, Setting};
use bus::tap::Recorder;

use super::clock::{Clock, quantiles};
use super::interface::{Device, Restbus, Sink, Stimulus, Tick};
use super::port::Port;
use crate::bench::Bench;
use crate::result::{BusFigures, EcuFigures, Timing};
use crate::scenario::reference::{Calibration, is_control};
use crate::stop::Stop;

/// An answer is matched to its tick if it is fewer than this many ticks late.
const MAX_PENDING_TICKS: usize = 128;

pub(super) struct Reference {
    port: Port,
    session: Session,
    calibration: Calibration,
    wait: Duration,
    interrupt: Arc<AtomicBool>,
    /// `None` in lockstep.
    real_time: Option<RealTime>,
    /// Without power it is sent nothing.
    is_off: bool,
    report: Option<Report>,
    answer: Vec<Frame>,
}

struct RealTime {
    tick: Duration,
    clock: Clock,
    /// When the ticks before the latest were sent, latest first; `None` once answered.
    pending: VecDeque<Option<f64>>,
    responses: Durations,
}

impl Reference {
    /// With a `tick` it runs in real time.
    pub fn new(
        port: Port,
        calibration: &Calibration,
        bench: &Bench,
        tick: Option<Duration>,
    ) -> Self {
        let real_time = |tick| RealTime {
            tick,
            clock: Clock::start(tick),
            pending: VecDeque::new(),
            responses: Durations::default(),
        };
        Self {
            session: Session::new(port.can_lose_frames()),
            port,
            calibration: calibration.clone(),
            wait: bench.wait,
            interrupt: bench.interrupt.clone(),
            real_time: tick.map(real_time),
            is_off: false,
            report: None,
            answer: Vec::new(),
        }
    }

    fn stop(&mut self, error: session::Error) -> Stop {
        match error {
            session::Error::Link(error) => self.port.stop(error),
            session::Error::Lossy(_) => Stop::RigFault(error.to_string()),
            _ => Stop::unanswered(error),
        }
    }

    fn identify(&mut self, restbus: &mut dyn Restbus) -> Result<Report, Stop> {
        let start = Instant::now();
        while !self.interrupt.load(Ordering::Relaxed) {
            self.port.heard = Some(Vec::new());
            let report = self.session.identify(&mut self.port, Duration::ZERO);
            restbus.has_device(&self.port.heard.take().unwrap_or_default());
            match report {
                Err(session::Error::Silent(_)) if start.elapsed() < self.wait => {}
                Err(session::Error::Silent(_)) => {
                    return Err(self.port.unanswered(self.wait, restbus.heard()));
                }
                report => return report.map_err(|error| self.stop(error)),
            }
        }
        Err(Stop::Interrupted)
    }

    fn calibrate(&mut self, settings: &[Setting]) -> Result<(), Stop> {
        self.session.calibrate(&mut self.port, settings).map_err(|error| self.stop(error))
    }
}

impl RealTime {
    fn step(
        &mut self,
        (port, session): (&mut Port, &mut Session),
        (tick, interval_ms): (Tick, u32),
        readings: &mut Vec<Frame>,
        sink: &mut dyn Sink,
    ) -> Result<(), Stop> {
        readings.push(session.next_tick(readings, interval_ms, false));
        self.pending.truncate(MAX_PENDING_TICKS - 1);
        self.pending.push_front(None);
        let Self { clock, pending, responses, .. } = self;
        let mut listener =
            |pending: &mut VecDeque<Option<f64>>, frames: &mut Vec<Frame>, time_s: f64| {
                for frame in frames.iter() {
                    let age = session.answered(frame).map_err(Stop::unanswered)?;
                    if let Some(sent_s) = age.and_then(|age| pending.get_mut(age)?.take()) {
                        responses.record(Duration::from_secs_f64((time_s - sent_s).max(0.0)));
                    }
                }
                sink.on_frames(frames, time_s);
                Ok(pending[0].is_none())
            };
        let sent_s =
            clock.await_tick(port, tick, &mut |it, time_s| listener(pending, it, time_s))?;
        pending[0] = Some(sent_s);
        clock.send(port, readings, &mut |frames, time_s| listener(pending, frames, time_s))
    }
}

impl Device for Reference {
    fn connect(&mut self, restbus: &mut dyn Restbus) -> Result<(), Stop> {
        self.report = Some(self.identify(restbus)?);
        self.calibrate(&self.calibration.settings())?;
        if let Some(real_time) = &mut self.real_time {
            real_time.clock = Clock::start(real_time.tick);
        }
        Ok(())
    }

    #[inline]
    fn step(
        &mut self,
        tick: Tick,
        stimulus: &mut Stimulus,
        sink: &mut dyn Sink,
    ) -> Result<(), Stop> {
        let interval_ms = tick.interval_ms.min(LONGEST_INTERVAL_MS.into()) as u32;
        let Self { port, session, answer, .. } = self;
        if self.is_off {
            let pace = |it: &mut RealTime| it.clock.exchange(port, tick, &[], &mut |_, _| Ok(true));
            return self.real_time.as_mut().map_or(Ok(()), pace);
        }
        if let Some(real_time) = &mut self.real_time {
            return real_time.step(
                (port, session),
                (tick, interval_ms),
                &mut stimulus.frames,
                sink,
            );
        }
        port.recorder.set_time(tick.now_s(), false);
        if let Err(error) = session.exchange(port, &mut stimulus.frames, interval_ms, answer) {
            return Err(self.stop(error));
        }
        sink.on_frames(answer, tick.now_s());
        Ok(())
    }

    /// Resets the ECU and calibrates it again. The plant's time stands still meanwhile.
    fn restart(&mut self, tick: Tick, sink: &mut dyn Sink) -> Result<(), Stop> {
        let start = Instant::now();
        self.port.heard = Some(Vec::new());
        self.session.reset(&mut self.port).map_err(|error| self.stop(error))?;
        self.calibrate(&self.calibration.settings_after_reset())?;
        // Checks see what it said meanwhile. Each of those frames announces it afresh.
        for frame in self.port.heard.take().into_iter().flatten().filter(|it| !is_control(it.id()))
        {
            sink.on_restart(tick.now_s());
            sink.on_frames(&mut vec![frame], tick.now_s());
        }
        sink.on_restart(tick.now_s());
        if let Some(real_time) = &mut self.real_time {
            real_time.clock.postpone(start.elapsed());
        }
        Ok(())
    }

    fn power_off(&mut self) -> Result<(), Stop> {
        self.is_off = true;
        Ok(())
    }

    /// A board takes its time to boot.
    fn power_on(&mut self, tick: Tick, sink: &mut dyn Sink) -> Result<(), Stop> {
        let start = Instant::now();
        self.is_off = false;
        self.session.identify(&mut self.port, self.wait).map_err(|error| self.stop(error))?;
        if let Some(real_time) = &mut self.real_time {
            real_time.clock.postpone(start.elapsed());
        }
        self.restart(tick, sink)
    }

    /// Asks the ECU for its counters, which also finds one that fell silent just before the end.
    fn disconnect(&mut self) -> Result<(), Stop> {
        if self.is_off {
            return self.port.close();
        }
        let report = self.session.identify(&mut self.port, PATIENCE);
        self.report = Some(report.map_err(|error| self.stop(error))?);
        self.port.close()
    }

    fn recorder(&mut self) -> &mut Recorder {
        &mut self.port.recorder
    }

    fn add_figures(&self, ecu: &mut EcuFigures, bus: &mut BusFigures) {
        bus.retries = self.session.retries();
        let Some(report @ Report { identity, load, errors }) = self.report else { return };
        let on = |target| identity.target == target;
        (ecu.version, ecu.target) = (Some(report.version()), Some(report.target()));
        ecu.worst_tick_instructions = on(wire::IdentityTarget::Qemu).then_some(load.worst_tick);
        ecu.worst_tick_cycles = on(wire::IdentityTarget::Stm32f405).then_some(load.worst_tick);
        ecu.stack_used_b = (!on(wire::IdentityTarget::Host)).then_some(load.stack_used_b);
        (ecu.bad_frames, ecu.lost_frames) = (Some(errors.bad_frames), Some(errors.lost_frames));
        (ecu.bus_off, ecu.resets) = (Some(errors.bus_off), Some(errors.resets));
    }

    fn timing(&self) -> Option<Timing> {
        let RealTime { clock, responses, .. } = self.real_time.as_ref()?;
        let [response_p50_s, response_p99_s, response_max_s] = quantiles(responses);
        Some(Timing { response_p50_s, response_p99_s, response_max_s, ..clock.timing() })
    }

    fn audit(&self, first_failure_s: Option<f64>, is_complete: bool) -> Result<(), Stop> {
        self.real_time
            .as_ref()
            .map_or(Ok(()), |real_time| real_time.clock.audit(first_failure_s, is_complete))
    }
}
