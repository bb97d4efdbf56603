//! A scenario's `[[fault]]`.

use bus::fault::{Effect, Injector};
use bus::mapping::Forcing;
use config::Invalid;
use config::number::{fraction, non_negative, positive};
use embedded_can::{ExtendedId, Id, StandardId};
use plant::{Contactor, Defect, Distortion, LinkDefect};
use serde::Deserialize;
use signals::Quantity;
use toml::Value;

use super::condition::{Condition, ConditionSpec};
use super::context::{Context, NO_LINK};
use super::cue;
use super::keys::{entry, only};
use super::switching::LIMITS;
use crate::meters::derived_from;
use crate::snapshot::milliseconds;

/// What an open thermistor reads: the bottom of its range.
const OPEN_THERMISTOR_C: f64 = -50.0;
const SHORT_OHM: f64 = 0.01;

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

fn require_plant(context: &Context<'_>) -> Result<(), Invalid> {
    let why = "a replay has no plant; it takes faults of the sensors, the bus and the ECU";
    if context.replay { Err(Invalid::new("kind", why)) } else { Ok(()) }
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

    fn on_signal(&self, context: &Context<'_>, _: &str) -> Result<Action, Invalid> {
        let (signal, value) =
            (need("signal", self.signal.as_ref())?, need("value", self.value.as_ref())?);
        let forcing = cue::forcing(&context.ecu.binding, signal, value);
        forcing.map(Action::Force).map_err(|why| Invalid::new("signal", why))
    }

    fn around_pack(&self, context: &Context<'_>, _: &str) -> Result<Action, Invalid> {
        require_plant(context)?;
        let (binding, has_link) = (&context.ecu.binding, context.switching.link.is_some());
        let refuse = |key, why| Err(Invalid::new(key, why));
        let defects = match self.kind {
            Kind::LowInsulation if !binding.maps(Quantity::InsulationReading) => {
                return refuse(
                    "kind",
                    "the mapping does not send `pack.insulation_ohm`, so the fault would do nothing",
                );
            }
            Kind::LowInsulation => {
                return Ok(Action::Insulation {
                    resistance_ohm: need("resistance_ohm", self.resistance_ohm)?,
                });
            }
            Kind::LimitsIgnored if !LIMITS.iter().any(|&limit| binding.maps(limit)) => {
                return refuse(
                    "kind",
                    "the mapping receives no limit, so the fault would do nothing",
                );
            }
            Kind::LimitsIgnored => return Ok(Action::IgnoreLimits),
            _ if !has_link && self.contactor.is_some() => return refuse("contactor", NO_LINK),
            Kind::WeldedContactor if !has_link => {
                return Ok(Action::Defect { defect: Defect::WeldedContactor, modules: vec![0] });
            }
            _ if !has_link => return refuse("kind", NO_LINK),
            Kind::WeldedContactor => {
                let welded =
                    self.contactor.map_or(vec![Contactor::Minus, Contactor::Plus], |it| vec![it]);
                welded.into_iter().map(LinkDefect::Welded).collect()
            }
            Kind::StuckOpenContactor => {
                vec![LinkDefect::StuckOpen(self.contactor.unwrap_or(Contactor::Plus))]
            }
            Kind::ShortedDcLink => {
                vec![LinkDefect::Short {
                    resistance_ohm: self.resistance_ohm.unwrap_or(SHORT_OHM).max(1e-9),
                }]
            }
            _ => vec![LinkDefect::OpenResistor],
        };
        Ok(Action::Link(defects))
    }

    fn on_sensor(&self, context: &Context<'_>, _: &str) -> Result<Action, Invalid> {
        let value = self.number()?;
        let sensor = need(
            "sensor",
            self.sensor.or((self.kind == Kind::Reversed).then_some(Sensor::AllCurrents)),
        )?;
        let distortion = match self.kind {
            Kind::Offset => Distortion::Offset(need("value", value)?),
            Kind::Gain => Distortion::Gain(need("factor", self.factor)?),
            Kind::Drift => Distortion::Drift { per_s: need("per_s", self.per_s)? },
            Kind::Stuck => Distortion::Stuck(value),
            Kind::Spike => Distortion::Spike {
                size: need("value", value)?,
                period_s: self.period_s.unwrap_or(f64::INFINITY),
            },
            Kind::OpenWire => Distortion::Stuck(value.or(Some(if sensor == Sensor::Temperature {
                OPEN_THERMISTOR_C
            } else {
                0.0
            }))),
            _ => Distortion::Gain(-1.0),
        };
        let (reading, per_module) = match sensor {
            Sensor::Voltage => (Quantity::VoltageReading, true),
            Sensor::Current | Sensor::AllCurrents => (Quantity::CurrentReading, true),
            Sensor::Temperature => (Quantity::TemperatureReading, true),
            Sensor::PackCurrent => (Quantity::PackCurrentReading, false),
            Sensor::PackVoltage => (Quantity::PackVoltageReading, false),
            Sensor::DcLinkVoltage => (Quantity::DcLinkVoltageReading, false),
        };
        let modules = context.modules_of(self.modules.as_deref(), per_module)?;
        let pack = (sensor == Sensor::AllCurrents).then_some((Quantity::PackCurrentReading, 0));
        let mut channels: Vec<_> =
            modules.into_iter().map(|module| (reading, module)).chain(pack).collect();
        let binding = &context.ecu.binding;
        let is_metered = |reading| derived_from(reading).any(|it| binding.maps(it));
        let is_sent = |reading| binding.maps(reading) || is_metered(reading);
        if !channels.iter().any(|&(reading, _)| is_sent(reading)) {
            let why = "the mapping does not send this sensor, so the fault would do nothing";
            return Err(Invalid::new("sensor", why));
        }
        let sent: Vec<_> = match is_metered(reading) {
            true => (0..context.design.modules).collect(),
            false => binding.mapped_modules(reading).collect(),
        };
        let mut named = channels.iter().filter(|it| it.0 == reading && self.modules.is_some());
        if let Some((_, module)) = named.find(|(_, module)| !sent.contains(module)) {
            let why = format!(
                "the mapping does not send {} of module {}, so the fault would do nothing there",
                reading.mapping_name(),
                module + 1
            );
            return Err(Invalid::new("modules", why));
        }
        channels.retain(
            |&(own, module)| {
                if own == reading { sent.contains(&module) } else { is_sent(own) }
            },
        );
        Ok(Action::Sensor { distortion, channels })
    }

    fn on_plant(&self, context: &Context<'_>, _: &str) -> Result<Action, Invalid> {
        require_plant(context)?;
        let mut modules = context.modules_of(self.modules.as_deref(), true)?;
        let within = |key, value: Option<f64>, allowed: std::ops::RangeInclusive<f64>| match need(
            key, value,
        )? {
            value if allowed.contains(&value) => Ok(value),
            value => Err(Invalid::new(
                key,
                format!("{value} is not between {} and {}", allowed.start(), allowed.end()),
            )),
        };
        let defect = match self.kind {
            Kind::SocShift => {
                return Ok(Action::ShiftSoc {
                    modules,
                    by: within("value", self.number()?, -1.0..=1.0)?,
                });
            }
            Kind::Capacity => {
                Defect::Capacity { factor: within("factor", self.factor, 0.01..=10.0)? }
            }
            Kind::Resistance => {
                Defect::Resistance { factor: within("factor", self.factor, 0.01..=1000.0)? }
            }
            Kind::Leak => {
                Defect::Leak { resistance_ohm: need("resistance_ohm", self.resistance_ohm)? }
            }
            Kind::Heating if context.cell.thermal.is_none() => {
                return Err(Invalid::new(
                    "kind",
                    "the cell has no thermal model to heat; add [pack.thermal]",
                ));
            }
            Kind::Heating => Defect::Heating { power_w: need("power_w", self.power_w)? },
            _ => {
                let equalizer = context.design.equalizer.filter(|_| context.design.modules > 1);
                let equalizer =
                    equalizer.ok_or_else(|| Invalid::new("kind", "the pack has no equalizers"))?;
                if modules.pop_if(|last| *last + 1 == context.design.modules).is_some()
                    && self.modules.is_some()
                {
                    return Err(Invalid::new(
                        "modules",
                        "equalizer n links modules n and n + 1, so the last module has none",
                    ));
                }
                Defect::Equalizer {
                    current_a: if self.kind == Kind::EqualizerDead {
                        0.0
                    } else {
                        self.current_a.unwrap_or(equalizer.limit_a)
                    },
                }
            }
        };
        Ok(Action::Defect { defect, modules })
    }

    fn on_bus(&self, context: &Context<'_>, name: &str) -> Result<Action, Invalid> {
        let binding = &context.ecu.binding;
        let about_messages = |why| Invalid::new("messages", why);
        let traffic = self
            .messages
            .iter()
            .map(|name| binding.message(name))
            .collect::<Result<Vec<_>, _>>()
            .map_err(about_messages)?;
        if traffic.iter().any(|message| context.ecu.protocol.reserves(message.id)) {
            return Err(about_messages("only readings and answers can be hit, not the frames that pace and calibrate the ECU".to_owned()));
        }
        let sent = |from_rig| traffic.iter().any(|message| message.from_rig == from_rig);
        let (to_ecu, from_ecu) = match self.direction {
            None if traffic.is_empty() => (true, false),
            None => (sent(true), sent(false)),
            Some(direction) => (direction != Direction::FromEcu, direction != Direction::ToEcu),
        };
        if sent(true) && !to_ecu || sent(false) && !from_ecu {
            return Err(Invalid::new(
                "direction",
                "one of the messages travels the other way; leave `direction` out",
            ));
        }
        let effect = match self.kind {
            Kind::Drop | Kind::Silence => Effect::Drop,
            Kind::Delay if self.delay_s > Some(60.0) => {
                return Err(Invalid::new("delay_s", "must be 60 or less"));
            }
            Kind::Delay => Effect::Delay { delay_s: need("delay_s", self.delay_s)? },
            Kind::Duplicate => Effect::Duplicate,
            Kind::Reorder => Effect::Reorder,
            Kind::Corrupt => Effect::Corrupt,
            Kind::FrozenCounter => {
                need("messages", self.messages.first())?;
                Effect::FreezeCounter(
                    self.messages
                        .iter()
                        .map(|name| binding.freezer(name))
                        .collect::<Result<_, _>>()
                        .map_err(about_messages)?,
                )
            }
            _ => {
                let raw = self.id.unwrap_or(0x7f0);
                let id = u16::try_from(raw)
                    .ok()
                    .and_then(StandardId::new)
                    .map(Id::from)
                    .or(ExtendedId::new(raw).map(Id::from));
                let id = id.ok_or_else(|| Invalid::new("id", "has more than 29 bits"))?;
                Effect::Flood {
                    id,
                    bits_per_s: need("share", self.share)?.max(1e-6)
                        * f64::from(binding.bit_rate()),
                }
            }
        };
        let injector = |way: &str| {
            let ids = traffic.iter().map(|message| message.id).collect();
            Injector::new(
                effect.clone(),
                ids,
                self.share.unwrap_or(1.0),
                plant::random(context.seed, &format!("{name} {way}")),
            )
        };
        Ok(Action::Bus(Box::new([
            to_ecu.then(|| injector("to")),
            from_ecu.then(|| injector("from")),
        ])))
    }
}
