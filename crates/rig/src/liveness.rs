//! Ends a run whose device has fallen silent.

use std::collections::HashSet;

use bus::Frame;
use embedded_can::Id;

use crate::scenario::ecu::Ecu;
use crate::stop::Stop;

const MIN_TIMEOUT_S: f64 = 3.0;

pub(crate) struct Liveness {
    /// Frames that show the device to be alive.
    ids: HashSet<Id>,
    /// Until even its fastest message is stale.
    timeout_s: f64,
    heard_s: f64,
}

impl Liveness {
    pub fn new(ecu: &Ecu) -> Self {
        let messages = ecu.binding.dbc().messages().iter();
        let traffic = messages.filter_map(|message| ecu.binding.message(&message.name).ok());
        let own: Vec<_> = traffic.filter(|traffic| !traffic.from_rig).collect();
        let fastest_s = own.iter().filter_map(|traffic| traffic.period_s).reduce(f64::min);
        let timeout_s = match own.is_empty() {
            true => f64::INFINITY,
            false => ecu.life_s(fastest_s.unwrap_or(0.0)).max(MIN_TIMEOUT_S),
        };
        Self { ids: own.iter().map(|traffic| traffic.id).collect(), timeout_s, heard_s: 0.0 }
    }

    pub fn has_device(&self, frames: &[Frame]) -> bool {
        frames.iter().any(|frame| self.ids.contains(&frame.id()))
    }

    #[inline]
    pub fn on_frames(&mut self, frames: &[Frame], time_s: f64) {
        if self.has_device(frames) {
            self.heard_s = time_s;
        }
    }

    #[inline]
    pub fn observe(&self, now_s: f64) -> Result<(), Stop> {
        match now_s - self.heard_s {
            silent_s if silent_s < self.timeout_s => Ok(()),
            silent_s => {
                Err(Stop::unanswered(format!("the ECU did not answer for {silent_s:.1} s")))
            }
        }
    }
}
