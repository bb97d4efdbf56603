//! The keys of `[ecu]` that only the reference protocol has.

#[derive(Clone, Debug, Default)]
pub(crate) struct CalibrationSpec {
    pub calibration: Option<String>,
    pub cell: Option<String>,
    pub estimator: Option<String>,
    pub initial_soc: Option<toml::Value>,
    pub balancing: Option<bool>,
    pub expected_load: Option<String>,
    pub tuning: toml::Table,
    /// The DC link, if the ECU is to precharge it.
    pub link: Option<plant::DcLinkDesign>,
    pub reports_limits: bool,
}
