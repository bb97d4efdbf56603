//! The simulated battery pack, its sensors and its loads. Everything here is truth, in f64.

mod cell;
mod contactor;
mod dc_link;
mod fault;
mod group;
mod heat;
mod module;
mod pack;
mod parameter;
mod per_module;
mod profile;
mod random;
mod sensors;
mod vehicle;

pub use cell::{Cell, RcPair, Spread};
pub use contactor::Contactor;
pub use dc_link::{DcLink, DcLinkDesign, HEALTHY_INSULATION_OHM, LinkDefect};
pub use fault::{Defect, Distortion};
pub use group::Truth;
pub use heat::{Cooled, Cylinder, Thermal};
pub use pack::{Equalizer, MAX_MODULES, Pack, PackDesign};
pub use parameter::{Parameter, Point, Table};
pub use per_module::PerModule;
pub use profile::Profile;
pub use random::{Random, random};
pub use sensors::{Sensor, SensorDesign, Sensors};
pub use vehicle::Vehicle;
