//! Which runs a campaign has, and what tells it from another campaign.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::str::FromStr;

use bus::link::{self, Address};
use serde::{Deserialize, Serialize};

use super::spread::Spread;
use crate::bench::{Bench, Target};
use crate::scenario::Scenario;
use crate::suite::{Job, command_line};

/// Every run's record is held in memory.
const MAX_RUNS: u32 = 100_000;
/// Each bench has its own name for its bus, and their shards must still merge.
const A_BUS: &str = "bus";

/// Every `count`th run, from run `index`. Both count from 1.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, PartialEq, Eq)]
#[serde(try_from = "String", into = "String")]
pub struct Shard {
    pub(super) index: u32,
    pub(super) count: u32,
}

impl Shard {
    pub(super) const ALL: Self = Self { index: 1, count: 1 };
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (index, count) = text.split_once('/').unwrap_or_default();
        match (index.trim().parse(), count.trim().parse()) {
            (Ok(index @ 1..), Ok(count)) if index <= count => Ok(Self { index, count }),
            _ => Err("write I/N with I from 1 to N, such as 1/4"),
        }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}

impl TryFrom<String> for Shard {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Shard> for String {
    fn from(shard: Shard) -> Self {
        shard.to_string()
    }
}

/// The runs of a campaign. Run 1 has the scenario's seed, and each later one the next.
pub struct Plan {
    job: Job,
    scenario: Scenario,
    spreads: Vec<Spread>,
    runs: u32,
    shard: Option<Shard>,
    /// Of the scenario and of all that it reads, at each extreme of each spread.
    inputs: String,
}

impl Plan {
    /// Tries each spread's extremes on the scenario, so that a bad one is found before any run.
    pub fn new(
        mut job: Job,
        mut spreads: Vec<Spread>,
        runs: u32,
        shard: Option<Shard>,
    ) -> Result<Self, config::Error> {
        let scenario = job.scenario()?;
        let refuse = |why: &str| Err(config::Error::new(format!("--runs {runs}"), why));
        if !(1..=MAX_RUNS).contains(&runs) {
            return refuse(&format!("must be from 1 to {MAX_RUNS}"));
        } else if shard.is_some_and(|shard| shard.count > runs) {
            return refuse("leaves a shard without a run; use fewer shards");
        } else if scenario.seed.saturating_add(u64::from(runs) - 1) > i64::MAX as u64 {
            return refuse("goes beyond the largest seed; begin with a smaller --seed");
        }
        job.overrides.retain(|assignment| !assignment.starts_with("seed="));
        spreads.sort_by(|a, b| a.key.cmp(&b.key));
        if let Some(pair) = spreads.windows(2).find(|pair| pair[0].key == pair[1].key) {
            return Err(config::Error::new(format!("--vary {}", pair[1].key), "is given twice"));
        }
        let mut inputs = crc32fast::Hasher::new();
        inputs.update(content(&scenario).as_bytes());
        for spread in &mut spreads {
            let extremes = spread.adapt_to(&job)?;
            extremes.iter().for_each(|extreme| inputs.update(content(extreme).as_bytes()));
        }
        let inputs = format!("{:08x}", inputs.finalize());
        Ok(Self { job, scenario, spreads, runs, shard, inputs })
    }

    /// The scenario's.
    pub fn name(&self) -> &str {
        self.scenario.name()
    }

    /// The job of one run, and the value that it drew for each key.
    pub(super) fn job(&self, run: u32) -> Result<(Job, BTreeMap<String, String>), config::Error> {
        let (mut job, seed) = (self.job.clone(), self.scenario.seed + u64::from(run - 1));
        let draw = |spread: &Spread| (spread.key.clone(), spread.draw(seed));
        let values: BTreeMap<_, _> = self.spreads.iter().map(draw).collect();
        values.iter().try_for_each(|(key, value)| job.set(&format!("{key}={value}")))?;
        job.set(&format!("seed={seed}"))?;
        Ok((job, values))
    }

