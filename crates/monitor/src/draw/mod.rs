//! The layout of the screen.

mod dialog;
mod header;
mod lists;
mod modules;
mod text;

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length, Percentage};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Stylize;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Borders, Paragraph};

use crate::app::{App, PAGES, Page};
use crate::view::{Pace, View};

/// Below this, too little is left of the screen to act on.
const LEAST_SIZE: (u16, u16) = (60, 16);
/// Of the checks and the events beneath the modules, with their rule.
const SUMMARY_ROWS: u16 = 7;

pub fn all(frame: &mut Frame<'_>, app: &mut App, view: &View) {
    let area = frame.area();
    if area.width < LEAST_SIZE.0 || area.height < LEAST_SIZE.1 {
        let words = "The terminal is too small. The monitor is made for 80 by 24. q quits.";
        return frame.render_widget(Paragraph::new(text::wrap(words.into(), area.width, 0)), area);
    }
    let message = match &app.message {
        _ if app.dialog.is_some() => Vec::new(),
        Ok(done) => text::wrap(done.clone().green(), area.width, 0),
        Err(why) => text::wrap(why.clone().red(), area.width, 0),
    };
    let rows = [Length(4), Fill(1), Length(message.len() as u16), Length(1)];
    let [top, body, said, bottom] = Layout::vertical(rows).areas(area);
    frame.render_widget(Paragraph::new(header::lines(&app.setup, view, area.width)), top);
    let body = rule(frame, body, tabs(app));
    match app.page {
        Page::Modules => overview(frame, body, app, view),
        Page::Checks => scrolled(frame, body, lists::checks_in_full(view, body.width), app),
        Page::Frames => scrolled(frame, body, lists::frames(app, view, Some(body.width)), app),
        Page::Events => scrolled(frame, body, lists::events(app, usize::MAX, body.width), app),
    }
    frame.render_widget(Paragraph::new(message), said);
    frame.render_widget(keys(view), bottom);
    dialog::draw(frame, app);
    text::disarm(frame.buffer_mut());
}

/// The modules, with checks and events beneath them, and frames where there is room.
fn overview(frame: &mut Frame<'_>, area: Rect, app: &mut App, view: &View) {
    let wanted = app.setup.modules as u16 + modules::HEADING_ROWS;
    let table_rows = wanted.min(area.height.saturating_sub(SUMMARY_ROWS).max(area.height / 2));
    let spare = area.height.saturating_sub(table_rows + SUMMARY_ROWS);
    let frame_rows = if spare < 4 { 0 } else { spare.min(view.traffic.messages.len() as u16 + 1) };
    let rows = [Length(table_rows), Fill(1), Length(frame_rows)];
    let [table, summary, traffic] = Layout::vertical(rows).areas(area);
    modules::draw(frame, table, app, view);

    let share = if view.steering.is_some() { 42 } else { 0 };
    let [left, right] = Layout::horizontal([Percentage(share), Fill(1)]).areas(summary);
    let left = rule(frame, left, lists::tally(view));
    frame.render_widget(Paragraph::new(lists::checks(view, left.width.saturating_sub(2))), left);
    let right = rule(frame, right, " Events, latest first ".into());
    frame
        .render_widget(Paragraph::new(lists::events(app, right.height.into(), right.width)), right);
    if frame_rows > 0 {
        let traffic = rule(frame, traffic, " Frames ".into());
        frame.render_widget(Paragraph::new(lists::frames(app, view, None)), traffic);
    }
}

/// Draws a titled line at the top, and returns the rest.
fn rule(frame: &mut Frame<'_>, area: Rect, title: Line<'static>) -> Rect {
    let block = Block::new().borders(Borders::TOP).title(title);
    frame.render_widget(&block, area);
    block.inner(area)
}

fn scrolled(frame: &mut Frame<'_>, area: Rect, mut lines: Vec<Line<'static>>, app: &mut App) {
    let (count, shown) = (lines.len(), usize::from(area.height));
    app.scroll = app.scroll.min(count.saturating_sub(shown));
    frame.render_widget(Paragraph::new(lines.split_off(app.scroll)), area);
    position(frame, area, app.scroll, shown, count);
}

/// Says on the rule above `area` which rows are shown, unless all are.
fn position(frame: &mut Frame<'_>, area: Rect, first: usize, shown: usize, count: usize) {
    if shown < count {
        let words = Line::from(format!(" {} to {} of {count} ", first + 1, first + shown));
        frame.render_widget(words.right_aligned(), Rect { y: area.y - 1, height: 1, ..area });
    }
}

fn tabs(app: &App) -> Line<'static> {
    let names = ["Modules", "Checks", "Frames", "Events"];
    let tab = |(number, (page, name)): (usize, (Page, &str))| {
        let tab = Span::from(format!(" {number} {name} "));
        if page == app.page { tab.reversed() } else { tab }
    };
    (1..).zip(PAGES.into_iter().zip(names)).map(tab).collect()
}

fn keys(view: &View) -> Line<'static> {
    let keys: &[_] = match view.pace {
        Pace::Listening => &["↑↓ module", "tab page"],
        Pace::RealTime { .. } => {
            &["l load", "f fault", "c clear", "s SoC", "k key cycle", "w save"]
        }
        _ => &["l load", "f fault", "c clear", "s SoC", "w save", "space pause"],
    };
    let hint = |hint: &&'static str| {
        let (key, meaning) = hint.split_at(hint.find(' ').unwrap_or(0));
        [key.bold().cyan(), meaning.into(), "  ".into()]
    };
    keys.iter().chain(&["? help", "q quit"]).flat_map(hint).collect()
}
