//! The table of modules: each true value, with the ECU's estimate beside it.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;
use signals::Quantity;

use super::text::number;
use crate::app::App;
use crate::view::View;

pub const HEADING_ROWS: u16 = 2;
const MARKS_WIDTH: usize = 2;

#[derive(Clone, Copy)]
enum Shows {
    True(Quantity),
    Sensor(Quantity),
    Ecu(Quantity),
    /// The estimate less the truth.
    Error(Quantity, Quantity),
}

struct Column {
    /// Where not all fit, the lowest ranks are shown.
    rank: u8,
    heading: &'static str,
    shows: Shows,
    factor: f64,
    decimals: usize,
    width: usize,
}

const fn column(
    rank: u8,
    heading: &'static str,
    shows: Shows,
    factor: f64,
    decimals: usize,
    width: usize,
) -> Column {
    Column { rank, heading, shows, factor, decimals, width }
}

use Shows::{Ecu, Error, Sensor, True};

const COLUMNS: [Column; 17] = [
    column(0, "V", True(Quantity::Voltage), 1.0, 3, 6),
    column(1, "V", Sensor(Quantity::VoltageReading), 1.0, 3, 6),
    column(0, "A", True(Quantity::Current), 1.0, 2, 6),
    column(1, "°C", True(Quantity::Temperature), 1.0, 1, 4),
    column(0, "SoC %", True(Quantity::Soc), 100.0, 2, 6),
    column(0, "SoC %", Ecu(Quantity::SocEstimate), 100.0, 2, 6),
    column(4, "SoC %", Error(Quantity::SocEstimate, Quantity::Soc), 100.0, 2, 6),
    column(2, "R0 mΩ", True(Quantity::R0), 1000.0, 3, 6),
    column(2, "R0 mΩ", Ecu(Quantity::R0Estimate), 1000.0, 3, 6),
    column(3, "Ah", True(Quantity::Capacity), 1.0, 3, 6),
    column(3, "Ah", Ecu(Quantity::CapacityEstimate), 1.0, 3, 6),
    column(0, "Equal A", True(Quantity::Equalizer), 1.0, 2, 7),
    column(5, "Link A", Ecu(Quantity::EqualizerCommand), 1.0, 2, 7),
    column(6, "Bleed", Ecu(Quantity::BleedCommand), 1.0, 0, 5),
    column(7, "SoH Q %", Ecu(Quantity::SohCapacityEstimate), 100.0, 1, 7),
    column(8, "SoH R %", Ecu(Quantity::SohResistanceEstimate), 100.0, 1, 7),
    column(9, "Degraded", Ecu(Quantity::Degraded), 1.0, 0, 8),
];

pub fn draw(frame: &mut Frame<'_>, area: Rect, app: &mut App, view: &View) {
    let columns = columns(app, view, area.width.into());
    let (count, shown) = (app.setup.modules, usize::from(area.height.saturating_sub(HEADING_ROWS)));
    // The picked module stays in sight.
    let least = (app.module + 1).saturating_sub(shown.max(1));
    app.scroll = app.scroll.clamp(least, app.module).min(count.saturating_sub(shown));

    let heading = |word: fn(&Column) -> &'static str| {
        let words = columns.iter().map(|it| format!(" {:>1$}", word(it), it.width));
        Line::from(" ".repeat(MARKS_WIDTH + digits(app)) + &words.collect::<String>())
    };
    let origin = |column: &Column| match column.shows {
        True(_) => "true",
        Sensor(_) => "sensor",
        Ecu(_) => "ECU",
        Error(..) => "error",
    };
    let row = |module: usize| {
        let blamed = view.signals.latest(Quantity::FaultModule)[0] == (module + 1) as f64;
        let picked = module == app.module;
        let marks = [(picked, '>'), (blamed, '!')].map(|(on, mark)| if on { mark } else { ' ' });
        let first = Span::from(format!("{}{}{:>3$}", marks[0], marks[1], module + 1, digits(app)));
        let cells = columns.iter().map(|column| column.cell(view, module));
        let line: Line<'_> = std::iter::once(first).chain(cells).collect();
        let line = if picked { line.bold() } else { line };
        if blamed { line.red() } else { line }
    };
    let lines = [heading(|it| it.heading).bold(), heading(origin).dim()];
    let lines = lines.into_iter().chain((app.scroll..count).take(shown).map(row));
    frame.render_widget(Paragraph::new(lines.collect::<Vec<_>>()), area);
    super::position(frame, area, app.scroll, shown, count);
}

/// Of a module's number.
fn digits(app: &App) -> usize {
    if app.setup.modules < 100 { 2 } else { 3 }
}

/// Those that have something to show, as far as they fit.
fn columns(app: &App, view: &View, width: usize) -> Vec<&'static Column> {
    let (has_truth, binding) = (view.steering.is_some(), &app.setup.binding);
    let known = COLUMNS.iter().filter(|column| match column.shows {
        True(_) => has_truth,
        Sensor(input) => has_truth && binding.maps(input),
        Ecu(output) => binding.maps(output),
        Error(output, _) => has_truth && binding.maps(output),
    });
    let mut columns: Vec<_> = known.collect();
    while MARKS_WIDTH + digits(app) + columns.iter().map(|it| it.width + 1).sum::<usize>() > width
        && let Some(last) = columns.iter().map(|it| it.rank).max()
    {
        columns.retain(|it| it.rank < last);
    }
    columns
}

impl Column {
    /// An estimate that has gone stale is marked with a `?`.
    fn cell(&self, view: &View, module: usize) -> Span<'static> {
        let signals = &view.signals;
        // The last module has no equalizer above it.
        let said = |it: Quantity| match module < it.count(signals.modules()) {
            true => signals.latest(it)[module],
            false => f64::NAN,
        };
        let (value, from) = match self.shows {
            True(quantity) | Sensor(quantity) => (signals[quantity][module], None),
            Ecu(estimate) => (said(estimate), Some(estimate)),
            Error(estimate, truth) => (said(estimate) - signals[truth][module], Some(estimate)),
        };
        let stale = !value.is_nan() && from.is_some_and(|it| signals.get(it, module).is_none());
        let (mark, width) = (if stale { "?" } else { "" }, self.width);
        let text = number(value * self.factor, self.decimals, width - mark.len()) + mark;
        let cell = Span::from(format!(" {text:>width$}"));
        match from {
            Some(_) if stale => cell.yellow(),
            Some(_) => cell.cyan(),
            None => cell,
        }
    }
}
