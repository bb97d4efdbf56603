//! The result of a run that is over.

use super::Run;
use super::verdict::Judgement;
use crate::result::{
    BusFigures, EcuFigures, Outcome, RefusedFrames, RunResult, Unit, Verdict, seconds,
};
use crate::stop::Stop;

impl Run {
    /// Completes the traces and the log, and judges what was run.
    pub fn finish(mut self) -> Outcome {
        let mut ending = self.ending.take().unwrap_or(Ok(()));
        if let (Ok(()), Some(device)) = (&ending, &mut self.device) {
            ending = device.disconnect();
        }
        let mut judgement =
            Judgement::of(&mut self.harness, (&self.scenario, &self.world), &ending);
        let (ecu, bus) = self.figures();
        let trouble = self.audit(&mut judgement, &bus, ending.is_ok()).and(self.close_files());
        if let (Ok(()) | Err(Stop::Failed { .. }), Err(trouble)) = (&ending, trouble) {
            ending = Err(trouble);
        }
        if let saturated @ 1.. = self.harness.encoder.saturated() {
            tracing::warn!(
                "{saturated} readings lay beyond their signal's range, and were sent as its limit"
            );
        }

        let (last, Judgement { checks, plots, warnings, mistake }) =
            (&self.harness.snapshot, judgement);
        let trouble = match &ending {
            Err(Stop::RigFault(why)) => Some(why.clone()),
            Err(Stop::Interrupted) => Some(format!("interrupted at {}", seconds(last.time_s))),
            _ => None,
        };
        let (bad_scenario, error) = (trouble.is_none() && mistake.is_some(), trouble.or(mistake));
        let worst_check = checks.iter().map(|check| check.verdict).max().unwrap_or(Verdict::Pass);
        let result = RunResult {
            format: config::FORMAT,
            verdict: if error.is_some() { Verdict::Error } else { worst_check },
            error,
            bad_scenario,
            interrupted: matches!(ending, Err(Stop::Interrupted)),
            simulated_s: last.elapsed_s(),
            wall_s: self.began.elapsed().as_secs_f64(),
            modules: last.modules(),
            checks,
            warnings,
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

    /// Whether the rig served the device well enough for the judgement to count.
    fn audit(
        &self,
        judgement: &mut Judgement,
        bus: &BusFigures,
        is_complete: bool,
    ) -> Result<(), Stop> {
        let (last, Some(device)) = (&self.harness.snapshot, &self.device) else { return Ok(()) };
        let failed = judgement.checks.iter().filter(|check| check.verdict == Verdict::Fail);
        let first_s = failed.filter_map(|check| check.first_violation_s).reduce(f64::min);
        device.audit(first_s.map(|time_s| time_s - last.shown_s(0.0)), is_complete)?;
        if bus.load > 1.0 && is_complete {
            let (load, kbit) = (Unit::Relative.show(bus.load), bus.bit_rate / 1000);
            let why =
                format!("the frames took up to {load} of {kbit} kbit/s, more than a bus carries");
            if self.bench.is_on_wall_clock(&self.scenario) {
                return Err(Stop::RigFault(format!(
                    "{why}\n  to mend it: raise bit_rate, or lengthen the periods"
                )));
            }
            judgement.warnings.push(why);
        }
        Ok(())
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
        let (decoder, bit_rate) = (&self.harness.decoder, self.scenario.binding().bit_rate());
        let elapsed_s = (self.harness.snapshot.elapsed_ms + self.scenario.tick_ms) as f64 / 1000.0;
        let refused = decoder.errors_by_message().filter(|(_, errors)| errors.refused() > 0);
        let refused = refused.map(|(message, errors)| RefusedFrames {
            message: message.to_owned(),
            checksum: errors.checksum,
            counter: errors.counter,
            length: errors.length,
        });
        let mut bus = BusFigures {
            bit_rate,
            load: self.tick_bit_times as f64 / (elapsed_s * f64::from(bit_rate)),
            refused_frames: decoder.errors().refused() + decoder.errors().jumps,
            refused: refused.collect(),
            ..BusFigures::default()
        };
        if let Some(device) = &mut self.device {
            bus.frames = device.recorder().frames();
            device.add_figures(&mut ecu, &mut bus);
        }
        (ecu, bus)
    }
}
