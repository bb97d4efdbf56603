//! A scenario's `[[fault]]`.

mod on_bus;
mod on_plant;
mod on_sensor;

use bus::fault::Injector;
use bus::mapping::Forcing;
use config::Invalid;
use config::number::{fraction, non_negative, positive};
use plant::{Contactor, Defect, Distortion, LinkDefect};
use serde::Deserialize;
use signals::Quantity;
use toml::Value;

use super::condition::{Condition, ConditionSpec};
use super::context::Context;
use super::keys::{entry, only};
use crate::snapshot::milliseconds;

/// It begins once: at the first tick from `at_ms` on in which `when` holds.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub name: String,
    pub at_ms: u64,
    pub when: Option<Condition>,
    pub duration_ms: Option<u64>,
    pub action: Action,
}

#[derive(Clone, Debug)]
pub(crate) enum Action {
    /// Each channel is a reading and a module.
    Sensor {
        distortion: Distortion,
        channels: Vec<(Quantity, usize)>,
    },
    Defect {
        defect: Defect,
        modules: Vec<usize>,
    },
    ShiftSoc {
        modules: Vec<usize>,
        by: f64,
    },
    /// One for each [`Way`].
    Bus(Box<[Option<Injector>; 2]>),
    Force(Forcing),
    Link(Vec<LinkDefect>),
    Insulation {
        resistance_ohm: f64,
    },
    IgnoreLimits,
    Reset,
    PowerCut,
}

impl Action {
    /// Whether a sound device's values may stay away, or be invalid, while it is at work.
    pub fn can_silence(&self) -> bool {
        match self {
            Self::Sensor { distortion, .. } => matches!(distortion, Distortion::Stuck(_)),
            Self::Bus(_) | Self::Force(_) | Self::PowerCut => true,
            _ => false,
        }
    }

