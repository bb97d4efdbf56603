//! What stands between the pack and the load, and which of the device's commands moves it.

use bus::mapping::Binding;
use config::Invalid;
use plant::{Contactor, DcLinkDesign};
use signals::Quantity;

/// The quantities of a mapping that only a pack with a DC link has.
const OF_A_LINK: [Quantity; 7] = [
    Quantity::CloseMinus,
    Quantity::ClosePrecharge,
    Quantity::ClosePlus,
    Quantity::DcLinkVoltageReading,
    Quantity::MinusReading,
    Quantity::PrechargeReading,
    Quantity::PlusReading,
];

/// The truths of a DC link: its voltage, the inrush, and each contactor in their order.
pub(crate) const LINK_TRUTHS: [Quantity; 5] = [
    Quantity::DcLinkVoltage,
    Quantity::Inrush,
    Quantity::MinusClosed,
    Quantity::PrechargeClosed,
    Quantity::PlusClosed,
];

/// What a load can obey.
pub(crate) const LIMITS: [Quantity; 5] = [
    Quantity::DischargeLimit,
    Quantity::DischargePowerLimit,
    Quantity::ChargeLimit,
    Quantity::ChargePowerLimit,
    Quantity::ChargeVoltage,
];

#[derive(Clone, Debug)]
pub(crate) struct Switching {
    pub link: Option<DcLinkDesign>,
    /// Each contactor that the device commands. Without a link there is only one, which stands as plus.
    pub coils: Vec<(Contactor, Quantity)>,
}

impl Switching {
    pub fn new(
        link: Option<DcLinkDesign>,
        binding: &Binding,
        is_replay: bool,
    ) -> Result<Self, Invalid> {
        let mapped = |quantity| Some(quantity).filter(|&it| binding.maps(it));
        let common = mapped(Quantity::CloseContactor);
        let Some(design) = &link else {
            return match OF_A_LINK
                .into_iter()
                .find_map(mapped)
                .filter(|_| common.is_none() && !is_replay)
            {
                Some(quantity) => Err(Invalid::new(
                    "ecu.mapping",
                    format!(
                        "has `{}`, and the pack has no DC link; add [dc_link] with capacitance_f and precharge_ohm",
                        quantity.mapping_name()
                    ),
                )),
                None => {
                    Ok(Self { link, coils: Vec::from_iter(common.map(|it| (Contactor::Plus, it))) })
                }
            };
        };
        if is_replay {
            return Err(Invalid::new(
                "dc_link",
                "a replay has no plant to precharge; leave it out",
            ));
        }
        design.validate().map_err(|invalid| invalid.within("dc_link"))?;
        let commands = [
            mapped(Quantity::CloseMinus).or(common),
            mapped(Quantity::ClosePrecharge),
            mapped(Quantity::ClosePlus).or(common),
        ];
        let coils = Contactor::ALL.into_iter().zip(commands).filter_map(|(it, by)| Some((it, by?)));
        Ok(Self { link, coils: coils.collect() })
    }

    pub fn command_of(&self, contactor: Contactor) -> Option<Quantity> {
        self.coils.iter().find(|(own, _)| *own == contactor).map(|&(_, command)| command)
    }

    /// The commands that keep the load connected.
    pub fn main_commands(&self) -> impl Iterator<Item = Quantity> + use<> {
        let [minus, plus] = [Contactor::Minus, Contactor::Plus].map(|it| self.command_of(it));
        plus.into_iter().chain(minus.filter(|_| minus != plus))
    }
}
