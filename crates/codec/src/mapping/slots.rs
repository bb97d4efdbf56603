//! Turns each `[[send]]` and `[[receive]]` into slots: which value goes in which signal.

use config::Invalid;
use signals::{Dimension, Quantity, Source};

use super::coding::{self, Coding};
use super::file::{Counts, Entry};
use super::framing::Framing;
use super::names::{self, Place};
use super::pins::{self, Pin};
use super::validity;
use crate::dbc::{Dbc, Field};

#[derive(Clone, Debug)]
pub struct Slot {
    /// The entry that made it, such as `send[2]`.
    pub key: String,
    pub place: Place,
    pub field: Field,
    /// The value of the message's index in the frame that carries it; `None` in every frame.
    pub index: Option<u64>,
    pub role: Role,
}

#[derive(Clone, Debug)]
pub enum Role {
    Value(Carried),
    /// Says whether the value in another slot is available.
    Validity(Carried),
    Constant(u64),
    /// Belongs to a module that the pack does not have, and says so.
    Spare(u64),
    /// A condition under `close` or `open` reads it.
    Tested,
}

#[derive(Clone, Debug)]
pub struct Carried {
    pub quantity: Quantity,
    pub module: usize,
    pub coding: Coding,
}

pub struct Context<'a> {
    pub dbc: &'a Dbc,
    pub framings: &'a [Framing],
    pub modules: usize,
}

