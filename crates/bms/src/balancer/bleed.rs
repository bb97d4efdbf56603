//! Passive balancing: switches a resistor across each module that is fuller than the emptiest.
//!
//! The ECU is not told the resistance. It sees the current in the module's own sensor.

use super::Module;
use super::headroom::Headroom;
use crate::number::at_most;
use crate::{MAX_MODULES, Real};

const _: () = assert!(MAX_MODULES <= u128::BITS as usize);

/// A bit for each module.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Switches(u128);

impl Switches {
    pub const OFF: Self = Self(0);

    pub fn is_on(self, module: usize) -> bool {
        module < MAX_MODULES && self.0 >> module & 1 == 1
    }

    fn from_flags(flags: impl Iterator<Item = bool>) -> Self {
        Self(flags.take(MAX_MODULES).zip(0..).fold(0, |bits, (on, m)| bits | u128::from(on) << m))
    }

    /// Chooses the modules that lie more than `band` above the lowest SoC, and have `room_a` to give.
    pub(super) fn choose(
        self,
        modules: impl Iterator<Item = Module> + Clone,
        headroom: &Headroom,
        band: Real,
        room_a: Real,
    ) -> Self {
        let lowest = modules.clone().fold(Real::MAX, |lowest, module| at_most(module.soc, lowest));
        let rooms = headroom.allowed().zip(headroom.present());
        Self::from_flags(modules.zip(rooms).enumerate().map(|(m, (module, (allowed, present)))| {
            if !self.is_on(m) {
                return module.soc - lowest > band && allowed.discharge_a >= room_a;
            }
            // A charger that holds the module at its limit has made up for the resistor. Without it the
            // module would go beyond, so it stays on until another module is the highest.
            let held = present.charge_a < 0.0 && headroom.load_a() < 0.0;
            module.soc - lowest > if held { 0.0 } else { band }
        }))
    }

    /// Switches off each resistor whose current a module no longer has to give.
    pub(super) fn confine(
        self,
        modules: impl Iterator<Item = Module>,
        headroom: &Headroom,
    ) -> Self {
        let spare = modules
            .zip(headroom.allowed())
            .map(|(module, room)| module.current_a - headroom.load_a() < room.discharge_a);
        Self(self.0 & Self::from_flags(spare).0)
    }
}
