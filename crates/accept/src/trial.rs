//! Writes one run as a scenario. Its phases have fixed lengths, so that faults can begin with them.

use config::{Document, Source};
use rig::Scenario;
use serde_json::{Value, json};

use crate::declaration::{Reaction, Seconds};
use crate::setup::{Setup, to_toml};

pub(crate) const CONNECTED: &str = "plant.contactor_closed";
/// The check whose measured value is a test's reaction time.
pub(crate) const OPENS: &str = "opens";
/// How long the BMS must show that it is ready.
const READY_S: f64 = 0.5;
/// By default, a report may follow its reaction by this much.
const REPORT_DELAY_S: f64 = 1.0;

/// The condition that a flag has this state.
pub(crate) fn is(signal: &str, state: bool) -> Value {
    json!({ "signal": signal, "equals": state })
}

/// Long enough to measure a reaction that is late, and to see that it lasts.
pub(crate) fn observation_s(Seconds(within_s): Seconds) -> f64 {
    2.0 * within_s + 2.0
}

impl Reaction {
    pub fn report_s(&self) -> f64 {
        self.reports_within_s.map_or(self.within_s.0 + REPORT_DELAY_S, |time| time.0)
    }

    pub fn observation_s(&self) -> f64 {
        observation_s(self.within_s).max(self.report_s() + REPORT_DELAY_S)
    }
}

