//! What faults, checks and conditions are validated against.

use config::{Document, Invalid};
use plant::{Cell, PackDesign};
use signals::{Quantity, Source};

use super::ecu::Ecu;
use super::phase::Phase;
use super::switching::{LINK_TRUTHS, Switching};

pub(super) const NO_LINK: &str =
    "needs a DC link; add [dc_link] with capacitance_f and precharge_ohm";

pub(crate) struct Context<'a> {
    pub document: &'a Document,
    pub design: &'a PackDesign,
    /// One new module.
    pub cell: &'a Cell,
    pub ecu: &'a Ecu,
    pub switching: &'a Switching,
    pub phases: &'a [Phase],
    pub seed: u64,
    pub tick_s: f64,
    pub replay: bool,
}

impl Context<'_> {
    /// The modules, from 0, that a `modules` key picks: all of them if it is left out.
    pub fn modules_of(
        &self,
        written: Option<&[usize]>,
        per_module: bool,
    ) -> Result<Vec<usize>, Invalid> {
        let count = if per_module { self.design.modules } else { 1 };
        let refuse = |why: String| Err(Invalid::new("modules", why));
        let Some(numbers) = written else { return Ok((0..count).collect()) };
        match numbers.iter().find(|number| !(1..=count).contains(number)) {
            _ if !per_module => {
                refuse("does not apply here: this is about the whole pack".to_owned())
            }
            _ if numbers.is_empty() => refuse("is empty; leave it out for all modules".to_owned()),
            Some(number) => {
                refuse(format!("there is no module {number}; they count from 1 to {count}"))
            }
            None => Ok((0..count).filter(|module| numbers.contains(&(module + 1))).collect()),
        }
    }

    /// Refuses a quantity that would never have a value.
    pub fn require(&self, quantity: Quantity) -> Result<(), String> {
        if quantity.declaration().source == Source::Device && !self.ecu.binding.maps(quantity) {
            let (name, mapping) = (quantity.mapping_name(), &self.ecu.mapping.source().name);
            Err(format!(
                "needs `{name}` from the ECU, and {mapping} does not receive it for this pack"
            ))
        } else if quantity.declaration().source == Source::Sensor
            && !self.ecu.binding.maps(quantity)
        {
            Err(format!("the mapping does not send `{}`", quantity.mapping_name()))
        } else if self.switching.link.is_none()
            && LINK_TRUTHS.contains(&quantity.declaration().reads.unwrap_or(quantity))
        {
            Err(NO_LINK.to_owned())
        } else if !self.replay
            && [Quantity::ModelVoltage, Quantity::ModelTemperature].contains(&quantity)
        {
            Err("compares the cell's model with a measured log, so it needs [replay]".to_owned())
        } else {
            Ok(())
        }
    }
}
