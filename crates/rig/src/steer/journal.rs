//! What was done so far in a steered run, by the scenario or by hand.

use toml::Table;

use super::reactions::Reactions;

#[derive(Clone, Debug)]
pub(super) struct Journal {
    /// The scenario, with every path absolute.
    pub scenario: Table,
    /// One for each of the simulation's phases, and for each of the run's faults.
    pub phases: Vec<Table>,
    pub faults: Vec<Table>,
    /// How many of each are the scenario's own.
    pub scripted_phases: usize,
    pub scripted_faults: usize,
    /// Each phase that began, and when.
    pub begun: Vec<(usize, u64)>,
    pub reactions: Reactions,
}
