//! `cellrig ecu`.

use std::io;

use bus::link::{self, Address, Options};

use crate::exit::{Exit, Failure, Outcome};
use crate::runner::INTERRUPT;
use crate::say;

#[derive(clap::Args)]
pub struct Args {
    /// socketcan:IFACE, slcan:DEVICE, or stdio for the lines of `--ecu exec:`
    #[arg(long, value_name = "LINK", value_parser = link)]
    link: Link,
}

#[derive(Clone)]
enum Link {
    Stdio,
    Bus(Address),
}

fn link(text: &str) -> Result<Link, String> {
    if text.eq_ignore_ascii_case("stdio") { Ok(Link::Stdio) } else { text.parse().map(Link::Bus) }
}

pub fn run(Args { link }: Args) -> Outcome {
    match link {
        Link::Bus(address) => on_bus(&address),
        Link::Stdio => match bus::process::serve(io::stdin().lock(), io::stdout().lock()) {
            Ok(()) => Ok(Exit::Passed),
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                Err(Failure::bad_input(error))
            }
            Err(error) => Err(Failure::rig_fault(error)),
        },
    }
}

fn on_bus(address: &Address) -> Outcome {
    if !address.is_bus() {
        return Err(Failure::bad_input(format!(
            "--link {address} is no bus that a rig could join; write socketcan:IFACE or \
             slcan:DEVICE, or let the rig start this ECU with `cellrig run --ecu {address}`"
        )));
    }
    let stop = &**INTERRUPT;
    let mut bus = link::open(address, &Options::default()).map_err(Failure::rig_fault)?;
    say!("the reference ECU is on {address}; Ctrl-C stops it");
    link::serve(&mut *bus, stop).map_err(Failure::rig_fault)?;
    Ok(Exit::Interrupted)
}
