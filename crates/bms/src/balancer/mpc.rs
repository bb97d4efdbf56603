//! The quadratic programme of Breglio 2024, Eq. 9, with bounds on each module's current, solved by ADMM half
//! an iteration at a time.
//!
//! Its Hessian is (a matrix over time) ⊗ (a tridiagonal one over equalizers) plus a diagonal. In the
//! eigenvectors of the first, an iteration is one tridiagonal sweep, so its cost is linear in the modules.
//! SoC is counted in *strides*: what a full current moves a module of rated capacity in one step.

use nalgebra::{SMatrix, SVector};

use crate::number::{at_least, at_most, sqrt, square, within};
use crate::{MAX_MODULES, Real};

const MAX_MOVES: usize = 10;
/// One number for each move, or for each step at which the SoC bounds are imposed.
type Lanes = SVector<Real, MAX_MOVES>;
type Square = SMatrix<Real, MAX_MOVES, MAX_MOVES>;

/// ADMM's penalties, relative to the cost of current, and its over-relaxation. The last SoC bound binds most often.
const INPUT_PENALTY: Real = 1.5;
const SOC_PENALTY: Real = 0.8;
const LAST_SOC_PENALTY: Real = 10.0;
const RELAXATION: Real = 1.7;
/// A solution is accepted when no residual exceeds this share of full scale, or after this many iterations.
const TOLERANCE: Real = 5e-4;
const MAX_ITERATIONS: u32 = 45;

/// What follows from the horizons and weights alone.
pub(super) struct Horizon {
    /// How many steps each move lasts: 1, but the last is held to the end.
    durations: Lanes,
    /// The step at which each move ends. SoC is linear in between, so bounds there hold everywhere.
    ends: Lanes,
    /// The gradient of the SoC cost for a unit offset from the mean, and for a unit drift from it.
    offset_cost: Lanes,
    drift_cost: Lanes,
    input_penalty: Lanes,
    soc_penalty: Lanes,
    eigenvalues: Lanes,
    eigenvectors: Square,
    transposed: Square,
}

impl Horizon {
    /// `weight` is W over R, for SoC in strides.
    pub fn new(steps: usize, moves: usize, weight: Real) -> Option<Self> {
        let last = moves.checked_sub(1).filter(|&last| last < MAX_MOVES.min(steps))?;
        let durations =
            Lanes::from_fn(
                |j, _| if j == last { (steps - last) as Real } else { Real::from(j < last) },
            );
        // How long each move has acted by step k.
        let acted = |k: Real| Lanes::from_fn(|j, _| within(k - j as Real, 0.0, durations[j]));
        let ends = running_sum(durations);
        let (mut hessian, mut offset_cost, mut drift_cost) =
            (Square::zeros(), Lanes::zeros(), Lanes::zeros());
        for k in (1..=steps).map(|k| k as Real) {
            hessian.ger(weight, &acted(k), &acted(k), 1.0);
            offset_cost += acted(k) * weight;
            drift_cost += acted(k) * (weight * k);
        }
        let soc_penalty = Lanes::from_fn(|j, _| match j {
            _ if j < last => SOC_PENALTY / ends[j],
            _ if j == last => LAST_SOC_PENALTY / ends[j],
            _ => 0.0,
        });
        for (&end, &penalty) in ends.iter().zip(&soc_penalty) {
            hessian.ger(penalty, &acted(end), &acted(end), 1.0);
        }
        let scale = durations.map(|steps| 1.0 / sqrt((1.0 + INPUT_PENALTY) * at_least(steps, 1.0)));
        let scaled = Square::from_fn(|i, j| hessian[(i, j)] * scale[i] * scale[j]);
        let eigen = scaled.try_symmetric_eigen(Real::EPSILON, 1000)?;
        let eigenvectors = Square::from_fn(|i, j| scale[i] * eigen.eigenvectors[(i, j)]);
        Some(Self {
            durations,
            ends,
            offset_cost,
            drift_cost,
            input_penalty: durations * INPUT_PENALTY,
            soc_penalty,
            eigenvalues: eigen.eigenvalues.map(|value| at_least(value, 0.0)),
            eigenvectors,
            transposed: eigenvectors.transpose(),
        })
    }
}

#[inline(always)]
fn running_sum(mut lanes: Lanes) -> Lanes {
    (1..MAX_MOVES).for_each(|j| lanes[j] += lanes[j - 1]);
    lanes
}

#[inline(always)]
fn running_sum_from_end(mut lanes: Lanes) -> Lanes {
    (1..MAX_MOVES).rev().for_each(|j| lanes[j - 1] += lanes[j]);
    lanes
}

