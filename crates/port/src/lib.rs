//! What puts the reference ECU on a microcontroller and can be tested without one.

#![cfg_attr(not(test), no_std)]

mod app;
mod journal;
mod queues;
pub mod slcan;

pub use app::{App, Gauges};
pub use journal::Journal;
pub use queues::Queues;

/// Room for the longest answer: every message at once for 96 modules is 375 frames.
pub const ANSWER_FRAMES: usize = 384;
