//! Takes the equalizers from their present commands to the MPC's plan, within each module's headroom.
//!
//! The MPC plans once in several seconds, and the load changes in every tick. Equalizer `n` lies between
//! modules `n` and `n + 1`, so a module's balancing current is its own equalizer's less the one before.

use super::headroom::{Headroom, Room};
use crate::number::{at_least, at_most, within};
use crate::{MAX_MODULES, Real};

/// One tick may use this share of a module's headroom, so R0 may be twice its estimate.
const STEP_SHARE: Real = 0.5;

pub(super) struct Equalizers {
    plan_a: heapless::Vec<Real, MAX_MODULES>,
    commands_a: heapless::Vec<Real, MAX_MODULES>,
}

impl Equalizers {
    pub const fn new() -> Self {
        Self { plan_a: heapless::Vec::new(), commands_a: heapless::Vec::new() }
    }

    pub fn start(&mut self, count: usize) {
        for currents_a in [&mut self.plan_a, &mut self.commands_a] {
            currents_a.clear();
            currents_a.resize(count, 0.0).ok();
        }
    }

    pub fn commands_a(&self) -> &[Real] {
        &self.commands_a
    }

    pub fn flowing(&self) -> bool {
        self.commands_a.iter().any(|&current_a| current_a != 0.0)
    }

    pub fn plan(&mut self, currents_a: impl Iterator<Item = Real>) {
        self.plan_a.iter_mut().zip(currents_a).for_each(|(plan_a, current_a)| *plan_a = current_a);
    }

    /// Sets every command to zero at once.
    pub fn stop(&mut self) {
        self.plan_a.fill(0.0);
        self.commands_a.fill(0.0);
    }

    /// Moves the commands towards the plan. They ease off too: a charger that holds a module at its limit has
    /// made up for what the equalizer takes from it, and needs time to follow. `min_step_a` is always allowed.
    /// Returns whether a command has changed.
    pub fn step(&mut self, headroom: &Headroom, min_step_a: Real) -> bool {
        // What is cut stays cut until the next plan, so that noise does not change the commands in every tick.
        let fits = module_currents(&self.plan_a)
            .zip(headroom.allowed())
            .all(|(current_a, room)| -room.charge_a <= current_a && current_a <= room.discharge_a);
        if !fits {
            confine(&mut self.plan_a, headroom.planned());
        }
        if self.plan_a == self.commands_a {
            return false;
        }
        let mut share = 1.0;
        let currents = module_currents(&self.commands_a).zip(module_currents(&self.plan_a));
        for ((now_a, planned_a), room) in currents.zip(headroom.present()) {
            let left_a =
                if planned_a < now_a { room.charge_a + now_a } else { room.discharge_a - now_a };
            let step_a = at_least(STEP_SHARE * left_a, min_step_a);
            share = at_most(step_a / (planned_a - now_a).abs(), share);
        }
        for (command_a, &plan_a) in self.commands_a.iter_mut().zip(&self.plan_a) {
            *command_a = plan_a + (1.0 - share) * (*command_a - plan_a);
        }
        true
    }
}

/// What the equalizers draw from each module.
pub(super) fn module_currents(equalizers_a: &[Real]) -> impl Iterator<Item = Real> {
    let mut below_a = 0.0;
    let above = equalizers_a.iter().copied().chain([0.0]);
    above.map(move |above_a| above_a - core::mem::replace(&mut below_a, above_a))
}

/// Lowers currents, and never raises or reverses one, until each module's is within its room. The pass up the
/// string leaves every equalizer a current that its lower module can bear, and the pass down its upper one.
fn confine(equalizers_a: &mut [Real], rooms: impl DoubleEndedIterator<Item = Room> + Clone) {
    let lower = |current_a: &mut Real, least_a, most_a| {
        *current_a = within(*current_a, at_most(least_a, 0.0), at_least(most_a, 0.0));
        *current_a
    };
    equalizers_a.iter_mut().zip(rooms.clone()).fold(0.0, |below_a, (current_a, room)| {
        lower(current_a, below_a - room.charge_a, below_a + room.discharge_a)
    });
    equalizers_a.iter_mut().rev().zip(rooms.rev()).fold(0.0, |above_a, (current_a, room)| {
        lower(current_a, above_a - room.discharge_a, above_a + room.charge_a)
    });
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn confining_meets_every_bound_and_leaves_a_plan_alone_that_does() {
        let mut rng = SmallRng::seed_from_u64(1);
        for _ in 0..20_000 {
            let modules = rng.random_range(2..10);
            let mut size = || rng.random_range(-0.5..2.0f32).max(0.0);
            let rooms: Vec<_> =
                (0..modules).map(|_| Room { charge_a: size(), discharge_a: size() }).collect();
            let plan: Vec<Real> = (1..modules).map(|_| rng.random_range(-1.0..1.0)).collect();
            let fits = |plan: &[Real], slack_a: Real| {
                module_currents(plan).zip(&rooms).all(|(current_a, room)| {
                    (-room.charge_a - slack_a..=room.discharge_a + slack_a).contains(&current_a)
                })
            };
            let mut confined = plan.clone();
            confine(&mut confined, rooms.iter().copied());
            assert!(fits(&confined, 1e-6), "{plan:?} became {confined:?} in {rooms:?}");
            assert!(confined.iter().zip(&plan).all(|(c, p)| (0.0..=1.0).contains(&(c / p))));
            assert!(!fits(&plan, -1e-6) || confined == plan);
        }
    }
}
