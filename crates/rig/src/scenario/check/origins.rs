//! The keys of a check that say from when its window counts.

use config::Invalid;

use super::CheckSpec;
use crate::scenario::context::Context;
use crate::scenario::criterion::Origin;
use crate::scenario::fault::Fault;
use crate::scenario::load::Load;
use crate::scenario::phase::Phase;

impl CheckSpec {
    /// Each origin, with what it adds to the check's name and to its description.
    pub(super) fn origins(
        &self,
        faults: &[Fault],
        context: &Context<'_>,
    ) -> Result<Vec<(Origin, String, String)>, Invalid> {
        let one = |origin, words| Ok(vec![(origin, String::new(), words)]);
        let fault_names = || faults.iter().map(|fault| fault.name.as_str());
        let fault = |key, name: &String| {
            let unknown = || {
                Invalid::new(
                    key,
                    format!(
                        "there is no fault `{name}`; {}",
                        config::suggestion(name, fault_names())
                    ),
                )
            };
            fault_names().position(|known| known == name).ok_or_else(unknown)
        };
        let names = || context.phases.iter().map(|phase| phase.name.as_str());
        let phases = |wanted: &dyn Fn(&Phase) -> bool| {
            let chosen = context.phases.iter().enumerate().filter(|(_, phase)| wanted(phase));
            let origins: Vec<_> = chosen
                .map(|(index, phase)| {
                    (
                        Origin::Phase(index),
                        format!("/{}", phase.name),
                        format!(" in `{}`", phase.name),
                    )
                })
                .collect();
            if origins.is_empty() {
                Err(Invalid::new("", "there is no phase for this check"))
            } else {
                Ok(origins)
            }
        };
        match (&self.phases, self.each_phase, &self.after, &self.after_end_of, &self.when) {
            (None, false, None, None, None) => one(Origin::Start, String::new()),
            (Some(listed), false, None, None, None) => match listed
                .iter()
                .find(|name| names().all(|known| known != *name))
            {
                Some(name) => Err(Invalid::new(
                    "phases",
                    format!("there is no phase `{name}`; {}", config::suggestion(name, names())),
                )),
                None => phases(&|phase| listed.contains(&phase.name)),
            },
            (None, true, None, None, None) => phases(&|phase| !matches!(phase.load, Load::KeyOff)),
            (None, false, Some(name), None, None) => {
                one(Origin::FaultBegins(fault("after", name)?), format!(" after `{name}`"))
            }
            (None, false, None, Some(name), None) => one(
                Origin::FaultEnds(fault("after_end_of", name)?),
                format!(" after `{name}` ends"),
            ),
            (None, false, None, None, Some(when)) => {
                let condition = when.build(context).map_err(|invalid| invalid.within("when"))?;
                let words = format!(" once {condition}");
                one(Origin::When(condition.into()), words)
            }
            _ => Err(Invalid::new(
                "",
                "give only one of `phases`, `each_phase`, `after`, `after_end_of` and `when`",
            )),
        }
    }
}
