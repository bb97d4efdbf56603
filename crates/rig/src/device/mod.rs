//! The devices under test, each behind [`interface::Device`]. Only this file chooses among them.

mod clock;
pub(crate) mod interface;
mod paced;
mod port;
mod process;
mod reference;
mod spawner;
mod switched;
mod wall_clock;

use std::fs::File;
use std::time::Duration;

use bus::link::{self, Address, Link};
use bus::tap::Recorder;

use crate::bench::{Bench, Target};
use crate::scenario::Scenario;
use crate::scenario::ecu::Protocol;
use crate::stop::Stop;
use interface::Device;
use port::Port;
use spawner::Spawner;

/// Opens the link, or starts the process. `device_log` takes a process's standard error.
pub(crate) fn open(
    scenario: &Scenario,
    bench: &Bench,
    (recorder, device_log): (Recorder, Option<File>),
    open_link: impl FnOnce(&Address, &link::Options) -> Result<Box<dyn Link>, link::Error>,
) -> Result<Box<dyn Device>, Stop> {
    let (binding, tick) = (scenario.binding(), Duration::from_millis(scenario.tick_ms));
    let protocol = &scenario.ecu.protocol;
    match &bench.target {
        Target::Link(address) => {
            let (bit_rate, fd) = (Some(binding.bit_rate()), binding.is_fd());
            let link = open_link(address, &link::Options { bit_rate, fd, listen_only: false })?;
            let port = Port::on_link(link, address, recorder);
            let device: Box<dyn Device> = match protocol {
                Protocol::Reference(calibration) => {
                    let tick = bench.realtime.then_some(tick);
                    Box::new(reference::Reference::new(port, calibration, bench, tick))
                }
                Protocol::Plain => {
                    Box::new(wall_clock::WallClock::new(port, bench, tick, binding.spacer()))
                }
            };
            Ok(match bench.power.clone() {
                Some(supply) => Box::new(switched::Switched::new(device, supply)),
                None => device,
            })
        }
        Target::Exec(command) => {
            let spawner = Spawner::new(command, device_log, bench);
            let device: Box<dyn Device> = match protocol {
                Protocol::Reference(calibration) => {
                    let port = Port::on_process(spawner.spawn()?, command, recorder);
                    Box::new(reference::Reference::new(port, calibration, bench, None))
                }
                Protocol::Plain => {
                    Box::new(process::Simulated::start(spawner, recorder, binding.spacer())?)
                }
            };
            Ok(if bench.realtime { Box::new(paced::Paced::new(device, tick)) } else { device })
        }
    }
}
