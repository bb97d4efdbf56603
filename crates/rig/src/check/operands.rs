//! The two rows of values whose difference a check measures.

use std::collections::VecDeque;

use signals::Quantity;

use crate::envelope::widen;
use crate::scenario::criterion::{Compared, Comparison};
use crate::scenario::pairing::Pairing;
use crate::snapshot::Snapshot;
use crate::tracker::{Gap, Tracker};

#[derive(Clone, Debug)]
pub(super) enum Operands {
    /// The zeros stand in for a truth.
    Table {
        quantity: Quantity,
        truth: Option<Quantity>,
        zeros: Vec<f64>,
    },
    Signals(Box<Pair>),
}

#[derive(Clone, Debug)]
pub(super) struct Pair {
    pairing: Pairing,
    /// One for each part, with the gap that it has in this tick.
    trackers: Vec<Tracker>,
    gaps: Vec<Option<(usize, Gap)>>,
    /// By side and module.
    rows: [Vec<f64>; 2],
    /// The second row as it was within the latency.
    past: VecDeque<(u64, Vec<f64>)>,
}

impl Operands {
    pub fn new(comparison: &Comparison) -> Self {
        let count = comparison.modules.last().map_or(0, |last| last + 1);
        match &comparison.compared {
            &Compared::Quantity { quantity, truth } => {
                Self::Table { quantity, truth, zeros: vec![0.0; count] }
            }
            Compared::Signals(pairing) => Self::Signals(Box::new(Pair {
                trackers: pairing.parts.iter().map(|part| Tracker::new(&part.signal)).collect(),
                gaps: vec![None; pairing.parts.len()],
                pairing: pairing.clone(),
                rows: [vec![f64::NAN; count], vec![f64::NAN; count]],
                past: VecDeque::new(),
            })),
        }
    }

    #[inline]
    pub fn trackers(&mut self) -> &mut [Tracker] {
        if let Self::Signals(pair) = self { &mut pair.trackers } else { &mut [] }
    }

    /// Call it in every tick, inside the window or not.
    #[inline]
    pub fn observe(&mut self, snapshot: &Snapshot) {
        if let Self::Signals(pair) = self {
            pair.observe(snapshot);
        }
    }

    /// The values that are judged and those that they should be, by module.
    #[inline]
    pub fn rows<'a>(&'a self, snapshot: &'a Snapshot) -> (&'a [f64], &'a [f64]) {
        match self {
            Self::Table { quantity, truth, zeros } => {
                (&snapshot[*quantity], truth.map_or(&zeros[..], |truth| &snapshot[truth]))
            }
            Self::Signals(pair) => (&pair.rows[0], &pair.rows[1]),
        }
    }

    pub fn is_any_stale(&self, modules: &[usize], snapshot: &Snapshot) -> bool {
        match self {
            Self::Table { quantity, .. } => modules
                .iter()
                .any(|&it| snapshot.table.is_stale(*quantity, it, snapshot.elapsed_s())),
            Self::Signals(pair) => pair.gaps.iter().flatten().any(|(_, gap)| *gap != Gap::Invalid),
        }
    }

    /// Why the module has no value now, if it has none.
    pub fn why_missing(&self, module: usize, snapshot: &Snapshot) -> Option<String> {
        match self {
            Self::Table { quantity, .. } => snapshot[*quantity][module]
                .is_nan()
                .then(|| format!("the ECU's value {}", snapshot.why_invalid(*quantity, module))),
            Self::Signals(pair) => {
                let parts = pair.pairing.parts.iter().zip(&pair.trackers).zip(&pair.gaps);
                let mut own =
                    parts.filter(|((part, _), _)| part.serves.iter().any(|it| it.1 == module));
                own.find_map(|((_, tracker), gap)| Some(tracker.describe((*gap)?, snapshot)))
            }
        }
    }
}

impl Pair {
    fn observe(&mut self, snapshot: &Snapshot) {
        for ((part, tracker), gap) in
            self.pairing.parts.iter().zip(&mut self.trackers).zip(&mut self.gaps)
        {
            tracker.observe(snapshot);
            *gap = tracker.gap(snapshot);
            for &(channel, module) in &part.serves {
                let is_gap = gap.is_some_and(|(own, _)| own == part.signal.modules[channel]);
                let value = tracker.values()[channel] * part.line.0 + part.line.1;
                self.rows[part.side][module] = if is_gap { f64::NAN } else { value };
            }
            tracker.end_tick();
        }
        if self.pairing.latency_ms > 0 {
            self.allow_latency(snapshot.elapsed_ms);
        }
    }

    /// Of all that `against` has gone through lately, takes what is nearest to the signal.
    fn allow_latency(&mut self, now_ms: u64) {
        let [values, truths] = &mut self.rows;
        while self
            .past
            .get(1)
            .is_some_and(|(then_ms, _)| then_ms + self.pairing.latency_ms <= now_ms)
        {
            self.past.pop_front();
        }
        self.past.push_back((now_ms, truths.clone()));
        for &module in &self.pairing.modules {
            let known = self.past.iter().map(|(_, row)| row[module]).filter(|it| !it.is_nan());
            let (low, high) = known.fold((f64::INFINITY, f64::NEG_INFINITY), widen);
            if !truths[module].is_nan() {
                truths[module] = values[module].max(low).min(high);
            }
        }
    }
}
