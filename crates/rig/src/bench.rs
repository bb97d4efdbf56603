//! Where the device under test is, how a scenario is run on it, and where the output goes.

use std::fmt;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use bus::link::Address;
use bus::log::Writer;
use bus::process::Command;
use bus::tap::Observer;
use config::Invalid;

use crate::inputs;
use crate::output::unwritable;
use crate::power::PowerSupply;
use crate::scenario::Scenario;
use crate::scenario::fault::Action;

/// What `--ecu` names.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    Link(Address),
    /// A process on simulated time.
    Exec(Command),
}

impl Target {
    /// Whether others can be on its link. If not, each run starts a device of its own.
    pub fn is_bus(&self) -> bool {
        matches!(self, Self::Link(address) if address.is_bus())
    }

    /// A process may have an interpreter to start, on a busy machine.
    pub fn default_wait(&self) -> Duration {
        Duration::from_secs(if matches!(self, Self::Exec(_)) { 10 } else { 4 })
    }

    /// The files that the device is made of.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        match self {
            Self::Link(Address::Qemu(image)) => image.iter().cloned().collect(),
            Self::Link(_) => Vec::new(),
            Self::Exec(command) => command.files().collect(),
        }
    }
}

impl Default for Target {
    fn default() -> Self {
        Self::Link(Address::default())
    }
}

impl FromStr for Target {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':').unwrap_or((text, "")) {
            (kind, command) if kind.eq_ignore_ascii_case("exec") => command.parse().map(Self::Exec),
            _ => text.parse().map(Self::Link).map_err(|why| match why.contains("is not a link") {
                true => format!("{why}, or exec:COMMAND for a program"),
                false => why,
            }),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Link(address) => address.fmt(f),
            Self::Exec(command) => command.fmt(f),
        }
    }
}

/// All that a run takes from its caller, and never from a file.
#[derive(Clone)]
#[non_exhaustive]
pub struct Bench {
    pub target: Target,
    /// A device on a bus runs in real time whatever this says, unless it has the reference protocol.
    pub realtime: bool,
    /// How long the device may take to answer for the first time; a process, for each step.
    pub wait: Duration,
    /// For a device on a bus. With it, each run starts from a power cycle.
    pub power: Option<PowerSupply>,
    /// For the traces and ecu.log. Without it none are written.
    pub folder: Option<PathBuf>,
    pub log: Option<PathBuf>,
    /// The result's `command`.
    pub command: String,
    /// Set it to end the run after its present tick.
    pub interrupt: Arc<AtomicBool>,
    pub observer: Option<Observer>,
}

impl Default for Bench {
    fn default() -> Self {
        Self::new(Target::default())
    }
}

impl Bench {
    pub fn new(target: Target) -> Self {
        Self {
            wait: target.default_wait(),
            target,
            realtime: false,
            power: None,
            folder: None,
            log: None,
            command: String::new(),
            interrupt: Arc::default(),
            observer: None,
        }
    }

    /// Whether the scenario runs on simulated time here, and so can be paused.
    pub fn owns_clock(&self, scenario: &Scenario) -> bool {
        !self.realtime && (scenario.has_lockstep() || matches!(self.target, Target::Exec(_)))
    }

    /// Whether frames take the time that they would on a bus, or should.
    pub(crate) fn is_on_wall_clock(&self, scenario: &Scenario) -> bool {
        !self.owns_clock(scenario) && !matches!(self.target, Target::Exec(_))
    }

    /// Refuses a scenario that cannot run on this target.
    pub fn validate(&self, scenario: &Scenario) -> Result<(), config::Error> {
        self.target.files().iter().for_each(|file| inputs::note(file));
        if self.power.is_some() && !self.target.is_bus() {
            let why = format!("is for an ECU on a bus; the rig itself powers {}", self.target);
            return Err(config::Error::new("--power-on", why));
        }
        for (index, fault) in scenario.faults.iter().enumerate() {
            let refuse =
                |why: Invalid| scenario.document.locate(why.within(&format!("fault[{index}]")));
            self.validate_action(scenario, &fault.action).map_err(refuse)?;
        }
        let (mapping, pin) =
            (&scenario.ecu.mapping.source().name, scenario.binding().pins().next());
        let load = scenario.binding().bus_load();
        let why = match (&self.target, pin) {
            (Target::Exec(_), _) => return Ok(()),
            (target, _) if !target.is_bus() && !scenario.has_lockstep() => format!(
                "runs the reference ECU, but {mapping} is for another; name its bus or its program, such as --ecu socketcan:can0 or --ecu exec:./my-bms"
            ),
            (_, Some((pin, _))) => format!(
                "carries only frames, but {mapping} has `pin.{pin}`; map it to a signal of a CAN I/O module, or use --ecu exec:COMMAND"
            ),
            _ if self.is_on_wall_clock(scenario) && load > 1.0 => format!(
                "runs in real time, and the frames of {mapping} need up to {:.0} % of the bus; raise its bit_rate, or lengthen the periods or tick_s",
                100.0 * load
            ),
            (_, None) => return Ok(()),
        };
        Err(config::Error::new(format!("--ecu {}", self.target), why))
    }

    pub(crate) fn validate_action(
        &self,
        scenario: &Scenario,
        action: &Action,
    ) -> Result<(), Invalid> {
        let restarts = scenario.has_lockstep() || matches!(self.target, Target::Exec(_));
        let why = match action {
            Action::Reset if !restarts => {
                "only an ECU with the reference protocol, or one on exec:, can be reset"
            }
            Action::PowerCut if self.target.is_bus() && self.power.is_none() => {
                "on a bus the rig cannot switch the ECU's power by itself; give --power-off COMMAND and --power-on COMMAND"
            }
            _ => return Ok(()),
        };
        Err(Invalid::new("kind", why))
    }

    /// Refuses a log that could not be written, and leaves any file of that name as it is.
    pub fn validate_log(&self) -> Result<(), config::Error> {
        let Some(path) = &self.log else { return Ok(()) };
        self.spare_inputs(path)?;
        let tried = match std::fs::metadata(path) {
            // Opening a pipe would wait for its reader, and closing it would end that.
            Ok(found) if !found.is_file() && !found.is_dir() => Ok(()),
            Ok(_) => File::options().append(true).open(path).map(drop),
            Err(_) if path.is_symlink() => Ok(()),
            Err(_) => File::create_new(path).and_then(|_| std::fs::remove_file(path)),
        };
        tried.map_err(|cause| unwritable(path, cause, "--log"))
    }

    fn spare_inputs(&self, log: &Path) -> Result<(), config::Error> {
        self.target.files().iter().for_each(|file| inputs::note(file));
        inputs::refuse_overwrite(log, "--log")
    }

    /// Begins the log of frames, if one is asked for.
    pub fn create_log(&self) -> Result<Option<Writer>, config::Error> {
        let Some(path) = &self.log else { return Ok(None) };
        self.spare_inputs(path)?;
        Writer::create(path).map(Some).map_err(|cause| unwritable(path, cause, "--log"))
    }
}
