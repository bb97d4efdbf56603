//! Notices a contactor's command that comes and goes between two ticks.

use signals::{Quantity, Table};

use crate::scenario::switching::Switching;

struct Command {
    quantity: Quantity,
    level: f64,
    /// When it took that level, if that was since the last tick.
    changed_s: Option<f64>,
}

pub(super) struct Pulses {
    commands: Vec<Command>,
    /// Each one's command, whether it was on, and how long it lasted.
    found: Vec<(Quantity, bool, f64)>,
}

impl Pulses {
    pub fn new(switching: &Switching) -> Self {
        let command = |&(_, quantity)| Command { quantity, level: 0.0, changed_s: None };
        Self { commands: switching.coils.iter().map(command).collect(), found: Vec::new() }
    }

    /// After anything has come from the device.
    #[inline]
    pub fn observe(&mut self, table: &Table, time_s: f64) {
        for command in &mut self.commands {
            let level = table.latest(command.quantity)[0];
            if (level - command.level).abs() > 0.5 {
                // After two changes it is back where the plant knows it to be.
                match command.changed_s.take() {
                    Some(since_s) => {
                        self.found.push((command.quantity, level == 0.0, time_s - since_s))
                    }
                    None => command.changed_s = Some(time_s),
                }
                command.level = level;
            }
        }
    }

    /// Those since the last call.
    #[inline]
    pub fn take(&mut self) -> Vec<(Quantity, bool, f64)> {
        self.commands.iter_mut().for_each(|command| command.changed_s = None);
        std::mem::take(&mut self.found)
    }
}
