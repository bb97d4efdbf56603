//! Whether the load flowed. A device that keeps it from the pack makes most checks easy to pass,
//! so each cut needs a reason in the scenario.

use signals::Quantity;

use crate::check::Checker;
use crate::check::stance::Stance;
use crate::result::seconds;
use crate::scenario::Scenario;
use crate::snapshot::{Flow, Snapshot};

/// A late start that withholds less of the load than this share is only a warning.
const MAX_LATE_SHARE: f64 = 0.1;
const TOO_SOON: &str = "before the ECU had connected the load, within `ecu.startup_s`; begin with a rest, or lengthen the run";
/// Outside these, a device may have its own reasons to stop the load. The first is a share of the
/// cell's range of voltage.
const USUAL_VOLTAGE: (f64, f64) = (0.1, 0.97);
const USUAL_SOC: (f64, f64) = (0.1, 0.98);
const USUAL_C: (f64, f64) = (0.0, 45.0);

/// A stretch in which the load cannot flow.
#[derive(Default)]
struct Cut {
    began_ms: u64,
    /// It began with the run or with the key off, so the device has its time to start.
    is_start: bool,
    /// The first tick in which load was withheld beyond that time, and how many there were.
    withheld: Option<(f64, u64)>,
    /// The same, within that time too.
    demanded_s: Option<f64>,
    /// A phase that lay wholly within it got none of its load.
    lost_a_phase: bool,
    /// A fault or the state of the pack explains it.
    has_cause: bool,
    /// The furthest that a check goes in accounting for it.
    stance: Stance,
    /// The ticks of withheld load in which a check on an estimate looked.
    starved: u64,
}

#[derive(Default)]
pub(crate) struct LoadFlow {
    usual_v: (f64, f64),
    startup_ms: u64,
    cut: Option<Cut>,
    /// The lowest and the highest module's voltage at the tick before.
    extremes_v: (f64, f64),
    /// The present phase's count, and whether its load has flowed, and been withheld.
    phase: (u64, bool, bool),
    flowing_ticks: u64,
    has_flowed_since_cut: bool,

    /// The first late start, and the ticks of all of them.
    late: Option<(f64, u64)>,
    /// The first cut that only circumstances explain and that starved a check, and the ticks of all such.
    starving: Option<(f64, String, u64)>,
    /// The same ticks within the device's time to start.
    starved_at_start: u64,
    /// Why the scenario left the device no time to connect the load.
    pub mistake: Option<String>,
    /// The first of each, and when.
    pub failure: Option<(f64, String)>,
    pub warning: Option<String>,
}

impl LoadFlow {
    pub fn new(scenario: &Scenario) -> Self {
        let cell = scenario.pack.cell();
        let at = |share| cell.voltage_min_v + share * (cell.voltage_max_v - cell.voltage_min_v);
        let usual_v = (at(USUAL_VOLTAGE.0), at(USUAL_VOLTAGE.1));
        Self {
            usual_v,
            extremes_v: usual_v,
            startup_ms: scenario.ecu.startup_ms(),
            ..Self::default()
        }
    }

    /// After the checks have seen this instant.
    #[inline]
    pub fn observe(&mut self, snapshot: &Snapshot, checks: &[Checker]) {
        if snapshot.phases_begun != self.phase.0 {
            self.end_phase(snapshot.phases_begun);
        }
        match snapshot.flow {
            Flow::Flowing => (self.flowing_ticks, self.phase.1) = (self.flowing_ticks + 1, true),
            Flow::Idle => {}
            Flow::Open | Flow::Withheld { .. } => return self.observe_cut(snapshot, checks),
        }
        self.extremes_v = (snapshot[Quantity::VoltageMin][0], snapshot[Quantity::VoltageMax][0]);
        if let Some(cut) = self.cut.take() {
            self.judge(&cut, checks.is_empty(), true);
            self.has_flowed_since_cut = false;
        }
        self.has_flowed_since_cut |= snapshot.flow == Flow::Flowing;
    }

    fn observe_cut(&mut self, snapshot: &Snapshot, checks: &[Checker]) {
        let now_ms = snapshot.elapsed_ms;
        let mut cut = self.cut.take().unwrap_or_else(|| Cut {
            began_ms: now_ms,
            is_start: self.is_starting(snapshot),
            has_cause: self.is_unusual(snapshot),
            ..Cut::default()
        });
        cut.is_start |= snapshot.woke_ms == now_ms && cut.demanded_s.is_none();
        let is_starting = cut.is_start && now_ms - snapshot.woke_ms <= self.startup_ms;
        if cut.withheld.is_none() {
            cut.has_cause |= snapshot.faults.iter().any(|span| span.began_ms.is_some());
        }
        let mut demand_a = None;
        if let Flow::Withheld { demand_a: asked_a } = snapshot.flow {
            (self.phase.2, demand_a) = (true, Some(asked_a));
            cut.demanded_s.get_or_insert(snapshot.time_s);
            if !is_starting {
                cut.withheld.get_or_insert((snapshot.time_s, 0)).1 += 1;
            }
        }
        // A fault that comes while the device is starting may be why it does not close.
        let since_ms = if cut.is_start {
            cut.began_ms.max(snapshot.woke_ms) + self.startup_ms
        } else {
            cut.began_ms
        };
        if !snapshot.is_key_off() || cut.demanded_s.is_some() {
            for check in checks {
                cut.stance = cut.stance.max(check.stance(snapshot, since_ms, demand_a));
            }
            cut.starved +=
                u64::from(demand_a.is_some() && checks.iter().any(Checker::is_judging_an_estimate));
        }
        self.cut = Some(cut);
    }

