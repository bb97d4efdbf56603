//! Checks, frames and events, as lines.

use bus::Frame;
use embedded_can::Id;
use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};
use rig::{CheckResult, Verdict};

use super::text::{fit, number, wrap};
use crate::app::App;
use crate::traffic::Heard;
use crate::view::View;

/// The verdict if the run ended now, from worst to best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Failing,
    Passing,
    /// It has had nothing to judge.
    Waiting,
}

impl Standing {
    fn of(check: &CheckResult) -> Self {
        match check.verdict {
            Verdict::Pass => Self::Passing,
            _ if check.has_judged() => Self::Failing,
            _ => Self::Waiting,
        }
    }

    fn word(self) -> Span<'static> {
        match self {
            Self::Failing => "FAIL ".red().bold(),
            Self::Passing => "pass ".green(),
            Self::Waiting => "wait ".dim(),
        }
    }
}

fn ranked(view: &View) -> Vec<&CheckResult> {
    let mut checks: Vec<_> = view.steering.iter().flat_map(|truth| &truth.checks).collect();
    checks.sort_by_key(|check| Standing::of(check));
    checks
}

pub fn tally(view: &View) -> Line<'static> {
    let checks = ranked(view);
    let failing = checks.iter().filter(|check| Standing::of(check) == Standing::Failing).count();
    format!(" Checks: {failing} of {} failing ", checks.len()).into()
}

fn measured(check: &CheckResult) -> String {
    check.measured.map(|value| check.unit.show(value)).unwrap_or_default()
}

/// A line each.
pub fn checks(view: &View, width: u16) -> Vec<Line<'static>> {
    let line = |check: &CheckResult| {
        let (word, measured) = (Standing::of(check).word(), measured(check));
        let room = usize::from(width).saturating_sub(word.width() + measured.chars().count() + 1);
        Line::from(vec![word, format!("{} {measured}", fit(&check.name, room)).into()])
    };
    ranked(view).into_iter().map(line).collect()
}

pub fn checks_in_full(view: &View, width: u16) -> Vec<Line<'static>> {
    let lines = |check: &CheckResult| {
        let standing = Standing::of(check);
        let figures =
            format!("{:>14}   limit {:14}", measured(check), check.unit.show(check.limit));
        let room = usize::from(width).saturating_sub(figures.chars().count() + 5).min(40);
        let first =
            Line::from(vec![standing.word(), fit(&check.name, room).bold(), figures.into()]);
        let why = check.message.as_ref().filter(|_| standing == Standing::Failing);
        let details = [
            Some(&check.description).map(|it| (it, Style::new().dim())),
            why.map(|it| (it, Style::new().red())),
        ];
        let details = details
            .into_iter()
            .flatten()
            .map(|(text, style)| Span::styled(format!("     {text}"), style));
        std::iter::once(first)
            .chain(details.flat_map(|span| wrap(span, width, 5)))
            .collect::<Vec<_>>()
    };
    match ranked(view) {
        checks if checks.is_empty() => vec!["No checks are running.".into()],
        checks => checks.into_iter().flat_map(lines).collect(),
    }
}

/// A message each: wrapped to `width`, or on one line.
pub fn frames(app: &App, view: &View, width: Option<u16>) -> Vec<Line<'static>> {
    const INDENT: usize = 16;
    let lines = |(id, heard): (&Id, &Heard)| {
        let id = match id {
            Id::Standard(id) => format!("{:03X}", id.as_raw()),
            Id::Extended(id) => format!("{:08X}", id.as_raw()),
        };
        let rate = number(heard.per_s.unwrap_or(f64::NAN), 1, 5);
        let decoded = shown_frame(app, heard).map(|frame| app.setup.binding.dbc().describe(frame));
        let way = if heard.sent { "tx" } else { "rx" };
        let text = Span::from(format!("{way} {id} {rate:>5}/s  {}", decoded.unwrap_or_default()));
        let text = match heard.per_s {
            Some(0.0) => text.dim(),
            _ if heard.sent => text,
            _ => text.cyan(),
        };
        wrap(text, width.unwrap_or(u16::MAX), INDENT)
    };
    // Messages that have fallen silent, such as those of the calibration, go last.
    let mut messages: Vec<_> = view.traffic.messages.iter().collect();
    messages.sort_by_key(|(_, heard)| heard.per_s == Some(0.0));
    match messages {
        messages if messages.is_empty() => vec!["No frame has come yet.".into()],
        messages => messages.into_iter().flat_map(lines).collect(),
    }
}

/// The latest frame that carries the picked module, or else the latest.
fn shown_frame<'a>(app: &App, heard: &'a Heard) -> Option<&'a Frame> {
    let (binding, latest) = (&app.setup.binding, heard.frames.front()?);
    let message = binding.dbc().message(latest.id()).filter(|_| heard.frames.len() > 1);
    let names = message.iter().flat_map(|message| {
        message.signals.iter().map(|signal| format!("{}.{}", message.name, signal.name))
    });
    let found = names.filter_map(|name| binding.watch(&name).ok()).find_map(|watch| {
        let of_module = |(module, _)| module == Some(app.module);
        heard.frames.iter().find(|frame| watch.read(frame).is_some_and(of_module))
    });
    found.or(Some(latest))
}

/// The latest `count`, latest first.
pub fn events(app: &App, count: usize, width: u16) -> Vec<Line<'static>> {
    let notes = app.notes.iter().rev().take(count);
    let digits = notes.clone().map(|note| time(note.time_s).len()).max().unwrap_or(0);
    let lines = notes.flat_map(|note| {
        let text = Span::from(format!("{:>digits$} s {}", time(note.time_s), note.text));
        wrap(if note.notable { text } else { text.dim() }, width, digits + 3)
    });
    lines.collect()
}

/// To a tenth of a second, or as much finer as it takes.
pub fn time(time_s: f64) -> String {
    let text = format!("{time_s:.3}");
    text.strip_suffix("00").map_or_else(|| text.clone(), str::to_owned)
}
