//! Plays a measured log in the plant's place.

use crate::scenario::replay::Replay;
use crate::snapshot::Snapshot;

#[derive(Clone, Debug)]
pub(super) struct Playback {
    replay: Replay,
    ticks: u64,
}

impl Playback {
    pub fn new(replay: Replay) -> Self {
        Self { replay, ticks: 0 }
    }

    pub fn advance(&mut self, snapshot: &mut Snapshot) -> bool {
        let Some(row) = self.replay.row(self.ticks) else { return false };
        self.ticks += 1;
        (snapshot.time_s, snapshot.elapsed_ms) = (row.time_s, row.elapsed_ms);
        row.truths().into_iter().for_each(|(quantity, value)| snapshot.table.set(quantity, value));
        true
    }

    pub fn next_ms(&self) -> Option<u64> {
        self.replay.row(self.ticks).map(|row| row.elapsed_ms)
    }
}