#[inline(always)]
fn product(matrix: &Square, lanes: &Lanes) -> Lanes {
    matrix
        .data
        .0
        .iter()
        .zip(&lanes.data.0[0])
        .fold(Lanes::zeros(), |sum, (column, &x)| sum + Lanes::from(*column) * x)
}

#[inline(always)]
fn largest(lanes: &Lanes) -> Real {
    lanes.data.0[0].iter().fold(0.0, |most, x| at_least(x.abs(), most))
}

/// A module as the problem sees it.
pub(super) struct Module {
    pub soc: Real,
    /// Capacity over rated capacity.
    pub soh: Real,
    /// The least and the most that the equalizers may draw from it, over their limit. They bound the first
    /// move, which is the one commanded, and the mean up to each later one: that needs no further variables.
    pub currents: (Real, Real),
}

/// A module, and the equalizer from it to the next.
#[derive(Clone, Default)]
struct Link {
    soc: Real,
    /// Rated capacity over this module's.
    speed: Real,
    /// The least and the most SoC that the equalizers may take from it in a step.
    rates: (Real, Real),
    /// Whether its SoC can reach 0 or 1 within the horizon.
    near_end: bool,
    /// The normalised currents, and the SoC that they take from the module. Each carries its multiplier as the
    /// part beyond its bounds.
    moves: Lanes,
    drained: Lanes,
    /// The tridiagonal sweep's right-hand side and inverse pivots.
    right: Lanes,
    pivot: Lanes,
}

/// The pack's course without balancing.
#[derive(Clone, Copy)]
struct Course {
    load: Real,
    mean_soc: Real,
    mean_speed: Real,
    lowest: Lanes,
    highest: Lanes,
}

impl Link {
    #[inline(always)]
    fn bounded_moves(&self) -> Lanes {
        self.moves.map(|u| within(u, -1.0, 1.0))
    }

    #[inline(always)]
    fn bounded_drain(&self, horizon: &Horizon, course: &Course) -> Lanes {
        let mut drained = self.drained;
        if self.near_end {
            let free = (horizon.ends * -(course.load * self.speed)).add_scalar(self.soc);
            drained = Lanes::from_fn(|j, _| {
                within(drained[j], free[j] - course.highest[j], free[j] - course.lowest[j])
            });
        }
        // Where the two disagree, the voltage limits come before those of SoC.
        let (least, most) = (horizon.ends * self.rates.0, horizon.ends * self.rates.1);
        Lanes::from_fn(|j, _| within(drained[j], least[j], most[j]))
    }

    /// What the module's SoC cost and SoC bounds ask of a current that drains it.
    #[inline(always)]
    fn demand(&self, horizon: &Horizon, course: &Course) -> Lanes {
        let reflected = self.bounded_drain(horizon, course) * 2.0 - self.drained;
        let bounds = running_sum_from_end(reflected.component_mul(&horizon.soc_penalty));
        let drift = course.load * (course.mean_speed - self.speed);
        let cost = horizon.offset_cost * (self.soc - course.mean_soc) + horizon.drift_cost * drift;
        (bounds.component_mul(&horizon.durations) + cost) * self.speed
    }

    /// Moves `drained` towards what the equalizers take, and returns the residual.
    #[inline(always)]
    fn relax_drain(&mut self, net_charge: Lanes, horizon: &Horizon, course: &Course) -> Real {
        let residual = net_charge * self.speed - self.bounded_drain(horizon, course);
        self.drained += residual * RELAXATION;
        largest(&residual.component_div(&horizon.ends))
    }
}

/// The solver. What it holds after one problem is the warm start of the next.
pub(super) struct Mpc {
    links: heapless::Vec<Link, MAX_MODULES>,
    course: Option<Course>,
    /// Iterations since a solution was last accepted.
    iterations: u32,
    /// Whether the forward half of an iteration is done.
    eliminated: bool,
}

impl Mpc {
    pub const fn new() -> Self {
        Self { links: heapless::Vec::new(), course: None, iterations: 0, eliminated: false }
    }

    pub fn clear(&mut self) {
        self.links.clear();
        (self.course, self.iterations) = (None, 0);
    }