impl Context<'_> {
    /// An entry's slots or, if it names pins, those.
    pub fn slots(
        &self,
        entry: &Entry,
        key: &str,
        pins: &mut Vec<Pin>,
    ) -> Result<Vec<Slot>, Invalid> {
        if entry.has_rules() {
            return Err(Invalid::new("", "`close` and `open` apply only to a [[receive]]"));
        }
        if entry.signal.is_none() {
            return Err(Invalid::new("", "needs the key `signal`"));
        }
        check_keys(entry)?;
        let served = entry.quantity.map_or(Ok(vec![0]), |quantity| self.served(entry, quantity))?;
        let is_whole = entry.quantity.is_some() != entry.constant.is_some();
        if let Some(found) = pins::of_entry(entry, key, &served, self.dbc).filter(|_| is_whole) {
            pins.extend(found?);
            return Ok(Vec::new());
        }
        match (entry.quantity, &entry.constant) {
            (Some(quantity), None) => self.values(entry, quantity, &served, key),
            (None, Some(constant)) => {
                let mut slots = Vec::new();
                for pattern in entry.signals() {
                    for place in
                        self.constant_places(pattern).map_err(|why| Invalid::new("signal", why))?
                    {
                        let signal = place.signal(self.dbc);
                        let raw = coding::constant(signal, constant)
                            .map_err(|why| Invalid::new("constant", why))?;
                        let (field, role) = (signal.field, Role::Constant(raw));
                        slots.push(Slot { key: key.to_owned(), place, field, index: None, role });
                    }
                }
                Ok(slots)
            }
            _ => Err(Invalid::new("", "needs either the key `quantity` or the key `constant`")),
        }
    }

    fn values(
        &self,
        entry: &Entry,
        quantity: Quantity,
        served: &[usize],
        key: &str,
    ) -> Result<Vec<Slot>, Invalid> {
        let places =
            self.places(entry.signals(), entry.first).map_err(|why| Invalid::new("signal", why))?;
        let mut codings = Vec::new();
        for &place in &places {
            let signal = place.signal(self.dbc);
            if entry.bits {
                codings
                    .extend((0..signal.field.bits()).map(|bit| (place, Coding::bit(signal, bit))));
            } else if quantity.declaration().dimension == Dimension::Flag {
                let flag = Coding::flag(signal, entry.on.as_ref(), entry.off.as_ref())?;
                let missing = coding::missing(entry, signal, validity::not_available)?;
                codings.push((place, Coding { missing, ..flag }));
            } else {
                codings.push((place, Coding::number(entry, quantity, signal)?));
            }
        }
        let flags = self.validity(entry, &codings).map_err(|invalid| invalid.within("valid"))?;
        let seats = self.seats(&places, codings.len(), served.len(), quantity);
        let mut slots = Vec::new();
        for (position, index) in
            seats.map_err(|why| Invalid::new("signal", why))?.into_iter().enumerate()
        {
            let at = position % codings.len();
            let roles =
                [(codings.get(at), Role::Value as fn(_) -> _), (flags.get(at), Role::Validity)];
            for (found, role) in roles {
                let Some((place, coding)) = found.cloned() else { continue };
                let field = coding.field;
                let role = match served.get(position) {
                    Some(&module) => role(Carried { quantity, module, coding }),
                    None => Role::Spare(coding.absent()),
                };
                slots.push(Slot { key: key.to_owned(), place, field, index, role });
            }
        }
        Ok(slots)
    }

    /// A validity flag for each value: its own, or one that all values of its message share.
    fn validity(
        &self,
        entry: &Entry,
        values: &[(Place, Coding)],
    ) -> Result<Vec<(Place, Coding)>, Invalid> {
        let Some(valid) = &entry.valid else { return Ok(Vec::new()) };
        let refuse = |why| Invalid::new("signal", why);
        let mut places = self.places(valid.signal.all(), entry.first).map_err(refuse)?;
        if places.len() == 1 {
            places = vec![places[0]; values.len()];
        }
        if places.len() != values.len() {
            let (flags, values) = (places.len(), values.len());
            return Err(refuse(format!(
                "names {flags} flags for {values} values; give one for each, or one for all"
            )));
        }
        let flag = |(place, (value, _)): (Place, &(Place, Coding))| {
            let (signal, beside) = (place.signal(self.dbc), value.signal(self.dbc));
            let everywhere = signal.condition.is_none();
            if place.message != value.message
                || !(everywhere || signal.condition == beside.condition)
            {
                let (flag, value) = (place.name(self.dbc), value.name(self.dbc));
                return Err(refuse(format!("`{flag}` is not in the same frame as `{value}`")));
            }
            Ok((place, Coding::validity(signal, valid.on.as_ref(), valid.off.as_ref())?))
        };
        places.into_iter().zip(values).map(flag).collect()
    }

    fn places(&self, names: &[String], first: Option<u64>) -> Result<Vec<Place>, String> {
        let (mut places, mut unknown) = (Vec::new(), Vec::new());
        for pattern in names {
            match names::series(self.dbc, pattern, first) {
                Ok(found) => places.extend(found),
                Err(why) => unknown.push(why),
            }
        }
        if !unknown.is_empty() {
            return Err(unknown.join("\n  "));
        }
        self.usable(places)
    }

    /// A constant goes into every signal that a pattern fits.
    fn constant_places(&self, pattern: &str) -> Result<Vec<Place>, String> {
        if !names::is_pattern(pattern) {
            return self.usable(names::series(self.dbc, pattern, None)?);
        }
        self.usable(
            names::matches(self.dbc, pattern)?.into_iter().map(|(_, place)| place).collect(),
        )
    }

    fn usable(&self, places: Vec<Place>) -> Result<Vec<Place>, String> {
        let defect =
            |place: &Place| self.dbc.messages()[place.message].defect(place.signal(self.dbc));
        match places.iter().find_map(defect) {
            Some(defect) => Err(format!("{defect}; mend {}", self.dbc.name())),
            None if places.is_empty() => Err("names no signal".to_owned()),
            None => Ok(places),
        }
    }

    /// The modules that the signals stand for, in order and from 0.
    fn served(&self, entry: &Entry, quantity: Quantity) -> Result<Vec<usize>, Invalid> {
        let count = quantity.count(self.modules);
        let Some(listed) = &entry.modules else { return Ok((0..count).collect()) };
        let why = match listed.iter().find(|module| !(1..=count).contains(module)) {
            Some(stray) => format!("there is no module {stray}; they count from 1 to {count}"),
            None if listed.is_empty() => "is an empty list".to_owned(),
            None => return Ok(listed.iter().map(|module| module - 1).collect()),
        };
        Err(Invalid::new("modules", why))
    }

    /// The index value for each use of the `width` signals: once each, or page after page.
    fn seats(
        &self,
        places: &[Place],
        width: usize,
        needed: usize,
        quantity: Quantity,
    ) -> Result<Vec<Option<u64>>, String> {
        if !quantity.is_per_module() && width > 1 {
            return Err(format!(
                "names {width} signals, but {} is one value",
                quantity.mapping_name()
            ));
        }
        let indexed = places
            .iter()
            .find_map(|place| Some((place.message, self.framings[place.message].index?)));
        let Some((message, index)) = indexed.filter(|_| quantity.is_per_module()) else {
            if width < needed {
                return Err(format!(
                    "has room for {width} of the {needed} values of {}; name more signals, list the `modules` that these stand for, or give the message an `index`",
                    quantity.mapping_name()
                ));
            }
            return Ok(vec![None; width]);
        };
        let name = Place { message, signal: index.signal }.name(self.dbc);
        if places.iter().any(|place| place.message != message) {
            return Err(format!("with the index `{name}`, all signals must be in that message"));
        }
        let step = if index.counts == Counts::Modules { width } else { 1 };
        let values: Vec<_> =
            (0..needed.div_ceil(width)).map(|page| index.first + (page * step) as u64).collect();
        if let Some(last) = values.last().filter(|&&last| last > index.field.mask()) {
            return Err(format!(
                "{needed} modules need the index {last}, but `{name}` ends at {}",
                index.field.mask()
            ));
        }
        Ok(values.into_iter().flat_map(|value| vec![Some(value); width]).collect())
    }
}

