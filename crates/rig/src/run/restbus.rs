//! The bus while the rig waits for its device, and what is heard on it meanwhile.

use std::collections::BTreeMap;

use bus::Frame;
use bus::mapping::{Binding, Decoder, Refusal};
use embedded_can::Id;
use signals::Table;

use super::harness::Harness;
use crate::device::interface::Restbus;
use crate::meters::Meters;
use crate::scenario::Scenario;
use crate::world::World;

const MAX_IDS: usize = 2048;
const IDS_SHOWN: usize = 6;

pub(super) struct Idle<'a> {
    harness: &'a mut Harness,
    binding: &'a Binding,
    tick_ms: u64,
    /// The readings of the pack as it will be at the start.
    readings: Table,
    /// Its own, since what comes now is no part of the run.
    decoder: Decoder,
    /// How the latest frame of each identifier was taken.
    heard: BTreeMap<Id, (Frame, Result<(), Refusal>)>,
}

impl<'a> Idle<'a> {
    pub fn new(scenario: &'a Scenario, world: &World, harness: &'a mut Harness) -> Self {
        let (mut world, mut first) = (world.clone(), harness.snapshot.clone());
        if world.advance(&mut first).is_ok() {
            world.sense(&mut first.table);
            Meters::default().read(&mut first.table, 0.0);
        }
        let (binding, decoder) = (scenario.binding(), harness.decoder.clone());
        Self {
            harness,
            binding,
            tick_ms: scenario.tick_ms,
            readings: first.table,
            decoder,
            heard: BTreeMap::new(),
        }
    }

    fn describe(&self, (frame, taken): &(Frame, Result<(), Refusal>)) -> String {
        let Some(message) = self.binding.dbc().message(frame.id()) else {
            return format!("{:#X}, which the DBC does not have", frame.raw_id());
        };
        let how = match taken {
            Err(Refusal::Checksum) => " with a wrong checksum",
            Err(Refusal::Counter) => " with a wrong counter",
            Err(_) => ", too short for its signals",
            Ok(()) if self.harness.liveness.is_devices(frame) => "",
            Ok(()) if message.id != frame.id() => {
                " under another J1939 address than the DBC's; see `source_address`"
            }
            Ok(()) => ", which is another node's",
        };
        format!("{}{how}", message.name)
    }
}

impl Restbus for Idle<'_> {
    fn idle_frames(&mut self, frames: &mut Vec<Frame>) {
        self.harness.encoder.send(self.harness.lead_ms, &self.readings, frames);
        self.harness.lead_ms += self.tick_ms;
    }

    fn has_device(&mut self, frames: &[Frame]) -> bool {
        let (mut found, mut frames) = (false, frames.to_vec());
        self.decoder.identify(&mut frames);
        for frame in &frames {
            let taken = self.decoder.receive(
                frame,
                self.harness.lead_ms as f64 / 1000.0,
                &mut self.readings,
            );
            found |= taken.is_ok() && self.harness.liveness.is_devices(frame);
            if self.heard.len() < MAX_IDS {
                self.heard.insert(frame.id(), (*frame, taken));
            }
        }
        found
    }

    fn heard(&self) -> Option<String> {
        let mut heard: Vec<_> = self.heard.values().collect();
        heard.sort_by_key(|(frame, _)| !self.harness.liveness.is_devices(frame));
        let shown: Vec<_> = heard.iter().take(IDS_SHOWN).map(|it| self.describe(it)).collect();
        let more =
            heard.len().checked_sub(IDS_SHOWN + 1).map(|more| format!("; and {} more", more + 1));
        (!shown.is_empty()).then(|| shown.join("; ") + &more.unwrap_or_default())
    }
}
