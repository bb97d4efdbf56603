//! The parts of the reference protocol that only some scenarios use. Where one is not used, the
//! mapping's entries for it do not count, so a DBC or a firmware from before it still serves.

use bus::mapping::{Binding, Mapping};
use config::{Document, Invalid};
use signals::Quantity;

use crate::scenario::switching::LIMITS;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Features {
    pub bleeding: bool,
    pub link: bool,
    pub limits: bool,
}

struct Feature {
    is_used: bool,
    /// What in a scenario calls for it.
    cause: &'static str,
    quantities: &'static [Quantity],
}

impl Features {
    fn each(self) -> impl Iterator<Item = Feature> {
        [
            Feature {
                is_used: self.bleeding,
                cause: "balancing by `pack.bleed_ohm`",
                quantities: &[Quantity::BleedCommand],
            },
            Feature {
                is_used: self.link,
                cause: "a [dc_link]",
                quantities: &[
                    Quantity::CloseMinus,
                    Quantity::ClosePrecharge,
                    Quantity::ClosePlus,
                    Quantity::DcLinkVoltageReading,
                    Quantity::MinusReading,
                    Quantity::PrechargeReading,
                    Quantity::PlusReading,
                    Quantity::InsulationReading,
                ],
            },
            Feature { is_used: self.limits, cause: "`obey` or `ecu.limits`", quantities: &LIMITS },
        ]
        .into_iter()
    }

    /// `mapping` without the entries that these features do not use.
    pub fn narrow(self, mapping: &Mapping) -> Mapping {
        let mut mapping = mapping.clone();
        self.each().filter(|it| !it.is_used).for_each(|it| mapping.omit(it.quantities));
        mapping
    }

    /// Binds the narrowed mapping by `bind`. If only a feature's entries fail, the error names it.
    pub fn bind(
        self,
        mapping: &Mapping,
        scenario: &Document,
        bind: impl Fn(&Mapping) -> Result<Binding, config::Error>,
    ) -> Result<Binding, config::Error> {
        bind(&self.narrow(mapping)).map_err(|error| {
            let fails_with = |feature: &Feature| {
                let mut alone = mapping.clone();
                let others = self.each().filter(|other| other.cause != feature.cause);
                others.for_each(|other| alone.omit(other.quantities));
                feature.is_used && bind(&alone).is_err()
            };
            let is_otherwise_sound = bind(&Self::default().narrow(mapping)).is_ok();
            let causes: Vec<_> = self.each().filter(fails_with).map(|it| it.cause).collect();
            if !is_otherwise_sound || causes.is_empty() {
                return error;
            }
            let why = format!(
                "the DBC or the mapping lacks what is needed for {}; take the messages from the shipped DBC `cellrig`\n{error}",
                causes.join(" and ")
            );
            scenario.locate(Invalid::new("ecu", why))
        })
    }
}
