//! Follows any one signal of the DBC, mapped or not, for a check.

use embedded_can::Id;
use signals::{Dimension, Quantity};

use super::binding::Binding;
use super::coding::Coding;
use super::forcing::{Forcing, Target};
use super::pager::with_fields;
use super::slots::Role;
use super::{names, validity};
use crate::Frame;
use crate::dbc::{Condition, Encoding, Field, Payload, Signal, Value};

#[derive(Clone, Debug)]
pub struct Watch {
    key: u32,
    id: Id,
    from_rig: bool,
    period_s: Option<f64>,
    signal: Signal,
    conditions: Vec<(Field, Condition)>,
    /// What is no value: these raw ones, numbers beyond this range, and any while this flag is off.
    missing: Vec<u64>,
    range: Option<(f64, f64)>,
    flag: Option<Coding>,
    /// Raw values that a condition asks for, and that therefore count in any case.
    admitted: Vec<u64>,
    constant: bool,
    /// The message's index, and the module that the signal stands for at each of its values.
    modules: Option<(Field, Vec<(u64, usize)>)>,
}

impl Binding {
    /// The pin that carries a quantity of the pack.
    pub fn pin_of(&self, quantity: Quantity) -> Option<&str> {
        self.pins.iter().find(|pin| pin.carries == Some((quantity, 0))).map(|pin| &*pin.name)
    }

    /// What the signal or the pin that carries a flag of the pack reads while that is on.
    pub fn on_values(&self, flag: Quantity) -> Vec<f64> {
        let Some((slot, carried)) = self.values().find(|(_, carried)| carried.quantity == flag)
        else {
            let pin = self.pins.iter().find(|pin| pin.carries == Some((flag, 0)));
            return pin.map_or(Vec::new(), |pin| pin.on.clone().unwrap_or(vec![1.0]));
        };
        let signal = slot.place.signal(&self.dbc);
        let raws = carried.coding.on.clone().unwrap_or(Vec::from_iter(signal.raw_of(1)));
        raws.into_iter().map(|raw| signal.physical(raw)).collect()
    }

    /// The signal that carries a quantity of the pack, and its name as `Message.Signal`.
    pub fn signal_of(&self, quantity: Quantity) -> Option<(String, Watch)> {
        let (slot, _) = self.values().find(|(_, carried)| carried.quantity == quantity)?;
        let name = slot.place.name(&self.dbc);
        self.watch(&name).ok().map(|watch| (name, watch))
    }

    /// Each signal that a pattern with `{n}` fits, in order, and its name. Those of an indexed
    /// message serve module after module, as they would in a mapping.
    pub fn watches(&self, pattern: &str) -> Result<Vec<(String, Watch)>, String> {
        let places = names::series(&self.dbc, pattern, None)?;
        let watch = |(position, place): (usize, &names::Place)| {
            let name = place.name(&self.dbc);
            let mut watch = self.watch(&name)?;
            let is_mapped = self.values().any(|(slot, _)| slot.place == *place);
            if let Some(index) = self.framings[place.message].index.filter(|_| !is_mapped) {
                let step =
                    if index.counts == super::file::Counts::Pages { 1 } else { places.len() };
                let modules = (position..self.modules).step_by(places.len());
                watch.modules =
                    Some((index.field, (index.first..).step_by(step).zip(modules).collect()));
            }
            Ok((name, watch))
        };
        places.iter().enumerate().map(watch).collect()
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
        self.verifiable(place.message)?;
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
        let (stream, traffic) = (self.stream_of(place.message), self.traffic(place.message));
        let mapped = own.first().map(|(slot, carried)| (*slot, *carried));
        let named = if traffic.from_rig { validity::not_available } else { validity::reserved };
        // A mapping may say that a measurement has no reserved values.
        let is_unbounded = mapped.is_some_and(|(_, it)| {
            !it.coding.bounded
                && ![Dimension::Flag, Dimension::Code]
                    .contains(&it.quantity.declaration().dimension)
        });
        let constant = stream.filter(|stream| stream.from_rig).is_some_and(|stream| {
            let carries = |slot: &&super::slots::Slot| {
                matches!(slot.role, Role::Value(_) | Role::Validity(_))
            };
            let selectors = stream.pages.iter().flat_map(|page| &page.selectors).map(|it| it.0);
            let around = self.framings[place.message].signals.iter().map(|it| it.1);
            let mut changing = stream
                .slots
                .iter()
                .filter(carries)
                .map(|it| it.place.signal)
                .chain(selectors)
                .chain(around);
            changing.all(|signal| signal != place.signal)
        });
        Ok(Watch {
            key: Frame::key_of(message.id),
            id: message.id,
            from_rig: traffic.from_rig,
            period_s: traffic.period_s,
            signal: signal.clone(),
            conditions: with_fields(message.conditions(signal), message),
            missing: mapped.map_or_else(|| named(signal), |(_, it)| it.coding.missing.clone()),
            range: (!traffic.from_rig && !is_unbounded).then(|| validity::range(signal)),
            flag: mapped
                .zip(stream)
                .and_then(|((slot, it), stream)| stream.validity(slot, it.module)),
            admitted: Vec::new(),
            constant,
            modules: index.map(|index| (index.field, modules)),
        })
    }
}

