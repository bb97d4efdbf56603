//! What the user is looking at, and what each key does.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::sync::mpsc::{self, Sender};

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};
use rig::steer::{Drafter, Saved};

use crate::menu::{self, FilePrompt, Menu, Purpose};
use crate::presets::{self, Preset, Takes};
use crate::view::{Note, Order, Pace, Request, Setup, View};

/// The list of events keeps this many.
pub const MOST_NOTES: usize = 1000;
/// The rows that Page Up and Page Down move by.
const PAGE: isize = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Page {
    Modules,
    Checks,
    Frames,
    Events,
}

pub const PAGES: [Page; 4] = [Page::Modules, Page::Checks, Page::Frames, Page::Events];

pub enum Dialog {
    Help,
    Menu(Menu),
    File(FilePrompt),
}

pub struct App {
    pub setup: Setup,
    pub page: Page,
    /// From 0.
    pub module: usize,
    /// The first row shown. Drawing keeps it within what there is.
    pub scroll: usize,
    pub notes: VecDeque<Note>,
    pub dialog: Option<Dialog>,
    /// What came of the last key.
    pub message: Result<String, String>,
    /// `None` when listening.
    drafter: Option<Drafter>,
}

impl App {
    pub fn new(setup: Setup, drafter: Option<Drafter>) -> Self {
        Self {
            setup,
            page: Page::Modules,
            module: 0,
            scroll: 0,
            notes: VecDeque::new(),
            dialog: None,
            message: Ok(String::new()),
            drafter,
        }
    }

    pub fn take_notes(&mut self, view: &mut View) {
        // A phase is noted a tick after it began.
        view.notes.sort_by(|a, b| a.time_s.total_cmp(&b.time_s));
        self.notes.extend(view.notes.drain(..));
        self.notes.drain(..self.notes.len().saturating_sub(MOST_NOTES));
    }

    /// Breaks when the user quits.
    pub fn press(&mut self, key: KeyEvent, view: &View, to: &Sender<Request>) -> ControlFlow<()> {
        let code = match (key.modifiers == KeyModifiers::CONTROL, key.code) {
            (true, KeyCode::Char('c')) => return quit(true, to),
            // What some terminals send for these keys.
            (true, KeyCode::Char('h')) => KeyCode::Backspace,
            (true, KeyCode::Char('j')) => KeyCode::Enter,
            (true, _) => return ControlFlow::Continue(()),
            (false, code) => code,
        };
        // The other thread ends the session itself if it can take no more orders.
        let order = |order| drop(to.send(Request::Order(order)));
        self.message = match (self.dialog.take(), code) {
            (None | Some(Dialog::Help), KeyCode::Char('q')) => return quit(false, to),
            (Some(Dialog::Help), _) | (Some(_), KeyCode::Esc) => Ok(String::new()),
            (Some(Dialog::Menu(menu)), _) => self.in_menu(menu, code, view, order),
            (Some(Dialog::File(prompt)), _) => self.in_prompt(prompt, code, order),
            (None, _) => self.navigate(code).map_or_else(|| self.act(code, view, order), Ok),
        };
        ControlFlow::Continue(())
    }

    /// `None` if it is no key for looking around.
    fn navigate(&mut self, key: KeyCode) -> Option<String> {
        let page = PAGES.iter().position(|page| *page == self.page).unwrap_or(0);
        let mut turn_to = |page: usize| (self.page, self.scroll) = (PAGES[page % PAGES.len()], 0);
        match key {
            KeyCode::Tab => turn_to(page + 1),
            KeyCode::BackTab => turn_to(page + PAGES.len() - 1),
            KeyCode::Char(digit @ '1'..='4') => turn_to(digit as usize - '1' as usize),
            KeyCode::Char('?' | 'h') | KeyCode::F(1) => self.dialog = Some(Dialog::Help),
            KeyCode::Left => self.pick(-1),
            KeyCode::Right => self.pick(1),
            KeyCode::Up => self.go(-1),
            KeyCode::Down => self.go(1),
            KeyCode::PageUp => self.go(-PAGE),
            KeyCode::PageDown => self.go(PAGE),
            KeyCode::Home => self.go(isize::MIN),
            KeyCode::End => self.go(isize::MAX),
            _ => return None,
        }
        Some(String::new())
    }

    fn pick(&mut self, by: isize) {
        self.module = self.module.saturating_add_signed(by).min(self.setup.modules - 1);
    }

    fn go(&mut self, by: isize) {
        match self.page {
            Page::Modules => self.pick(by),
            _ => self.scroll = self.scroll.saturating_add_signed(by),
        }
    }

