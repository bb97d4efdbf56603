//! The loss of each message that carries a measurement, and of any other that the file names.

use serde_json::json;
use signals::{Dimension, Quantity, Source};

use super::test::{Gauge, NO_CONTACTOR, Obstacle, Test, need};
use crate::declaration::ANY_MESSAGE;
use crate::setup::Setup;
use crate::trial::{OPENS, Trial};

pub(super) fn tests(setup: &Setup) -> Result<Vec<Test>, config::Error> {
    let (binding, declared) = (setup.idle.binding(), &setup.declared.loss);
    let is_measurement = |quantity: &&Quantity| {
        let it = quantity.declaration();
        it.source == Source::Sensor && it.dimension != Dimension::Flag
    };
    let measurements = Quantity::ALL.iter().filter(is_measurement);
    let mut messages: Vec<&str> = measurements.flat_map(|&it| binding.messages_of(it)).collect();
    for (name, reaction) in declared {
        let key = format!("loss.{name}");
        reaction.validate(&key, setup)?;
        if name == ANY_MESSAGE {
            continue;
        }
        let traffic = binding.message(name).map_err(|why| setup.refuse(&key, why))?;
        if !traffic.from_rig {
            let why = "the rig does not send this message; name one that the BMS receives";
            return Err(setup.refuse(&key, why));
        }
        messages.push(name);
    }
    messages.sort_unstable();
    messages.dedup();
    if messages.is_empty() {
        let why = "the mapping sends no measurement in a message".to_owned();
        return Ok(vec![Test::new("loss", "A message stops", || Err(Obstacle::Unsupported(why)))?]);
    }
    let test = |message: &str| {
        Test::new(format!("loss-{message}"), format!("The message {message} stops"), || {
            let reaction = declared.get(message).or(declared.get(ANY_MESSAGE));
            let undeclared = || Obstacle::Unsupported(format!("[loss] has no {message}"));
            let reaction = reaction.ok_or_else(undeclared)?;
            need(setup.has_contactor(), NO_CONTACTOR)?;
            let mut trial = Trial::started(setup);
            trial.fault("silence", json!({ "kind": "silence", "messages": [message] }));
            trial.rest("lost", reaction.observation_s());
            trial.expect_opening("lost", &format!("without {message}"), reaction);
            Ok((trial, vec![Gauge::check(OPENS, "reaction")]))
        })
    };
    messages.into_iter().map(test).collect()
}
