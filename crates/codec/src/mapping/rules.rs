//! Turns a `[[receive]]` with `close` and `open` into the rules of a latch.

use std::collections::BTreeMap;

use config::Invalid;
use signals::{Dimension, Quantity};

use super::binding::Binding;
use super::file::{ConditionEntry, Constant, Entry};
use super::latch::{Input, Latch, Rule, Test};
use super::names;
use super::one_or_many::OneOrMany;
use super::slots::{self, Context, Role, Slot};
use super::watch::Watch;

/// Each condition, with its key.
fn keyed<'a>(
    key: &str,
    conditions: &'a Option<OneOrMany<ConditionEntry>>,
) -> Vec<(String, &'a ConditionEntry)> {
    match conditions {
        None => Vec::new(),
        Some(OneOrMany::One(only)) => vec![(key.to_owned(), &**only)],
        Some(OneOrMany::Many(all)) => {
            all.iter().enumerate().map(|(at, it)| (format!("{key}[{at}]"), it)).collect()
        }
    }
}

/// A condition's own test, and those under its `and`.
fn tests<'a>(key: &str, condition: &'a ConditionEntry) -> Vec<(String, &'a ConditionEntry)> {
    let mut all = keyed(&format!("{key}.and"), &condition.and);
    all.insert(0, (key.to_owned(), condition));
    all
}

impl Entry {
    pub fn has_rules(&self) -> bool {
        self.close.is_some() || self.open.is_some()
    }

    /// Each with whether it closes.
    fn conditions(&self) -> impl Iterator<Item = (bool, (String, &ConditionEntry))> {
        let closing = keyed("close", &self.close).into_iter().map(|it| (true, it));
        closing.chain(keyed("open", &self.open).into_iter().map(|it| (false, it)))
    }

    /// Refuses what cannot go with rules.
    fn check_rules(&self) -> Result<(), Invalid> {
        let is_pack_flag =
            |it: Quantity| it.declaration().dimension == Dimension::Flag && !it.is_per_module();
        if !self.quantity.is_some_and(is_pack_flag) {
            let why =
                "with `close` and `open`, must be a flag of the pack, such as pack.close_contactor";
            return Err(Invalid::new("quantity", why));
        }
        for (key, conditions) in [("close", &self.close), ("open", &self.open)] {
            if keyed(key, conditions).is_empty() {
                let why =
                    format!("needs a condition under `{key}` too, or the flag could never {key}");
                return Err(Invalid::new("", why));
            }
        }
        let of_a_signal = [
            ("signal", self.signal.is_some()),
            ("constant", self.constant.is_some()),
            ("on", self.on.is_some()),
            ("not_available", self.not_available.is_some()),
            ("valid", self.valid.is_some()),
        ];
        match of_a_signal.into_iter().find(|(_, given)| *given) {
            Some((key, _)) => {
                Err(Invalid::new(key, "cannot go with `close` and `open`; leave it out"))
            }
            None => slots::check_keys(self),
        }
    }
}

impl Context<'_> {
    /// The slots of the device's signals that the entry's conditions test. `so_far` has the slots
    /// of all that the rig sends.
    pub fn tested_slots(
        &self,
        entry: &Entry,
        key: &str,
        so_far: &BTreeMap<usize, Vec<Slot>>,
    ) -> Result<Vec<Slot>, Invalid> {
        entry.check_rules()?;
        let is_sent = |message: usize| {
            let mut slots = so_far.get(&message).into_iter().flatten();
            self.framings[message].send || slots.any(|slot| slot.key.starts_with("send"))
        };
        let mut slots = Vec::new();
        for (_, (at, condition)) in entry.conditions() {
            let before = slots.len();
            for (at, test) in tests(&at, condition) {
                let places = names::series(self.dbc, &test.signal, None)
                    .map_err(|why| Invalid::new("signal", why).within(&at))?;
                slots.extend(places.into_iter().filter(|it| !is_sent(it.message)).map(|place| {
                    let field = place.signal(self.dbc).field;
                    Slot { key: key.to_owned(), place, field, index: None, role: Role::Tested }
                }));
            }
            if slots.len() == before {
                let why = "tests only what the rig sends; add a signal of the ECU under `and`";
                return Err(Invalid::new(at, why));
            }
        }
        Ok(slots)
    }
}