    fn act(&mut self, key: KeyCode, view: &View, order: impl Fn(Order)) -> Result<String, String> {
        let KeyCode::Char(key) = key else { return Ok(String::new()) };
        let Some((drafter, truth)) = self.drafter.as_ref().zip(view.steering.as_ref()) else {
            return Err("--listen only watches: there is no plant to steer".to_owned());
        };
        let (ratings, module) = (drafter.ratings(), self.module + 1);
        let menu = |title, purpose, rows| Dialog::Menu(Menu::new(title, purpose, rows));
        let pace = |change| match view.pace {
            Pace::RealTime { .. } => Err("pause, step and speed need lockstep".to_owned()),
            _ => {
                order(change);
                Ok(String::new())
            }
        };
        self.dialog = Some(match key {
            ' ' | 'p' => return pace(Order::Pause),
            '.' => return pace(Order::Step),
            '+' | '=' => return pace(Order::Speed(1)),
            '-' => return pace(Order::Speed(-1)),
            'l' => menu("Load".to_owned(), Purpose::Load, presets::loads(ratings)),
            'k' => menu("Key cycle".to_owned(), Purpose::Load, vec![presets::key_cycle()]),
            'f' => {
                let title = format!("Fault, with module {module} picked");
                menu(title, Purpose::Fault, presets::faults(ratings, module))
            }
            's' => {
                let title = format!("True SoC of module {module}");
                menu(title, Purpose::Fault, vec![presets::soc_shift(module)])
            }
            'v' => menu("Set a signal".to_owned(), Purpose::Fault, vec![presets::setting()]),
            'c' if truth.faults.is_empty() => return Err("no fault is at work".to_owned()),
            'c' => {
                let names = std::iter::once("all").chain(truth.faults.iter().map(String::as_str));
                let rows = names.map(|name| Preset::new(name, Takes::Nothing, "")).collect();
                menu("Clear".to_owned(), Purpose::Clear, rows)
            }
            'w' => Dialog::File(FilePrompt::new()),
            _ => return Err(format!("`{key}` does nothing; ? lists the keys")),
        });
        Ok(String::new())
    }

    fn in_menu(
        &mut self,
        mut menu: Menu,
        key: KeyCode,
        view: &View,
        order: impl Fn(Order),
    ) -> Result<String, String> {
        let chosen = (key == KeyCode::Enter).then(|| self.choose(&menu));
        if let Some(Ok(chosen)) = chosen {
            order(chosen);
            let waits = matches!(view.pace, Pace::Paused);
            return Ok(if waits { "that begins with the next tick" } else { "" }.to_owned());
        }
        menu.press(key);
        self.dialog = Some(Dialog::Menu(menu));
        chosen.transpose().map(|_| String::new())
    }

    fn choose(&mut self, menu: &Menu) -> Result<Order, String> {
        let drafter = self.drafter.as_mut().ok_or("there is no plant")?;
        let draft = match menu.purpose {
            Purpose::Load => drafter.load(menu.row().table(&menu.typed)?),
            Purpose::Fault => drafter.fault(menu.row().table(&menu.typed)?),
            Purpose::Clear => {
                let rows = if menu.chosen == 0 {
                    1..menu.rows.len()
                } else {
                    menu.chosen..menu.chosen + 1
                };
                return Ok(Order::Clear(
                    menu.rows[rows].iter().map(|it| it.label.clone()).collect(),
                ));
            }
        };
        draft.map(Order::Apply).map_err(|error| error.message)
    }

    fn in_prompt(
        &mut self,
        mut prompt: FilePrompt,
        key: KeyCode,
        order: impl Fn(Order),
    ) -> Result<String, String> {
        let mut outcome = Ok(String::new());
        match (std::mem::take(&mut prompt.confirming), key) {
            (false, KeyCode::Enter) if menu::is_taken(&prompt.path()) => prompt.confirming = true,
            (false, KeyCode::Enter) | (true, KeyCode::Char('y')) => {
                outcome = save(&prompt, order);
                if outcome.is_ok() {
                    return outcome;
                }
            }
            (false, _) => menu::edit(&mut prompt.typed, key),
            (true, _) => {}
        }
        self.dialog = Some(Dialog::File(prompt));
        outcome
    }
}

fn quit(interrupted: bool, to: &Sender<Request>) -> ControlFlow<()> {
    drop(to.send(Request::Quit { interrupted }));
    ControlFlow::Break(())
}

fn save(prompt: &FilePrompt, order: impl Fn(Order)) -> Result<String, String> {
    let (path, (reply, recording)) = (prompt.path(), mpsc::channel());
    order(Order::Record(reply));
    let recording = recording.recv().map_err(|_| "the run has ended")?;
    let Saved { checks, failed, .. } = recording.save(&path).map_err(|error| error.to_string())?;
    let mut text = format!("saved {}; checks: {checks}", path.display());
    if failed > 0 {
        text += &format!(", and {failed} that failed as comments");
    }
    order(Order::Saved(path));
    Ok(text)
}
