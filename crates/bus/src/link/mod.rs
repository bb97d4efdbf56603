//! The ways to reach an ECU, behind one small trait.

mod address;
pub(crate) mod builtin;
mod errors;
mod finding;
#[cfg(any(test, not(all(target_os = "linux", feature = "socketcan"))))]
mod no_socketcan;
mod qemu;
mod shared;
mod slcan;
#[cfg(all(target_os = "linux", feature = "socketcan"))]
mod socketcan;
mod stream;
pub(crate) mod waiter;

use std::fmt::Display;
use std::time::Duration;

pub use address::Address;
pub use builtin::serve;
pub use errors::LinkErrors;
pub use finding::Finding;
pub use qemu::find_image;

use crate::Frame;
#[cfg(not(all(target_os = "linux", feature = "socketcan")))]
use no_socketcan as socketcan;
use shared::Shared;

/// What to do when frames do not get through on a physical bus.
pub const CHECK_THE_BUS: &str = "check that the ECU has power, that CAN_H, CAN_L and ground are \
    connected, that each end has 120 ohms, and that all nodes use one bit rate";

/// A link that has shown trouble, and carried nothing for this long, is lost. It is less than the
/// time after which a silent ECU has failed, so that the ECU is not blamed for a broken cable.
const LOST_AFTER: Duration = Duration::from_secs(2);

/// Carries frames to an ECU and back. A logger or a fault injector wraps any link.
pub trait Link: Send {
    /// Sends the frames in order. Returns once the link has taken them all.
    fn send(&mut self, frames: &[Frame]) -> Result<(), Error>;

    /// Appends what has arrived, waiting up to `timeout` for the first frame. Nothing is appended
    /// when the wait runs out. The link's own frames never come back.
    fn receive(&mut self, frames: &mut Vec<Frame>, timeout: Duration) -> Result<(), Error>;

    /// What has gone wrong in the link itself so far, without ending it.
    fn errors(&self) -> LinkErrors {
        LinkErrors::default()
    }
}

/// What the protocol needs of the bus.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// In bit/s. A SocketCAN interface is checked against it, and an SLCAN adapter is set to it.
    /// Without it, the interface is taken as it is and the adapter runs at 500 kbit/s.
    pub bit_rate: Option<u32>,
    /// Whether the bus must carry CAN FD frames.
    pub fd: bool,
    /// Puts no frame on the bus: `send` discards what it is given.
    pub listen_only: bool,
}

/// Opens the link, and starts the ECU if the address is `builtin` or `qemu`.
pub fn open(address: &Address, options: &Options) -> Result<Box<dyn Link>, Error> {
    let link: Box<dyn Link> = match address {
        Address::Builtin => Box::new(builtin::Builtin::start()),
        Address::Qemu(image) => Box::new(qemu::Qemu::start(address, image.as_deref())?),
        Address::SocketCan(name) => socketcan::open(name, options)?,
        Address::Slcan { device, baud } => {
            Box::new(slcan::Slcan::open(address, device, *baud, options)?)
        }
    };
    let shared = address.is_bus() || options.listen_only;
    Ok(if shared { Box::new(Shared::new(link, options)) } else { link })
}

/// What can be learned of a link that opens, without sending on it.
pub(crate) fn examine(address: &Address) -> Vec<Finding> {
    match address {
        Address::Qemu(image) => qemu::examine(address, image.as_deref()),
        Address::SocketCan(name) => socketcan::examine(name),
        Address::Slcan { baud, .. } => slcan::examine(*baud),
        _ => Vec::new(),
    }
}

/// The link is missing or lost: a fault of the rig, never of the ECU.
#[derive(Debug, thiserror::Error)]
#[error("{link}: {cause}\n  to mend it: {remedy}")]
pub struct Error {
    pub link: String,
    pub cause: String,
    pub remedy: String,
}

impl Error {
    pub(crate) fn new(link: impl Display, cause: impl Display, remedy: impl Display) -> Self {
        Self { link: link.to_string(), cause: cause.to_string(), remedy: remedy.to_string() }
    }
}
