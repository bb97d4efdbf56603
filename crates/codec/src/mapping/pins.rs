//! Wired inputs and outputs, which a mapping names as `pin.NAME` in place of a DBC's signal.

use std::collections::HashMap;
use std::sync::Arc;

use config::Invalid;
use signals::{Dimension, Quantity, Source, Table};

use super::file::{Constant, Entry, Positive, Raw};
use super::units::Line;
use crate::dbc::Dbc;

const PREFIX: &str = "pin.";
const NO_NAMES: &str = "write a number: a pin has no table of values";

/// A pin that the mapping uses.
#[derive(Clone, Debug)]
pub(super) struct Pin {
    /// The entry that made it, such as `send[2]`.
    pub key: String,
    pub name: Arc<str>,
    pub from_rig: bool,
    /// The quantity and the module; `None` for a constant, which is the line's bias.
    pub carries: Option<(Quantity, usize)>,
    /// From the rig's value to the pin's level.
    pub line: Line,
    /// For a flag that is received: the levels that mean on, if not every one but 0.
    pub on: Option<Vec<f64>>,
}

/// The pin that a signal's name stands for, unless the DBC has a message called `pin`.
pub(super) fn named<'a>(signal: &'a str, dbc: &Dbc) -> Option<Result<&'a str, String>> {
    let name = signal.strip_prefix(PREFIX)?;
    let is_word = !name.is_empty() && name.chars().all(|c| c.is_ascii_graphic() && c != '*');
    let why = || format!("`{signal}` is no pin's name; write one word of ASCII, as in `pin.plus`");
    dbc.messages()
        .iter()
        .all(|message| message.name != "pin")
        .then(|| if is_word { Ok(name) } else { Err(why()) })
}

/// The pins of an entry that has been through `check_keys`. `None` if it names a DBC's signals.
pub(super) fn of_entry(
    entry: &Entry,
    key: &str,
    served: &[usize],
    dbc: &Dbc,
) -> Option<Result<Vec<Pin>, Invalid>> {
    let names: Vec<_> = entry.signals().iter().filter_map(|name| named(name, dbc)).collect();
    let refuse = |why: String| Invalid::new("signal", why);
    (!names.is_empty()).then(|| {
        if names.len() < entry.signals().len() {
            return Err(refuse("mixes pins and signals; give each kind its own entry".to_owned()));
        }
        let names = names.into_iter().collect::<Result<Vec<_>, _>>().map_err(refuse)?;
        let (line, on) = coding(entry)?;
        let from_rig = key.starts_with("send");
        let pin = |name: String, carries| Pin {
            key: key.to_owned(),
            name: name.into(),
            from_rig,
            carries,
            line,
            on: on.clone(),
        };
        let names = expand(&names, entry.first.unwrap_or(1), served.len());
        match entry.quantity {
            None => Ok(names.into_iter().map(|name| pin(name, None)).collect()),
            Some(quantity)
                if names.len() < served.len() || names.len() > 1 && !quantity.is_per_module() =>
            {
                Err(refuse(format!(
                    "names {} pins for the {} values of {}; write one for each, or `pin.NAME{{n}}`",
                    names.len(),
                    served.len(),
                    quantity.mapping_name()
                )))
            }
            Some(quantity) => {
                let pins = names.into_iter().zip(served);
                Ok(pins.map(|(name, &module)| pin(name, Some((quantity, module)))).collect())
            }
        }
    })
}

/// A name with `{n}` serves all the values that the names before it have left.
fn expand(names: &[&str], first: u64, needed: usize) -> Vec<String> {
    let mut expanded = Vec::new();
    for name in names {
        let count = if name.contains("{n}") { needed.saturating_sub(expanded.len()) } else { 1 };
        let numbers = (0..count as u64).map(|index| first.saturating_add(index));
        expanded.extend(numbers.map(|number| name.replace("{n}", &number.to_string())));
    }
    expanded
}

