//! The files that a run writes as it goes.

use std::fs::{self, File};
use std::path::absolute;

use bus::log::Writer;

use crate::bench::{Bench, Target};
use crate::inputs;
use crate::output::{DEVICE_LOG, RESULT_FILES, clear, refuse_campaign, unwritable};
use crate::scenario::Scenario;
use crate::trace::Trace;

#[derive(Default)]
pub(super) struct Files {
    pub trace: Option<Trace>,
    pub log: Option<Writer>,
    pub device_log: Option<File>,
}

impl Files {
    /// Removes the folder's earlier verdict, once nothing else can go wrong.
    pub fn create(bench: &Bench, scenario: &Scenario) -> Result<Self, config::Error> {
        let Some(folder) = &bench.folder else {
            return Ok(Self { log: bench.create_log()?, ..Self::default() });
        };
        refuse_campaign(folder)?;
        let device_log = matches!(bench.target, Target::Exec(_)).then_some(DEVICE_LOG);
        for name in RESULT_FILES.into_iter().chain(scenario.trace.files()).chain(device_log) {
            let file = folder.join(name);
            inputs::refuse_overwrite(&file, "--out")?;
            if bench.log.as_ref().is_some_and(|log| absolute(log).ok() == absolute(&file).ok()) {
                let why =
                    format!("the results would replace {}; name another file", file.display());
                return Err(config::Error::new("--log", why));
            }
        }
        let unwritable = |cause| unwritable(folder, cause, "--out");
        fs::create_dir_all(folder).map_err(unwritable)?;
        let log = bench.create_log()?;
        clear(folder)?;
        // A phase that may end early leaves the length open, and the trace then thins itself.
        let length = scenario.length().filter(|_| scenario.duty.has_fixed_length());
        let trace = Trace::create(folder, scenario, length.map(|(ticks, _)| ticks));
        let device_log = device_log.map(|name| File::create(folder.join(name))).transpose();
        Ok(Self {
            trace: Some(trace.map_err(unwritable)?),
            log,
            device_log: device_log.map_err(unwritable)?,
        })
    }
}
