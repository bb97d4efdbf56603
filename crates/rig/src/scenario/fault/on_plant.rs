//! The faults of the pack, and of what surrounds it.

use config::Invalid;
use plant::{Contactor, Defect, LinkDefect};
use signals::Quantity;

use super::{Action, FaultSpec, Kind, need};
use crate::scenario::context::{Context, NO_LINK};
use crate::scenario::switching::LIMITS;

const SHORT_OHM: f64 = 0.01;

impl FaultSpec {
    pub(super) fn on_plant(&self, context: &Context<'_>, _: &str) -> Result<Action, Invalid> {
        require_plant(context)?;
        let mut modules = context.modules_of(self.modules.as_deref(), true)?;
        let within = |key, value: Option<f64>, allowed: std::ops::RangeInclusive<f64>| match need(
            key, value,
        )? {
            value if allowed.contains(&value) => Ok(value),
            value => Err(Invalid::new(
                key,
                format!("{value} is not between {} and {}", allowed.start(), allowed.end()),
            )),
        };
        let defect = match self.kind {
            Kind::SocShift => {
                return Ok(Action::ShiftSoc {
                    modules,
                    by: within("value", self.number()?, -1.0..=1.0)?,
                });
            }
            Kind::Capacity => {
                Defect::Capacity { factor: within("factor", self.factor, 0.01..=10.0)? }
            }
            Kind::Resistance => {
                Defect::Resistance { factor: within("factor", self.factor, 0.01..=1000.0)? }
            }
            Kind::Leak => {
                Defect::Leak { resistance_ohm: need("resistance_ohm", self.resistance_ohm)? }
            }
            Kind::Heating if context.cell.thermal.is_none() => {
                return Err(Invalid::new(
                    "kind",
                    "the cell has no thermal model to heat; add [pack.thermal]",
                ));
            }
            Kind::Heating => Defect::Heating { power_w: need("power_w", self.power_w)? },
            _ => {
                let equalizer = context.design.equalizer.filter(|_| context.design.modules > 1);
                let equalizer =
                    equalizer.ok_or_else(|| Invalid::new("kind", "the pack has no equalizers"))?;
                if modules.pop_if(|last| *last + 1 == context.design.modules).is_some()
                    && self.modules.is_some()
                {
                    return Err(Invalid::new(
                        "modules",
                        "equalizer n links modules n and n + 1, so the last module has none",
                    ));
                }
                Defect::Equalizer {
                    current_a: if self.kind == Kind::EqualizerDead {
                        0.0
                    } else {
                        self.current_a.unwrap_or(equalizer.limit_a)
                    },
                }
            }
        };
        Ok(Action::Defect { defect, modules })
    }

    pub(super) fn around_pack(&self, context: &Context<'_>, _: &str) -> Result<Action, Invalid> {
        require_plant(context)?;
        let (binding, has_link) = (&context.ecu.binding, context.switching.link.is_some());
        let refuse = |key, why| Err(Invalid::new(key, why));
        let defects = match self.kind {
            Kind::LowInsulation if !binding.maps(Quantity::InsulationReading) => {
                return refuse(
                    "kind",
                    "the mapping does not send `pack.insulation_ohm`, so the fault would do nothing",
                );
            }
            Kind::LowInsulation => {
                return Ok(Action::Insulation {
                    resistance_ohm: need("resistance_ohm", self.resistance_ohm)?,
                });
            }
            Kind::LimitsIgnored if !LIMITS.iter().any(|&limit| binding.maps(limit)) => {
                return refuse(
                    "kind",
                    "the mapping receives no limit, so the fault would do nothing",
                );
            }
            Kind::LimitsIgnored => return Ok(Action::IgnoreLimits),
            _ if !has_link && self.contactor.is_some() => return refuse("contactor", NO_LINK),
            Kind::WeldedContactor if !has_link => {
                return Ok(Action::Defect { defect: Defect::WeldedContactor, modules: vec![0] });
            }
            _ if !has_link => return refuse("kind", NO_LINK),
            Kind::WeldedContactor => {
                let welded =
                    self.contactor.map_or(vec![Contactor::Minus, Contactor::Plus], |it| vec![it]);
                welded.into_iter().map(LinkDefect::Welded).collect()
            }
            Kind::StuckOpenContactor => {
                vec![LinkDefect::StuckOpen(self.contactor.unwrap_or(Contactor::Plus))]
            }
            Kind::ShortedDcLink => {
                vec![LinkDefect::Short {
                    resistance_ohm: self.resistance_ohm.unwrap_or(SHORT_OHM).max(1e-9),
                }]
            }
            _ => vec![LinkDefect::OpenResistor],
        };
        Ok(Action::Link(defects))
    }
}

fn require_plant(context: &Context<'_>) -> Result<(), Invalid> {
    let why = "a replay has no plant; it takes faults of the sensors, the bus and the ECU";
    if context.replay { Err(Invalid::new("kind", why)) } else { Ok(()) }
}
