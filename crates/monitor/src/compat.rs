//! The entry points that came before [`rig::Bench`].

#![allow(deprecated)]

use rig::{Options, Scenario};

use crate::Ending;

#[deprecated(note = "use monitor::run")]
pub fn steer(scenario: Scenario, options: Options, paused: bool) -> Result<Ending, config::Error> {
    crate::run(scenario, options.into(), paused)
}

#[deprecated(note = "use monitor::watch")]
pub fn listen(scenario: &Scenario, options: &Options) -> Result<Ending, config::Error> {
    crate::watch(scenario, &options.clone().into())
}
