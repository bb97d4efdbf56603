//! The things that happen in a run, for its time line.

use bus::mapping::{Binding, Watch};
use signals::Quantity;

use crate::result::{Event, EventKind};
use crate::snapshot::Snapshot;

/// A run that chatters keeps its first events.
const MAX_EVENTS: usize = 1000;
/// Further past empty or full, a cell's model is a guess.
const MODELLED_PAST_END: f64 = 0.05;

/// Those of a DC link, and then the one of a pack without.
const CONTACTORS: [(Quantity, &str); 4] = [
    (Quantity::MinusClosed, "minus contactor"),
    (Quantity::PrechargeClosed, "precharge contactor"),
    (Quantity::PlusClosed, "plus contactor"),
    (Quantity::ContactorClosed, "contactor"),
];

pub(crate) struct Events {
    pub all: Vec<Event>,
    /// Gives the fault codes their names.
    fault_signal: Option<Watch>,
    fault_code: f64,
    /// For each of [`CONTACTORS`].
    closed: [f64; 4],
    phases_begun: Option<u64>,
    beyond_model: bool,
}

impl Events {
    pub fn new(binding: &Binding) -> Self {
        Self {
            all: Vec::new(),
            fault_signal: binding.signal_of(Quantity::FaultCode).map(|(_, watch)| watch),
            fault_code: 0.0,
            closed: [f64::NAN; 4],
            phases_begun: None,
            beyond_model: false,
        }
    }

    #[cold]
    pub fn add(&mut self, time_s: f64, kind: EventKind, text: String) {
        tracing::info!("{time_s} s: {text}");
        if self.all.len() < MAX_EVENTS {
            self.all.push(Event { time_s, kind, text });
        }
    }

    /// Notes what has changed since the last tick. `phase` is the present one's name.
    #[inline]
    pub fn observe(&mut self, snapshot: &Snapshot, phase: Option<&str>) {
        let now_s = snapshot.time_s;
        if let Some(name) = phase.filter(|_| self.phases_begun != Some(snapshot.phases_begun)) {
            self.phases_begun = Some(snapshot.phases_begun);
            self.add(
                snapshot.phase_began_ms as f64 / 1000.0,
                EventKind::Phase,
                format!("phase `{name}` begins"),
            );
        }
        let has_link = !snapshot[Quantity::PlusClosed][0].is_nan();
        for index in if has_link { 0..3 } else { 3..4 } {
            let (closed, name) = (snapshot[CONTACTORS[index].0][0], CONTACTORS[index].1);
            if (closed - std::mem::replace(&mut self.closed[index], closed)).abs() > 0.5 {
                let verb = if closed > 0.5 { "closes" } else { "opens" };
                self.add(now_s, EventKind::Contactor, format!("the {name} {verb}"));
            }
        }
        let code = snapshot.table.latest(Quantity::FaultCode)[0];
        if !code.is_nan() && code != std::mem::replace(&mut self.fault_code, code) {
            let name = self.fault_signal.as_ref().and_then(|signal| signal.name_of(code));
            let name = name.map_or_else(|| format!("fault code {code}"), str::to_owned);
            let text = match snapshot.table.latest(Quantity::FaultModule)[0] {
                _ if code == 0.0 => "the ECU clears its fault".to_owned(),
                module if module > 0.0 => format!("the ECU reports {name} on module {module}"),
                _ => format!("the ECU reports {name}"),
            };
            self.add(now_s, EventKind::Ecu, text);
        }
        let beyond = |soc: &f64| (soc - 0.5).abs() > 0.5 + MODELLED_PAST_END;
        if !self.beyond_model
            && let Some(module) = snapshot[Quantity::Soc].iter().position(beyond)
        {
            self.beyond_model = true;
            let end = if snapshot[Quantity::Soc][module] < 0.0 { "empty" } else { "full" };
            self.add(
                now_s,
                EventKind::Plant,
                format!(
                    "module {} is 5 points past {end}, where its model is extrapolated",
                    module + 1
                ),
            );
        }
    }
}
