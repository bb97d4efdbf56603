//! A bus that is watched, and never spoken on.

use std::time::{Duration, Instant};

use bus::Frame;
use bus::link::{self, Address, Link};
use bus::log::Writer;
use bus::mapping::Decoder;
use bus::tap::{Recorder, Tap};
use rig::steer::Halt;
use signals::{Quantity, Table};

use super::Source;
use crate::Ending;
use crate::traffic::Meter;
use crate::view::{Note, Order, Pace, Setup, View};

/// How long a quiet bus keeps the screen waiting.
const RECEIVE_TIMEOUT: Duration = Duration::from_millis(20);

pub struct Listener {
    setup: Setup,
    tap: Tap,
    meter: Meter,
    decoder: Decoder,
    signals: Table,
    frames: Vec<Frame>,
    start: Instant,
    /// What was last noted of the ECU's fault and of its contactor command.
    fault: Option<String>,
    close: f64,
}

impl Listener {
    pub fn open(setup: &Setup, address: &Address, log: Option<Writer>) -> Result<Self, Halt> {
        let binding = &setup.binding;
        let (bit_rate, fd) = (Some(binding.bit_rate()), binding.is_fd());
        let link = link::open(address, &link::Options { bit_rate, fd, listen_only: true });
        let meter = Meter::new(binding);
        let mut tap = Tap::with(link.map_err(lost)?, Recorder::new(log, Some(meter.observer())));
        tap.set_time(0.0, true);
        Ok(Self {
            setup: setup.clone(),
            tap,
            meter,
            decoder: binding.decoder(),
            signals: binding.table(0.0),
            frames: Vec::new(),
            start: Instant::now(),
            fault: None,
            close: f64::NAN,
        })
    }

    /// What the last frame changed.
    fn news(&mut self) -> impl Iterator<Item = String> + use<> {
        let fault = self.setup.ecu_fault(&self.signals);
        let fault = (std::mem::replace(&mut self.fault, fault) != self.fault).then(|| {
            let reported = self.fault.as_ref().map(|fault| format!("the ECU reports {fault}"));
            reported.unwrap_or_else(|| "the ECU clears its fault".to_owned())
        });
        let close = self.signals.latest(Quantity::CloseContactor)[0];
        let command = (!close.is_nan() && close != std::mem::replace(&mut self.close, close))
            .then_some(if close == 0.0 { "open" } else { "close" })
            .map(|verb| format!("the ECU tells the contactor to {verb}"));
        fault.into_iter().chain(command)
    }
}

impl Source for Listener {
    fn advance(&mut self, notes: &mut Vec<Note>) -> Result<Duration, Halt> {
        self.frames.clear();
        self.tap.receive(&mut self.frames, RECEIVE_TIMEOUT).map_err(lost)?;
        let time_s = self.time_s();
        self.decoder.identify(&mut self.frames);
        for index in 0..self.frames.len() {
            // The decoder counts what it refuses.
            if self.decoder.receive(&self.frames[index], time_s, &mut self.signals).is_ok() {
                self.decoder.observe(&self.frames[index..=index], time_s);
            }
            self.decoder.settle(time_s, &mut self.signals);
            notes.extend(self.news().map(|text| Note { time_s, text, notable: true }));
        }
        self.meter.advance(time_s);
        Ok(Duration::ZERO)
    }

    fn obey(&mut self, _: Order) -> Result<(), Halt> {
        Ok(())
    }

    fn time_s(&self) -> f64 {
        self.start.elapsed().as_secs_f64()
    }

    fn view(&mut self, notes: Vec<Note>) -> View {
        self.signals.refresh(self.time_s());
        let errors = self.decoder.errors();
        View {
            time_s: self.time_s(),
            pace: Pace::Listening,
            steering: None,
            signals: self.signals.clone(),
            refused: errors.checksum + errors.counter + errors.length,
            traffic: self.meter.read(),
            notes,
        }
    }

    fn finish(mut self, ending: Ending, _: bool) -> Ending {
        let trouble = self.tap.finish().err();
        let trouble =
            trouble.map(|why| Halt::RigFault(format!("the log cannot be written: {why}")));
        Ending { halt: ending.halt.or(trouble), ..ending }
    }
}

fn lost(error: link::Error) -> Halt {
    Halt::RigFault(error.to_string())
}
