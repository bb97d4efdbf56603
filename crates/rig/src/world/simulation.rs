//! Drives the pack through its phases, and lets it obey the device.

use plant::{Pack, Truth};
use signals::{Quantity, Table};

use super::limits::Limits;
use super::switchgear::Switchgear;
use crate::envelope::widen;
use crate::scenario::Scenario;
use crate::scenario::fault::Action;
use crate::scenario::load::Load;
use crate::scenario::phase::Phase;
use crate::snapshot::{Flow, Snapshot};

/// A phase that has no end in time must reach its other end within this.
const OPEN_PHASE_TIMEOUT_MS: u64 = 100 * 3_600_000;
/// R0 at the end of life, over R0 when new (Breglio 2024, Section 1).
const END_OF_LIFE_R0: f64 = 2.0;
/// The capacity at the end of life, over the rated one.
const END_OF_LIFE_CAPACITY: f64 = 0.8;
/// A limit that leaves less of the load than this share withholds it.
const MIN_ALLOWED_SHARE: f64 = 0.01;

#[derive(Clone, Debug)]
pub(crate) struct Simulation {
    pub pack: Pack,
    pub switchgear: Switchgear,
    limits: Option<Limits>,
    ignores_limits: bool,
    /// Whether the load was connected in the latest step, and whether it has been let flow in this phase.
    is_connected: bool,
    was_allowed: bool,
    /// The present phase's condition holds. True if it had to wait for that.
    pub cue: Option<bool>,
    /// The scenario's, and then any that were added by hand.
    pub phases: Vec<Phase>,
    /// How many of them are the scenario's.
    scripted: usize,
    /// A phase that is to cut the present one short.
    chosen: Option<usize>,
    /// The phase that runs when no other is left. Without one the run ends.
    pub idle: Option<usize>,
    /// For each of the scenario's, once it has ended: whether it ever lasted beyond its first tick.
    lasted: Vec<Option<bool>>,
    passes: u64,
    tick_ms: u64,
    command_timeout_s: f64,
    /// `None` before the first instant.
    now_ms: Option<u64>,
    began_ms: u64,
    phases_begun: u64,
    energy_wh: f64,
    charge_ah: f64,
}

impl Simulation {
    /// `phases` is not empty.
    pub fn new(scenario: &Scenario, phases: Vec<Phase>, passes: u64) -> Self {
        let mut pack = scenario.pack.clone();
        Self {
            switchgear: Switchgear::new(&scenario.switching, &mut pack),
            limits: Limits::new(scenario.binding()),
            ignores_limits: false,
            is_connected: false,
            was_allowed: false,
            cue: None,
            pack,
            scripted: phases.len(),
            lasted: vec![None; phases.len()],
            chosen: None,
            idle: None,
            phases,
            passes,
            tick_ms: scenario.tick_ms,
            command_timeout_s: scenario.design.command_timeout_s,
            now_ms: None,
            began_ms: 0,
            phases_begun: 0,
            energy_wh: 0.0,
            charge_ah: 0.0,
        }
    }

    #[inline]
    pub fn advance(&mut self, snapshot: &mut Snapshot) -> Result<bool, String> {
        let Some(now_ms) = self.now_ms else {
            snapshot.phase = self.chosen.take().unwrap_or(0);
            self.phases[snapshot.phase].begin(&mut self.pack);
            self.is_connected = self.switchgear.step(&mut self.pack, 0.0, 0.0);
            (self.now_ms, snapshot.flow) = (Some(0), self.flow(0.0, 0.0, snapshot.phase));
            self.publish(snapshot, 0.0);
            return Ok(true);
        };
        let (phase, lasted_ms) = (&self.phases[snapshot.phase], now_ms - self.began_ms);
        let (cue, is_fed) = (self.cue.take(), self.is_connected && self.was_allowed);
        let is_over = cue.is_some() || self.chosen.is_some();
        if lasted_ms > 0 && (is_over || phase.until.is_reached(lasted_ms, &self.pack, is_fed)) {
            let is_timed = phase.until.time_ms.is_some_and(|time_ms| time_ms <= lasted_ms);
            if let Some(lasted) =
                self.lasted.get_mut(snapshot.phase).filter(|_| self.chosen.is_none())
            {
                *lasted.get_or_insert(false) |=
                    is_timed || cue == Some(true) || lasted_ms > self.tick_ms;
            }
            self.phases_begun += 1;
            let Some(next) = self.phase_after(snapshot.phase) else { return Ok(false) };
            snapshot.phase = next;
            (self.began_ms, self.was_allowed) = (now_ms, false);
            self.phases[snapshot.phase].begin(&mut self.pack);
        } else if phase.until.time_ms.is_none() && lasted_ms >= OPEN_PHASE_TIMEOUT_MS {
            let cause = if self.is_connected { "" } else { ", and the contactor is open" };
            return Err(format!(
                "phase `{}` has not reached its end after 100 h{cause}",
                phase.name
            ));
        }
        let dt_s = self.tick_ms as f64 / 1000.0;
        let from_s = (now_ms - self.began_ms) as f64 / 1000.0;
        let demand_a = self.phases[snapshot.phase].load.current_a(from_s, dt_s, &self.pack);
        let mut allowed_a = demand_a;
        if let Some(limits) = &mut self.limits {
            limits.note(&snapshot.table, now_ms);
            if let Some(response_ms) =
                self.phases[snapshot.phase].response_ms.filter(|_| !self.ignores_limits)
            {
                allowed_a = limits.allow(demand_a, now_ms, response_ms, &self.pack);
            }
        }
        self.is_connected = self.switchgear.step(&mut self.pack, dt_s, allowed_a);
        (self.now_ms, snapshot.flow) =
            (Some(now_ms + self.tick_ms), self.flow(demand_a, allowed_a, snapshot.phase));
        self.was_allowed |= matches!(snapshot.flow, Flow::Flowing | Flow::Idle);
        self.publish(snapshot, dt_s);
        Ok(true)
    }

