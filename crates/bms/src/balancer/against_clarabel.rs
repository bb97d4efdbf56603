//! The first move, as the ECU would command it, against an interior-point solver on Eq. 9 written out in full.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::equalizers::module_currents;
use super::{Balancer, Module, Stage};
use crate::calibration::{Calibration, Key};

const RATED_AH: f64 = 148.0;
const PERIOD_S: f64 = 5.0;
/// The cell's limits. With this R0 a module half way between them is never near either.
const LIMITS_V: (f64, f64) = (2.5, 4.2);
const R0_OHM: f64 = 1e-4;

#[derive(Debug)]
struct Problem {
    soc: Vec<f64>,
    capacity_ah: Vec<f64>,
    voltage_v: Vec<f64>,
    load_a: f64,
    steps: usize,
    moves: usize,
    soc_weight: f64,
}

impl Problem {
    /// A third of the problems end just above empty, and a third just below full.
    fn random(rng: &mut SmallRng) -> Self {
        let modules = [2, 3, 5, 8, 16][rng.random_range(0..5)];
        let (steps, moves, soc_weight) = match rng.random_bool(0.7) {
            true => (30, 10, 200.0),
            false => {
                (rng.random_range(10..40), rng.random_range(1..=10), rng.random_range(20.0..600.0))
            }
        };
        let capacity_ah: Vec<f64> =
            (0..modules).map(|_| RATED_AH * rng.random_range(0.8..1.0)).collect();
        let (spread, load_a) = (rng.random_range(0.01..0.1), rng.random_range(15.0..220.0));
        let offsets: Vec<f64> = (0..modules).map(|_| rng.random_range(0.0..spread)).collect();
        let total_ah: f64 = capacity_ah.iter().sum();
        let mean =
            offsets.iter().zip(&capacity_ah).map(|(soc, ah)| soc * ah).sum::<f64>() / total_ah;
        let fall = load_a * PERIOD_S / 3600.0 * (steps * modules) as f64 / total_ah;
        let low = offsets.iter().map(|offset| offset - mean + fall);
        let margin = rng.random_range(0.0002..0.002);
        let (soc, load_a) = match rng.random_range(0..3) {
            0 => (low.map(|soc| soc + margin).collect(), load_a),
            1 => (low.map(|soc| 1.0 - soc - margin).collect(), -load_a),
            _ => (low.map(|soc| soc + 0.5).collect(), load_a),
        };
        Self { soc, capacity_ah, voltage_v: vec![3.4; modules], load_a, steps, moves, soc_weight }
    }

    /// Half way to empty, with every module so near one voltage limit that it has up to 2.5 C of room.
    fn near_a_voltage_limit(rng: &mut SmallRng) -> Self {
        let mut problem = Self::random(rng);
        let (shift, high) = (0.5 - problem.soc[0], rng.random_bool(0.5));
        problem.soc.iter_mut().for_each(|soc| *soc += shift);
        for voltage_v in &mut problem.voltage_v {
            let room_v = R0_OHM * (problem.load_a.abs() + RATED_AH * rng.random_range(0.0..2.5));
            *voltage_v = if high { LIMITS_V.1 - room_v } else { LIMITS_V.0 + room_v };
        }
        problem
    }

