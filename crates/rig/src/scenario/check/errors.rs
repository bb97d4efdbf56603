//! The keys of a check on the size of an error.

use config::Invalid;
use signals::Measure;

use super::{CheckSpec, Measured, Subject, need};
use crate::result::Unit;
use crate::scenario::context::Context;
use crate::scenario::criterion::{Compared, Comparison, Criterion, Metric};
use crate::scenario::pairing::PairingSpec;

impl CheckSpec {
    pub(super) fn measure(
        &self,
        measured: Measured,
        context: &Context<'_>,
    ) -> Result<Subject, Invalid> {
        let Measured(quantity, signals::Check { label, measure, .. }) = measured;
        context.require(quantity).map_err(|why| Invalid::new("quantity", why))?;
        if self.relative && !measured.has_truth() {
            return Err(Invalid::new("relative", "this quantity is no error against a true value"));
        }
        let unit = if self.relative || measure == Measure::Direction {
            Unit::Relative
        } else {
            Unit::of(quantity)
        };
        let ((limit, band), settling) =
            (self.limit_and_band(unit)?, self.metric == Metric::Settling);
        let modules = context.modules_of(self.modules.as_deref(), quantity.is_per_module())?;
        let (criterion, keys): (_, &[&str]) = match measure {
            Measure::Direction => (
                Criterion::Direction { band: self.band.unwrap_or(0.02), modules },
                &["quantity", "limit", "band", "modules"],
            ),
            Measure::EnergyLeft if self.metric != Metric::Worst => {
                return Err(Invalid::new(
                    "metric",
                    "the remaining energy is judged by its worst error",
                ));
            }
            Measure::EnergyLeft => (
                Criterion::EnergyLeft {
                    estimate: quantity,
                    least_left: self.least_left.unwrap_or(0.1),
                },
                &["quantity", "metric", "limit", "relative", "least_left"],
            ),
            _ => {
                let truth = if let Measure::Error(truth) = measure { Some(truth) } else { None };
                let (label, compared) = (label.to_owned(), Compared::Quantity { quantity, truth });
                let comparison =
                    Comparison { label, compared, metric: self.metric, unit, band, modules };
                let keys = &["quantity", "metric", "limit", "relative", "modules", "band"];
                (Criterion::Error(comparison.into()), &keys[..5 + usize::from(settling)])
            }
        };
        let description = match measure {
            Measure::Direction => label.to_owned(),
            _ => self.describe(label, unit, band),
        };
        Ok(Subject {
            criterion,
            description,
            limit,
            unit: if settling { Unit::S } else { unit },
            keys,
        })
    }

    pub(super) fn pair(&self, context: &Context<'_>) -> Result<Subject, Invalid> {
        let (signal, against) =
            (need("signal", self.signal.as_deref())?, need("against", self.against.as_deref())?);
        let spec = PairingSpec {
            signal,
            against,
            unit: self.unit.as_deref(),
            scale: self.scale.unwrap_or(1.0),
            latency_s: self.latency_s,
            modules: self.modules.as_deref(),
        };
        let pairing = spec.build(context)?;
        let (modules, compared) = (pairing.modules.clone(), Compared::Signals(pairing));
        let unit = if self.relative { Unit::Relative } else { compared.unit() };
        let ((limit, band), settling) =
            (self.limit_and_band(unit)?, self.metric == Metric::Settling);
        let label = format!("error of {signal} against {against}");
        let keys = &[
            "signal",
            "against",
            "unit",
            "scale",
            "latency_s",
            "metric",
            "limit",
            "relative",
            "modules",
            "band",
        ];
        Ok(Subject {
            description: self.describe(&label, unit, band),
            criterion: Criterion::Error(
                Comparison { label, compared, metric: self.metric, unit, band, modules }.into(),
            ),
            limit,
            unit: if settling { Unit::S } else { unit },
            keys: &keys[..9 + usize::from(settling)],
        })
    }

    /// The band is the largest error allowed, in `unit`.
    fn limit_and_band(&self, unit: Unit) -> Result<(f64, f64), Invalid> {
        let limit = need("limit", self.limit)?;
        let (key, band) = match self.metric {
            Metric::Settling => ("band", need("band", self.band)?),
            _ => ("limit", limit),
        };
        // A limit of 2, meant as 2 %, would let anything pass.
        if matches!(unit, Unit::Fraction | Unit::Relative) && band >= 1.0 {
            let why =
                format!("{band} is not a fraction below 1; for {band} % write {}", band / 100.0);
            return Err(Invalid::new(key, why));
        }
        Ok((limit, band))
    }

    fn describe(&self, label: &str, unit: Unit, band: f64) -> String {
        match self.metric {
            Metric::Worst => format!("worst {label}"),
            Metric::Rmse => format!("RMS {label}"),
            Metric::Final => format!("final {label}"),
            Metric::Settling => format!("time until the {label} stays within {}", unit.show(band)),
        }
    }
}