    /// For a trial without a device: the load is connected, and knows no limits.
    pub fn rehearse(&mut self) {
        self.switchgear.connect_for_good(&mut self.pack);
        self.limits = None;
    }

    /// After a step.
    #[inline]
    fn flow(&self, demand_a: f64, allowed_a: f64, phase: usize) -> Flow {
        let is_refused = allowed_a.abs() < MIN_ALLOWED_SHARE * demand_a.abs();
        // Where the pack takes no regeneration, the brakes do.
        let is_braking = || demand_a < 0.0 && self.phases[phase].load.direction().is_none();
        match (self.is_connected, demand_a != 0.0) {
            (true, true) if is_refused && is_braking() => Flow::Idle,
            (true, true) if is_refused => Flow::Withheld { demand_a },
            (true, true) => Flow::Flowing,
            (true, false) => Flow::Idle,
            (false, true) => Flow::Withheld { demand_a },
            (false, false) => Flow::Open,
        }
    }

    /// The phases whose end held as soon as they began, each time. One is harmless if it is a rest,
    /// or a charge that found the pack full, and another phase did last.
    pub fn instant_phases(&self) -> impl Iterator<Item = (&str, bool)> {
        let any_lasted = self.lasted.contains(&Some(true));
        let instant =
            self.phases.iter().zip(&self.lasted).filter(|(_, lasted)| **lasted == Some(false));
        instant.map(move |(phase, _)| {
            let is_full = matches!(phase.load, Load::Charge { .. }) && phase.until.ends_when_full();
            (phase.name.as_str(), any_lasted && (is_full || phase.load.direction() == Some(0.0)))
        })
    }

    /// Returns its position.
    pub fn add(&mut self, phase: Phase) -> usize {
        self.phases.push(phase);
        self.phases.len() - 1
    }

    /// Leaves the scenario's phases for good: this one begins with the next tick.
    pub fn switch_to(&mut self, phase: usize) {
        self.chosen = Some(phase);
    }

    #[cold]
    fn phase_after(&mut self, ended: usize) -> Option<usize> {
        let Self { scripted, phases_begun, passes, .. } = *self;
        let goes_on = ended < scripted && phases_begun / (scripted as u64) < passes;
        self.chosen.take().or(goes_on.then_some((ended + 1) % scripted)).or(self.idle)
    }

