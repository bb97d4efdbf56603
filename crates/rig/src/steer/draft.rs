//! Builds a load or a fault for a run that is under way.

use toml::{Table, Value, toml};

use super::layout::{Names, entries};
use super::references;
use crate::bench::{Bench, Target};
use crate::power::PowerSupply;
use crate::scenario::Scenario;
use crate::scenario::additions::CuedPhase;
use crate::scenario::fault::Fault;

/// Longer than any run.
const ENDLESS_S: f64 = 1e12;

/// A load or a fault that is known to be valid, for a steered run to apply.
#[derive(Debug)]
pub struct Draft {
    pub(super) table: Table,
    pub(super) built: Built,
}

#[derive(Debug)]
pub(super) enum Built {
    Phase(Box<CuedPhase>),
    Fault(Box<Fault>),
}

/// Of one new module.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Ratings {
    pub capacity_ah: f64,
    pub voltage_min_v: f64,
    pub voltage_max_v: f64,
}

#[derive(Debug)]
pub struct Drafter {
    scenario: Box<Scenario>,
    target: Target,
    power: Option<PowerSupply>,
    fault_names: Names,
}

impl Drafter {
    /// For a device on a link.
    pub fn new(scenario: &Scenario) -> Result<Self, config::Error> {
        Self::for_bench(scenario, &Bench::default())
    }

    pub fn for_bench(scenario: &Scenario, bench: &Bench) -> Result<Self, config::Error> {
        scenario.require_phases()?;
        let fault_names = Names::taken(scenario.faults.iter().map(|fault| fault.name.as_str()));
        Ok(Self {
            scenario: Box::new(scenario.clone()),
            target: bench.target.clone(),
            power: bench.power.clone(),
            fault_names,
        })
    }

    pub fn ratings(&self) -> Ratings {
        let plant::Cell { capacity_ah, voltage_min_v, voltage_max_v, .. } =
            *self.scenario.pack.cell();
        Ratings { capacity_ah, voltage_min_v, voltage_max_v }
    }

    /// `phase` has the keys of a `[[phase]]`. Without `until` it lasts until the next load, but
    /// for a charge and a key cycle, which have their own ends.
    pub fn load(&self, mut phase: Table) -> Result<Draft, config::Error> {
        let load = phase.get("load").cloned().unwrap_or_else(|| "".into());
        if !matches!(load.as_str(), Some("cc-cv" | "key-cycle")) {
            phase.entry("until").or_insert_with(endless);
        }
        phase.entry("name").or_insert(load);
        let (built, document) = self.scenario.phase_in(phase)?;
        let mut table = entries(&references::anchored(&document)?, "phase").remove(0);
        pin_draws(&mut table, 0, self.scenario.modules(), self.scenario.seed);
        Ok(Draft { table, built: Built::Phase(Box::new(built)) })
    }

    /// `fault` has the keys of a `[[fault]]`. A name that is taken gets a number.
    pub fn fault(&mut self, mut fault: Table) -> Result<Draft, config::Error> {
        let wanted = ["name", "kind"].into_iter().find_map(|key| fault.get(key)?.as_str());
        let mut names = self.fault_names.clone();
        fault.insert("name".to_owned(), names.claim(wanted.unwrap_or_default()).into());
        let built = self.scenario.fault(fault.clone(), 0)?;
        let possible = Bench { power: self.power.clone(), ..Bench::new(self.target.clone()) }
            .validate_action(&self.scenario, &built.action);
        possible.map_err(|invalid| config::Error::new("fault", invalid.to_string()))?;
        self.fault_names = names;
        Ok(Draft { table: fault, built: Built::Fault(Box::new(built)) })
    }
}

pub(super) fn rest() -> Table {
    let mut phase = toml! { name = "rest" load = "rest" };
    phase.insert("until".to_owned(), endless());
    phase
}

fn endless() -> Value {
    toml! { time_s = ENDLESS_S }.into()
}

/// What a phase's `set` draws at random depends on the phase's position, `index`. This writes the
/// drawn numbers out, so that the phase can stand anywhere.
pub(super) fn pin_draws(phase: &mut Table, index: usize, modules: usize, seed: u64) {
    use plant::PerModule::{self, Normal, Uniform};
    let changes = phase.get_mut("set").and_then(Value::as_table_mut);
    for (name, value) in changes.into_iter().flat_map(Table::iter_mut) {
        let key = format!("phase[{index}].set.{name}");
        if let Ok(random @ (Normal { .. } | Uniform { .. })) = value.clone().try_into::<PerModule>()
            && let Ok(drawn) = random.resolve(&key, modules, f64::MIN..=f64::MAX, seed)
        {
            *value = drawn.into();
        }
    }
}
