//! Finds out whether a link works and an ECU answers on it, without changing the ECU's state.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use wire::{CommandRequest, Errors, ErrorsResetCause, Identity, Message, Tick};

use crate::Frame;
use crate::link::{self, Address, CHECK_THE_BUS, Error, Finding, Link, Options};
use crate::session::{self, Report, Session, command, decode};

/// How long to listen for what is on the bus unasked, and for the last of an answer.
const LISTENING: Duration = Duration::from_millis(300);
const REQUESTS: usize = 10;
const IDS_SHOWN: usize = 12;
const REFLASH: &str = "run scripts/build-firmware, and use the new image";

/// Passes on each finding as it is made. An error is the finding that ended the examination.
pub fn examine(
    address: &Address,
    options: &Options,
    wait: Duration,
    mut found: impl FnMut(Finding),
) -> Result<(), Error> {
    let start = Instant::now();
    let link = &mut *link::open(address, options)?;
    let at_first = link::examine(address);
    at_first.iter().cloned().for_each(&mut found);

    let mut traffic = Vec::new();
    if address.is_bus() {
        link.receive(&mut traffic, if options.listen_only { wait } else { Duration::ZERO })?;
        listen(link, &mut traffic)?;
        if options.listen_only && traffic.is_empty() {
            return Err(match link.errors() {
                errors if errors.unreadable > 0 => address.unanswered_amid(wait, None, &errors),
                _ => Error::new(address, "no frame was heard", CHECK_THE_BUS),
            });
        }
        found(describe_traffic(&traffic));
        if options.listen_only {
            return Ok(());
        }
    }

    let report = match Session::new(true).identify(link, wait.saturating_sub(start.elapsed())) {
        Ok(report) => report,
        Err(session::Error::Link(error)) => return Err(error),
        Err(_) => {
            // Frames that nobody acknowledges change the controller's state.
            link::examine(address).into_iter().filter(|f| !at_first.contains(f)).for_each(found);
            let heard =
                (!traffic.is_empty()).then(|| format!("frames of {}", identifiers(&traffic)));
            return Err(address.unanswered_amid(wait, heard, &link.errors()));
        }
    };
    describe_ecu(&report).into_iter().for_each(&mut found);
    time_answers(link)?.into_iter().for_each(found);
    Ok(())
}

fn listen(link: &mut dyn Link, frames: &mut Vec<Frame>) -> Result<(), Error> {
    let start = Instant::now();
    while let Some(left) = LISTENING.checked_sub(start.elapsed()) {
        link.receive(frames, left)?;
    }
    Ok(())
}

fn identifiers(frames: &[Frame]) -> String {
    let ids: BTreeSet<_> = frames.iter().map(Frame::raw_id).collect();
    let shown: Vec<_> = ids.iter().take(IDS_SHOWN).map(|id| format!("{id:#X}")).collect();
    shown.join(", ") + if ids.len() > IDS_SHOWN { " and more" } else { "" }
}

fn describe_traffic(frames: &[Frame]) -> Finding {
    if frames.is_empty() {
        return Finding::good("the bus is quiet");
    }
    let fact = format!("frames on the bus: {}", identifiers(frames));
    if frames.iter().any(|frame| frame.raw_id() == u32::from(Tick::ID)) {
        return Finding::doubtful(fact, "another rig seems to be running here: let it finish");
    }
    Finding::good(fact)
}

fn describe_ecu(report: &Report) -> Vec<Finding> {
    let (version, ours) = (report.version(), env!("CARGO_PKG_VERSION"));
    let (target, modules) = (report.target(), report.identity.max_modules);
    let mut findings = vec![Finding::good(format!(
        "an ECU answers: version {version} on {target}, for up to {modules} modules"
    ))];
    if version != ours {
        findings.push(Finding::doubtful(format!("this cellrig is version {ours}"), REFLASH));
    }
    let Errors { bad_frames, lost_frames, bus_off, resets, reset_cause } = report.errors;
    let counts = format!(
        "it counts {bad_frames} bad frames, {lost_frames} lost frames, {bus_off} times bus-off \
         and {resets} resets"
    );
    findings.push(match lost_frames + bus_off {
        0 => Finding::good(counts),
        _ => Finding::doubtful(counts, CHECK_THE_BUS),
    });
    if matches!(reset_cause, ErrorsResetCause::Watchdog | ErrorsResetCause::Panic) {
        let remedy = "check its supply and its crystal, or run it under `probe-rs run`";
        findings.push(Finding::doubtful(format!("its last reset was: {reset_cause:?}"), remedy));
    }
    findings
}

fn time_answers(link: &mut dyn Link) -> Result<Vec<Finding>, Error> {
    // Answers to the greeting's repeats may still be on their way.
    listen(link, &mut Vec::new())?;
    let (mut frames, mut times) = (Vec::new(), Vec::new());
    for _ in 0..REQUESTS {
        let (start, before) = (Instant::now(), frames.len());
        link.send(&[command(CommandRequest::Identify)])?;
        while let Some(left) = LISTENING.checked_sub(start.elapsed()) {
            link.receive(&mut frames, left)?;
            if frames[before..].iter().any(|frame| decode::<Errors>(frame).is_some()) {
                times.push(start.elapsed());
                break;
            }
        }
    }
    listen(link, &mut frames)?;
    times.sort();
    let ms = |time: &Duration| 1000.0 * time.as_secs_f64();
    let speed = times.get(times.len() / 2).zip(times.last()).map(|(median, worst)| {
        Finding::good(format!("it answers in {:.2} ms, at worst {:.2} ms", ms(median), ms(worst)))
    });
    let answers = frames.iter().filter_map(decode::<Identity>).count();
    let fact = format!("{REQUESTS} requests got {answers} answers");
    let doubt = match answers {
        REQUESTS => None,
        ..REQUESTS => Some(Finding::doubtful(fact, CHECK_THE_BUS)),
        _ => Some(Finding::doubtful(fact, "more than one ECU is on the bus: stop all but one")),
    };
    Ok(speed.into_iter().chain(doubt).collect())
}