    /// A device's limits may follow its contactor with a delay, too.
    fn is_starting(&self, snapshot: &Snapshot) -> bool {
        let is_lately = |then_ms| snapshot.elapsed_ms - then_ms <= self.startup_ms;
        let is_by_limit = snapshot.table.flag(Quantity::ContactorClosed) == Some(true);
        snapshot.woke_ms > 0 && is_lately(snapshot.woke_ms)
            || is_by_limit && !self.has_flowed_since_cut
    }

    fn is_unusual(&self, snapshot: &Snapshot) -> bool {
        let leaves =
            |values: &[f64], (low, high)| values.iter().any(|it| !(low..=high).contains(it));
        leaves(&<[f64; 2]>::from(self.extremes_v), self.usual_v)
            || leaves(&snapshot[Quantity::Soc], USUAL_SOC)
            || leaves(&snapshot[Quantity::Temperature], USUAL_C)
    }

    #[cold]
    fn end_phase(&mut self, next: u64) {
        if let (Some(cut), (_, false, true)) = (&mut self.cut, self.phase) {
            cut.lost_a_phase = true;
        }
        self.phase = (next, false, false);
    }

    #[cold]
    fn judge(&mut self, cut: &Cut, checks_nothing: bool, has_ended: bool) {
        let Some((time_s, ticks)) = cut.withheld.filter(|_| cut.stance != Stance::Asks) else {
            if cut.stance < Stance::Reacts && !checks_nothing {
                self.starved_at_start += cut.starved;
                self.mistake = self
                    .mistake
                    .take()
                    .or(cut.lost_a_phase.then(|| format!("a phase was over {TOO_SOON}")));
            }
            return;
        };
        let has_flowed = self.flowing_ticks > 0;
        let is_explained = checks_nothing
            || cut.stance == Stance::Reacts
            || has_flowed && (cut.has_cause || cut.stance == Stance::Bounds && cut.starved == 0);
        let what = match cut.is_start {
            true if !has_flowed => "the load never flowed: the ECU did not connect it".to_owned(),
            true => format!("the ECU had not connected the load at {}", seconds(time_s)),
            false => format!("the ECU cut the load at {}", seconds(time_s)),
        };
        if cut.is_start && has_ended && !cut.lost_a_phase {
            self.late.get_or_insert((time_s, 0)).1 += ticks;
        } else if is_explained {
            if cut.stance != Stance::Reacts && cut.starved > 0 {
                self.starving.get_or_insert((time_s, what.clone(), 0)).2 += cut.starved;
            }
            self.warning.get_or_insert(format!("{what}, and no check asks for that"));
        } else {
            let remedy = match cut.is_start {
                true => "if it needs longer, begin with a rest; if it should stay open",
                false => "if it should open",
            };
            let why = format!(
                "{what}, and no check asks for that; {remedy}, check plant.contactor_closed"
            );
            self.failure.get_or_insert((time_s, why));
        }
    }

    /// The run is over.
    pub fn end(&mut self, checks: &[Checker]) {
        self.end_phase(u64::MAX);
        if let Some(cut) = self.cut.take() {
            self.judge(&cut, checks.is_empty(), false);
        }
        if let Some((time_s, what, _)) = self.starving.take().filter(|it| it.2 > self.flowing_ticks)
        {
            let why = format!(
                "{what}, so its estimates were judged with less than half of the load; if it should open, check plant.contactor_closed"
            );
            self.failure.get_or_insert((time_s, why));
        }
        if self.starved_at_start > self.flowing_ticks {
            self.mistake.get_or_insert(format!("most of the load came {TOO_SOON}"));
        }
        let Some((time_s, ticks)) = self.late else { return };
        let why = format!(
            "the ECU had not connected the load at {}, after `ecu.startup_s`; lengthen that, or begin with a rest",
            seconds(time_s)
        );
        if checks.is_empty() || ticks as f64 <= MAX_LATE_SHARE * (ticks + self.flowing_ticks) as f64
        {
            self.warning.get_or_insert(why);
        } else {
            self.failure.get_or_insert((time_s, why));
        }
    }
}
