//! What a run found. [`RunResult`] is result.json.

use serde::{Deserialize, Serialize};
use signals::{Dimension, Quantity};

use crate::envelope::Envelope;

/// Ordered from best to worst.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Pass,
    /// The ECU is wrong.
    Fail,
    /// The rig broke or was interrupted, or the scenario tested nothing, so the run says nothing of the ECU.
    Error,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct RunResult {
    pub format: i64,
    pub scenario: String,
    pub description: String,
    pub seed: u64,
    pub verdict: Verdict,
    /// The cause of the verdict `error`.
    pub error: Option<String>,
    /// Whether that cause is a mistake in the scenario.
    #[serde(default)]
    pub bad_scenario: bool,
    pub interrupted: bool,
    pub simulated_s: f64,
    pub wall_s: f64,
    pub modules: usize,
    pub checks: Vec<CheckResult>,
    /// What a reader should know before relying on a pass.
    #[serde(default)]
    pub warnings: Vec<String>,
    #[serde(default)]
    pub skipped: Vec<Skipped>,
    pub ecu: EcuFigures,
    pub bus: BusFigures,
    /// Of a run in real time.
    pub timing: Option<Timing>,
    pub events: Vec<Event>,
    /// Of cellrig.
    pub version: String,
    /// Repeats the run.
    pub command: String,
}

/// What `measured` and `limit` count in.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Unit {
    /// A difference of SoC or SoH, as a fraction. People read it in percentage points.
    Fraction,
    /// A share of the true value. People read it in per cent.
    Relative,
    Ohm,
    Ah,
    A,
    V,
    Wh,
    S,
    Ticks,
    K,
    W,
    /// A flag or a code.
    Number,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct CheckResult {
    pub name: String,
    pub verdict: Verdict,
    /// It did not pass, but the scenario gave the ECU no fair chance to.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub undecided: bool,
    /// Lower is better. `None` where there was nothing to measure, which fails.
    pub measured: Option<f64>,
    pub limit: f64,
    pub unit: Unit,
    /// What is checked, in words.
    pub description: String,
    pub requirement: Option<String>,
    /// Where and when `measured` arose. Modules count from 1.
    pub module: Option<usize>,
    pub time_s: Option<f64>,
    pub first_violation_s: Option<f64>,
    pub first_violation_module: Option<usize>,
    /// Why it failed, in one line.
    pub message: Option<String>,
}

/// A check that was not made, since a replayed log has no truth for it.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Skipped {
    pub name: String,
    pub reason: String,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[non_exhaustive]
pub struct EcuFigures {
    pub link: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimator: Option<String>,
    /// The rest is what an ECU with the reference protocol reports.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worst_tick_instructions: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub worst_tick_cycles: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stack_used_b: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bad_frames: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lost_frames: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bus_off: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resets: Option<u32>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[non_exhaustive]
pub struct BusFigures {
    pub frames: u64,
    /// The share of the bus that the ticks' frames take, with the most bit stuffing possible.
    pub load: f64,
    pub bit_rate: u32,
    /// Ticks, answers and calibrations that were sent again.
    pub retries: u64,
    /// Received frames with a wrong checksum, counter or length, and those after a counter's jump.
    pub refused_frames: u64,
    /// Those that counted as missing.
    #[serde(default)]
    pub refused: Vec<RefusedFrames>,
}

/// How many frames of one message were refused, by the cause.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct RefusedFrames {
    pub message: String,
    pub checksum: u64,
    pub counter: u64,
    pub length: u64,
}

impl std::fmt::Display for RefusedFrames {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let counts =
            [(self.checksum, "checksum"), (self.counter, "counter"), (self.length, "length")];
        let wrong = counts
            .iter()
            .filter(|it| it.0 > 0)
            .map(|(count, what)| format!("{count} with a wrong {what}"));
        write!(f, "{}: {}", self.message, wrong.collect::<Vec<_>>().join(", "))
    }
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Timing {
    /// How long after its deadline a tick was sent: the jitter.
    pub lateness_p50_s: Option<f64>,
    pub lateness_p99_s: Option<f64>,
    pub lateness_max_s: Option<f64>,
    /// Ticks that were more than half a tick late.
    pub missed_deadlines: u64,
    /// From sending a tick to the end of its answer, with the reference protocol.
    pub response_p50_s: Option<f64>,
    pub response_p99_s: Option<f64>,
    pub response_max_s: Option<f64>,
}

