//! The boxes that lie over the screen.

use ratatui::Frame;
use ratatui::layout::Constraint::Length;
use ratatui::style::Stylize;
use ratatui::text::Line;
use ratatui::widgets::{Block, Clear, Padding, Paragraph};

use super::text::{fit, wrap};
use crate::app::{App, Dialog};
use crate::menu::{FilePrompt, Menu};
use crate::presets::Takes;

const WIDTH: u16 = 80;
/// The border and the padding, on both sides.
const FRAME_WIDTH: u16 = 4;

const HELP: [(&str, &str); 15] = [
    ("↑ ↓ PgUp PgDn", "pick a module, or scroll another page; also Home, End"),
    ("← →", "pick a module, on any page"),
    ("tab, 1 to 4", "modules, checks, frames, events"),
    ("l", "set the load"),
    ("k", "turn the key off and on, which clears latched faults"),
    ("s", "shift the picked module's true SoC"),
    ("v", "set the value of a signal that the rig sends"),
    ("f", "inject a fault"),
    ("c", "clear injected faults"),
    ("space", "pause or go on (lockstep only)"),
    (".", "step one tick (lockstep only)"),
    ("+ -", "faster, slower (lockstep only)"),
    ("w", "save the session as a scenario that repeats it"),
    ("q, Ctrl-C", "quit"),
    ("marks", "> picked   ! blamed by the ECU   ? stale   - unknown"),
];

pub fn draw(frame: &mut Frame<'_>, app: &App) {
    let Some(dialog) = &app.dialog else { return };
    let screen = frame.area();
    let width = WIDTH.min(screen.width);
    let inner = width - FRAME_WIDTH;
    let error = app.message.as_ref().err().map(|why| wrap(why.clone().red(), inner, 0));
    let error = error.unwrap_or_default();
    let room = usize::from(screen.height).saturating_sub(2 + error.len());
    let (title, mut lines, keys) = match dialog {
        Dialog::Help => {
            let line = |(key, meaning)| vec![fit(key, 15).bold().cyan(), fit(meaning, 55).into()];
            ("Keys", HELP.map(line).map(Line::from).to_vec(), "any key closes this")
        }
        Dialog::Menu(menu) => (
            menu.title.as_str(),
            rows(menu, inner, room),
            "↑↓ or a letter picks, type a value, enter applies, esc cancels",
        ),
        Dialog::File(prompt) => {
            ("Save as a scenario", file(prompt, inner), "enter saves, esc cancels")
        }
    };
    lines.extend(error);
    let area = screen.centered(Length(width), Length(lines.len() as u16 + 2));
    let block = Block::bordered().padding(Padding::horizontal(1));
    let block = block.title(format!(" {title} ").bold()).title_bottom(format!(" {keys} "));
    frame.render_widget(Clear, area);
    frame.render_widget(Paragraph::new(lines).block(block), area);
}

/// The rows that fit in `room`, and beneath them the scenario's keys that the chosen one stands for.
fn rows(menu: &Menu, width: u16, room: usize) -> Vec<Line<'static>> {
    let keys = wrap(menu.row().keys(&menu.typed).unwrap_or_default().dim(), width, 0);
    let shown = room.saturating_sub(keys.len() + 1).max(1);
    let rows = menu.rows.iter().enumerate().skip((menu.chosen + 1).saturating_sub(shown));
    let line = |(index, row): (usize, &crate::presets::Preset)| {
        let typed = Some(&menu.typed).filter(|typed| index == menu.chosen && !typed.is_empty());
        let text = match (row.takes, typed) {
            (Takes::Nothing, _) => row.label.clone(),
            (Takes::Number(default, unit), _) => {
                let value = typed.map_or_else(|| default.to_string(), |typed| format!("{typed}_"));
                format!("{:20}{value:>8} {unit}", row.label)
            }
            (Takes::Keys, _) if row.is_setting() => row.label.clone(),
            (Takes::Keys, _) => format!("{:20}type its keys, with commas between them", row.label),
        };
        let mark = if index == menu.chosen { '>' } else { ' ' };
        let line = Line::from(fit(&format!("{mark} {text}"), width.into()));
        if index == menu.chosen { line.reversed() } else { line }
    };
    let gap = (!keys.is_empty()).then(Line::default);
    rows.take(shown).map(line).chain(gap).chain(keys).collect()
}

fn file(prompt: &FilePrompt, width: u16) -> Vec<Line<'static>> {
    let text = match prompt {
        FilePrompt { confirming: true, .. } => {
            format!("{} exists. Replace it? y/n", prompt.path().display()).yellow()
        }
        FilePrompt { typed, default, .. } if typed.is_empty() => {
            format!("File: {default}  (or type a name)").into()
        }
        FilePrompt { typed, .. } => format!("File: {typed}_").into(),
    };
    wrap(text, width, 0)
}
