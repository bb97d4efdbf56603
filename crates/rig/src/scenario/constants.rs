//! Refuses a check on a value that nothing in the scenario can change, since it could not fail.

use plant::{Contactor, Defect, LinkDefect};
use signals::{Dimension, Quantity};

use super::condition::Subject;
use super::context::Context;
use super::cue::Cue;
use super::fault::{Action, Fault};
use super::load::Load;
use super::phase::Change;

/// What a scenario does to its plant and its signals, beside its loads.
#[derive(Clone, Copy)]
pub(super) struct Changes<'a> {
    pub faults: &'a [Fault],
    pub cues: &'a [(usize, Cue)],
}

/// Why the value stays as it is, if it does.
pub(super) fn why_constant(
    subject: &Subject,
    Changes { faults, cues }: Changes<'_>,
    context: &Context<'_>,
) -> Option<&'static str> {
    let quantity = match subject {
        Subject::Signal { watch, .. } => {
            let by_faults = faults.iter().filter_map(|fault| fault.action.forcing());
            let mut forcings = cues.iter().flat_map(|(_, cue)| &cue.send).chain(by_faults);
            let is_constant = watch.is_constant() && !forcings.any(|it| watch.is_set_by(it));
            return is_constant.then_some("the rig sends it as a constant");
        }
        Subject::Quantity(quantity) if !context.replay => *quantity,
        _ => return None,
    };
    let Context { design, cell, ecu, phases, switching, .. } = context;
    let maps = |quantity| ecu.binding.maps(quantity);
    let has_change = |change| phases.iter().skip(1).any(|phase| phase.changes(change));
    let has_defect = |wanted: fn(&Defect) -> bool| {
        faults
            .iter()
            .any(|fault| matches!(&fault.action, Action::Defect { defect, .. } if wanted(defect)))
    };
    let moves = |contactor| {
        let sticks = |it: &Fault| matches!(&it.action, Action::Link(all) if all.contains(&LinkDefect::StuckOpen(contactor)));
        switching.command_of(contactor).is_some() || faults.iter().any(sticks)
    };
    let unmoved = "the mapping does not receive that contactor's command";
    // These readings are ideal, and so as constant as their truths.
    let is_ideal =
        matches!(quantity.declaration().dimension, Dimension::Flag | Dimension::Insulation);
    let (changes, why) = match quantity.declaration().reads.filter(|_| is_ideal).unwrap_or(quantity)
    {
        Quantity::ContactorClosed => (
            moves(Contactor::Minus) || moves(Contactor::Plus),
            "the mapping does not receive `pack.close_contactor`, so the contactor is always closed",
        ),
        Quantity::MinusClosed => (moves(Contactor::Minus), unmoved),
        Quantity::PrechargeClosed => {
            (switching.command_of(Contactor::Precharge).is_some(), unmoved)
        }
        Quantity::PlusClosed => (moves(Contactor::Plus), unmoved),
        Quantity::Inrush => {
            (!switching.coils.is_empty(), "the mapping receives no contactor's command")
        }
        Quantity::Insulation => (
            faults.iter().any(|fault| matches!(fault.action, Action::Insulation { .. })),
            "no fault lowers the insulation",
        ),
        Quantity::KeyOn => (
            phases.iter().any(|phase| matches!(phase.load, Load::KeyOff)),
            "no phase is a key cycle",
        ),
        Quantity::Temperature | Quantity::TemperatureMin | Quantity::TemperatureMax => (
            cell.thermal.is_some() || has_change(Change::Ambient),
            "the cell has no thermal model; add [pack.thermal]",
        ),
        Quantity::Equalizer => (
            design.equalizer.is_some() && maps(Quantity::EqualizerCommand)
                || design.bleed_ohm.is_some() && maps(Quantity::BleedCommand)
                || has_defect(|defect| matches!(defect, Defect::Equalizer { .. })),
            "the pack has no equalizer or bleed resistor that the ECU commands",
        ),
        Quantity::Capacity | Quantity::SohCapacity | Quantity::SohUsableLife => (
            has_change(Change::CapacityFade)
                || has_defect(|it| matches!(it, Defect::Capacity { .. })),
            "no phase or fault changes the capacity",
        ),
        _ => return None,
    };
    (!changes).then_some(why)
}
