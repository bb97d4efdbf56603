//! Balancing: when it runs, and whether by the equalizers (Breglio 2024, Section 3.2) or by bleed resistors.

#[cfg(test)]
mod against_clarabel;
mod bleed;
mod equalizers;
mod headroom;
mod mpc;

use bleed::Switches;
use equalizers::Equalizers;
use headroom::Headroom;
use mpc::{Horizon, Mpc};

use crate::Real;
use crate::calibration::{Calibration, Invalid, Key, Reason};
use crate::number::{at_least, at_most, square};

/// A tick this long does a whole iteration of the solver. A shorter one does half.
const LONG_TICK_S: Real = 0.15;
/// The share of a period after which the solver's unfinished plan is commanded, if no current flows yet.
const DRAFT_PERIODS: Real = 0.4;
/// The change of a module's current that a tick may always make: under a millivolt in most cells.
const MIN_STEP_C_RATE: Real = 0.005;
/// The current that a module must have to give before its resistor is switched on.
const BLEED_C_RATE: Real = 0.25;

/// What the balancer needs to know of a module.
#[derive(Clone, Copy)]
pub(crate) struct Module {
    pub soc: Real,
    pub soc_variance: Real,
    /// Capacity over rated capacity.
    pub soh: Real,
    pub r0_ohm: Real,
    pub voltage_v: Option<Real>,
    pub current_a: Real,
}

struct Settings {
    /// `None` in a pack that has bleed resistors in place of equalizers.
    horizon: Option<Horizon>,
    period_s: Real,
    capacity_ah: Real,
    limit_a: Real,
    /// The SoC that the limit moves in one period.
    stride: Real,
    start_spread: Real,
    stop_spread: Real,
    soc_variance_max: Real,
}

impl Settings {
    fn new(calibration: &Calibration) -> Result<Self, Invalid> {
        let value = |key| calibration.value(key);
        let stride = value(Key::BalancerMaxCRate) * value(Key::BalancerPeriodS) / 3600.0;
        let passive = value(Key::BalancerMaxCRate) == Key::BalancerMaxCRate.range().0;
        Ok(Self {
            horizon: if passive { None } else { Some(horizon(calibration, stride)?) },
            period_s: value(Key::BalancerPeriodS),
            capacity_ah: value(Key::CellCapacityAh),
            limit_a: value(Key::BalancerMaxCRate) * value(Key::CellCapacityAh),
            stride,
            start_spread: value(Key::BalancerBandSoc),
            stop_spread: value(Key::BalancerBandSoc) - value(Key::BalancerHysteresisSoc),
            soc_variance_max: square(value(Key::BalancerSocErrorMax)),
        })
    }
}

fn horizon(calibration: &Calibration, stride: Real) -> Result<Horizon, Invalid> {
    let value = |key| calibration.value(key);
    let weight = value(Key::BalancerSocWeight) / value(Key::BalancerCurrentWeight) * square(stride);
    let (steps, moves) = (Key::BalancerPredictionSteps, Key::BalancerControlSteps);
    // Beyond this, one step's SoC outweighs its current so far that f32 loses the latter.
    let horizon = Horizon::new(calibration.count(steps), calibration.count(moves), weight)
        .filter(|_| weight <= 100.0);
    horizon.ok_or(Invalid {
        key: Key::BalancerCurrentWeight,
        reason: Reason::Rule(
            "is too small beside `balancer.soc_weight` for this period and current",
        ),
    })
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Idle,
    /// Until the next period begins.
    Holding,
    /// The MPC works on its problem, and the last plan holds meanwhile.
    Solving,
    /// The pack is level, and the currents are on their way to zero.
    Ending,
}

/// Decides once a period, and keeps what it commands within the modules' voltage limits in every tick.
pub(crate) struct Balancer {
    settings: Option<Settings>,
    stage: Stage,
    since_decided_s: Real,
    headroom: Headroom,
    mpc: Mpc,
    equalizers: Equalizers,
    switches: Switches,
}

impl Balancer {
    pub const fn new() -> Self {
        Self {
            settings: None,
            stage: Stage::Idle,
            since_decided_s: 0.0,
            headroom: Headroom::new(),
            mpc: Mpc::new(),
            equalizers: Equalizers::new(),
            switches: Switches::OFF,
        }
    }

    pub fn stop(&mut self) {
        self.rest();
        self.equalizers.start(0);
        (self.settings, self.since_decided_s) = (None, 0.0);
    }

    pub fn start(&mut self, calibration: &Calibration) -> Result<(), Invalid> {
        self.stop();
        let equalizers = calibration.count(Key::Modules).saturating_sub(1);
        if calibration.flag(Key::BalancerEnabled) && equalizers > 0 {
            self.settings = Some(Settings::new(calibration)?);
        }
        self.headroom.start(calibration);
        self.equalizers.start(equalizers);
        Ok(())
    }

    pub fn commands_a(&self) -> &[Real] {
        self.equalizers.commands_a()
    }