impl Watch {
    pub fn period_s(&self) -> Option<f64> {
        self.period_s
    }

    /// Of its message.
    pub fn id(&self) -> Id {
        self.id
    }

    #[inline]
    pub fn is_from_rig(&self) -> bool {
        self.from_rig
    }

    /// Whether both follow the same signal.
    pub fn is(&self, other: &Self) -> bool {
        (self.key, self.signal.field, &self.conditions)
            == (other.key, other.signal.field, &other.conditions)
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
        let raw = self.signal.field.get(&payload);
        let is_valid = self.admitted.contains(&raw) || self.is_vouched_for(&payload);
        Some((module, if is_valid { self.value(raw) } else { f64::NAN }))
    }

    /// Whether a frame that carries the signal has one of these values, even one that stands for
    /// "no value".
    pub(super) fn is_among(&self, frame: &Frame, values: &[f64]) -> bool {
        let payload = Payload::new(frame.data());
        let value = self.signal.physical(self.signal.field.get(&payload));
        self.is_vouched_for(&payload) && values.contains(&value)
    }

    fn is_vouched_for(&self, payload: &Payload) -> bool {
        self.flag.as_ref().is_none_or(|flag| flag.is_on(flag.field.get(payload)))
    }

    /// Why [`Self::read`] gives NaN for this frame, to follow the signal's name.
    pub fn why_invalid(&self, frame: &Frame) -> String {
        let payload = Payload::new(frame.data());
        let raw = self.signal.field.get(&payload);
        match (self.signal.name_of(raw), self.range) {
            _ if !self.is_vouched_for(&payload) => {
                "is not valid: its validity flag is off".to_owned()
            }
            (Some(name), _) => format!("is `{name}`, which is no value"),
            (None, Some((low, high))) if !self.missing.contains(&raw) => {
                let [value, a, b] =
                    [self.signal.physical(raw), self.signal.scaled(low), self.signal.scaled(high)];
                let [value, from, to] = [value, a.min(b), a.max(b)].map(Value::Real);
                format!("is {value}, outside its range in the DBC, {from} to {to}")
            }
            _ => "is not available".to_owned(),
        }
    }

    /// Whether the frame is one of the signal's message.
    #[inline]
    pub fn is_in(&self, frame: &Frame) -> bool {
        frame.key() == self.key
    }

    /// Whether the rig sends it, and the mapping never changes it.
    pub fn is_constant(&self) -> bool {
        self.constant
    }

    pub fn is_set_by(&self, forcing: &Forcing) -> bool {
        let own = (self.key, self.signal.field);
        forcing.0.iter().any(
            |target| matches!(*target, Target::Signal { key, field, .. } if (key, field) == own),
        )
    }

    /// Lets the value of this name count even if it stands for "no value", and gives it. For a
    /// condition that asks for just that.
    pub fn admit_name(&mut self, name: &str) -> Result<f64, String> {
        let raw = self.signal.raw_named(name)?;
        if self.value(raw).is_nan() {
            self.admitted.push(raw);
        }
        self.value_of(name)
    }

    /// As [`Self::admit_name`], for a value in the DBC's unit.
    pub fn admit(&mut self, value: f64) {
        let raw = self.signal.encoding.raw(&self.signal.field, self.number_of(value));
        if self.signal.physical(raw) == self.exact(value) && self.value(raw).is_nan() {
            self.admitted.push(raw);
        }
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
        let Signal { encoding, field, .. } = &self.signal;
        let is_within =
            |range| validity::is_within(encoding.number(field, raw), range, encoding.is_float());
        // A DBC often gains a state and keeps its range.
        let is_allowed = self.range.is_none_or(is_within) || self.signal.name_of(raw).is_some();
        let is_valid = is_allowed && !self.missing.contains(&raw) || self.admitted.contains(&raw);
        if is_valid { self.signal.physical(raw) } else { f64::NAN }
    }
}