#[derive(Clone, Debug, Deserialize, Serialize, PartialEq)]
#[non_exhaustive]
pub struct Event {
    pub time_s: f64,
    pub kind: EventKind,
    pub text: String,
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum EventKind {
    Phase,
    /// An injected fault begins or ends.
    Fault,
    /// The ECU's fault code changes.
    Ecu,
    Contactor,
    /// The plant has left the range in which its model holds.
    Plant,
}

/// The signal that a check judged.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plot {
    /// What the signal is, such as "SoC error".
    pub label: String,
    /// `None` for a signal that is shown as it is.
    pub unit: Option<Unit>,
    /// The module of each channel, from 1; empty for a signal of the pack.
    pub modules: Vec<usize>,
    pub envelope: Envelope,
    /// The values that the check asks for or, if `forbidden`, those that it rules out. May be infinite.
    pub band: (f64, f64),
    pub forbidden: bool,
    /// When the band applies.
    pub window_s: Option<(f64, f64)>,
    /// The check judges the signal's RMS over the window, so no one instant violates it.
    pub summed: bool,
}

/// A result, with what a report draws.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    pub result: RunResult,
    /// One for each of `result.checks`.
    pub plots: Vec<Option<Plot>>,
    /// Every quantity of the plant and of the device, each at its [`Quantity::row`].
    pub overview: Envelope,
    /// The scenario as TOML, after inheritance and overrides.
    pub resolved: String,
}

impl Unit {
    /// Of a difference between two values of the quantity.
    pub(crate) fn of(quantity: Quantity) -> Self {
        Self::of_dimension(quantity.declaration().dimension)
    }

    pub(crate) fn of_dimension(dimension: Dimension) -> Self {
        match dimension {
            Dimension::Power => Self::W,
            Dimension::Voltage => Self::V,
            Dimension::Current => Self::A,
            Dimension::Temperature => Self::K,
            Dimension::Resistance | Dimension::Insulation => Self::Ohm,
            Dimension::Charge => Self::Ah,
            Dimension::Energy => Self::Wh,
            Dimension::Fraction => Self::Fraction,
            _ => Self::Number,
        }
    }

    /// The factor and the symbol with which people read it.
    pub fn shown(self) -> (f64, &'static str) {
        match self {
            Self::Fraction => (100.0, "points"),
            Self::Relative => (100.0, "%"),
            Self::Ohm => (1000.0, "mΩ"),
            Self::Ah => (1.0, "Ah"),
            Self::A => (1.0, "A"),
            Self::V => (1000.0, "mV"),
            Self::Wh => (1.0, "Wh"),
            Self::S => (1.0, "s"),
            Self::Ticks => (1.0, "ticks"),
            Self::K => (1.0, "K"),
            Self::W => (1.0, "W"),
            Self::Number => (1.0, ""),
        }
    }

    /// A value for people, to four significant digits: "1.234 points".
    pub fn show(self, value: f64) -> String {
        format!("{} {}", self.number(value), self.shown().1).trim_end().to_owned()
    }

    /// As [`Self::show`], without the symbol.
    pub fn number(self, value: f64) -> String {
        significant(value * self.shown().0)
    }
}

pub(crate) fn significant(value: f64) -> String {
    let whole_digits = if value.is_normal() { value.abs().log10().floor() as i32 + 1 } else { 4 };
    let decimals = (4 - whole_digits).clamp(0, 9) as usize;
    let text = format!("{value:.decimals$}");
    if decimals > 0 { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text }
}

/// A time for people, to the millisecond.
pub fn seconds(time_s: f64) -> String {
    format!("{} s", (time_s * 1000.0).round() / 1000.0)
}
