//! A mapping file as it is written. docs/your-ecu.md explains every key.

use std::sync::LazyLock;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use signals::{Quantity, Source};

use super::checksum::{Extra, Kind};
use super::one_or_many::OneOrMany;

#[derive(Clone, Debug, Deserialize)]
#[serde(from = "MappingFile")]
pub struct Mapping {
    pub description: String,
    /// The first of [`Self::dbcs`]. Empty if it has only pins.
    pub dbc: String,
    more_dbcs: Vec<String>,
    /// `None` for an ECU that knows nothing of the rig.
    pub protocol: Option<Protocol>,
    pub(super) bit_rate: Option<u32>,
    /// The device's name in the DBC.
    pub(super) node: Option<String>,
    pub(super) send: Vec<Entry>,
    pub(super) receive: Vec<Entry>,
    pub(super) message: Vec<MessageEntry>,
    omitted: Vec<Quantity>,
}

impl Mapping {
    /// Makes the entries for these quantities count for nothing. The others keep their keys.
    pub fn omit(&mut self, quantities: &[Quantity]) {
        self.omitted.extend(quantities);
    }

    pub(super) fn counts(&self, entry: &Entry) -> bool {
        entry.quantity.is_none_or(|quantity| !self.omitted.contains(&quantity))
    }
}

/// A [`Mapping`] whose key `dbc` may be a list.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MappingFile {
    #[serde(default)]
    description: String,
    dbc: Option<OneOrMany<String>>,
    protocol: Option<Protocol>,
    bit_rate: Option<u32>,
    node: Option<String>,
    #[serde(default, deserialize_with = "entries::<_, true>")]
    send: Vec<Entry>,
    #[serde(default, deserialize_with = "entries::<_, false>")]
    receive: Vec<Entry>,
    #[serde(default)]
    message: Vec<MessageEntry>,
}

impl From<MappingFile> for Mapping {
    fn from(file: MappingFile) -> Self {
        let MappingFile { description, dbc, protocol, bit_rate, node, send, receive, message } =
            file;
        let mut dbcs = dbc.iter().flat_map(OneOrMany::all).cloned();
        let (dbc, more_dbcs) = (dbcs.next().unwrap_or_default(), dbcs.collect());
        Self {
            description,
            dbc,
            more_dbcs,
            protocol,
            bit_rate,
            node,
            send,
            receive,
            message,
            omitted: Vec::new(),
        }
    }
}

impl Mapping {
    /// Each a shipped DBC's name, or a path relative to the mapping file.
    /// [`crate::dbc::Dbc::merge`] makes one of them.
    pub fn dbcs(&self) -> impl Iterator<Item = &str> {
        let first = Some(&self.dbc).filter(|dbc| !dbc.is_empty());
        first.into_iter().chain(&self.more_dbcs).map(String::as_str)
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
    pub signal: Option<Names>,
    pub close: Option<OneOrMany<ConditionEntry>>,
    pub open: Option<OneOrMany<ConditionEntry>>,
    pub first: Option<u64>,
    pub modules: Option<Vec<usize>>,
    #[serde(default)]
    pub bits: bool,
    pub unit: Option<String>,
    pub scale: Option<f64>,
    pub offset: Option<f64>,
    pub positive: Option<Positive>,
    pub on: Option<Raws>,
    pub off: Option<Raw>,
    pub not_available: Option<Raws>,
    pub valid: Option<Validity>,
}

impl Entry {
    /// What `signal` names.
    pub fn signals(&self) -> &[String] {
        self.signal.as_ref().map_or(&[], Names::all)
    }
}

/// A condition under `close` or `open`, or a further test under its `and`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ConditionEntry {
    pub signal: String,
    pub equals: Option<OneOrMany<Constant>>,
    pub not_equals: Option<OneOrMany<Constant>>,
    pub above: Option<f64>,
    pub below: Option<f64>,
    pub and: Option<OneOrMany<ConditionEntry>>,
    #[serde(default, deserialize_with = "config::number::non_negative")]
    pub after_s: Option<f64>,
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
        let Entry { close, open, scale, offset, positive, on, off, not_available, valid, .. } =
            entry;
        let quantity = quantity.map(|Mapped(quantity)| quantity);
        Entry {
            quantity,
            constant,
            signal,
            close,
            open,
            first,
            modules,
            bits,
            unit,
            scale,
            offset,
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
    #[serde(default, deserialize_with = "config::number::positive")]
    pub gap_s: Option<f64>,
    pub source_address: Option<u8>,
    pub destination_address: Option<u8>,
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
    pub polynomial: Option<u64>,
    pub reflected: Option<bool>,
    pub start: Option<u64>,
    pub xor: Option<u64>,
    pub bytes: Option<Vec<usize>>,
    #[serde(default)]
    pub prefix: Vec<Extra>,
    #[serde(default)]
    pub suffix: Vec<Extra>,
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
