//! Refuses a check on a value that nothing in the scenario can change, since it could not fail.

use plant::Defect;
use signals::Quantity;

use super::condition::Subject;
use super::context::Context;
use super::fault::{Action, Fault};
use super::load::Load;
use super::phase::Change;

/// Why the value stays as it is, if it does.
pub(super) fn why_constant(
    subject: &Subject,
    faults: &[Fault],
    context: &Context<'_>,
) -> Option<&'static str> {
    let quantity = match subject {
        Subject::Signal { watch, .. } => {
            return watch.is_constant().then_some("the rig sends it as a constant");
        }
        Subject::Quantity(quantity) if !context.replay => *quantity,
        _ => return None,
    };
    let Context { design, cell, ecu, phases, .. } = context;
    let maps = |quantity| ecu.binding.maps(quantity);
    let has_change = |change| phases.iter().skip(1).any(|phase| phase.changes(change));
    let has_defect = |wanted: fn(&Defect) -> bool| {
        faults
            .iter()
            .any(|fault| matches!(&fault.action, Action::Defect { defect, .. } if wanted(defect)))
    };
    let (changes, why) = match quantity {
        Quantity::ContactorClosed | Quantity::ContactorReading => (
            maps(Quantity::CloseContactor),
            "the mapping does not receive `pack.close_contactor`, so the contactor is always closed",
        ),
        Quantity::KeyOn | Quantity::KeyReading => (
            phases.iter().any(|phase| matches!(phase.load, Load::KeyOff)),
            "no phase is a key cycle",
        ),
        Quantity::Temperature => (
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