    /// `None` unless it balances by bleed resistors.
    #[inline]
    pub fn switches(&self) -> Option<Switches> {
        self.settings.as_ref()?.horizon.is_none().then_some(self.switches)
    }

    pub fn active(&self) -> bool {
        self.stage != Stage::Idle
    }

    /// Sets every command to zero at once. The next `step` may take balancing up again.
    pub fn rest(&mut self) {
        self.equalizers.stop();
        self.mpc.clear();
        (self.stage, self.switches) = (Stage::Idle, Switches::OFF);
    }

    #[inline]
    pub fn step(
        &mut self,
        dt_s: Real,
        pack_current_a: Real,
        modules: impl Iterator<Item = Module> + Clone,
    ) {
        let Some(settings) = &self.settings else { return };
        self.headroom.track_load(dt_s, pack_current_a);
        self.since_decided_s += dt_s;
        // Half a tick of slack, since a sum of ticks may fall just short of the period.
        let periods = (self.since_decided_s + 0.5 * dt_s) / settings.period_s;
        let changed = self.active() && self.command(dt_s, modules.clone());
        if self.stage == Stage::Solving {
            // A short tick has time for the solver or for sending new commands, and not for both.
            let halves = if dt_s < LONG_TICK_S { usize::from(!changed) } else { 2 };
            self.solve(halves, periods);
        } else if periods >= 1.0 {
            self.decide(modules);
        }
    }

    fn solve(&mut self, halves: usize, periods: Real) {
        let Some(Settings { horizon: Some(horizon), limit_a, .. }) = &self.settings else { return };
        // A hard problem may take a second period. After that, what the solver has must do.
        let done = (0..halves).any(|_| self.mpc.work(horizon)) || periods >= 2.0;
        if done || periods >= DRAFT_PERIODS && !self.equalizers.flowing() {
            self.equalizers.plan(self.mpc.first_moves().map(|share| share * limit_a));
        }
        if done {
            self.stage = Stage::Holding;
        }
    }

    fn decide(&mut self, modules: impl Iterator<Item = Module> + Clone) {
        let Some(settings) = &self.settings else { return };
        self.since_decided_s = 0.0;
        let (low, high, variance) =
            modules.clone().fold((Real::MAX, Real::MIN, 0.0), |(low, high, variance), module| {
                (
                    at_most(module.soc, low),
                    at_least(module.soc, high),
                    at_least(module.soc_variance, variance),
                )
            });
        let levelling = self.stage == Stage::Holding;
        let band = if levelling { settings.stop_spread } else { settings.start_spread };
        let settled = variance <= settings.soc_variance_max;
        let needed = high - low > band && settled;
        if !self.active() {
            if needed {
                // The first decision waits until the voltages have been smoothed.
                self.headroom.forget_voltages();
                self.since_decided_s = settings.period_s - headroom::SMOOTHING_S;
                self.stage = Stage::Holding;
            }
            return;
        }
        self.stage = if needed { Stage::Holding } else { Stage::Ending };
        match &settings.horizon {
            Some(horizon) if needed => {
                // When the emptier modules can take no more, the MPC would park charge in the fuller ones, from
                // where it has to be moved again. Room for both equalizers' current is no bound.
                let (sum, count) = modules
                    .clone()
                    .fold((0.0, 0.0), |(sum, count), module| (sum + module.soc, count + 1.0));
                let fuller = modules.clone().map(|module| module.soc * count > sum);
                self.headroom.bar_charge(fuller, 2.0 * settings.limit_a);
                let per_ampere = 1.0 / settings.limit_a;
                let modules =
                    modules.zip(self.headroom.planned()).map(|(module, room)| mpc::Module {
                        soc: module.soc,
                        soh: module.soh,
                        currents: (-room.charge_a * per_ampere, room.discharge_a * per_ampere),
                    });
                let load = self.headroom.load_a() * per_ampere;
                self.mpc.pose(horizon, modules, load, settings.stride);
                self.stage = Stage::Solving;
            }
            Some(_) => self.equalizers.plan(core::iter::repeat(0.0)),
            None if settled => {
                let room_a = BLEED_C_RATE * settings.capacity_ah;
                self.switches = self.switches.choose(modules, &self.headroom, band, room_a);
            }
            None => self.switches = Switches::OFF,
        }
    }

    /// Keeps the commands within the present headroom. Returns whether an equalizer's has changed.
    fn command(&mut self, dt_s: Real, modules: impl Iterator<Item = Module> + Clone) -> bool {
        let Some(settings) = &self.settings else { return false };
        self.headroom.track_voltages(dt_s, modules.clone());
        let mut changed = false;
        if settings.horizon.is_some() {
            changed = self.equalizers.step(&self.headroom, MIN_STEP_C_RATE * settings.capacity_ah);
        } else {
            self.switches = self.switches.confine(modules, &self.headroom);
        }
        if self.stage == Stage::Ending
            && self.switches == Switches::OFF
            && !self.equalizers.flowing()
        {
            self.rest();
        }
        changed
    }
}
