//! The lines at the top: time and pace, the pack, the contactor and the faults.

use ratatui::style::Stylize;
use ratatui::text::{Line, Span};
use signals::Quantity;

use super::text::{fit, number};
use crate::view::{Pace, Setup, View};

pub fn lines(setup: &Setup, view: &View, width: u16) -> Vec<Line<'static>> {
    let mut second = Vec::new();
    let mut fourth = Vec::new();
    let pack = |quantity| view.signals[quantity][0];
    let percent = |fraction: f64| format!("{} %", number(100.0 * fraction, 1, 6));
    if let Some(steering) = &view.steering {
        let [current, voltage] =
            [Quantity::PackCurrent, Quantity::PackVoltage].map(|it| number(pack(it), 2, 6));
        second.extend(field("Pack", format!("{current} A  {voltage} V").into()));
        second.extend(field("SoC", percent(pack(Quantity::PackSoc)).into()));
        second.extend(field("spread", percent(pack(Quantity::SocSpread)).into()));
        fourth.extend(field("Load", fit(&steering.load, 20).into()));
        fourth.extend(field(
            "Injected",
            match steering.faults.len() {
                0 => "none".into(),
                1 => steering.faults[0].clone().yellow(),
                count => format!("{count}: {}", steering.faults.join(", ")).yellow(),
            },
        ));
    } else {
        fourth.extend(field(
            "Frames with a wrong checksum, counter or length",
            view.refused.to_string().into(),
        ));
    }
    if setup.binding.maps(Quantity::PackSocEstimate) {
        second.extend(field("ECU's SoC", percent(pack(Quantity::PackSocEstimate)).into()));
    }
    let third = [field("Contactor", contactor(view)), field("ECU fault", fault(setup, view))];
    vec![title(setup, view, width), second.into(), third.concat().into(), fourth.into()]
}

fn field(label: &'static str, value: Span<'static>) -> [Span<'static>; 4] {
    [label.dim(), " ".into(), value, "   ".into()]
}

fn title(setup: &Setup, view: &View, width: u16) -> Line<'static> {
    let pace = match view.pace {
        Pace::Listening => "listening".to_owned(),
        Pace::RealTime { missed_deadlines: 0 } => "real time".to_owned(),
        Pace::RealTime { missed_deadlines } => format!("real time, {missed_deadlines} late"),
        Pace::Paused => "PAUSED".to_owned(),
        Pace::Lockstep { speed, lagging: false } => format!("lockstep ×{speed}"),
        Pace::Lockstep { speed, lagging: true } => format!("lockstep, below ×{speed}"),
    };
    let load = number(view.traffic.load.map_or(f64::NAN, |load| 100.0 * load), 1, 5);
    let time = match view.pace {
        Pace::Listening => format!("{:.1}", view.time_s),
        _ => super::lists::time(view.time_s),
    };
    let right = format!("  bus {load} %   {pace}   {time} s ");
    let room = usize::from(width).saturating_sub(right.chars().count());
    Line::from(fit(&format!(" {} on {}", setup.name, setup.link), room) + &right).reversed()
}

/// With what the ECU commands, where that differs or the true state is unknown.
fn contactor(view: &View) -> Span<'static> {
    let is = view.signals.flag(Quantity::ContactorClosed);
    let told =
        Some(view.signals.latest(Quantity::CloseContactor)[0]).filter(|close| !close.is_nan());
    match (is, told.map(|close| close != 0.0)) {
        (Some(true), Some(false)) => "CLOSED, told to open".red().bold(),
        (Some(true), _) => "closed".green(),
        (Some(false), _) => "OPEN".red().bold(),
        (None, Some(true)) => "told to close".green(),
        (None, Some(false)) => "told to OPEN".red().bold(),
        (None, None) => "-".into(),
    }
}

fn fault(setup: &Setup, view: &View) -> Span<'static> {
    if view.signals.latest(Quantity::FaultCode)[0].is_nan() {
        return "-".into();
    }
    let stale = view.signals.get(Quantity::FaultCode, 0).is_none();
    match (setup.ecu_fault(&view.signals), stale) {
        (Some(fault), false) => fault.red().bold(),
        (None, false) => "none".green(),
        (fault, true) => format!("{} (stale)", fault.as_deref().unwrap_or("none")).yellow(),
    }
}
