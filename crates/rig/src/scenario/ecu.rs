//! A scenario's `[ecu]`: how to talk to the device, and what to tell it.

use bus::dbc::Dbc;
use bus::mapping::{self, Binding, Mapping};
use config::number::non_negative;
use config::{Document, Invalid};
use embedded_can::Id;
use plant::{DcLinkDesign, Pack, PackDesign};
use serde::Deserialize;
use signals::{Quantity, Table};

use super::keys::only;
use super::phase::Phase;
use super::reference::spec::CalibrationSpec;
use super::reference::{self, Calibration, Features};
use super::switching::LIMITS;
use crate::library::{self, Found, Kind};
use crate::snapshot::milliseconds;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct EcuSpec {
    mapping: String,
    dbc: Option<Files>,
    calibration: Option<String>,
    cell: Option<String>,
    estimator: Option<String>,
    initial_soc: Option<toml::Value>,
    balancing: Option<bool>,
    expected_load: Option<String>,
    limits: bool,
    tuning: toml::Table,
    #[serde(deserialize_with = "non_negative")]
    startup_s: f64,
    #[serde(deserialize_with = "non_negative")]
    stale_after_s: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "write a file's path in quotes, or a list of paths")]
enum Files {
    One(String),
    Many(Vec<String>),
}

impl Default for EcuSpec {
    fn default() -> Self {
        Self {
            mapping: "reference".to_owned(),
            dbc: None,
            calibration: None,
            cell: None,
            estimator: None,
            initial_soc: None,
            balancing: None,
            expected_load: None,
            limits: false,
            tuning: toml::Table::new(),
            startup_s: 2.0,
            stale_after_s: 0.0,
        }
    }
}

/// What the device knows of the rig.
#[derive(Clone, Debug)]
pub(crate) enum Protocol {
    /// Nothing: it has its own frames and pins, and its own sense of time.
    Plain,
    Reference(Calibration),
}

impl Protocol {
    /// Whether the device computes when the rig ticks, however far apart the ticks are.
    pub fn follows_ticks(&self) -> bool {
        matches!(self, Self::Reference(_))
    }

    /// Whether such frames belong to the protocol itself, which no fault may disturb.
    pub fn reserves(&self, id: Id) -> bool {
        matches!(self, Self::Reference(_)) && reference::is_control(id)
    }

    pub fn estimator(&self) -> Option<&'static str> {
        match self {
            Self::Plain => None,
            Self::Reference(calibration) => calibration.estimator(),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Ecu {
    pub mapping: Document,
    pub binding: Binding,
    pub protocol: Protocol,
    /// How long after key-on a value may still be missing.
    pub startup_s: f64,
    /// No value counts as stale before it is this old.
    pub stale_after_s: f64,
}

impl EcuSpec {
    pub fn build(
        self,
        scenario: &Document,
        (design, pack): (&PackDesign, &Pack),
        link: Option<DcLinkDesign>,
        phases: &[Phase],
        tick_s: f64,
    ) -> Result<Ecu, config::Error> {
        let follow = |kind, key, reference| library::follow(&[kind], scenario, key, reference);
        let document = follow(Kind::Mapping, "ecu.mapping", &self.mapping)?.document()?;
        let dbcs = match &self.dbc {
            None => Vec::new(),
            Some(Files::One(only)) => find_dbcs(scenario, "ecu.dbc", [only.as_str()])?,
            Some(Files::Many(all)) => {
                find_dbcs(scenario, "ecu.dbc", all.iter().map(String::as_str))?
            }
        };
        let mapping: Mapping = document.read()?;
        let is_reference = mapping.protocol == Some(mapping::Protocol::Cellrig);
        let features = Features {
            bleeding: design.bleed_ohm.is_some()
                && design.equalizer.is_none()
                && self.balancing != Some(false),
            link: link.is_some(),
            limits: self.limits || phases.iter().any(|phase| phase.response_ms.is_some()),
        };
        let bind = |it: &Mapping| bind(it, &document, dbcs.clone(), design.modules, tick_s);
        let binding = if is_reference {
            reference::validate_size(design.modules).map_err(|invalid| scenario.locate(invalid))?;
            features.bind(&mapping, scenario, bind)?
        } else {
            bind(&mapping)?
        };
        let Self {
            calibration,
            cell,
            estimator,
            initial_soc,
            balancing,
            expected_load,
            tuning,
            ..
        } = self;
        let protocol = if is_reference {
            let spec = CalibrationSpec {
                calibration,
                cell,
                estimator,
                initial_soc,
                balancing,
                expected_load,
                tuning,
                link: link.filter(|_| binding.maps(Quantity::ClosePrecharge)),
                reports_limits: LIMITS.into_iter().any(|limit| binding.maps(limit)),
            };
            Protocol::Reference(Calibration::new(&spec, scenario, (design, pack), phases)?)
        } else {
            let own = ["mapping", "dbc", "startup_s", "stale_after_s"];
            let refuse = |invalid: Invalid| scenario.locate(invalid.within("ecu"));
            only(scenario.table().get("ecu"), &own, &[], "an ECU without the reference protocol")
                .map_err(refuse)?;
            if binding.maps(Quantity::BleedCommand) && design.bleed_ohm.is_none() {
                tracing::warn!("the ECU's module.bleed will do nothing; give the pack a bleed_ohm");
            }
            Protocol::Plain
        };
        let Self { startup_s, stale_after_s, .. } = self;
        Ok(Ecu { mapping: document, binding, protocol, startup_s, stale_after_s })
    }
}

/// Binds the mapping that was read from `document` to `dbcs`, or else to those that it names.
pub(crate) fn bind(
    mapping: &Mapping,
    document: &Document,
    dbcs: impl IntoIterator<Item = Found>,
    modules: usize,
    tick_s: f64,
) -> Result<Binding, config::Error> {
    let mut dbcs = Vec::from_iter(dbcs);
    if dbcs.is_empty() {
        dbcs = find_dbcs(document, "dbc", mapping.dbcs())?;
    }
    let parsed = dbcs.iter().map(|found| Dbc::parse(&found.source()?));
    let dbc = match parsed.collect::<Result<Vec<_>, _>>()? {
        none if none.is_empty() => Dbc::empty("a mapping without the key `dbc`"),
        all => Dbc::merge(all),
    };
    mapping.bind(&dbc, modules, tick_s).map_err(|findings| document.locate_all(findings))
}

/// The files that `key` names.
fn find_dbcs<'a>(
    document: &Document,
    key: &str,
    references: impl IntoIterator<Item = &'a str>,
) -> Result<Vec<Found>, config::Error> {
    let mut all: Vec<Found> = Vec::new();
    for reference in references {
        let found = library::follow(&[Kind::Dbc], document, key, reference)?;
        if all.iter().any(|earlier| earlier.name() == found.name()) {
            let why = format!("names `{reference}` twice; list each file once");
            return Err(document.locate(Invalid::new(key, why)));
        }
        all.push(found);
    }
    Ok(all)
}

impl Ecu {
    /// How long a signal of a message with this period holds.
    pub fn life_s(&self, period_s: f64) -> f64 {
        self.binding.life_s(period_s, self.stale_after_s)
    }

    pub fn startup_ms(&self) -> u64 {
        milliseconds(self.startup_s)
    }

    /// The table of signals before the first tick.
    pub fn table(&self) -> Table {
        self.binding.table(self.stale_after_s)
    }
}
