//! The terminal interface for manual work at the bench.
//!
//! The calling thread ticks, and a second one owns the terminal. The screen asks for a view when
//! it is ready to draw one, so a terminal that blocks costs the tick nothing.

mod app;
mod compat;
mod diversion;
mod draw;
mod menu;
mod presets;
mod screen;
mod session;
mod source;
mod traffic;
mod view;

use std::path::PathBuf;

use rig::steer::{Drafter, Halt};
use rig::{Bench, Scenario, Target};

#[allow(deprecated)]
pub use compat::{listen, steer};

use app::App;
use source::{Listener, Plant};
use view::Setup;

/// How a session ended.
#[derive(Debug, Default)]
pub struct Ending {
    /// `None` if the user quit.
    pub halt: Option<Halt>,
    /// The scenarios that were written, and why one could not be.
    pub saved: Vec<Result<PathBuf, config::Error>>,
    /// The terminal is gone or takes no output, so printing would fail or block.
    pub mute: bool,
}

impl From<Halt> for Ending {
    fn from(halt: Halt) -> Self {
        Self { halt: Some(halt), ..Self::default() }
    }
}

/// Runs the scenario's plant until the user quits, the run halts or `bench.interrupt` is set.
pub fn run(scenario: Scenario, bench: Bench, paused: bool) -> Result<Ending, config::Error> {
    let lockstep = bench.owns_clock(&scenario);
    if paused && !lockstep {
        let why =
            "needs lockstep: an ECU with the reference protocol or on exec:, and no --realtime";
        return Err(config::Error::new("--paused", why));
    }
    screen::require()?;
    let app = App::new(
        Setup::new(&scenario, &bench.target),
        Some(Drafter::for_bench(&scenario, &bench)?),
    );
    let interrupt = bench.interrupt.clone();
    let mut plant = Plant::start(scenario, bench, lockstep, paused)?;
    // An ECU that never answers is reported without opening the screen.
    Ok(match plant.tick() {
        Ok(()) => session::run(plant, app, &interrupt),
        Err(halt) => source::Source::finish(plant, Ending::from(halt), false),
    })
}

/// Shows what is on a bus, by the scenario's mapping, and sends nothing.
pub fn watch(scenario: &Scenario, bench: &Bench) -> Result<Ending, config::Error> {
    let (Target::Link(address), true) = (&bench.target, bench.target.is_bus()) else {
        let why = "needs a bus to watch, such as --ecu socketcan:can0 or --ecu slcan:DEVICE";
        return Err(config::Error::new("--listen", why));
    };
    screen::require()?;
    let setup = Setup::new(scenario, &bench.target);
    Ok(match Listener::open(&setup, address, bench.create_log()?) {
        Ok(listener) => session::run(listener, App::new(setup, None), &bench.interrupt),
        Err(halt) => halt.into(),
    })
}
