//! A test before it has run: its scenario and what to read from it, or why there is none.

use super::limit::Threshold;
use crate::declaration::Reaction;
use crate::setup::Setup;
use crate::trial::{Script, Trial};

pub(crate) const NO_CONTACTOR: &str = "the mapping receives no command for a contactor";

pub(crate) struct Test {
    pub name: String,
    pub description: String,
    /// Or the reason to skip it.
    pub plan: Result<Plan, String>,
}

pub(crate) struct Plan {
    pub script: Script,
    pub gauges: Vec<Gauge>,
}

/// Where a figure comes from.
pub(crate) enum Gauge {
    /// What the check of this name measured.
    Check {
        name: &'static str,
        figure: &'static str,
    },
    Inrush {
        declared_a: f64,
    },
    Threshold(Box<Threshold>),
}

impl Gauge {
    pub fn check(name: &'static str, figure: &'static str) -> Self {
        Self::Check { name, figure }
    }
}

/// Why a test has no plan.
pub(crate) enum Obstacle {
    Unsupported(String),
    BadInput(config::Error),
}

impl From<config::Error> for Obstacle {
    fn from(error: config::Error) -> Self {
        Self::BadInput(error)
    }
}

pub(crate) fn need(holds: bool, otherwise: impl Into<String>) -> Result<(), Obstacle> {
    if holds { Ok(()) } else { Err(Obstacle::Unsupported(otherwise.into())) }
}

/// The table of this `key`, without which the test is skipped.
pub(crate) fn declared<T>(table: Option<T>, key: &str) -> Result<T, Obstacle> {
    table.ok_or_else(|| Obstacle::Unsupported(format!("the file has no [{key}]")))
}

impl Test {
    pub fn new<'a>(
        name: impl Into<String>,
        description: impl Into<String>,
        plan: impl FnOnce() -> Result<(Trial<'a>, Vec<Gauge>), Obstacle>,
    ) -> Result<Self, config::Error> {
        let (name, description) = (name.into(), description.into());
        let plan = match plan() {
            Ok((trial, gauges)) => Ok(Plan { script: trial.script(&name, &description)?, gauges }),
            Err(Obstacle::Unsupported(why)) => Err(why),
            Err(Obstacle::BadInput(error)) => return Err(error),
        };
        Ok(Self { name, description, plan })
    }
}

impl Reaction {
    /// `key` is its table's.
    pub fn validate(&self, key: &str, setup: &Setup) -> Result<(), config::Error> {
        setup.validate_time(&format!("{key}.within_s"), self.within_s)?;
        setup.validate_condition(&format!("{key}.reports"), self.reports.as_ref())?;
        let key = format!("{key}.reports_within_s");
        match (self.reports_within_s, &self.reports) {
            (Some(_), None) => {
                Err(setup.refuse(&key, "needs `reports`, the condition to wait for"))
            }
            (Some(time), Some(_)) => setup.validate_time(&key, time),
            (None, _) => Ok(()),
        }
    }
}
