//! Reads a phase or a fault for a run that is under way, by the code that reads a scenario's own.

use config::{Document, Invalid, Source};
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::Scenario;
use super::cue::Cue;
use super::duty::Duty;
use super::fault::{Fault, FaultSpec};
use super::phase::{Phase, PhaseSpec};

/// A phase, and what it asks of the device.
pub(crate) type CuedPhase = (Phase, Option<Cue>);

impl Scenario {
    pub(crate) fn phase(&self, keys: Table) -> Result<CuedPhase, config::Error> {
        Ok(self.phase_in(keys)?.0)
    }

    /// Also gives the document in which the phase stands alone, for finding its files.
    pub(crate) fn phase_in(&self, keys: Table) -> Result<(CuedPhase, Document), config::Error> {
        self.require_phases()?;
        self.read_alone("phase", keys, |spec: PhaseSpec, document| {
            let phase = spec.build(&document, 0, &self.pack, self.seed)?;
            let cue = Cue::of(&phase, &self.context());
            let cue = cue.map_err(|invalid| document.locate(invalid.within("phase[0]")))?;
            Ok(((phase, cue), document))
        })
    }

    /// `position` is the number of faults before it.
    pub(crate) fn fault(&self, keys: Table, position: usize) -> Result<Fault, config::Error> {
        let written = Value::from(keys.clone());
        self.read_alone("fault", keys, |spec: FaultSpec, document| {
            let built = spec.build(position, Some(&written), &self.context());
            built.map_err(|invalid| document.locate(invalid.within("fault[0]")))
        })
    }

    pub(crate) fn require_phases(&self) -> Result<(), config::Error> {
        let why = "a log cannot be steered; name a scenario that has phases";
        match self.duty {
            Duty::Phases { .. } => Ok(()),
            Duty::Replay(_) => Err(self.document.locate(Invalid::new("replay", why))),
        }
    }

    /// Reads `keys` as the only `[[list]]` of a file beside the scenario.
    fn read_alone<S: DeserializeOwned, T>(
        &self,
        list: &str,
        keys: Table,
        build: impl FnOnce(S, Document) -> Result<T, config::Error>,
    ) -> Result<T, config::Error> {
        let text = format!("format = {}", config::FORMAT);
        let mut document = Document::parse(&Source { text, ..self.document.source().clone() })?;
        let built = document.assign(list, vec![Value::from(keys)].into(), list).and_then(|()| {
            let lists: std::collections::BTreeMap<String, [S; 1]> = document.read()?;
            let [spec] = lists.into_values().next().expect("the list was just assigned");
            build(spec, document)
        });
        built.map_err(|error| {
            let own = error.message.strip_prefix(&format!("{list}[0]"));
            let message =
                own.map_or(&*error.message, |own| own.trim_start_matches(['.', ':', ' ']));
            config::Error::new(&error.place, message)
        })
    }
}