    /// The first moves, or `None` if the bounds cannot be met. Every SoC of every step is a variable.
    /// `currents` bound what the equalizers draw from each module, in every move.
    fn exact(&self, soc_bounds: bool, currents: &[(f64, f64)]) -> Option<Vec<f64>> {
        let n = self.soc.len();
        let current = |k: usize, e: usize| k.min(self.moves - 1) * (n - 1) + e;
        let inputs = self.moves * (n - 1);
        let soc = |k: usize, m: usize| inputs + k * n + m;
        let size = inputs + self.steps * n;
        let (mut diagonal, mut linear) = (vec![0.0; size], vec![0.0; size]);
        let mut rows: Vec<(Vec<(usize, f64)>, f64)> = Vec::new();
        let per_ampere = |m: usize| PERIOD_S / 3600.0 / self.capacity_ah[m];
        for k in 0..self.steps {
            let free = |m: usize| self.soc[m] - (k + 1) as f64 * per_ampere(m) * self.load_a;
            let setpoint = (0..n).map(free).sum::<f64>() / n as f64;
            (0..n - 1).for_each(|e| diagonal[current(k, e)] += 2.0 * 0.02);
            for m in 0..n {
                diagonal[soc(k, m)] = 2.0 * self.soc_weight;
                linear[soc(k, m)] = -2.0 * self.soc_weight * setpoint;
                let mut row = vec![(soc(k, m), 1.0)];
                row.extend((k > 0).then(|| (soc(k - 1, m), -1.0)));
                row.extend((m < n - 1).then(|| (current(k, m), per_ampere(m) * RATED_AH)));
                row.extend((m > 0).then(|| (current(k, m - 1), -per_ampere(m) * RATED_AH)));
                rows.push((
                    row,
                    if k == 0 { self.soc[m] } else { 0.0 } - per_ampere(m) * self.load_a,
                ));
            }
        }
        let equations = rows.len();
        for i in 0..if soc_bounds { size } else { inputs } {
            rows.extend([
                (vec![(i, 1.0)], 1.0),
                (vec![(i, -1.0)], if i < inputs { 1.0 } else { 0.0 }),
            ]);
        }
        for (m, &(least, most)) in currents.iter().enumerate() {
            for (k, (sign, bound)) in
                (0..self.moves).flat_map(|k| [(k, (1.0, most)), (k, (-1.0, -least))])
            {
                let own = (m < n - 1).then(|| (current(k, m), sign));
                let below = (m > 0).then(|| (current(k, m - 1), -sign));
                rows.push((own.into_iter().chain(below).collect(), bound));
            }
        }
        let entries = rows
            .iter()
            .enumerate()
            .flat_map(|(r, (row, _))| row.iter().map(move |&(c, v)| (r, (c, v))));
        let (r, (c, v)) = entries.unzip();
        let a = CscMatrix::new_from_triplets(rows.len(), size, r, c, v);
        let p = CscMatrix::new_from_triplets(
            size,
            size,
            (0..size).collect(),
            (0..size).collect(),
            diagonal,
        );
        let b: Vec<f64> = rows.iter().map(|row| row.1).collect();
        let cones = [
            SupportedConeT::ZeroConeT(equations),
            SupportedConeT::NonnegativeConeT(b.len() - equations),
        ];
        let settings =
            DefaultSettings { verbose: false, tol_gap_rel: 1e-12, ..DefaultSettings::default() };
        let mut solver = DefaultSolver::new(&p, &linear, &a, &b, &cones, settings).unwrap();
        solver.solve();
        (solver.solution.status == SolverStatus::Solved)
            .then(|| solver.solution.x[..n - 1].to_vec())
    }

