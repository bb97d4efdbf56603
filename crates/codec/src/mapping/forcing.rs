//! Sets a signal that the rig sends, whatever the mapping would put there.

use std::sync::Arc;

use super::binding::Binding;
use super::file::Constant;
use super::{coding, names, pins};
use crate::dbc::Field;

/// A value for signals or a pin, with the names resolved. [`super::Encoder::force`] applies it.
#[derive(Clone, Debug)]
pub struct Forcing(pub(super) Vec<Target>);

#[derive(Clone, Debug)]
pub(super) enum Target {
    /// On this page of the message with this key.
    Signal {
        key: u32,
        page: usize,
        field: Field,
        raw: u64,
    },
    Pin {
        name: Arc<str>,
        level: f64,
    },
}

impl Forcing {
    /// Whether it sets every signal that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        let same = |a: &Target, b: &Target| match (a, b) {
            (Target::Pin { name: a, .. }, Target::Pin { name: b, .. }) => a == b,
            (
                Target::Signal { key, page, field, .. },
                Target::Signal { key: other_key, page: other_page, field: other_field, .. },
            ) => (key, page, field) == (other_key, other_page, other_field),
            _ => false,
        };
        other.0.iter().all(|theirs| self.0.iter().any(|own| same(own, theirs)))
    }
}

impl Binding {
    /// `name` is a signal of a message that the rig sends, a pattern for several, or a pin.
    pub fn forcing(&self, name: &str, value: &Constant) -> Result<Forcing, String> {
        if let Some(pin) = pins::named(name, &self.dbc) {
            return self.force_pin(pin?, value);
        }
        let places = match names::is_pattern(name) {
            true => names::matches(&self.dbc, name)?.into_iter().map(|(_, place)| place).collect(),
            false => names::series(&self.dbc, name, None)?,
        };
        let (mut targets, mut absent) = (Vec::new(), None);
        for place in places {
            match self.force_signal(place, value)? {
                found if found.is_empty() => absent = absent.or(Some(place)),
                found => targets.extend(found),
            }
        }
        match absent.filter(|_| targets.is_empty()) {
            Some(place) => Err(format!(
                "no frame that the rig sends carries `{}`; give it a [[send]] with a `constant` in the mapping",
                place.name(&self.dbc)
            )),
            None => Ok(Forcing(targets)),
        }
    }

    fn force_signal(&self, place: names::Place, value: &Constant) -> Result<Vec<Target>, String> {
        let (message, signal) = (&self.dbc.messages()[place.message], place.signal(&self.dbc));
        let Some(stream) = self.stream_of(place.message).filter(|stream| stream.from_rig) else {
            return Err(format!(
                "the rig does not send `{}`; if it should, give it a [[message]] with send = true in the mapping",
                message.name
            ));
        };
        let name = place.name(&self.dbc);
        let mut around = self.framings[place.message].signals.iter().copied();
        let mut selectors = stream.pages.iter().flat_map(|page| &page.selectors);
        let part = around.find(|(_, taken)| *taken == place.signal).map(|(part, _)| part);
        let selects = selectors.any(|(taken, _)| *taken == place.signal);
        if let Some(part) = part.or(selects.then_some("multiplexor")) {
            return Err(format!(
                "`{name}` is its message's {part}, which the rig keeps right; a fault of the bus can spoil it"
            ));
        }
        message.defect(signal).map_or(Ok(()), Err)?;
        let (key, field, raw) =
            (stream.blank.key(), signal.field, coding::constant(signal, value)?);
        let pages = stream.pages.iter().enumerate();
        let carrying =
            pages.filter(|(_, page)| message.conditions(signal).all(|it| page.meets(it)));
        Ok(carrying.map(|(page, _)| Target::Signal { key, page, field, raw }).collect())
    }

    fn force_pin(&self, name: &str, value: &Constant) -> Result<Forcing, String> {
        let pin = self.pins.iter().find(|pin| pin.from_rig && *pin.name == *name).ok_or_else(|| {
            format!("the rig does not drive `pin.{name}`; give it a [[send]] with a `constant` in the mapping")
        })?;
        Ok(Forcing(vec![Target::Pin { name: pin.name.clone(), level: pins::level(value)? }]))
    }
}
