//! A mapping file as it is written. docs/your-ecu.md explains every key.

use std::sync::LazyLock;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use signals::{Quantity, Source};

use super::checksum::Kind;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mapping {
    #[serde(default)]
    pub description: String,
    /// A shipped DBC's name, or a path relative to the mapping file. Empty if it has only pins.
    #[serde(default)]
    pub dbc: String,
    /// `None` for an ECU that knows nothing of the rig.
    pub protocol: Option<Protocol>,
    pub(super) bit_rate: Option<u32>,
    /// The device's name in the DBC.
    pub(super) node: Option<String>,
    #[serde(default, deserialize_with = "entries::<_, true>")]
    pub(super) send: Vec<Entry>,
    #[serde(default, deserialize_with = "entries::<_, false>")]
    pub(super) receive: Vec<Entry>,
    #[serde(default)]
    pub(super) message: Vec<MessageEntry>,
    #[serde(skip)]
    omitted: Vec<Quantity>,
}

impl Mapping {
    /// Makes the entries for these quantities count for nothing. The others keep their keys.
    pub fn omit(&mut self, quantities: &[Quantity]) {
        self.omitted.extend(quantities);
    }

    /// The messages that the omitted entries name.
    pub(super) fn omitted_messages(&self) -> Vec<String> {
        let omitted = self.send.iter().chain(&self.receive).filter(|entry| !self.counts(entry));
        let names = omitted.flat_map(|entry| entry.signal.all());
        names.filter_map(|name| Some(name.split_once('.')?.0.to_owned())).collect()
    }

    pub(super) fn counts(&self, entry: &Entry) -> bool {
        entry.quantity.is_none_or(|quantity| !self.omitted.contains(&quantity))
    }
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
pub enum Protocol {
    /// The ECU takes its calibration from the rig, and answers ticks.
    Cellrig,
}

/// A `[[send]]` or a `[[receive]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry<Q = Quantity> {
    pub quantity: Option<Q>,
    pub constant: Option<Constant>,
    pub signal: Names,
    pub first: Option<u64>,
    pub modules: Option<Vec<usize>>,
    #[serde(default)]
    pub bits: bool,
    pub unit: Option<String>,
    pub scale: Option<f64>,
    pub positive: Option<Positive>,
    pub on: Option<Raws>,
    pub off: Option<Raw>,
    pub not_available: Option<Raws>,
    pub valid: Option<Validity>,
}

/// A quantity by its name in a mapping, which depends on who sends it.
struct Mapped<const SENT: bool>(Quantity);

fn mappable(sent: bool) -> impl Iterator<Item = (&'static str, Quantity)> {
    let source = if sent { Source::Sensor } else { Source::Device };
    let own = Quantity::ALL.iter().filter(move |quantity| quantity.declaration().source == source);
    own.filter_map(|&quantity| Some((quantity.declaration().mapped_as?, quantity)))
}

impl<'de, const SENT: bool> Deserialize<'de> for Mapped<SENT> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        static NAMES: LazyLock<[Vec<&str>; 2]> = LazyLock::new(|| {
            [false, true].map(|sent| mappable(sent).map(|(name, _)| name).collect())
        });
        let name = String::deserialize(deserializer)?;
        let found = mappable(SENT).find(|(known, _)| *known == name);
        let unknown = || D::Error::unknown_variant(&name, &NAMES[usize::from(SENT)]);
        found.map(|(_, quantity)| Self(quantity)).ok_or_else(unknown)
    }
}

fn entries<'de, D: Deserializer<'de>, const SENT: bool>(from: D) -> Result<Vec<Entry>, D::Error> {
    let resolved = |entry: Entry<Mapped<SENT>>| {
        let Entry { quantity, constant, signal, first, modules, bits, unit, .. } = entry;
        let Entry { scale, positive, on, off, not_available, valid, .. } = entry;
        let quantity = quantity.map(|Mapped(quantity)| quantity);
        Entry {
            quantity,
            constant,
            signal,
            first,
            modules,
            bits,
            unit,
            scale,
            positive,
            on,
            off,
            not_available,
            valid,
        }
    };
    Ok(Vec::deserialize(from)?.into_iter().map(resolved).collect())
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub enum Positive {
    Discharge,
    Charge,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Validity {
    pub signal: Names,
    pub on: Option<Raws>,
    pub off: Option<Raw>,
}

/// A `[[message]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MessageEntry {
    pub name: String,
    #[serde(default, deserialize_with = "config::number::positive")]
    pub period_s: Option<f64>,
    pub every_tick: Option<bool>,
    pub send: Option<bool>,
    pub fd: Option<bool>,
    pub index: Option<IndexEntry>,
    pub counter: Option<CounterEntry>,
    pub checksum: Option<ChecksumEntry>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IndexEntry {
    pub signal: String,
    pub first: u32,
    #[serde(default)]
    pub counts: Counts,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub enum Counts {
    #[default]
    Modules,
    Pages,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CounterEntry {
    pub signal: String,
    pub max: Option<u64>,
    #[serde(default)]
    pub per: Per,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub enum Per {
    #[default]
    Frame,
    Page,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ChecksumEntry {
    pub signal: String,
    pub kind: Kind,
    pub bytes: Option<Vec<usize>>,
    #[serde(default)]
    pub prefix: Vec<u8>,
    #[serde(default)]
    pub suffix: Vec<u8>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "write a signal's name in quotes, or a list of names")]
pub enum Names {
    One(String),
    Many(Vec<String>),
}

/// A value as it is on the bus, before the DBC's factor and offset.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "write a whole number, or a name from the signal's value table")]
pub enum Raw {
    Number(i64),
    Name(String),
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "write a whole number, a name from the value table, or a list")]
pub enum Raws {
    One(Raw),
    Many(Vec<Raw>),
}

/// A value in the signal's own unit.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "write a number, or a name from the signal's value table")]
#[non_exhaustive]
pub enum Constant {
    Number(f64),
    Name(String),
    /// 1 or 0.
    Flag(bool),
}

impl Names {
    pub fn all(&self) -> &[String] {
        match self {
            Self::One(name) => std::slice::from_ref(name),
            Self::Many(names) => names,
        }
    }
}

impl Raws {
    pub fn all(&self) -> &[Raw] {
        match self {
            Self::One(raw) => std::slice::from_ref(raw),
            Self::Many(raws) => raws,
        }
    }
}