    /// The commands that the first plan after a cold start leads to, in ticks of 0.1 s, and the bounds of each
    /// module's current. Both are over the limit.
    fn commanded(&self) -> (Vec<f64>, Vec<(f64, f64)>) {
        let mut calibration = Calibration::new();
        for (key, value) in [
            (Key::Modules, self.soc.len() as f64),
            (Key::CellCapacityAh, RATED_AH),
            (Key::CellVoltageMinV, LIMITS_V.0),
            (Key::CellVoltageMaxV, LIMITS_V.1),
            (Key::BalancerBandSoc, 0.0),
            (Key::BalancerPredictionSteps, self.steps as f64),
            (Key::BalancerControlSteps, self.moves as f64),
            (Key::BalancerSocWeight, self.soc_weight),
        ] {
            calibration.set(key, 0, value as f32).unwrap();
        }
        let mut balancer = Balancer::new();
        balancer.start(&calibration).unwrap();
        let modules = (0..self.soc.len()).map(|m| Module {
            soc: self.soc[m] as f32,
            soc_variance: 0.0,
            soh: (self.capacity_ah[m] / RATED_AH) as f32,
            r0_ohm: R0_OHM as f32,
            voltage_v: Some(self.voltage_v[m] as f32),
            current_a: 0.0,
        });
        let mut step = || balancer.step(0.1, self.load_a as f32, modules.clone());
        // A period until it starts, a second of readings, and up to two periods to solve.
        (0..60).for_each(|_| step());
        for _ in 0..100 {
            if balancer.stage != Stage::Solving {
                break;
            }
            balancer.step(0.1, self.load_a as f32, modules.clone());
        }
        balancer.equalizers.step(&balancer.headroom, f32::MAX);
        let drawn = module_currents(balancer.commands_a()).zip(balancer.headroom.allowed());
        for (drawn_a, room) in drawn {
            assert!(
                (-room.charge_a - 1e-3..=room.discharge_a + 1e-3).contains(&drawn_a),
                "{self:?}"
            );
        }
        let share = |current_a: f32| f64::from(current_a) / RATED_AH;
        let bounds = balancer.mpc.currents().map(|(least, most)| (least.into(), most.into()));
        (balancer.commands_a().iter().copied().map(share).collect(), bounds.collect())
    }
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

#[test]
fn first_move_is_within_a_hundredth_of_full_scale() {
    let mut rng = SmallRng::seed_from_u64(1);
    let (mut solved, mut bound, mut worst) = (0, 0, 0.0f64);
    while solved < 600 {
        let problem = Problem::random(&mut rng);
        let Some(exact) = problem.exact(true, &[]) else { continue };
        let error = distance(&problem.commanded().0, &exact);
        assert!(error <= 0.01, "off by {error} on {problem:?}");
        solved += 1;
        bound += usize::from(
            problem.exact(false, &[]).is_some_and(|free| distance(&free, &exact) > 0.02),
        );
        worst = worst.max(error);
    }
    println!(
        "worst error {worst:.5} of full scale; the SoC bounds changed the move in {bound} of {solved} problems"
    );
    assert!(bound >= 20, "the SoC bounds mattered in only {bound} problems");
}

#[test]
fn first_move_keeps_to_the_bounds_of_current_and_is_near_the_optimum() {
    let mut rng = SmallRng::seed_from_u64(2);
    let (mut errors, mut bound) = (Vec::new(), 0);
    for _ in 0..300 {
        let problem = Problem::near_a_voltage_limit(&mut rng);
        let (commanded, currents) = problem.commanded();
        let exact = problem.exact(true, &currents).unwrap();
        errors.push(distance(&commanded, &exact));
        bound += usize::from(distance(&problem.exact(true, &[]).unwrap(), &exact) > 0.1);
    }
    errors.sort_by(f64::total_cmp);
    let (median, most, worst) = (errors[150], errors[285], errors[299]);
    println!(
        "error: median {median:.5}, 95 % within {most:.5}, worst {worst:.5}; bounds of current changed {bound} moves of 300"
    );
    // The later moves are bounded only in the mean, so a few first moves are further from the optimum.
    assert!(bound >= 150 && median <= 0.01 && most <= 0.05);
}

#[test]
fn charge_goes_to_the_emptier_module_when_the_bounds_are_out_of_reach() {
    for (soc, load_a) in [([0.03, -0.01], 200.0), ([0.04, 0.01], 400.0), ([1.02, 0.98], -200.0)] {
        for capacity_ah in [vec![148.0, 120.0], vec![120.0, 148.0]] {
            let problem = Problem {
                soc: soc.to_vec(),
                capacity_ah,
                voltage_v: vec![3.4; 2],
                load_a,
                steps: 30,
                moves: 10,
                soc_weight: 200.0,
            };
            assert_eq!(problem.exact(true, &[]), None);
            assert!(problem.commanded().0[0] > 0.9, "{problem:?}");
        }
    }
}
