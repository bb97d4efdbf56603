//! The ways to a device under test: CAN links, a process on simulated time, and the rig's side of
//! the reference protocol. What the frames mean is the business of the crate `codec`.

mod child;
pub mod doctor;
pub mod link;
pub mod pacer;
pub mod process;
pub mod session;
pub mod tap;

#[cfg(not(doc))]
pub use codec::{Frame, dbc, fault, log, mapping};

// rustdoc's JSON holds no items of other crates, so `cargo semver-checks` would take those paths
// for removed, and stop guarding them. It is shown their source instead.
#[cfg(doc)]
include!("compat.rs");
