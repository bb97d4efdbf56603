//! CAN logs: candump's screen and log forms, and Vector ASC.

mod asc;
mod candump;
mod read;
mod write;

pub use read::{Entry, Reader, Record};
pub use write::Writer;

/// Seen from the one who keeps the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Tx,
    Rx,
}

#[cfg(test)]
mod tests;
