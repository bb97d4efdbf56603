// The modules of `codec` that this crate re-exports, as rustdoc sees them.

#[path = "../../codec/src/dbc/mod.rs"]
pub mod dbc;
#[path = "../../codec/src/fault.rs"]
pub mod fault;
#[path = "../../codec/src/frame.rs"]
mod frame;
#[path = "../../codec/src/log/mod.rs"]
pub mod log;
#[path = "../../codec/src/mapping/mod.rs"]
pub mod mapping;

pub use frame::Frame;