pub(super) fn level(constant: &Constant) -> Result<f64, &'static str> {
    match *constant {
        Constant::Number(level) if level.is_finite() => Ok(level),
        Constant::Flag(flag) => Ok(flag.into()),
        _ => Err(NO_NAMES),
    }
}

fn coding(entry: &Entry) -> Result<(Line, Option<Vec<f64>>), Invalid> {
    let of_frames = [
        ("bits", entry.bits),
        ("unit", entry.unit.is_some()),
        ("not_available", entry.not_available.is_some()),
        ("valid", entry.valid.is_some()),
    ];
    if let Some((key, _)) = of_frames.into_iter().find(|(_, given)| *given) {
        return Err(Invalid::new(
            key,
            "does not apply to a pin, which is one number in the quantity's unit",
        ));
    }
    let level = |key, raw: &Raw| match raw {
        Raw::Number(level) => Ok(*level as f64),
        Raw::Name(_) => Err(Invalid::new(key, NO_NAMES)),
    };
    let dimension = entry.quantity.map(|quantity| quantity.declaration().dimension);
    match (&entry.constant, dimension) {
        (Some(constant), _) => {
            let bias = self::level(constant).map_err(|why| Invalid::new("constant", why))?;
            Ok((Line { gain: 0.0, bias }, None))
        }
        (None, Some(Dimension::Flag)) => {
            let on =
                entry.on.as_ref().map(|on| on.all().iter().map(|raw| level("on", raw)).collect());
            let on: Option<Vec<f64>> = on.transpose()?;
            let high = on.as_ref().map_or(Some(1.0), |on| on.first().copied());
            let high = high.ok_or_else(|| Invalid::new("on", "is an empty list"))?;
            let low =
                entry.off.as_ref().map_or(Ok((high == 0.0).into()), |off| level("off", off))?;
            if low == high {
                return Err(Invalid::new("off", "is the same value as `on`"));
            }
            Ok((Line { gain: high - low, bias: low }, on))
        }
        (None, _) => {
            let sign = if entry.positive == Some(Positive::Charge) { -1.0 } else { 1.0 };
            let (gain, bias) = (sign * entry.scale.unwrap_or(1.0), entry.offset.unwrap_or(0.0));
            Ok((Line { gain, bias }, None))
        }
    }
}

/// A pin has one driver.
pub(super) fn clashes(pins: &[Pin]) -> Vec<Invalid> {
    let (mut users, mut found) = (HashMap::new(), Vec::new());
    for pin in pins {
        if let Some(other) = users.insert(&pin.name, pin).filter(|it| it.from_rig || pin.from_rig) {
            let why = format!("`{PREFIX}{}` is also in use as {}", pin.name, other.key);
            found.push(Invalid::new(&pin.key, why));
        }
    }
    found
}

impl Pin {
    /// What the rig drives it to. `None` while there is no reading, and the pin then holds.
    pub fn level(&self, table: &Table) -> Option<f64> {
        let value =
            self.carries.map_or(Some(0.0), |(quantity, module)| table.get(quantity, module));
        value.map(|value| self.line.at(value)).filter(|level| level.is_finite())
    }

    /// Notes the level that the device drives it to.
    pub fn receive(&self, level: f64, time_s: f64, table: &mut Table) {
        let Some((quantity, module)) = self.carries else { return };
        let value = match quantity.declaration().dimension {
            Dimension::Flag => {
                self.on.as_ref().map_or(level != 0.0, |on| on.contains(&level)).into()
            }
            _ => self.line.inverse().at(level),
        };
        table.report(table.position(quantity, module), value, time_s);
    }

    /// A pin holds its level, so it is never stale. A flag is off until the device drives it.
    pub fn power_on(&self, time_s: f64, table: &mut Table) {
        let carries = self.carries.filter(|(of, _)| of.declaration().source == Source::Device);
        if let Some((quantity, module)) = carries {
            let is_flag = quantity.declaration().dimension == Dimension::Flag;
            table.expect(quantity, module, f64::INFINITY);
            table.report(
                table.position(quantity, module),
                if is_flag { 0.0 } else { f64::NAN },
                time_s,
            );
        }
    }
}
