//! What CAN frames mean: DBC files, the mapping between their signals and the rig's quantities,
//! and CAN logs. It opens no link and knows no ECU.
//!
//! ```
//! use codec::{Frame, dbc::Dbc};
//!
//! let text = "BO_ 256 Pack: 2 Bms\n SG_ Voltage : 0|16@1+ (0.1,0) [0|0] \"V\" Car\n";
//! let dbc = Dbc::parse(&config::Source::shipped("pack.dbc", text))?;
//! let frame = Frame::new(dbc.messages()[0].id, &[0xA0, 0x0F]).unwrap();
//! assert_eq!(dbc.describe(&frame), "Pack  Voltage = 400 V");
//! # Ok::<(), config::Error>(())
//! ```

pub mod dbc;
pub mod fault;
mod frame;
#[cfg(feature = "wire")]
mod from_wire;
pub mod log;
pub mod mapping;

pub use frame::Frame;
