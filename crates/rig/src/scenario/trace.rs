//! A scenario's `[trace]`.

use config::number::positive;
use serde::Deserialize;

pub(crate) const FILES: [&str; 3] = ["trace.csv", "pack.csv", "sensors.csv"];

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TraceSpec {
    #[serde(deserialize_with = "positive")]
    pub period_s: Option<f64>,
    pub sensors: bool,
}

impl TraceSpec {
    /// The names of the files that it asks for.
    pub fn files(self) -> impl Iterator<Item = &'static str> {
        FILES.into_iter().take(2 + usize::from(self.sensors))
    }
}