/// Refuses a key that would have no effect, since its writer expects one.
pub fn check_keys(entry: &Entry) -> Result<(), Invalid> {
    let quantity = entry.quantity;
    let dimension = quantity.map(|quantity| quantity.declaration().dimension);
    let flag = dimension == Some(Dimension::Flag);
    let measured = dimension.is_some() && !flag && dimension != Some(Dimension::Code);
    let of_modules = quantity.is_some_and(Quantity::is_per_module);
    let sent = quantity.is_some_and(|quantity| quantity.declaration().source == Source::Sensor);
    let equalizer = quantity == Some(Quantity::EqualizerCommand);
    let numbered = entry.signals().iter().any(|name| name.contains("{n}"));
    let keys = [
        (
            "first",
            entry.first.is_some(),
            of_modules && numbered,
            "a pattern with {n} for a quantity of the modules",
        ),
        ("modules", entry.modules.is_some(), of_modules, "a quantity of the modules"),
        ("bits", entry.bits, flag && of_modules, "a flag of the modules"),
        ("unit", entry.unit.is_some(), measured, "a quantity with a unit"),
        ("scale", entry.scale.is_some(), measured, "a quantity with a unit"),
        ("offset", entry.offset.is_some(), measured, "a quantity with a unit"),
        (
            "positive",
            entry.positive.is_some(),
            dimension == Some(Dimension::Current) && !equalizer,
            "a measured current; elsewhere write scale = -1",
        ),
        ("on", entry.on.is_some(), flag && !entry.bits, "a flag with a signal of its own"),
        ("off", entry.off.is_some(), flag && sent, "a flag that the rig sends"),
        (
            "not_available",
            entry.not_available.is_some(),
            quantity.is_some() && !entry.bits,
            "a quantity with a signal of its own",
        ),
        ("valid", entry.valid.is_some(), quantity.is_some(), "a quantity"),
    ];
    if let Some((key, _, _, place)) = keys.iter().find(|(_, given, fits, _)| *given && !fits) {
        return Err(Invalid::new(*key, format!("applies only to {place}")));
    }
    if entry.scale.is_some_and(|scale| scale.abs() < 1e-12) {
        return Err(Invalid::new("scale", "must not be 0"));
    }
    Ok(())
}
