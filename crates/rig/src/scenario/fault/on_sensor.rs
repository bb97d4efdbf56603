//! The faults of sensors.

use config::Invalid;
use plant::Distortion;
use signals::Quantity;

use super::{Action, FaultSpec, Kind, Sensor, need};
use crate::meters::derived_from;
use crate::scenario::context::Context;

/// What an open thermistor reads: the bottom of its range.
const OPEN_THERMISTOR_C: f64 = -50.0;

impl FaultSpec {
    pub(super) fn on_sensor(&self, context: &Context<'_>, _: &str) -> Result<Action, Invalid> {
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
}
