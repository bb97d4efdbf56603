//! A flag that no signal carries: conditions on other signals close and open it, after a delay.

use std::collections::VecDeque;

use signals::{Quantity, Table};

use super::watch::Watch;
use crate::Frame;

/// Times that are sums differ in their last bits.
const SOON_S: f64 = 1e-9;

#[derive(Clone, Debug)]
pub(super) struct Latch {
    /// The entry that made it, such as `receive[2]`.
    pub key: String,
    pub quantity: Quantity,
    rules: Vec<Rule>,
    is_closed: bool,
    /// In the order in which they are due.
    pending: VecDeque<Change>,
    /// The latest time at which the rig has looked at the bus.
    seen_s: f64,
    /// When it last changed, and the instant of the run at which that was reported.
    changed_s: f64,
    reported_s: f64,
}

#[derive(Clone, Copy, Debug)]
struct Change {
    due_s: f64,
    closes: bool,
}

/// Acts when all its inputs have come to meet their tests.
#[derive(Clone, Debug)]
pub(super) struct Rule {
    closes: bool,
    after_s: f64,
    inputs: Vec<Input>,
    was_met: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Input {
    pub name: String,
    pub watch: Watch,
    test: Test,
    life_s: f64,
    /// When a frame last carried the signal, and whether that met the test.
    heard_s: f64,
    is_met: bool,
}

/// In the DBC's unit.
#[derive(Clone, Debug)]
pub(super) enum Test {
    Among(Vec<f64>),
    Outside(Vec<f64>),
    Between(f64, f64),
}

impl Latch {
    pub fn new(key: &str, quantity: Quantity, rules: Vec<Rule>) -> Self {
        let never_s = f64::NEG_INFINITY;
        Self {
            key: key.to_owned(),
            quantity,
            rules,
            is_closed: false,
            pending: VecDeque::new(),
            seen_s: never_s,
            changed_s: never_s,
            reported_s: never_s,
        }
    }

    /// The inputs that the device sends.
    pub fn sources(&self) -> impl Iterator<Item = &Input> {
        self.rules.iter().flat_map(|rule| &rule.inputs).filter(|input| !input.watch.is_from_rig())
    }

    /// How long the fastest of the device's messages holds.
    pub fn life_s(&self) -> f64 {
        self.sources().map(|input| input.life_s).fold(f64::INFINITY, f64::min)
    }

    #[inline(never)]
    pub fn on_frames(&mut self, frames: &[Frame], time_s: f64) {
        self.seen_s = self.seen_s.max(time_s);
        let mut caused = Vec::new();
        for frame in frames {
            caused.extend(self.rules.iter_mut().filter_map(|rule| rule.on_frame(frame, time_s)));
            // Of two changes at one time, the opening comes last and so prevails.
            caused.sort_by(|a, b| a.due_s.total_cmp(&b.due_s).then(b.closes.cmp(&a.closes)));
            // The device's newer word replaces whatever an older one would do after it.
            if let Some(first) = caused.first() {
                self.pending.retain(|change| change.due_s <= first.due_s);
                self.pending.extend(caused.drain(..));
            }
        }
    }

    /// Makes the changes that are due, and reports the flag. At the instant of a change, the
    /// report bears that change's own time.
    #[inline(never)]
    pub fn settle(&mut self, now_s: f64, table: &mut Table) {
        let until_s = now_s.max(self.seen_s) + SOON_S;
        while let Some(change) = self.pending.front().copied().filter(|it| it.due_s <= until_s) {
            self.pending.pop_front();
            if std::mem::replace(&mut self.is_closed, change.closes) != change.closes {
                (self.changed_s, self.reported_s) = (change.due_s, now_s);
            }
        }
        // The time from which the table's one life ends as the first of the messages goes stale.
        let life_s = table.lives_s(self.quantity)[0];
        let heard_s = |input: &Input| input.heard_s + (input.life_s - life_s).max(0.0);
        let heard_s = self.sources().map(heard_s).fold(f64::INFINITY, f64::min);
        let time_s = match now_s - heard_s > life_s {
            _ if heard_s.is_infinite() && self.changed_s.is_infinite() => return,
            true => heard_s,
            false if self.reported_s == now_s => self.changed_s,
            false => heard_s.max(self.changed_s),
        };
        let report = (f64::from(self.is_closed), time_s);
        if report != (table.latest(self.quantity)[0], table.arrivals_s(self.quantity)[0]) {
            table.report(table.position(self.quantity, 0), report.0, time_s);
            // The report may be an old one, so the table must look at its age again.
            table.expect(self.quantity, 0, life_s);
        }
    }

    /// A device that starts afresh has let go of its coils, and of what it meant to do.
    pub fn restart(&mut self) {
        self.is_closed = false;
        self.pending.clear();
        for rule in &mut self.rules {
            rule.was_met = false;
            rule.inputs.iter_mut().for_each(|input| input.is_met &= input.watch.is_from_rig());
        }
    }
}

impl Rule {
    pub fn new(closes: bool, after_s: f64, inputs: Vec<Input>) -> Self {
        Self { closes, after_s, inputs, was_met: false }
    }

    fn on_frame(&mut self, frame: &Frame, time_s: f64) -> Option<Change> {
        self.inputs.iter_mut().for_each(|input| input.on_frame(frame, time_s));
        let is_met = self.inputs.iter().all(|input| input.holds(time_s));
        let was_met = std::mem::replace(&mut self.was_met, is_met);
        (is_met && !was_met).then_some(Change { due_s: time_s + self.after_s, closes: self.closes })
    }
}

impl Input {
    pub fn new(name: &str, watch: Watch, test: Test, life_s: f64) -> Self {
        let (name, heard_s) = (name.to_owned(), f64::NEG_INFINITY);
        Self { name, watch, test, life_s, heard_s, is_met: false }
    }

    fn on_frame(&mut self, frame: &Frame, time_s: f64) {
        let Some((_, value)) = self.watch.read(frame) else { return };
        self.heard_s = time_s;
        self.is_met = match &self.test {
            Test::Among(values) => self.watch.is_among(frame, values),
            Test::Outside(values) => !value.is_nan() && !values.contains(&value),
            Test::Between(low, high) => *low < value && value < *high,
        };
    }

    /// The device's word stands until its next. A reading that it no longer gets meets no test.
    fn holds(&self, time_s: f64) -> bool {
        self.is_met && (!self.watch.is_from_rig() || time_s - self.heard_s <= self.life_s)
    }
}