    /// Poses a problem. `load` is the pack current over the equalizers' limit; `stride` is in SoC.
    pub fn pose(
        &mut self,
        horizon: &Horizon,
        modules: impl Iterator<Item = Module>,
        load: Real,
        stride: Real,
    ) {
        let (mut soc_sum, mut speed_sum, mut charge, mut capacity) = (0.0, 0.0, 0.0, 0.0);
        let steps = horizon.ends[MAX_MOVES - 1];
        for (m, Module { soc, soh, currents }) in modules.enumerate() {
            if m == self.links.len() {
                self.links.push(Link::default()).ok();
            }
            let Some(link) = self.links.get_mut(m) else { break };
            (link.soc, link.speed) = (soc / stride, 1.0 / soh);
            link.rates = (currents.0 * link.speed, currents.1 * link.speed);
            let after = |current: Real| link.soc - steps * link.speed * current;
            let lowest = after(at_least(load + at_most(currents.1, 2.0), 0.0));
            let highest = after(at_most(load + at_least(currents.0, -2.0), 0.0));
            link.near_end = lowest < 0.0 || highest > 1.0 / stride;
            soc_sum += link.soc;
            speed_sum += link.speed;
            charge += link.soc * soh;
            capacity += soh;
        }
        // No balancing can keep every module within bounds that the pack as a whole leaves.
        let count = self.links.len() as Real;
        let level = horizon.ends.map(|k| (charge - k * load * count) / capacity);
        self.eliminated = false;
        self.course = Some(Course {
            load,
            mean_soc: soc_sum / count,
            mean_speed: speed_sum / count,
            lowest: level.map(|soc| at_most(soc, 0.0)),
            highest: level.map(|soc| at_least(soc, 1.0 / stride)),
        });
    }

    /// Runs half an iteration, and says whether the solution is final.
    pub fn work(&mut self, horizon: &Horizon) -> bool {
        let Some(course) = self.course else { return true };
        self.eliminated = !self.eliminated;
        if self.eliminated {
            self.eliminate(horizon, &course);
            return false;
        }
        let converged = self.substitute(horizon, &course) <= TOLERANCE;
        self.iterations += 1;
        let exhausted = self.iterations >= MAX_ITERATIONS;
        if exhausted {
            // The bounds may be out of reach, and then the multipliers grow without end.
            for link in &mut self.links {
                (link.moves, link.drained) =
                    (link.bounded_moves(), link.bounded_drain(horizon, &course));
            }
        }
        if converged || exhausted {
            self.iterations = 0;
        }
        converged || exhausted
    }

    /// The first move of each equalizer, from -1 to 1.
    pub fn first_moves(&self) -> impl Iterator<Item = Real> {
        self.links.iter().rev().skip(1).rev().map(|link| within(link.moves[0], -1.0, 1.0))
    }

    /// The bounds of each module's current, as they were posed.
    #[cfg(test)]
    pub fn currents(&self) -> impl Iterator<Item = (Real, Real)> {
        self.links.iter().map(|link| (link.rates.0 / link.speed, link.rates.1 / link.speed))
    }

    /// The forward half of the tridiagonal solve.
    fn eliminate(&mut self, horizon: &Horizon, course: &Course) {
        let Some((mut link, later)) = self.links.split_first_mut() else { return };
        let mut demand = link.demand(horizon, course);
        let (mut right, mut pivot) = (Lanes::zeros(), Lanes::zeros());
        for next in later {
            let next_demand = next.demand(horizon, course);
            let reflected = link.bounded_moves() * 2.0 - link.moves;
            let wanted = reflected.component_mul(&horizon.input_penalty) + (demand - next_demand);
            let coupling = horizon.eigenvalues * square(link.speed);
            let factor = coupling.component_mul(&pivot);
            let diagonal = (coupling + horizon.eigenvalues * square(next.speed)).add_scalar(1.0);
            right = product(&horizon.transposed, &wanted) + factor.component_mul(&right);
            pivot = (diagonal - factor.component_mul(&coupling)).map(|value| 1.0 / value);
            (link.right, link.pivot) = (right, pivot);
            (link, demand) = (next, next_demand);
        }
    }

    /// The backward half, and ADMM's update. Returns the largest residual.
    fn substitute(&mut self, horizon: &Horizon, course: &Course) -> Real {
        let Some((mut next, earlier)) = self.links.split_last_mut() else { return 0.0 };
        let (mut modes, mut next_charge, mut worst) = (Lanes::zeros(), Lanes::zeros(), 0.0);
        for link in earlier.iter_mut().rev() {
            let coupling = horizon.eigenvalues * square(next.speed);
            modes = (link.right + coupling.component_mul(&modes)).component_mul(&link.pivot);
            let moves = product(&horizon.eigenvectors, &modes);
            let residual = moves - link.bounded_moves();
            link.moves += residual * RELAXATION;
            let charge = running_sum(moves.component_mul(&horizon.durations));
            worst = at_least(largest(&residual), worst);
            worst = at_least(next.relax_drain(next_charge - charge, horizon, course), worst);
            (next, next_charge) = (link, charge);
        }
        at_least(next.relax_drain(next_charge, horizon, course), worst)
    }
}
