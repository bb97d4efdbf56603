//! A contactor: a coil, an armature that takes its time, and contacts that can fail.

use config::number::non_negative;
use serde::Deserialize;

/// Times that are sums of ticks differ in their last bits.
const SOON_S: f64 = 1e-9;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Contactor {
    Minus,
    Precharge,
    Plus,
}

impl Contactor {
    pub const ALL: [Self; 3] = [Self::Minus, Self::Precharge, Self::Plus];
}

/// The operating times of one contactor, where they differ from the others'.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct OperatingTimes {
    #[serde(deserialize_with = "non_negative")]
    pub close_s: Option<f64>,
    #[serde(deserialize_with = "non_negative")]
    pub open_s: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Switch {
    close_s: f64,
    open_s: f64,
    is_energised: bool,
    /// The time until the armature has followed the coil.
    travel_s: Option<f64>,
    is_pulled_in: bool,
    pub is_closed: bool,
    pub is_welded: bool,
    pub is_stuck_open: bool,
}

impl Switch {
    pub fn new(close_s: f64, open_s: f64) -> Self {
        Self { close_s, open_s, ..Self::default() }
    }

    pub fn operating_s(&self, close: bool) -> f64 {
        if close { self.close_s } else { self.open_s }
    }

    /// The coil was switched `ago_s` before now. One that is switched back in time moves nothing.
    pub fn energise(&mut self, on: bool, ago_s: f64) {
        if std::mem::replace(&mut self.is_energised, on) != on {
            self.travel_s = (on != self.is_pulled_in).then(|| self.operating_s(on));
            self.pass(ago_s);
        }
    }

    pub fn moves_in_s(&self) -> f64 {
        self.travel_s.unwrap_or(f64::INFINITY)
    }

    pub fn pass(&mut self, dt_s: f64) {
        self.travel_s = self.travel_s.map(|left_s| left_s - dt_s).filter(|left_s| *left_s > SOON_S);
        if self.travel_s.is_none() {
            self.is_pulled_in = self.is_energised;
        }
        // A weld holds only contacts that touch.
        self.is_closed =
            self.is_welded && self.is_closed || self.is_pulled_in && !self.is_stuck_open;
    }
}
