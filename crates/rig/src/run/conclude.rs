//! The verdict of a run that is over.

use super::Run;
use crate::result::{
    BusFigures, CheckResult, EcuFigures, Outcome, Plot, RunResult, Unit, Verdict, seconds,
};
use crate::stop::Stop;

impl Run {
    /// Completes the traces and the log, and judges what was run.
    pub fn finish(mut self) -> Outcome {
        let mut ending = self.ending.take().unwrap_or(Ok(()));
        if let (Ok(()), Some(device)) = (&ending, &mut self.device) {
            ending = device.disconnect();
        }
        let (checks, plots): (Vec<_>, Vec<_>) = self.conclude_checks(&ending).into_iter().unzip();
        let audited = if ending.is_ok() { self.audit(&checks) } else { Ok(()) };
        let trouble = audited.and(self.close_files());
        if let (Ok(()) | Err(Stop::Failed { .. }), Err(trouble)) = (&ending, trouble) {
            ending = Err(trouble);
        }
        if let saturated @ 1.. = self.harness.encoder.saturated() {
            tracing::warn!(
                "{saturated} readings lay beyond their signal's range, and were sent as its limit"
            );
        }

        let (ecu, bus) = self.figures();
        let last = &self.harness.snapshot;
        let error = match &ending {
            Err(Stop::RigFault(why)) => Some(why.clone()),
            Err(Stop::Interrupted) => Some(format!("interrupted at {}", seconds(last.time_s))),
            _ => None,
        };
        let worst_check = checks.iter().map(|check| check.verdict).max().unwrap_or(Verdict::Pass);
        let result = RunResult {
            format: config::FORMAT,
            verdict: if error.is_some() { Verdict::Error } else { worst_check },
            error,
            interrupted: matches!(ending, Err(Stop::Interrupted)),
            simulated_s: last.elapsed_s(),
            wall_s: self.began.elapsed().as_secs_f64(),
            modules: last.modules(),
            checks,
            skipped: self.scenario.skipped,
            ecu,
            bus,
            timing: self.device.as_ref().and_then(|device| device.timing()),
            events: self.events.all,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            command: self.bench.command,
            seed: self.scenario.seed,
            scenario: self.scenario.name,
            description: self.scenario.description,
        };
        let resolved = self.scenario.document.table().to_string();
        Outcome { result, plots, overview: self.overview, resolved }
    }

    /// The checks that every run has, as far as they fail, and then the scenario's.
    fn conclude_checks(&mut self, ending: &Result<(), Stop>) -> Vec<(CheckResult, Option<Plot>)> {
        let last = &self.harness.snapshot;
        let failure = match ending {
            Err(Stop::Failed { check, why }) => Some((*check, why.clone())),
            // A scenario whose fault never came has not tested what it is for.
            Ok(()) => (self.harness.faults.waiting(&last.faults).next())
                .map(|name| ("faults-begin", format!("fault `{name}` never began"))),
            Err(_) => None,
        };
        let premises = failure.map(|(name, why)| (broken_premise(name, &why, last.time_s), None));
        let own = self.harness.checks.drain(..).map(|check| check.conclude(last));
        premises.into_iter().chain(own.map(|(result, plot)| (result, Some(plot)))).collect()
    }

    /// Whether the rig served the device well enough for these results to count.
    fn audit(&self, checks: &[CheckResult]) -> Result<(), Stop> {
        let last = &self.harness.snapshot;
        let failed = checks.iter().filter(|check| check.verdict == Verdict::Fail);
        let first_s = failed.filter_map(|check| check.first_violation_s).reduce(f64::min);
        let elapsed_s = first_s.map(|time_s| time_s - last.time_s + last.elapsed_s());
        self.device.as_ref().map_or(Ok(()), |device| device.audit(elapsed_s))
    }

    fn close_files(&mut self) -> Result<(), Stop> {
        let unwritten =
            |what, cause| Stop::RigFault(format!("the {what} cannot be written: {cause}"));
        let logged = self.device.as_mut().map_or(Ok(()), |device| device.recorder().finish());
        let traced = self.trace.take().map_or(Ok(()), |trace| trace.finish(&self.harness.snapshot));
        logged.map_err(|cause| unwritten("log", cause))?;
        traced.map_err(|cause| unwritten("trace", cause))
    }

    fn figures(&mut self) -> (EcuFigures, BusFigures) {
        let estimator = self.scenario.ecu.protocol.estimator().map(str::to_owned);
        let link = self.bench.target.to_string();
        let mut ecu = EcuFigures { link, estimator, ..EcuFigures::default() };
        let (errors, bit_rate) =
            (self.harness.decoder.errors(), self.scenario.binding().bit_rate());
        let elapsed_s = (self.harness.snapshot.elapsed_ms + self.scenario.tick_ms) as f64 / 1000.0;
        let mut bus = BusFigures {
            bit_rate,
            load: self.tick_bit_times as f64 / (elapsed_s * f64::from(bit_rate)),
            refused_frames: errors.checksum + errors.counter + errors.length + errors.jumps,
            ..BusFigures::default()
        };
        if let Some(device) = &mut self.device {
            bus.frames = device.recorder().frames();
            device.add_figures(&mut ecu, &mut bus);
        }
        (ecu, bus)
    }
}

/// A check that every run has, and that shows only when it fails.
fn broken_premise(name: &str, why: &str, time_s: f64) -> CheckResult {
    CheckResult {
        name: name.to_owned(),
        verdict: Verdict::Fail,
        measured: Some(1.0),
        limit: 0.0,
        unit: Unit::Ticks,
        description: "the run goes as its scenario says".to_owned(),
        requirement: None,
        module: None,
        time_s: Some(time_s),
        first_violation_s: Some(time_s),
        first_violation_module: None,
        message: Some(format!("at {}: {why}", seconds(time_s))),
    }
}
