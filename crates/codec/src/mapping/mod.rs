//! Binds the rig's quantities to the signals of a device's DBC, and to its pins.
//!
//! A [`Mapping`] is the user's file. Binding it to a DBC and a pack resolves every name once, and
//! lays each message out as pages: one for each frame of its cycle. The [`Encoder`] and the
//! [`Decoder`] then only shift and scale.

mod binding;
mod bits;
mod checksum;
mod coding;
mod compat;
mod decode;
mod encode;
mod file;
mod forcing;
mod framing;
mod groups;
mod latch;
mod names;
mod node;
mod one_or_many;
mod pager;
mod pages;
mod pins;
mod review;
mod rules;
mod sequence;
mod slots;
mod spacer;
mod units;
mod validity;
mod watch;

pub use binding::{Binding, STALE_PERIODS, Traffic};
#[allow(deprecated)]
pub use compat::{Input, Output, Quantity, Response, Stimulus};
pub use decode::{Decoder, FrameErrors, Refusal};
pub use encode::Encoder;
pub use file::{Constant, Mapping, Protocol};
pub use forcing::Forcing;
pub use framing::Freezer;
pub use pager::Pager;
pub use spacer::Spacer;
pub use units::{convert, dimension_of};
pub use watch::Watch;

#[cfg(test)]
mod tests;
