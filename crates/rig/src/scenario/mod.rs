//! A scenario file, validated into plain data. Nothing here imports anything that runs.

pub(crate) mod additions;
mod check;
pub(crate) mod condition;
mod constants;
mod context;
pub(crate) mod criterion;
pub(crate) mod cue;
pub(crate) mod duty;
pub(crate) mod ecu;
pub(crate) mod fault;
pub(crate) mod inherit;
mod keys;
pub(crate) mod load;
pub(crate) mod pairing;
pub(crate) mod phase;
pub(crate) mod reference;
pub(crate) mod replay;
pub(crate) mod switching;
pub(crate) mod trace;

use bus::mapping::Binding;
use config::number::positive;
use config::{Document, Invalid};
use plant::{Cell, DcLinkDesign, Pack, PackDesign, SensorDesign, Sensors};
use serde::Deserialize;
use signals::Quantity;

use crate::library::{self, Kind};
use crate::result::Skipped;
use crate::snapshot::milliseconds;
use constants::Changes;
use context::Context;
use criterion::Check;
use cue::Cue;
use duty::Duty;
use ecu::Ecu;
use fault::Fault;
use switching::Switching;
use trace::TraceSpec;

/// 115 days at a tick of 0.1 s.
pub(crate) const MAX_TICKS: u64 = 100_000_000;
/// Of phases, of faults and of checks.
const MAX_ENTRIES: usize = 10_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ScenarioSpec {
    name: Option<String>,
    #[serde(default)]
    description: String,
    #[serde(default = "one")]
    seed: u64,
    #[serde(default, deserialize_with = "positive")]
    tick_s: Option<f64>,
    #[serde(default, deserialize_with = "positive")]
    duration_s: Option<f64>,
    #[serde(default = "one")]
    repeat: u64,
    pack: PackDesign,
    dc_link: Option<DcLinkDesign>,
    #[serde(default)]
    sensors: SensorDesign,
    #[serde(default)]
    ecu: ecu::EcuSpec,
    #[serde(default)]
    trace: TraceSpec,
    replay: Option<replay::ReplaySpec>,
    #[serde(default)]
    phase: Vec<phase::PhaseSpec>,
    #[serde(default)]
    fault: Vec<fault::FaultSpec>,
    #[serde(default)]
    check: Vec<check::CheckSpec>,
}

fn one() -> u64 {
    1
}

impl ScenarioSpec {
    /// What can be told without reading another file. Gives the tick.
    fn validate(&self) -> Result<u64, Invalid> {
        let tick_s = self.tick_s.unwrap_or(0.1);
        let tick_ms = milliseconds(tick_s);
        let counts =
            [("phase", self.phase.len()), ("fault", self.fault.len()), ("check", self.check.len())];
        let (key, why) = if !(1..=60_000).contains(&tick_ms)
            || (tick_s * 1000.0 - tick_ms as f64).abs() > 1e-6
        {
            ("tick_s", "must be a whole number of milliseconds, from 0.001 to 60")
        } else if self.pack.cell.is_empty() {
            ("pack", "needs `cell`: a shipped cell's name, or a path")
        } else if let Some((key, count)) =
            counts.into_iter().find(|(_, count)| *count > MAX_ENTRIES)
        {
            return Err(Invalid::new(
                key,
                format!("has {count} entries; the limit is {MAX_ENTRIES}"),
            ));
        } else {
            return Ok(tick_ms);
        };
        Err(Invalid::new(key, why))
    }

    fn validate_duty(&self) -> Result<(), Invalid> {
        let (key, why) = match (&self.replay, self.phase.is_empty()) {
            (Some(_), _) if self.pack.modules > 1 => ("pack.modules", "a log is of one module"),
            (Some(_), false) => {
                ("phase", "a replay takes its load from the log; leave the phases out")
            }
            (None, true) => ("", "needs a [[phase]] that says what the pack does"),
            (None, false) if self.repeat == 0 => ("repeat", "must be 1 or more"),
            _ => return Ok(()),
        };
        Err(Invalid::new(key, why))
    }
}

/// A scenario that is known to be valid. A run starts from copies of its parts.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) name: String,
    pub(crate) description: String,
    pub(crate) seed: u64,
    pub(crate) tick_ms: u64,
    pub(crate) duration_ms: Option<u64>,
    pub(crate) document: Document,
    pub(crate) design: PackDesign,
    /// As they are at the start.
    pub(crate) pack: Pack,
    pub(crate) sensors: Sensors,
    pub(crate) duty: Duty,
    /// Each with its phase's position.
    pub(crate) cues: Vec<(usize, Cue)>,
    pub(crate) switching: Switching,
    pub(crate) ecu: Ecu,
    pub(crate) faults: Vec<Fault>,
    pub(crate) checks: Vec<Check>,
    pub(crate) skipped: Vec<Skipped>,
    pub(crate) trace: TraceSpec,
}

