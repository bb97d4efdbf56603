//! The keys of a `[[phase]]` that concern the device: what it is sent, and what is awaited of it.

use bus::mapping::{Binding, Constant, Forcing};
use config::Invalid;
use toml::{Table, Value};

use super::condition::{Condition, ConditionSpec};
use super::context::Context;
use super::load::Load;
use super::phase::Phase;
use super::switching::LIMITS;

#[derive(Clone, Debug)]
pub(crate) struct Cue {
    pub send: Vec<Forcing>,
    pub until: Option<Condition>,
    /// A phase without a load may well find its condition met at once.
    pub only_waits: bool,
}

impl Cue {
    /// `None` for a phase without such keys. Keys in the error are the phase's.
    pub fn of(phase: &Phase, context: &Context<'_>) -> Result<Option<Self>, Invalid> {
        let binding = &context.ecu.binding;
        validate_load(phase, binding)?;
        let mut send = Vec::new();
        for (signal, value) in flattened(&phase.send) {
            let refuse = |why| Invalid::new("send", format!("{signal}: {why}"));
            send.push(forcing(binding, &signal, value).map_err(refuse)?);
        }
        let condition = |written: &Value| {
            let spec: Result<ConditionSpec, _> = written.clone().try_into();
            spec.map_err(|why| Invalid::new("", why.message()))?.build(context)
        };
        let until = phase.until.when.as_ref().map(condition).transpose();
        let until = until.map_err(|invalid| invalid.within("until.when"))?;
        let only_waits = phase.load.direction() == Some(0.0);
        Ok((!send.is_empty() || until.is_some()).then_some(Self { send, until, only_waits }))
    }
}

/// `value` is a number in the signal's unit, or a name from its value table.
pub(crate) fn forcing(binding: &Binding, signal: &str, value: &Value) -> Result<Forcing, String> {
    let value = value.as_bool().map_or_else(|| value.clone(), |flag| i64::from(flag).into());
    let value: Constant = value
        .try_into()
        .map_err(|_| "write a number, or a name from the signal's value table".to_owned())?;
    binding.forcing(signal, &value)
}

/// Without quotes, TOML reads `Message.Signal = 1` as a table in a table.
fn flattened(send: &Table) -> Vec<(String, &Value)> {
    let mut settings = Vec::new();
    for (name, value) in send {
        match value.as_table().filter(|inner| !inner.is_empty()) {
            Some(inner) => {
                settings.extend(inner.iter().map(|(key, it)| (format!("{name}.{key}"), it)))
            }
            None => settings.push((name.clone(), value)),
        }
    }
    settings
}

/// Refuses a load that the device could not answer or bound.
fn validate_load(phase: &Phase, binding: &Binding) -> Result<(), Invalid> {
    if matches!(phase.load, Load::KeyOff) && !binding.maps(signals::Quantity::KeyReading) {
        return Err(Invalid::new(
            "load",
            "the mapping does not send `pack.key_on`, so the ECU cannot answer a key cycle; map it, or write \"rest\"",
        ));
    }
    let limits = match phase.load.direction() {
        Some(sign) if sign > 0.0 => &LIMITS[..2],
        Some(sign) if sign < 0.0 => &LIMITS[2..],
        _ => &LIMITS,
    };
    if phase.response_ms.is_some() && !limits.iter().any(|&limit| binding.maps(limit)) {
        let names: Vec<_> = limits.iter().map(|limit| limit.mapping_name()).collect();
        let why = format!(
            "the mapping receives no limit for this load; give it a [[receive]] for one of {}",
            names.join(", ")
        );
        return Err(Invalid::new("obey", why));
    }
    Ok(())
}
