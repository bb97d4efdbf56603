//! The faults of frames, and of the signals in them.

use bus::fault::{Effect, Injector};
use config::Invalid;
use embedded_can::{ExtendedId, Id, StandardId};

use super::{Action, Direction, FaultSpec, Kind, need};
use crate::scenario::context::Context;
use crate::scenario::cue;

impl FaultSpec {
    pub(super) fn on_bus(&self, context: &Context<'_>, name: &str) -> Result<Action, Invalid> {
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

    pub(super) fn on_signal(&self, context: &Context<'_>, _: &str) -> Result<Action, Invalid> {
        let (signal, value) =
            (need("signal", self.signal.as_ref())?, need("value", self.value.as_ref())?);
        let forcing = cue::forcing(&context.ecu.binding, signal, value);
        forcing.map(Action::Force).map_err(|why| Invalid::new("signal", why))
    }
}