    pub(super) fn define(&self, bench: &Bench) -> Result<Definition, config::Error> {
        bench.validate(&self.scenario)?;
        let vary: Vec<_> = self.spreads.iter().map(Spread::to_string).collect();
        let mut words = self.job.command();
        words[1] = "campaign".to_owned();
        let (runs, seed) = (self.runs.to_string(), self.scenario.seed.to_string());
        words.extend(["--runs".to_owned(), runs, "--seed".to_owned(), seed]);
        words.extend(vary.iter().flat_map(|spread| ["--vary".to_owned(), spread.clone()]));
        let ecu = match &bench.target {
            Target::Link(Address::Builtin) => "builtin".to_owned(),
            Target::Link(address @ Address::Qemu(image)) => {
                format!("qemu {}", checksum(link::find_image(address, image.as_deref()).ok()))
            }
            Target::Link(_) => A_BUS.to_owned(),
            Target::Exec(command) => {
                let sums = command.files().map(|file| format!(" {}", checksum(Some(file))));
                format!("{command}{}", sums.collect::<String>())
            }
        };
        Ok(Definition {
            format: config::FORMAT,
            scenario: self.scenario.name.clone(),
            description: self.scenario.description.clone(),
            seed: self.scenario.seed,
            runs: self.runs,
            shard: self.shard,
            vary,
            inputs: self.inputs.clone(),
            ecu,
            realtime: bench.realtime,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            build: checksum(std::env::current_exe().ok()),
            command: command(&words, bench),
        })
    }
}

/// `words`, and then the flags that name the ECU.
pub(super) fn command(words: &[String], bench: &Bench) -> String {
    format!("{} {}", command_line(words), bench.command).trim_end().to_owned()
}

/// All that a run reads, without the places that it was read from.
fn content(scenario: &Scenario) -> String {
    let Scenario { document, pack, duty, ecu, .. } = scenario;
    let mut written = document.table().clone();
    written.remove("seed");
    let (mapping, messages) = (ecu.mapping.table(), ecu.binding.dbc().messages());
    format!("{written}{pack:?}{duty:?}{:?}{mapping}{messages:?}", ecu.protocol)
}

fn checksum(file: Option<impl AsRef<Path>>) -> String {
    let bytes = file.and_then(|file| std::fs::read(file).ok());
    bytes.map_or_else(|| "unknown".to_owned(), |bytes| format!("{:08x}", crc32fast::hash(&bytes)))
}

/// campaign.json.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(super) struct Definition {
    pub format: i64,
    pub scenario: String,
    pub description: String,
    /// Of run 1.
    pub seed: u64,
    /// Of all shards together.
    pub runs: u32,
    pub shard: Option<Shard>,
    pub vary: Vec<String>,
    inputs: String,
    /// The kind of link or the command, and a checksum of each file that it names.
    ecu: String,
    realtime: bool,
    pub version: String,
    /// A checksum of the program, which holds the built-in ECU.
    pub build: String,
    /// Runs all shards as one.
    pub command: String,
}

impl Definition {
    /// The runs of this shard.
    pub fn numbers(&self) -> impl Iterator<Item = u32> + use<> {
        let Shard { index, count } = self.shard.unwrap_or(Shard::ALL);
        (index..=self.runs.min(MAX_RUNS)).step_by(count as usize)
    }

    /// Whether the device can change without a trace here, as a board or a script's imports can.
    pub fn is_opaque(&self) -> bool {
        self.ecu == A_BUS || self.ecu.starts_with("exec:")
    }

    /// The first thing that would make a run of one differ from the same run of the other.
    pub fn difference(&self, other: &Self) -> Option<&'static str> {
        let differences = [
            (self.version != other.version, "another version of cellrig"),
            (self.scenario != other.scenario, "another scenario"),
            (self.seed != other.seed, "another first seed"),
            (self.vary != other.vary, "other spreads"),
            (
                self.inputs != other.inputs,
                "other values in the scenario or in a file that it reads",
            ),
            (self.ecu != other.ecu, "another ECU or firmware image"),
            (self.realtime != other.realtime, "the other clock (--realtime)"),
        ];
        differences.into_iter().find_map(|(differs, what)| differs.then_some(what))
    }
}
