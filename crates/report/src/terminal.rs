//! A result as text for the terminal.

use std::fmt::Write;

use rig::{CheckResult, EventKind, RunResult, Unit, Verdict};

/// How many of a run's events are listed.
const MAX_EVENTS: usize = 12;

/// Each check with its measured value and its limit, and then the verdict.
pub fn run(result: &RunResult) -> String {
    let ecu = &result.ecu;
    let estimator = ecu.estimator.as_ref().map(|name| format!(", {name}")).unwrap_or_default();
    let modules = if result.modules == 1 {
        "1 module".to_owned()
    } else {
        format!("{} modules", result.modules)
    };
    let mut text = format!(
        "{} ({modules}, seed {}, ECU {}{estimator})\n",
        plain(&result.scenario),
        result.seed,
        plain(&ecu.link)
    );
    // Checks of a run that never began would only bury its cause.
    let checks =
        if result.error.is_some() && result.simulated_s == 0.0 { &[] } else { &result.checks[..] };
    let rows: Vec<[String; 3]> = checks.iter().map(columns).collect();
    let [name, measured, limit] =
        [0, 1, 2].map(|i| rows.iter().map(|row| row[i].chars().count()).max().unwrap_or(0));
    for (check, [a, b, c]) in checks.iter().zip(&rows) {
        let verdict = match check.verdict {
            Verdict::Pass => "pass",
            _ if check.undecided => "open",
            _ => "FAIL",
        };
        let _ = writeln!(
            text,
            "  {verdict}  {a:name$}  {b:>measured$}  limit {c:limit$}  {}",
            plain(&check.description)
        );
        if let Some(message) = &check.message {
            let _ = writeln!(text, "        {}", plain(message));
        }
    }
    text + &notes(result) + &verdict(result)
}

/// The verdict of each run of a suite, and of the whole.
pub fn suite(results: &[&RunResult]) -> String {
    let mut text = String::new();
    for result in results.iter().filter(|result| result.verdict != Verdict::Pass) {
        let failed = result
            .checks
            .iter()
            .filter(|check| check.verdict != Verdict::Pass)
            .map(|check| check.name.as_str());
        let cause = result.error.clone().unwrap_or_else(|| failed.collect::<Vec<_>>().join(", "));
        let _ = writeln!(
            text,
            "  {}  {}: {}",
            word(result.verdict),
            plain(&result.scenario),
            plain(&cause)
        );
    }
    let passed = results.iter().filter(|result| result.verdict == Verdict::Pass).count();
    let worst = results.iter().map(|result| result.verdict).max().unwrap_or(Verdict::Error);
    let warned = warned(results.iter().map(|result| result.warnings.len()).sum());
    text + &format!("{}: {passed} of {} scenarios passed{warned}", word(worst), results.len())
}

/// To follow a count of what passed.
pub(crate) fn warned(warnings: usize) -> String {
    match warnings {
        0 => String::new(),
        1 => ", with 1 warning".to_owned(),
        _ => format!(", with {warnings} warnings"),
    }
}

pub fn word(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Pass => "PASS",
        Verdict::Fail => "FAIL",
        Verdict::Error => "ERROR",
    }
}

/// Text from a user's file, without the control characters that would steer the terminal.
pub fn plain(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { ' ' } else { c }).collect()
}

fn columns(check: &CheckResult) -> [String; 3] {
    let requirement = check.requirement.as_ref().map(|id| format!(" [{id}]")).unwrap_or_default();
    let measured = check.measured.map_or_else(|| "none".to_owned(), |value| check.unit.show(value));
    [plain(&format!("{}{requirement}", check.name)), measured, check.unit.show(check.limit)]
}

fn notes(result: &RunResult) -> String {
    let mut text = String::new();
    let notable = |kind| matches!(kind, EventKind::Fault | EventKind::Ecu | EventKind::Plant);
    if let Some(first) = result.events.iter().position(|event| notable(event.kind)) {
        let events = result.events[first..].iter().filter(|event| event.kind != EventKind::Phase);
        for event in events.clone().take(MAX_EVENTS) {
            let _ = writeln!(text, "  at {}: {}", rig::seconds(event.time_s), plain(&event.text));
        }
        if events.count() > MAX_EVENTS {
            text += "  (more events in result.json)\n";
        }
    }
    if let Some(timing) = &result.timing {
        let ms = |time_s: Option<f64>| {
            time_s.map_or_else(|| "-".to_owned(), |time_s| format!("{:.2}", 1000.0 * time_s))
        };
        let (p50, p99, max) =
            (ms(timing.lateness_p50_s), ms(timing.lateness_p99_s), ms(timing.lateness_max_s));
        let _ = writeln!(
            text,
            "  tick lateness: median {p50}, 99th percentile {p99}, worst {max} ms; {} deadlines missed",
            timing.missed_deadlines
        );
        if timing.response_max_s.is_some() {
            let (p50, p99, max) =
                (ms(timing.response_p50_s), ms(timing.response_p99_s), ms(timing.response_max_s));
            let _ = writeln!(
                text,
                "  ECU response: median {p50}, 99th percentile {p99}, worst {max} ms"
            );
        }
    }
    if result.timing.is_some() || result.bus.retries > 0 {
        let (load, kbit) = (Unit::Relative.show(result.bus.load), result.bus.bit_rate / 1000);
        let _ = writeln!(
            text,
            "  bus load: at most {load} of {kbit} kbit/s; {} retries",
            result.bus.retries
        );
    }
    for refused in result.bus.refused.iter().take(MAX_EVENTS) {
        let _ = writeln!(text, "  refused frames of {}", plain(&refused.to_string()));
    }
    for warning in &result.warnings {
        let _ = writeln!(text, "  warning: {}", plain(warning));
    }
    for (cost, unit) in [
        (result.ecu.worst_tick_instructions, "instructions"),
        (result.ecu.worst_tick_cycles, "cycles"),
    ] {
        if let (Some(cost), Some(stack)) = (cost, result.ecu.stack_used_b) {
            let _ = writeln!(text, "  ECU: worst tick {cost} {unit}, stack {stack} bytes");
        }
    }
    text
}

fn verdict(result: &RunResult) -> String {
    let (count, word) = (result.checks.len(), word(result.verdict));
    let passed = result.checks.iter().filter(|check| check.verdict == Verdict::Pass).count();
    let checks = match result.verdict {
        Verdict::Error if result.bad_scenario => "the scenario did not test the ECU".to_owned(),
        Verdict::Error => "the run is incomplete, so it says nothing of the ECU".to_owned(),
        _ if count == 0 => "the scenario has no checks".to_owned(),
        _ => format!("{passed} of {count} checks passed"),
    };
    let warned = warned(result.warnings.len());
    format!(
        "{word}: {checks}{warned}; {} s simulated in {:.2} s",
        result.simulated_s, result.wall_s
    )
}
