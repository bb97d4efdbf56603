//! A fault of a sensor while it is at work.

use plant::Distortion;
use signals::{Quantity, Table};

#[derive(Clone, Debug)]
struct Channel {
    reading: Quantity,
    module: usize,
    /// The reading as the fault began, and as it would be now without it.
    first: f64,
    healthy: f64,
    /// A spike that no frame has carried yet.
    pending: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct SensorFault {
    distortion: Distortion,
    channels: Vec<Channel>,
}

impl SensorFault {
    /// As it begins.
    pub fn new(distortion: Distortion, channels: &[(Quantity, usize)], table: &Table) -> Self {
        let channel = |&(reading, module): &(Quantity, usize)| {
            let first = table[reading][module];
            Channel { reading, module, first, healthy: first, pending: false }
        };
        Self { distortion, channels: channels.iter().map(channel).collect() }
    }

    /// Returns whether any reading has changed.
    pub fn distort(&mut self, table: &mut Table, since_s: f64, dt_s: f64) -> bool {
        let mut changed = false;
        for channel in &mut self.channels {
            let value = &mut table[channel.reading][channel.module];
            channel.healthy = *value;
            *value = self.distortion.apply(*value, channel.first, since_s, dt_s);
            if let Distortion::Spike { size, .. } = self.distortion {
                channel.pending |= *value != channel.healthy;
                *value = channel.healthy + if channel.pending { size } else { 0.0 };
            }
            changed |= *value != channel.healthy;
        }
        changed
    }

    /// Puts back the readings that it has just changed.
    pub fn undo(&self, table: &mut Table) {
        self.channels.iter().for_each(|it| table[it.reading][it.module] = it.healthy);
    }

    /// A spike lasts until it has been sent once. `is_sent` takes a reading and a module.
    pub fn note_sent(&mut self, is_sent: impl Fn(Quantity, usize) -> bool) {
        for channel in self.channels.iter_mut().filter(|channel| channel.pending) {
            channel.pending = !is_sent(channel.reading, channel.module);
        }
    }
}
