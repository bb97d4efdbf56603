//! What an ECU with the reference protocol is told before a run. `device/reference.rs` tells it.

mod calibration;
mod expected;
mod features;
pub(super) mod spec;

use bus::session::Setting;
use config::{Document, Invalid};
use embedded_can::Id;
use plant::{Pack, PackDesign};

use super::phase::Phase;
use expected::Expected;
pub(crate) use features::Features;
use spec::CalibrationSpec;

#[derive(Clone, Debug)]
pub(crate) struct Calibration(Vec<Setting>);

impl Calibration {
    pub(super) fn new(
        spec: &CalibrationSpec,
        scenario: &Document,
        (design, pack): (&PackDesign, &Pack),
        phases: &[Phase],
    ) -> Result<Self, config::Error> {
        let expected = spec.expected_load.as_ref().map(|name| Expected::of(name, phases, pack));
        let expected = expected.transpose().map_err(|invalid| scenario.locate(invalid))?;
        calibration::compose(spec, scenario, design, expected).map(Self)
    }

    pub fn settings(&self) -> Vec<Setting> {
        self.0.clone()
    }

    /// The SoC that the ECU was told at the start would be a lie by now.
    pub fn settings_after_reset(&self) -> Vec<Setting> {
        self.0
            .iter()
            .filter(|setting| setting.key != bms::Key::InitialSoc.name())
            .copied()
            .collect()
    }

    pub(super) fn estimator(&self) -> Option<&'static str> {
        let key = bms::Key::Estimator;
        let given = self.0.iter().find(|setting| setting.key == key.name());
        let number = given.map(|setting| setting.value).or(key.default_value())?;
        bms::Estimator::NAMES.get(number as usize).copied()
    }
}

/// Refuses a pack that is larger than the ECU holds.
pub(super) fn validate_size(modules: usize) -> Result<(), Invalid> {
    let max = bms::MAX_MODULES;
    let why = || {
        format!(
            "the reference ECU serves up to {max} modules, not {modules}; a larger pack is for your own device, with its `ecu.mapping`"
        )
    };
    if modules <= max { Ok(()) } else { Err(Invalid::new("pack.modules", why())) }
}

/// Whether such frames pace or calibrate the ECU, and are neither readings nor answers.
pub(crate) fn is_control(id: Id) -> bool {
    matches!(id, Id::Standard(id) if !wire::TALLIED_IDS.contains(&id.as_raw()))
}
