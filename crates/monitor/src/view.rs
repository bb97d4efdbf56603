//! What passes between the thread that ticks and the thread that draws.

use std::path::PathBuf;
use std::sync::mpsc::Sender;

use bus::mapping::{Binding, Watch};
use rig::steer::{Draft, Recording};
use rig::{CheckResult, Scenario, Target};
use signals::{Quantity, Table};

use crate::traffic::Traffic;

/// What stays the same through a session.
#[derive(Clone)]
pub struct Setup {
    pub name: String,
    pub link: String,
    pub modules: usize,
    pub binding: Binding,
    fault_signal: Option<Watch>,
}

/// One instant.
pub struct View {
    pub time_s: f64,
    pub pace: Pace,
    /// `None` when listening.
    pub steering: Option<Steering>,
    pub signals: Table,
    /// Frames with a wrong checksum, counter or length. Counted only when listening.
    pub refused: u64,
    pub traffic: Traffic,
    /// Since the last view.
    pub notes: Vec<Note>,
}

pub struct Steering {
    pub load: String,
    pub faults: Vec<String>,
    pub checks: Vec<CheckResult>,
}

#[derive(Clone, Copy)]
pub enum Pace {
    Listening,
    RealTime { missed_deadlines: u64 },
    Paused,
    Lockstep { speed: f64, lagging: bool },
}

/// A line of the list of events.
pub struct Note {
    pub time_s: f64,
    pub text: String,
    pub notable: bool,
}

pub enum Request {
    View,
    Order(Order),
    Quit { interrupted: bool },
}

pub enum Order {
    Apply(Draft),
    Clear(Vec<String>),
    Pause,
    Step,
    /// By this many places in the list of speeds.
    Speed(isize),
    Record(Sender<Recording>),
    Saved(PathBuf),
}

impl Setup {
    pub fn new(scenario: &Scenario, target: &Target) -> Self {
        Self {
            name: scenario.name().to_owned(),
            link: target.to_string(),
            modules: scenario.modules(),
            binding: scenario.binding().clone(),
            fault_signal: scenario.binding().signal_of(Quantity::FaultCode).map(|(_, watch)| watch),
        }
    }

    /// The fault that the ECU reported last, in words.
    pub fn ecu_fault(&self, signals: &Table) -> Option<String> {
        let code = Some(signals.latest(Quantity::FaultCode)[0]).filter(|code| code.abs() > 0.0)?;
        let name = self.fault_signal.as_ref().and_then(|signal| signal.name_of(code));
        let name = name.map_or_else(|| format!("code {code}"), str::to_owned);
        Some(match signals.latest(Quantity::FaultModule)[0] {
            module if module > 0.0 => format!("{name} on module {module}"),
            _ => name,
        })
    }
}
