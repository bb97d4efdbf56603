//! The steered run, and its pace in lockstep.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use rig::steer::{Halt, Steered};
use rig::{Bench, Event, EventKind, Scenario};

use super::Source;
use crate::Ending;
use crate::menu::free_file_name;
use crate::traffic::Meter;
use crate::view::{Note, Order, Pace, Steering, View};

const SPEEDS: [f64; 13] =
    [0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0];
const NORMAL_SPEED: usize = 3;
/// Lockstep makes up for no more lost time than this.
const MOST_BEHIND: Duration = Duration::from_millis(250);
/// How long the screen says so.
const LAG_SHOWN: Duration = Duration::from_secs(2);
/// The time between two ticks that one view may spend on checks.
const CHECKS_BUDGET: Duration = Duration::from_millis(1);

pub struct Plant {
    run: Steered,
    meter: Meter,
    /// In real time the run keeps its own pace.
    lockstep: bool,
    paused: bool,
    speed: usize,
    /// When the next tick is.
    due: Instant,
    lagged: Option<Instant>,
    unsaved: bool,
    saved: Vec<PathBuf>,
}

impl Plant {
    pub fn start(
        scenario: Scenario,
        mut bench: Bench,
        lockstep: bool,
        paused: bool,
    ) -> Result<Self, config::Error> {
        let meter = Meter::new(scenario.binding());
        bench.observer = Some(meter.observer());
        let run = Steered::launch(scenario, bench)?;
        Ok(Self {
            run,
            meter,
            lockstep,
            paused,
            speed: NORMAL_SPEED,
            due: Instant::now(),
            lagged: None,
            unsaved: false,
            saved: Vec::new(),
        })
    }

    pub fn tick(&mut self) -> Result<(), Halt> {
        self.run.tick()?;
        self.meter.advance(self.time_s());
        Ok(())
    }

    fn tick_if_due(&mut self) -> Result<Duration, Halt> {
        if self.due <= Instant::now() {
            let before_s = self.time_s();
            self.tick()?;
            self.due += Duration::from_secs_f64((self.time_s() - before_s) / SPEEDS[self.speed]);
            if self.due.elapsed() > MOST_BEHIND {
                (self.due, self.lagged) = (Instant::now(), Some(Instant::now()));
            }
        }
        Ok(self.due.saturating_duration_since(Instant::now()))
    }
}

impl Source for Plant {
    fn advance(&mut self, notes: &mut Vec<Note>) -> Result<Duration, Halt> {
        let idle = match (self.lockstep, self.paused) {
            (false, _) => self.tick().map(|()| Duration::ZERO)?,
            (true, false) => self.tick_if_due()?,
            (true, true) => Duration::MAX,
        };
        notes.extend(self.run.take_events().into_iter().map(note));
        Ok(idle)
    }

    fn obey(&mut self, order: Order) -> Result<(), Halt> {
        self.unsaved |= matches!(order, Order::Apply(_) | Order::Clear(_));
        match order {
            Order::Apply(draft) => self.run.apply(draft),
            Order::Clear(faults) => faults.iter().for_each(|fault| self.run.clear(fault)),
            Order::Pause => (self.paused, self.due) = (!self.paused, Instant::now()),
            Order::Step => {
                self.paused = true;
                self.tick()?;
            }
            Order::Speed(by) => {
                self.speed = self.speed.saturating_add_signed(by).min(SPEEDS.len() - 1);
                (self.due, self.lagged) = (Instant::now(), None);
            }
            Order::Record(reply) => drop(reply.send(self.run.record())),
            Order::Saved(path) => {
                self.unsaved = false;
                self.saved.retain(|saved| *saved != path);
                self.saved.push(path);
            }
        }
        Ok(())
    }

    fn time_s(&self) -> f64 {
        self.run.snapshot().time_s
    }

    fn view(&mut self, mut notes: Vec<Note>) -> View {
        notes.extend(self.run.take_events().into_iter().map(note));
        let pace = match self.run.missed_deadlines() {
            Some(missed_deadlines) => Pace::RealTime { missed_deadlines },
            None if self.paused => Pace::Paused,
            None => Pace::Lockstep {
                speed: SPEEDS[self.speed],
                lagging: self.lagged.is_some_and(|lagged| lagged.elapsed() < LAG_SHOWN),
            },
        };
        let steering = Steering {
            load: self.run.phase().to_owned(),
            faults: self.run.faults().map(str::to_owned).collect(),
            checks: self.run.verdicts(CHECKS_BUDGET).to_vec(),
        };
        View {
            time_s: self.time_s(),
            pace,
            steering: Some(steering),
            signals: self.run.snapshot().signals().clone(),
            refused: 0,
            traffic: self.meter.read(),
            notes,
        }
    }

    fn finish(self, mut ending: Ending, rescue: bool) -> Ending {
        ending.saved.extend(self.saved.into_iter().map(Ok));
        if rescue && self.unsaved {
            let path = PathBuf::from(free_file_name());
            ending.saved.push(self.run.record().save(&path).map(|_| path));
        }
        let trouble = self.run.finish().err();
        Ending { halt: ending.halt.or(trouble), ..ending }
    }
}

fn note(Event { time_s, kind, text, .. }: Event) -> Note {
    Note { time_s, text, notable: kind != EventKind::Phase }
}
