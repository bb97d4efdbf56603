//! Starts a device's process, as often as its power comes on.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use bus::process::{Command, Process};

use crate::bench::Bench;
use crate::stop::Stop;

pub(super) struct Spawner {
    command: Command,
    /// For its standard error.
    log: Option<File>,
    timeout: Duration,
    interrupt: Arc<AtomicBool>,
}

impl Spawner {
    pub fn new(command: &Command, log: Option<File>, bench: &Bench) -> Self {
        Self {
            command: command.clone(),
            log,
            timeout: bench.wait,
            interrupt: bench.interrupt.clone(),
        }
    }

    pub fn spawn(&self) -> Result<Process, Stop> {
        let log = self.log.as_ref().map(File::try_clone).transpose();
        let log =
            log.map_err(|cause| Stop::RigFault(format!("ecu.log cannot be written: {cause}")))?;
        Ok(Process::spawn(&self.command, log, self.timeout, self.interrupt.clone())?)
    }
}

/// Nothing is judged once the power is off, so how the process then ends is only worth a warning.
pub(super) fn power_off(process: Process) -> Result<(), Stop> {
    match process.power_off()? {
        Some(status) if status.success() => {}
        Some(status) => tracing::warn!("at power-off the device ended with {status}; see ecu.log"),
        None => tracing::warn!("the device did not exit at the end of its input, and was killed"),
    }
    Ok(())
}