impl Binding {
    /// For entries that have been through [`Context::tested_slots`].
    pub(super) fn latches(&self, receive: &[Entry], errors: &mut Vec<Invalid>) -> Vec<Latch> {
        let latch = |(position, entry): (usize, &Entry)| {
            let (key, quantity) = (format!("receive[{position}]"), entry.quantity?);
            let rules =
                self.rules(entry).map_err(|invalid| errors.push(invalid.within(&key))).ok()?;
            Some(Latch::new(&key, quantity, rules))
        };
        receive
            .iter()
            .enumerate()
            .filter(|(_, entry)| entry.has_rules())
            .filter_map(latch)
            .collect()
    }

    fn rules(&self, entry: &Entry) -> Result<Vec<Rule>, Invalid> {
        let mut rules = Vec::new();
        for (closes, (at, condition)) in entry.conditions() {
            let mut inputs = Vec::new();
            for (position, (at, test)) in tests(&at, condition).into_iter().enumerate() {
                if position > 0 && (test.after_s.is_some() || test.and.is_some()) {
                    let why = "takes only a signal and its test; write `after_s` and `and` once, beside the first signal";
                    return Err(Invalid::new(at, why));
                }
                inputs.push(self.input(test).map_err(|invalid| invalid.within(&at))?);
            }
            rules.push(Rule::new(closes, condition.after_s.unwrap_or(0.0), inputs));
        }
        Ok(rules)
    }

    fn input(&self, entry: &ConditionEntry) -> Result<Input, Invalid> {
        let (name, refuse) = (&entry.signal, |why| Invalid::new("signal", why));
        let watch = self.watch(name).map_err(refuse)?;
        if watch.per_module() {
            return Err(refuse(format!(
                "`{name}` has a value for each module; name one of the pack"
            )));
        }
        let test = match (&entry.equals, &entry.not_equals, entry.above, entry.below) {
            (Some(listed), None, None, None) => Test::Among(values(&watch, listed, "equals")?),
            (None, Some(listed), None, None) => {
                Test::Outside(values(&watch, listed, "not_equals")?)
            }
            (None, None, above, below) if above.or(below).is_some() => {
                let low = above.map_or(f64::NEG_INFINITY, |low| watch.exact(low));
                let high = below.map_or(f64::INFINITY, |high| watch.exact(high));
                if low >= high {
                    let why = "must be less than `below`: together they give a range";
                    return Err(Invalid::new("above", why));
                }
                watch.reaches(low, high).map_err(|why| refuse(format!("`{name}` {why}")))?;
                Test::Between(low, high)
            }
            _ => {
                let why = "needs one test: `equals`, `not_equals`, or `above` and/or `below`";
                return Err(Invalid::new("", why));
            }
        };
        let life_s = watch.period_s().map_or(f64::INFINITY, |period_s| self.life_s(period_s, 0.0));
        Ok(Input::new(name, watch, test, life_s))
    }

    /// The device's signals from which a quantity of the pack comes, each with its name.
    pub fn sources_of(&self, quantity: Quantity) -> Vec<(String, Watch)> {
        let latches = self.latches.iter().filter(|latch| latch.quantity == quantity);
        let mut all: Vec<_> = self.signal_of(quantity).into_iter().collect();
        for input in latches.flat_map(Latch::sources) {
            if all.iter().all(|(_, known)| !known.is(&input.watch)) {
                all.push((input.name.clone(), input.watch.clone()));
            }
        }
        all
    }
}

/// The listed values, in the DBC's unit.
fn values(watch: &Watch, listed: &OneOrMany<Constant>, key: &str) -> Result<Vec<f64>, Invalid> {
    let value = |written: &Constant| {
        let number = match written {
            // A name counts even if it stands for "no value".
            Constant::Name(name) => return watch.clone().admit_name(name),
            Constant::Number(number) => *number,
            Constant::Flag(flag) => (*flag).into(),
        };
        let exact = watch.exact(number);
        let reached = watch.reaches(exact.next_down(), exact.next_up());
        reached.map(|()| exact).map_err(|why| format!("is {number}, but the signal {why}"))
    };
    match listed.all() {
        [] => Err("is an empty list".to_owned()),
        all => all.iter().map(value).collect(),
    }
    .map_err(|why| Invalid::new(key, why))
}
