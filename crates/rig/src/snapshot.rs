//! One instant of a run: the table of signals, and where the run stands.

use std::ops::Index;

use signals::{Quantity, Table};

use crate::result::seconds;

/// What happened on the way to an instant is stamped this much before it. Times are rounded to the
/// microsecond wherever they are shown.
pub(crate) const JUST_BEFORE_S: f64 = 1e-7;

/// What became of the load on the way to an instant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Flow {
    Flowing,
    /// None was asked for, and it could have flowed.
    Idle,
    /// None was asked for, and the contactor was open.
    Open,
    Withheld {
        demand_a: f64,
    },
}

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
    /// When the key was last off, or the device restarted or had no power. It has `ecu.startup_s` from then.
    pub(crate) woke_ms: u64,
    pub(crate) flow: Flow,
    /// No sound frame of the device is fresh.
    pub(crate) is_device_unheard: bool,
    /// A contactor holds this command, and the device no longer vouches for it.
    pub(crate) stale_command: Option<Quantity>,
    pub(crate) is_powered: bool,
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
            woke_ms: 0,
            flow: Flow::Idle,
            is_device_unheard: false,
            stale_command: None,
            is_powered: true,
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

    /// The truth, the readings and what the device says, each with its validity and age. The
    /// true health and the extremes of temperature are there only if the scenario names one.
    #[inline]
    pub fn signals(&self) -> &Table {
        &self.table
    }

    /// The signals, each at its [`Quantity::row`].
    #[inline]
    pub fn values(&self) -> &[f64] {
        self.table.values()
    }

    /// An elapsed time as results show it.
    pub(crate) fn shown_s(&self, elapsed_s: f64) -> f64 {
        elapsed_s + (self.time_s - self.elapsed_s())
    }

    /// Why a quantity has no value now, to follow its name.
    pub(crate) fn why_invalid(&self, quantity: Quantity, module: usize) -> String {
        match self.table.arrivals_s(quantity).get(module) {
            None => "is not known".to_owned(),
            Some(arrival_s) if arrival_s.is_infinite() => {
                "is missing: no sound value has come".to_owned()
            }
            Some(&arrival_s) if self.table.is_stale(quantity, module, self.elapsed_s()) => {
                format!(
                    "is stale: its last sound frame came at {}",
                    seconds(self.shown_s(arrival_s))
                )
            }
            Some(_) => {
                "is missing: it is marked not available or invalid, or lies outside its range"
                    .to_owned()
            }
        }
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
