//! Follows any one signal of the DBC, mapped or not, for a check.

use signals::Quantity;

use super::binding::Binding;
use super::{coding, names};
use crate::Frame;
use crate::dbc::{Condition, Encoding, Field, Payload, Signal, Value};

#[derive(Clone, Debug)]
pub struct Watch {
    key: u32,
    period_s: Option<f64>,
    signal: Signal,
    conditions: Vec<(Field, Condition)>,
    missing: Vec<u64>,
    /// The message's index, and the module that the signal stands for at each of its values.
    modules: Option<(Field, Vec<(u64, usize)>)>,
}

impl Binding {
    /// The signal that carries a quantity of the pack, and its name as `Message.Signal`.
    pub fn signal_of(&self, quantity: Quantity) -> Option<(String, Watch)> {
        let (slot, _) = self.values().find(|(_, carried)| carried.quantity == quantity)?;
        let name = slot.place.name(&self.dbc);
        self.watch(&name).ok().map(|watch| (name, watch))
    }

    /// `name` is `Message.Signal`, or a signal's name that only one message has.
    pub fn watch(&self, name: &str) -> Result<Watch, String> {
        let [place] = names::series(&self.dbc, name, None)?[..] else {
            return Err(format!("`{name}` fits several signals; name one"));
        };
        let (message, signal) = (&self.dbc.messages()[place.message], place.signal(&self.dbc));
        if let Some(defect) = message.defect(signal) {
            return Err(defect);
        }
        let beside: Vec<_> =
            self.stream_of(place.message).iter().flat_map(|stream| stream.values()).collect();
        let own: Vec<_> = beside.iter().copied().filter(|(slot, _)| slot.place == place).collect();
        // A signal that is not mapped goes with the first module of its frame.
        let guides = if own.is_empty() { &beside } else { &own };
        let mut modules: Vec<_> = guides
            .iter()
            .filter_map(|(slot, carried)| Some((slot.index?, carried.module)))
            .collect();
        modules.sort_unstable();
        modules.dedup_by_key(|(index, _)| *index);
        let index = self.framings[place.message].index.filter(|_| !modules.is_empty());
        let with_field = |condition: &Condition| {
            (message.signals[condition.multiplexor].field, condition.clone())
        };
        Ok(Watch {
            key: Frame::key_of(message.id),
            period_s: self.traffic(place.message).period_s,
            signal: signal.clone(),
            conditions: message.conditions(signal).map(with_field).collect(),
            missing: own.first().map_or(coding::named_missing(signal), |(_, carried)| {
                carried.coding.missing.clone()
            }),
            modules: index.map(|index| (index.field, modules)),
        })
    }
}

impl Watch {
    pub fn period_s(&self) -> Option<f64> {
        self.period_s
    }

    pub fn unit(&self) -> &str {
        &self.signal.unit
    }

    /// Whether [`Self::read`] names a module.
    pub fn per_module(&self) -> bool {
        self.modules.is_some()
    }

    /// Whether the signal stands for this module (from 0) on any page. A slot serves only some.
    pub fn serves(&self, module: usize) -> bool {
        self.modules.as_ref().is_none_or(|(_, pages)| pages.iter().any(|page| page.1 == module))
    }

    /// If the frame carries the signal: its module (from 0) in an indexed message, and its value in
    /// the DBC's unit, which is NaN for "not available".
    #[inline]
    pub fn read(&self, frame: &Frame) -> Option<(Option<usize>, f64)> {
        if frame.key() == self.key { self.read_own(frame) } else { None }
    }

    fn read_own(&self, frame: &Frame) -> Option<(Option<usize>, f64)> {
        if frame.data().len() < self.signal.field.bytes_needed() {
            return None;
        }
        let payload = Payload::new(frame.data());
        if !self.conditions.iter().all(|(field, condition)| condition.admits(field.get(&payload))) {
            return None;
        }
        let module = match &self.modules {
            Some((index, modules)) => {
                let found = modules.binary_search_by_key(&index.get(&payload), |(raw, _)| *raw);
                Some(modules[found.ok()?].1)
            }
            None => None,
        };
        Some((module, self.value(self.signal.field.get(&payload))))
    }

    /// What [`Self::read`] gives for a name in the signal's value table.
    pub fn value_of(&self, name: &str) -> Result<f64, String> {
        self.signal.raw_named(name).map(|raw| self.value(raw))
    }

    /// What [`Self::read`] gives for a value that a person wrote: raw times factor is seldom
    /// exactly the decimal that it stands for. A value between two steps stays as it is.
    pub fn exact(&self, written: f64) -> f64 {
        let number = self.number_of(written);
        let is_step = (number - number.round()).abs() <= 1e-6 + 4.0 * f64::EPSILON * number.abs();
        match self.signal.encoding {
            Encoding::F32 if number.is_finite() => self.signal.scaled((number as f32).into()),
            Encoding::Unsigned | Encoding::Signed if is_step => self.signal.scaled(number.round()),
            _ => written,
        }
    }

    /// Whether the signal's bits can hold a value strictly between these two. If not, what they can hold.
    pub fn reaches(&self, low: f64, high: f64) -> Result<(), String> {
        let (least, most) = self.signal.capacity();
        let near = |bound| [-1.0, 0.0, 1.0].map(|step| self.number_of(bound).round() + step);
        let mut values = [low, high]
            .into_iter()
            .flat_map(near)
            .map(|n| self.signal.scaled(n.clamp(least, most)));
        if self.signal.encoding.is_float() || !values.all(|value| value <= low || high <= value) {
            return Ok(());
        }
        let [a, b] = [least, most].map(|number| self.signal.scaled(number));
        let [from, to, step] = [a.min(b), a.max(b), self.signal.factor.abs()].map(Value::Real);
        Err(format!("never has such a value: it runs from {from} to {to}, in steps of {step}"))
    }

    fn number_of(&self, value: f64) -> f64 {
        (value - self.signal.offset) / self.signal.factor
    }

    pub fn name_of(&self, value: f64) -> Option<&str> {
        let same = |other: f64| other == value || other.is_nan() && value.is_nan();
        self.signal
            .names
            .iter()
            .find(|(raw, _)| same(self.value(*raw)))
            .map(|(_, name)| name.as_str())
    }

    fn value(&self, raw: u64) -> f64 {
        if self.missing.contains(&raw) { f64::NAN } else { self.signal.physical(raw) }
    }
}