impl Scenario {
    /// `document` has been through [`crate::jobs`], or inherits nothing. It is named `stem` unless it says otherwise.
    pub fn new(document: Document, stem: &str) -> Result<Self, config::Error> {
        let spec: ScenarioSpec = document.read()?;
        let locate = |invalid| document.locate(invalid);
        let within = |table| move |invalid: Invalid| locate(invalid.within(table));
        let (tick_ms, seed, design) = (spec.validate().map_err(locate)?, spec.seed, &spec.pack);
        let cell = library::follow(&[Kind::Cell], &document, "pack.cell", &design.cell)?;
        let pack =
            Pack::new(design, &Cell::parse(&cell.source()?)?, seed).map_err(within("pack"))?;
        let sensors =
            Sensors::new(&spec.sensors, design.modules, seed).map_err(within("sensors"))?;
        let phases = spec.phase.iter().enumerate();
        let phases = phases.map(|(index, phase)| phase.build(&document, index, &pack, seed));
        let phases = phases.collect::<Result<Vec<_>, _>>()?;
        let ecu = spec.ecu.clone().build(
            &document,
            (design, &pack),
            spec.dc_link,
            &phases,
            tick_ms as f64 / 1000.0,
        )?;

        let tick_s = tick_ms as f64 / 1000.0;
        let (cell, replay) = (pack.cell(), spec.replay.is_some());
        let switching = Switching::new(spec.dc_link, &ecu.binding, replay).map_err(locate)?;
        let context = Context {
            switching: &switching,
            document: &document,
            design,
            cell,
            ecu: &ecu,
            phases: &phases,
            seed,
            tick_s,
            replay,
        };
        let faults = fault::build(&spec.fault, &context).map_err(locate)?;
        let mut cues = Vec::new();
        for (index, phase) in phases.iter().enumerate() {
            let cue = Cue::of(phase, &context)
                .map_err(|it| locate(it.within(&format!("phase[{index}]"))));
            cues.extend(cue?.map(|cue| (index, cue)));
        }
        let checks = check::build(&spec.check, Changes { faults: &faults, cues: &cues }, &context)
            .map_err(locate)?;
        spec.validate_duty().map_err(locate)?;
        let duty = match &spec.replay {
            Some(replay) => Duty::Replay(replay.build(&context, tick_ms)?),
            None => Duty::Phases { phases, passes: spec.repeat },
        };
        let scenario = Self {
            name: spec.name.unwrap_or_else(|| stem.to_owned()),
            description: spec.description,
            seed,
            tick_ms,
            duration_ms: spec.duration_s.map(milliseconds),
            document,
            design: spec.pack,
            pack,
            sensors,
            duty,
            cues,
            switching,
            ecu,
            faults,
            checks,
            skipped: Vec::new(),
            trace: spec.trace,
        };
        match scenario.length() {
            Some((ticks, _)) if ticks > MAX_TICKS => {
                let why = format!(
                    "the run has {ticks} ticks, and the limit is {MAX_TICKS}; shorten it or lengthen tick_s"
                );
                Err(scenario.document.locate(Invalid::new("", why)))
            }
            _ => Ok(scenario),
        }
    }

    fn context(&self) -> Context<'_> {
        let Self { document, design, pack, ecu, duty, seed, switching, .. } = self;
        let replay = matches!(duty, Duty::Replay(_));
        Context {
            switching,
            document,
            design,
            cell: pack.cell(),
            ecu,
            phases: duty.phases(),
            seed: *seed,
            tick_s: self.tick_ms as f64 / 1000.0,
            replay,
        }
    }

    /// Whether a run of it can have values of `quantity`.
    pub fn has(&self, quantity: Quantity) -> bool {
        self.context().require(quantity).is_ok()
    }

    /// Whether it replays a log that gives values of `quantity`.
    pub fn has_measured(&self, quantity: Quantity) -> bool {
        matches!(&self.duty, Duty::Replay(replay) if replay.has(quantity))
    }

    /// Leaves a check out. The result says so, and why.
    pub fn skip_check(&mut self, name: &str, reason: &str) {
        self.checks.retain(|check| check.name != name);
        if self.document.remove(&format!("check.{name}")).is_some() {
            self.skipped.push(Skipped { name: name.to_owned(), reason: reason.to_owned() });
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn modules(&self) -> usize {
        self.design.modules
    }

    /// As it is at the start.
    pub fn pack(&self) -> &Pack {
        &self.pack
    }

    pub fn binding(&self) -> &Binding {
        &self.ecu.binding
    }

    /// Whether the ECU speaks the reference protocol, and so can run in lockstep.
    pub fn has_lockstep(&self) -> bool {
        self.ecu.protocol.follows_ticks()
    }

    /// How long it runs at most, where that is known beforehand.
    pub fn duration_s(&self) -> Option<f64> {
        self.length().map(|(_, duration_s)| duration_s)
    }

    /// The most ticks that it has, and their time.
    pub(crate) fn length(&self) -> Option<(u64, f64)> {
        let cut_s = self.duration_ms.map(|ms| ms as f64 / 1000.0);
        match (self.duty.length(self.tick_ms), cut_s) {
            (Some((ticks, own_s)), Some(cut_s)) if cut_s < own_s => {
                Some(((ticks as f64 * cut_s / own_s).round() as u64, cut_s))
            }
            (None, Some(cut_s)) => Some((milliseconds(cut_s) / self.tick_ms, cut_s)),
            (own, _) => own,
        }
    }
}
