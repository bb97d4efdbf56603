//! Follows the contactor and the ECU's fault code, and writes checks that they do the same again.

use bus::mapping::Watch;
use signals::Quantity;
use toml::{Table, Value, toml};

use super::layout::{Names, seconds};
use crate::scenario::Scenario;
use crate::snapshot::{Snapshot, milliseconds};

/// Of a signal that chatters, only the first changes become checks.
const MAX_CHANGES: usize = 50;
/// A reaction may take this many cycles longer than it did, or this share, whichever is more.
const MARGIN_CYCLES: u64 = 2;
const MARGIN_SHARE: f64 = 0.1;

/// Something that the ECU may react to.
pub(super) struct Cause {
    pub at_ms: u64,
    /// The key and the value that open a check's window at that time.
    pub window: (&'static str, Value),
}

#[derive(Clone, Debug)]
enum Subject {
    Contactor,
    Fault(Box<Watch>),
    FaultModule,
}

#[derive(Clone, Debug)]
struct Change {
    /// The signal had its former value from this time on.
    since_ms: u64,
    at_ms: u64,
    value: f64,
}

#[derive(Clone, Debug)]
struct Trail {
    subject: Subject,
    signal: String,
    changes: Vec<Change>,
    /// The last valid value, and since when it has been there. A gap makes that `None`.
    value: f64,
    since_ms: Option<u64>,
}

#[derive(Clone, Debug)]
pub(super) struct Reactions {
    trails: Vec<Trail>,
    tick_ms: u64,
    /// The tick, or the cycle of the ECU's messages if that is longer.
    cycle_ms: u64,
    startup_ms: u64,
}

impl Reactions {
    pub fn new(scenario: &Scenario) -> Self {
        let binding = scenario.binding();
        let commanded = scenario.switching.main_commands().next().is_some();
        let followed = [
            commanded.then(|| (Subject::Contactor, Quantity::ContactorClosed.name().to_owned())),
            binding
                .signal_of(Quantity::FaultCode)
                .map(|(name, watch)| (Subject::Fault(watch.into()), name)),
            binding.signal_of(Quantity::FaultModule).map(|(name, _)| (Subject::FaultModule, name)),
        ];
        let trail = |(subject, signal)| Trail {
            subject,
            signal,
            changes: Vec::new(),
            value: f64::NAN,
            since_ms: None,
        };
        let cycles_ms = scenario
            .switching
            .main_commands()
            .chain([Quantity::FaultCode])
            .filter_map(|output| binding.signal_of(output)?.1.period_s().map(milliseconds));
        Self {
            trails: followed.into_iter().flatten().map(trail).collect(),
            tick_ms: scenario.tick_ms,
            cycle_ms: cycles_ms.fold(scenario.tick_ms, u64::max),
            startup_ms: milliseconds(scenario.ecu.startup_s),
        }
    }

    pub fn observe(&mut self, snapshot: &Snapshot) {
        for trail in &mut self.trails {
            let quantity = match trail.subject {
                Subject::Contactor => Quantity::ContactorClosed,
                Subject::Fault(_) => Quantity::FaultCode,
                Subject::FaultModule => Quantity::FaultModule,
            };
            trail.follow(snapshot[quantity][0], snapshot.elapsed_ms);
        }
    }