    pub fn forcing(&self) -> Option<&Forcing> {
        if let Self::Force(forcing) = self { Some(forcing) } else { None }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Way {
    ToDevice,
    FromDevice,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    Offset,
    Gain,
    Drift,
    Stuck,
    Spike,
    OpenWire,
    Reversed,
    Capacity,
    Resistance,
    Leak,
    Heating,
    SocShift,
    EqualizerStuck,
    EqualizerDead,
    WeldedContactor,
    StuckOpenContactor,
    OpenPrechargeResistor,
    ShortedDcLink,
    LowInsulation,
    LimitsIgnored,
    Signal,
    PowerCut,
    Drop,
    Delay,
    Duplicate,
    Reorder,
    Corrupt,
    FrozenCounter,
    Silence,
    Flood,
    Reset,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Sensor {
    Voltage,
    Current,
    Temperature,
    PackCurrent,
    PackVoltage,
    DcLinkVoltage,
    AllCurrents,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Direction {
    ToEcu,
    FromEcu,
    Both,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FaultSpec {
    name: Option<String>,
    kind: Kind,
    #[serde(default, deserialize_with = "non_negative")]
    at_s: Option<f64>,
    when: Option<ConditionSpec>,
    #[serde(default, deserialize_with = "positive")]
    duration_s: Option<f64>,
    modules: Option<Vec<usize>>,
    sensor: Option<Sensor>,
    contactor: Option<Contactor>,
    signal: Option<String>,
    value: Option<Value>,
    per_s: Option<f64>,
    factor: Option<f64>,
    #[serde(default, deserialize_with = "positive")]
    period_s: Option<f64>,
    #[serde(default, deserialize_with = "positive")]
    resistance_ohm: Option<f64>,
    power_w: Option<f64>,
    current_a: Option<f64>,
    #[serde(default)]
    messages: Vec<String>,
    direction: Option<Direction>,
    #[serde(default, deserialize_with = "fraction")]
    share: Option<f64>,
    #[serde(default, deserialize_with = "positive")]
    delay_s: Option<f64>,
    id: Option<u32>,
}

/// Takes the fault's name too.
type Builder = fn(&FaultSpec, &Context<'_>, &str) -> Result<Action, Invalid>;

fn need<T>(key: &str, value: Option<T>) -> Result<T, Invalid> {
    value.ok_or_else(|| Invalid::new("", format!("this kind of fault needs `{key}`")))
}

pub(super) fn build(specs: &[FaultSpec], context: &Context<'_>) -> Result<Vec<Fault>, Invalid> {
    let mut names = std::collections::HashSet::new();
    let build = |(index, spec): (usize, &FaultSpec)| {
        let fault = spec.build(index, entry(context.document, "fault", index), context);
        let unique = fault.and_then(|fault| match names.insert(fault.name.clone()) {
            true => Ok(fault),
            false => Err(Invalid::new("name", format!("another fault is named `{}`", fault.name))),
        });
        unique.map_err(|invalid| invalid.within(&format!("fault[{index}]")))
    };
    specs.iter().enumerate().map(build).collect()
}

impl FaultSpec {
    /// `table` is the entry as it is written.
    pub(super) fn build(
        &self,
        index: usize,
        table: Option<&Value>,
        context: &Context<'_>,
    ) -> Result<Fault, Invalid> {
        use Kind::*;
        let (own, action): (&[&str], Builder) = match self.kind {
            Offset | Stuck | OpenWire => {
                (&["sensor", "modules", "value", "duration_s"], Self::on_sensor)
            }
            Gain => (&["sensor", "modules", "factor", "duration_s"], Self::on_sensor),
            Drift => (&["sensor", "modules", "per_s", "duration_s"], Self::on_sensor),
            Spike => (&["sensor", "modules", "value", "period_s", "duration_s"], Self::on_sensor),
            Reversed => (&["sensor", "modules", "duration_s"], Self::on_sensor),
            Capacity | Resistance => (&["modules", "factor", "duration_s"], Self::on_plant),
            Leak => (&["modules", "resistance_ohm", "duration_s"], Self::on_plant),
            Heating => (&["modules", "power_w", "duration_s"], Self::on_plant),
            SocShift => (&["modules", "value"], Self::on_plant),
            EqualizerStuck => (&["modules", "current_a", "duration_s"], Self::on_plant),
            EqualizerDead => (&["modules", "duration_s"], Self::on_plant),
            WeldedContactor | StuckOpenContactor => {
                (&["contactor", "duration_s"], Self::around_pack)
            }
            ShortedDcLink | LowInsulation => (&["resistance_ohm", "duration_s"], Self::around_pack),
            OpenPrechargeResistor | LimitsIgnored => (&["duration_s"], Self::around_pack),
            Signal => (&["signal", "value", "duration_s"], Self::on_signal),
            PowerCut => (&["duration_s"], |_, _, _| Ok(Action::PowerCut)),
            Drop | Duplicate | Reorder | Corrupt => {
                (&["messages", "direction", "share", "duration_s"], Self::on_bus)
            }
            Delay => (&["messages", "direction", "share", "delay_s", "duration_s"], Self::on_bus),
            FrozenCounter | Silence => (&["messages", "direction", "duration_s"], Self::on_bus),
            Flood => (&["share", "id", "duration_s"], Self::on_bus),
            Reset => (&[], |_, _, _| Ok(Action::Reset)),
        };
        only(table, &["name", "kind", "at_s", "when"], own, "this kind of fault")?;
        let kind = table.and_then(|table| table.get("kind")?.as_str()).unwrap_or("fault");
        let name = self.name.clone().unwrap_or_else(|| format!("{kind}-{}", index + 1));
        let action = action(self, context, &name)?;
        let when = self.when.as_ref().map(|when| when.build(context)).transpose();
        Ok(Fault {
            name,
            at_ms: milliseconds(self.at_s.unwrap_or(0.0)),
            when: when.map_err(|invalid| invalid.within("when"))?,
            duration_ms: self.duration_s.map(milliseconds),
            action,
        })
    }

    /// `value`, for a kind that takes a number.
    fn number(&self) -> Result<Option<f64>, Invalid> {
        let number = |value: &Value| {
            let number = value.as_float().or(value.as_integer().map(|whole| whole as f64));
            number.ok_or_else(|| Invalid::new("value", format!("expected a number, not {value}")))
        };
        self.value.as_ref().map(number).transpose()
    }
}
