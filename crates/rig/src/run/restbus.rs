//! The bus while the rig waits for its device.

use bus::Frame;
use signals::Table;

use super::harness::Harness;
use crate::device::interface::Restbus;
use crate::scenario::Scenario;
use crate::world::World;

pub(super) struct Idle<'a> {
    harness: &'a mut Harness,
    tick_ms: u64,
    /// The readings of the pack as it will be at the start.
    readings: Table,
}

impl<'a> Idle<'a> {
    pub fn new(scenario: &Scenario, world: &World, harness: &'a mut Harness) -> Self {
        let (mut world, mut first) = (world.clone(), harness.snapshot.clone());
        if world.advance(&mut first).is_ok() {
            world.sense(&mut first.table);
        }
        Self { harness, tick_ms: scenario.tick_ms, readings: first.table }
    }
}

impl Restbus for Idle<'_> {
    fn idle_frames(&mut self, frames: &mut Vec<Frame>) {
        self.harness.encoder.send(self.harness.lead_ms, &self.readings, frames);
        self.harness.lead_ms += self.tick_ms;
    }

    fn has_device(&mut self, frames: &[Frame]) -> bool {
        self.harness.liveness.has_device(frames)
    }
}