    /// These take the place of all earlier faults, from the next step on.
    pub fn suffer<'a>(&mut self, actions: impl Iterator<Item = &'a Action>) {
        let (mut of_link, mut leaks_ohm) = (Vec::new(), Vec::new());
        self.pack.repair();
        self.ignores_limits = false;
        for action in actions {
            match action {
                Action::Defect { defect, modules } => {
                    modules.iter().for_each(|&module| self.pack.inflict(module, *defect))
                }
                Action::Link(defects) => of_link.extend(defects),
                Action::Insulation { resistance_ohm } => leaks_ohm.push(*resistance_ohm),
                Action::IgnoreLimits => self.ignores_limits = true,
                _ => {}
            }
        }
        self.switchgear.set_defects(of_link, &leaks_ohm);
    }

    /// Balancing stops when its command is stale.
    #[inline]
    pub fn obey(&mut self, snapshot: &Snapshot) {
        let (table, now_s) = (&snapshot.table, snapshot.elapsed_s());
        let timeout_s = self.command_timeout_s;
        let commands = |quantity| {
            let times = table.arrivals_s(quantity).iter().zip(table.lives_s(quantity));
            table.latest(quantity).iter().zip(times).map(move |(&value, (arrival_s, &life_s))| {
                // A pin holds for ever.
                let holds = (now_s - arrival_s <= timeout_s) | (life_s == f64::INFINITY);
                if holds & !value.is_nan() { value } else { 0.0 }
            })
        };
        self.pack.command_equalizers(commands(Quantity::EqualizerCommand));
        self.pack.command_bleeding(commands(Quantity::BleedCommand).map(|flag| flag != 0.0));
        self.switchgear.obey(&mut self.pack, table, now_s, snapshot.is_powered);
    }

    /// For commands that came before the present instant: the contactor has moved by now.
    #[inline]
    pub fn publish_switches(&self, table: &mut Table) {
        self.switchgear.publish(&self.pack, table);
    }

    #[inline]
    fn publish(&mut self, snapshot: &mut Snapshot, dt_s: f64) {
        snapshot.elapsed_ms = self.now_ms.unwrap_or(0);
        snapshot.time_s = snapshot.elapsed_s();
        (snapshot.phases_begun, snapshot.phase_began_ms) = (self.phases_begun, self.began_ms);
        let (pack, table) = (&self.pack, &mut snapshot.table);
        pack.copy(Truth::Current, &mut table[Quantity::Current]);
        pack.copy(Truth::Voltage, &mut table[Quantity::Voltage]);
        pack.copy(Truth::Soc, &mut table[Quantity::Soc]);
        pack.copy(Truth::R0, &mut table[Quantity::R0]);
        pack.copy(Truth::R0New, &mut table[Quantity::R0New]);
        pack.copy(Truth::Capacity, &mut table[Quantity::Capacity]);
        pack.copy(Truth::Equalizer, &mut table[Quantity::Equalizer]);
        pack.copy(Truth::Temperature, &mut table[Quantity::Temperature]);
        publish_health(table, pack.cell().capacity_ah);
        let (voltage_v, (lowest_v, highest_v)) = sum_and_range(&table[Quantity::Voltage]);
        table.set(Quantity::VoltageMin, lowest_v);
        table.set(Quantity::VoltageMax, highest_v);
        self.energy_wh += voltage_v * pack.current_a() * (dt_s / 3600.0);
        self.charge_ah += pack.current_a() * (dt_s / 3600.0);
        table.set(Quantity::ChargeDelivered, self.charge_ah);
        table.set(Quantity::PackPower, voltage_v * pack.current_a());
        let (_, (coldest_c, hottest_c)) = sum_and_range(&table[Quantity::Temperature]);
        table.set(Quantity::TemperatureMin, coldest_c);
        table.set(Quantity::TemperatureMax, hottest_c);
        let (sum, (low, high)) = sum_and_range(&table[Quantity::Soc]);
        table.set(Quantity::PackSoc, sum / pack.modules() as f64);
        table.set(Quantity::SocSpread, high - low);
        table.set(Quantity::PackCurrent, pack.current_a());
        table.set(Quantity::PackVoltage, voltage_v);
        table.set(Quantity::EnergyDelivered, self.energy_wh);
        table.set(Quantity::KeyOn, !matches!(self.phases[snapshot.phase].load, Load::KeyOff));
        self.publish_switches(table);
    }
}

#[inline]
fn sum_and_range(values: &[f64]) -> (f64, (f64, f64)) {
    let none = (0.0, (f64::INFINITY, f64::NEG_INFINITY));
    values.iter().fold(none, |(sum, range), &value| (sum + value, widen(range, value)))
}

#[inline]
fn publish_health(table: &mut Table, rated_ah: f64) {
    #[inline(always)]
    fn derive(table: &mut Table, from: Quantity, to: Quantity, rule: impl Fn(f64, f64) -> f64) {
        let (sources, values) = table.pair(from, to);
        values.iter_mut().zip(sources).for_each(|(value, &source)| *value = rule(source, *value));
    }
    derive(table, Quantity::Capacity, Quantity::SohCapacity, |now_ah, _| now_ah / rated_ah);
    derive(table, Quantity::SohCapacity, Quantity::SohUsableLife, |soh, _| {
        (soh - END_OF_LIFE_CAPACITY) * (1.0 / (1.0 - END_OF_LIFE_CAPACITY))
    });
    derive(table, Quantity::R0, Quantity::SohResistance, |now_ohm, _| now_ohm);
    derive(table, Quantity::R0New, Quantity::SohResistance, |new_ohm, now_ohm| {
        (END_OF_LIFE_R0 - now_ohm / new_ohm) / (END_OF_LIFE_R0 - 1.0)
    });
}