    /// A check for each change, timed from the last cause before it, and one that each signal then
    /// keeps its last value.
    pub fn checks(&self, causes: &[Cause], end_ms: u64, names: &mut Names) -> Vec<Table> {
        let (mut checks, least_ms) = (Vec::new(), MARGIN_CYCLES * self.cycle_ms);
        for trail in &self.trails {
            let (is_contactor, mut settled_ms) = (matches!(trail.subject, Subject::Contactor), 0);
            for &Change { since_ms, at_ms, value } in &trail.changes {
                let start = since_ms + self.tick_ms;
                let start = Cause { at_ms: start, window: ("from_s", seconds(start)) };
                // The contactor follows its command a tick later.
                let told_ms = at_ms - if is_contactor { self.tick_ms } else { 0 };
                let later = causes.iter().filter(|it| (start.at_ms..=told_ms).contains(&it.at_ms));
                let cause = later.max_by_key(|cause| cause.at_ms).unwrap_or(&start);
                let took_ms = at_ms - cause.at_ms;
                let share = took_ms as f64 * MARGIN_SHARE / self.tick_ms as f64;
                let mut margin_ms = least_ms.max(share.ceil() as u64 * self.tick_ms);
                // How soon an ECU first closes depends on when the rig found it.
                if is_contactor && value != 0.0 && since_ms == 0 {
                    margin_ms = margin_ms.max(self.startup_ms.saturating_sub(at_ms));
                }
                settled_ms = at_ms + margin_ms;
                let Some(name) = trail.name(value, false) else { continue };
                // A limit beyond the end of the run could never be found missed.
                let limit_ms = (took_ms + margin_ms).min(end_ms - cause.at_ms);
                let mut check = trail.check(names.claim(&name), "expect", value);
                check.insert(cause.window.0.to_owned(), cause.window.1.clone());
                check.insert("within_s".to_owned(), seconds(limit_ms));
                checks.push((at_ms, check));
            }
            let from_ms = trail.since_ms.map(|it| settled_ms.max(it + least_ms));
            if let Some(from_ms) = from_ms.filter(|from_ms| *from_ms <= end_ms)
                && let Some(name) = trail.name(trail.value, true)
            {
                let mut check = trail.check(names.claim(&name), "always", trail.value);
                check.insert("from_s".to_owned(), seconds(from_ms));
                checks.push((end_ms + 1, check));
            }
        }
        checks.sort_by_key(|(at_ms, _)| *at_ms);
        checks.into_iter().map(|(_, check)| check).collect()
    }
}

impl Trail {
    fn follow(&mut self, value: f64, now_ms: u64) {
        if value.is_nan() {
            self.since_ms = None;
            return;
        }
        if std::mem::replace(&mut self.value, value) != value
            && let Some(since_ms) = self.since_ms.take()
            && self.changes.len() < MAX_CHANGES
        {
            self.changes.push(Change { since_ms, at_ms: now_ms, value });
        }
        self.since_ms.get_or_insert(now_ms);
    }

    /// For a check that the signal takes this value, or `stays` at it. `None` if another says it all.
    fn name(&self, value: f64, stays: bool) -> Option<String> {
        let name = match (&self.subject, value != 0.0, stays) {
            (Subject::Contactor, true, false) => "contactor-closes",
            (Subject::Contactor, false, false) => "contactor-opens",
            (Subject::Contactor, true, true) => "contactor-stays-closed",
            (Subject::Contactor, false, true) => "contactor-stays-open",
            (Subject::Fault(_), true, false) => "ecu-reports-fault",
            (Subject::Fault(_), false, false) => "ecu-clears-fault",
            (Subject::Fault(_), true, true) => "ecu-keeps-fault",
            (Subject::Fault(_), false, true) => "ecu-stays-without-fault",
            (Subject::FaultModule, true, false) => "ecu-names-module",
            (Subject::FaultModule, ..) => return None,
        };
        Some(name.to_owned())
    }

    fn check(&self, name: String, rule: &str, value: f64) -> Table {
        let number = if value.fract() == 0.0 { (value as i64).into() } else { Value::from(value) };
        let equals = match &self.subject {
            Subject::Contactor => (value != 0.0).into(),
            // A value table may give one name to many values.
            Subject::Fault(watch) => watch
                .name_of(value)
                .filter(|name| watch.value_of(name) == Ok(value))
                .map_or(number, Value::from),
            Subject::FaultModule => number,
        };
        let signal = self.signal.as_str();
        let condition = toml! { signal = signal equals = equals };
        Table::from_iter([("name".to_owned(), name.into()), (rule.to_owned(), condition.into())])
    }
}
