//! Binds the rig's quantities to the signals of an ECU's DBC.
//!
//! A [`Mapping`] is the user's file. Binding it to a DBC and a pack resolves every name once, and
//! lays each message out as pages: one for each frame of its cycle. The [`Encoder`] and the
//! [`Decoder`] then only shift and scale.

mod binding;
mod bits;
mod checksum;
mod coding;
mod decode;
mod encode;
mod file;
mod framing;
mod names;
mod pages;
mod quantity;
mod review;
mod slots;
mod units;
mod values;
mod watch;

pub use binding::{Binding, Traffic};
pub use decode::Decoder;
pub use encode::Encoder;
pub use file::{Mapping, Protocol};
pub use framing::Freezer;
pub use quantity::{Input, Output, Quantity};
pub use values::{Response, STALE_PERIODS, Stimulus};
pub use watch::Watch;

#[cfg(test)]
mod tests;
