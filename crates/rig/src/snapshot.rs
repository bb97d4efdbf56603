//! One instant of a run: the table of signals, and where the run stands.

use std::ops::Index;

use signals::{Quantity, Table};

/// When a fault began and ended, in `elapsed_ms`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    pub began_ms: Option<u64>,
    pub ended_ms: Option<u64>,
}

impl Span {
    pub fn is_active(self) -> bool {
        self.began_ms.is_some() && self.ended_ms.is_none()
    }
}

/// Indexing gives a quantity's row, in which a value that is not valid is NaN. Flags are 0 or 1.
#[derive(Clone, Debug)]
pub struct Snapshot {
    /// As results show it: in a replay, the log's own time.
    pub time_s: f64,
    pub elapsed_ms: u64,
    /// The phase that led up to this instant, and how many phases began before it.
    pub phase: usize,
    pub phases_begun: u64,
    /// When that phase began, and when the key was last off, in `elapsed_ms`.
    pub(crate) phase_began_ms: u64,
    pub(crate) key_off_ms: u64,
    /// One for each of the run's faults.
    pub(crate) faults: Vec<Span>,
    pub(crate) table: Table,
}

impl Snapshot {
    pub(crate) fn new(table: Table) -> Self {
        Self {
            time_s: 0.0,
            elapsed_ms: 0,
            phase: 0,
            phases_begun: 0,
            phase_began_ms: 0,
            key_off_ms: 0,
            faults: Vec::new(),
            table,
        }
    }

    pub fn modules(&self) -> usize {
        self.table.modules()
    }

    #[inline]
    pub fn elapsed_s(&self) -> f64 {
        self.elapsed_ms as f64 / 1000.0
    }

    /// The truth, the readings and what the device says, each with its validity and age.
    #[inline]
    pub fn signals(&self) -> &Table {
        &self.table
    }

    /// Those of the plant and of the device, each at its [`Quantity::row`].
    #[inline]
    pub fn values(&self) -> &[f64] {
        self.table.recorded()
    }

    #[inline]
    pub(crate) fn is_key_off(&self) -> bool {
        self.table.flag(Quantity::KeyOn) == Some(false)
    }
}

impl Index<Quantity> for Snapshot {
    type Output = [f64];

    #[inline]
    fn index(&self, quantity: Quantity) -> &[f64] {
        &self.table[quantity]
    }
}

/// Seconds as the whole milliseconds that a run counts in.
pub(crate) fn milliseconds(seconds: f64) -> u64 {
    (seconds * 1000.0).round() as u64
}