pub(crate) struct Trial<'a> {
    setup: &'a Setup,
    now_ms: u64,
    ready_ms: u64,
    pack: Vec<(&'static str, Value)>,
    phases: Vec<Value>,
    faults: Vec<Value>,
    checks: Vec<Value>,
    complaints: Vec<(&'static str, String)>,
}

/// A trial that the rig has accepted.
pub(crate) struct Script {
    pub text: String,
    pub scenario: Scenario,
    /// When the BMS has started, and the stimulus begins.
    pub ready_ms: u64,
    /// What it means if the check of this name fails.
    pub complaints: Vec<(&'static str, String)>,
}

impl<'a> Trial<'a> {
    /// Up to the moment at which the BMS is asked to start.
    pub fn new(setup: &'a Setup) -> Self {
        let mut trial = Self {
            setup,
            now_ms: 0,
            ready_ms: 0,
            pack: Vec::new(),
            phases: Vec::new(),
            faults: Vec::new(),
            checks: Vec::new(),
            complaints: Vec::new(),
        };
        let declared = &setup.declared;
        if setup.keeps_state && setup.can_stop() {
            trial.stop("clear", 1.0 + declared.stop.as_ref().map_or(0.0, |stop| stop.within_s.0));
        }
        if let Some(Seconds(after_s)) = declared.start.after_s {
            trial.rest("wake", after_s);
        }
        trial
    }

    /// Up to the moment at which the BMS has shown that it is ready.
    pub fn started(setup: &'a Setup) -> Self {
        let (mut trial, start) = (Self::new(setup), &setup.declared.start);
        trial.start(0.0);
        trial.rest("ready", READY_S);
        if setup.has_contactor() {
            let keys = json!({ "phases": ["ready"], "always": is(CONNECTED, true) });
            trial.check("connected", "it did not connect the pack in time", keys);
        }
        if let Some(ready) = &start.ready {
            let keys = json!({ "phases": ["ready"], "always": ready });
            trial.check("ready", "it was not ready in time", keys);
        }
        trial.ready_ms = trial.now_ms;
        trial
    }

    /// The phase `start`, which lasts `extra_s` longer than the BMS may take.
    pub fn start(&mut self, extra_s: f64) {
        let start = &self.setup.declared.start;
        let mut keys = json!({ "load": "rest" });
        if let Some(send) = &start.send {
            keys["send"] = json!(send);
        }
        self.phase("start", start.within_s.0 + extra_s, keys);
    }

    /// A phase in which the BMS is told to open.
    pub fn stop(&mut self, name: &str, time_s: f64) {
        let keys = match self.setup.declared.stop.as_ref().and_then(|stop| stop.send.as_ref()) {
            Some(send) => json!({ "load": "rest", "send": send }),
            None => json!({ "load": "key-cycle" }),
        };
        self.phase(name, time_s, keys);
    }

    pub fn rest(&mut self, name: &str, time_s: f64) {
        self.phase(name, time_s, json!({ "load": "rest" }));
    }

    pub fn load(&mut self, name: &str, time_s: f64, current_a: f64) {
        self.phase(name, time_s, json!({ "load": "current", "current_a": current_a }));
    }

    fn phase(&mut self, name: &str, time_s: f64, mut keys: Value) {
        let time_s = self.in_ticks(time_s);
        (keys["name"], keys["until"]) = (json!(name), json!({ "time_s": time_s }));
        self.phases.push(keys);
        self.now_ms = self.now_ms.saturating_add((time_s * 1000.0).round() as u64);
    }

    /// As long as a phase of this time really lasts.
    pub fn in_ticks(&self, time_s: f64) -> f64 {
        let tick_ms = self.setup.tick_ms as f64;
        ((time_s * 1000.0).round() / tick_ms).ceil().max(1.0) * tick_ms / 1000.0
    }

    pub fn now_ms(&self) -> u64 {
        self.now_ms
    }

    pub fn ready_ms(&self) -> u64 {
        self.ready_ms
    }

    /// It lasts as long as the next phase, whose time this is.
    pub fn fault_for(&mut self, name: &str, time_s: f64, mut keys: Value) {
        keys["duration_s"] = json!(self.in_ticks(time_s));
        self.fault(name, keys);
    }

    /// It begins with the next phase.
    pub fn fault(&mut self, name: &str, mut keys: Value) {
        (keys["name"], keys["at_s"]) = (json!(name), json!(self.now_ms as f64 / 1000.0));
        self.faults.push(keys);
    }

    pub fn check(&mut self, name: &'static str, complaint: impl Into<String>, mut keys: Value) {
        keys["name"] = json!(name);
        self.checks.push(keys);
        self.complaints.push((name, complaint.into()));
    }

    /// The BMS must open in time in this phase, stay open, and give the declared reason.
    pub fn expect_opening(&mut self, phase: &str, cause: &str, reaction: &Reaction) {
        let Seconds(within_s) = reaction.within_s;
        let keys =
            json!({ "phases": [phase], "expect": is(CONNECTED, false), "within_s": within_s });
        self.check(OPENS, format!("it did not open in time {cause}"), keys);
        let from_s = self.in_ticks(within_s);
        let keys = json!({ "phases": [phase], "from_s": from_s, "never": is(CONNECTED, true) });
        self.check("stays-open", format!("it closed again {cause}"), keys);
        self.expect_report(json!({ "phases": [phase] }), reaction);
    }

    pub fn expect_report(&mut self, mut window: Value, reaction: &Reaction) {
        if let Some(reports) = &reaction.reports {
            (window["expect"], window["within_s"]) = (json!(reports), json!(reaction.report_s()));
            self.check("reports", "it did not report the fault in time", window);
        }
    }

    pub fn set_pack(&mut self, key: &'static str, value: Value) {
        self.pack.push((key, value));
    }

    pub fn script(self, name: &str, description: &str) -> Result<Script, config::Error> {
        let mut scenario = json!(self.setup.common);
        for (key, value) in self.pack {
            scenario["pack"][key] = value;
        }
        (scenario["name"], scenario["description"]) = (json!(name), json!(description));
        for (key, list) in [("phase", self.phases), ("fault", self.faults), ("check", self.checks)]
        {
            scenario[key] = list.into();
        }
        let refuse =
            |why: String| self.setup.refuse("", format!("the test `{name}` cannot be made: {why}"));
        let text = toml::to_string(&to_toml(&scenario)?).map_err(|it| refuse(it.to_string()))?;
        let scenario = Document::parse(&Source::shipped(name, &text))
            .and_then(|document| Scenario::new(document, name))
            .map_err(|error| refuse(error.message))?;
        Ok(Script { text, scenario, ready_ms: self.ready_ms, complaints: self.complaints })
    }
}
