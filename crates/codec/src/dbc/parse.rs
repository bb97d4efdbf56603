//! Messages and signals from a DBC's statements.
//!
//! The `can-dbc` crate is not used: it refuses a whole file for one odd statement, gives no line
//! for what it accepts, and cuts a long identifier without bit 31 down to 11 bits.

use std::collections::HashMap;

use config::{Error, Source};
use embedded_can::{ExtendedId, Id, StandardId};

use super::annotations::Annotations;
use super::statement::{Statement, Token, statements};
use super::{Condition, Dbc, Encoding, Field, Message, Signal};

const EXTENDED_FLAG: u32 = 1 << 31;
/// foxBMS 2's largest message has 433.
const MAX_SIGNALS: usize = 8192;
/// How many signals back an overlap is looked for. A mapping checks those that it sends itself.
const OVERLAP_REACH: usize = 512;
const MAX_MULTIPLEX_DEPTH: usize = 16;
/// Beyond these, warnings are only counted.
const MAX_WARNINGS: usize = 1000;

/// A message while the file is being read.
pub struct Draft {
    pub message: Message,
    /// The identifier as the file writes it, which is how other statements refer to it.
    pub key: u32,
    /// The signals marked `M` alone.
    multiplexors: Vec<usize>,
    /// The signals marked `mN`, each with its N.
    multiplexed: Vec<(usize, u64)>,
}

#[derive(Default)]
pub struct Warnings {
    listed: Vec<(usize, String)>,
    more: usize,
}

impl Warnings {
    pub fn add(&mut self, line: usize, message: String) {
        if self.listed.len() < MAX_WARNINGS {
            self.listed.push((line, message));
        } else {
            self.more += 1;
        }
    }

    fn located(mut self, file: &str) -> Vec<Error> {
        self.listed.sort_by_key(|(line, _)| *line);
        let more =
            (self.more > 0).then(|| Error::new(file, format!("{} more warnings", self.more)));
        let locate = |(line, message)| Error::new(format!("{file}:{line}"), message);
        self.listed.into_iter().map(locate).chain(more).collect()
    }
}

pub fn parse(source: &Source) -> Result<Dbc, Error> {
    let text = source.text.replace("\r\n", "\n").replace('\r', "\n");
    let (mut drafts, mut annotations) = (Vec::new(), Annotations::default());
    let mut warnings = Warnings::default();
    // Signals belong to the last BO_, and are dropped with it.
    let (mut open, mut recognised) = (None, false);
    for mut statement in statements(&text) {
        let (keyword, line) = (statement.keyword, statement.line);
        recognised |= statement.is_known();
        let outcome = match (keyword, open) {
            ("BO_", _) => {
                let outcome = message(&mut statement, &mut warnings);
                open = Some(matches!(outcome, Ok(Some(_))));
                outcome.map(|draft| drafts.extend(draft))
            }
            ("SG_", None) => Err("no BO_ comes before it".to_owned()),
            ("SG_", Some(kept)) => match drafts.last_mut() {
                Some(draft) if kept => signal(&mut statement, draft),
                _ => Ok(()),
            },
            _ if statement.is_known() => {
                annotations.note(statement);
                Ok(())
            }
            _ => Err("it is no statement of a DBC".to_owned()),
        };
        if let Err(why) = outcome {
            let keyword: String = keyword.chars().take(40).flat_map(char::escape_debug).collect();
            warnings.add(line, format!("`{keyword}` is skipped: {why}"));
        }
    }
    if !recognised {
        let message = "is not a DBC file: it has no statement such as VERSION or BO_";
        return Err(Error::new(&source.name, message));
    }
    let bit_rate = annotations.apply(&mut drafts, &mut warnings);
    let messages: Vec<_> = drafts.into_iter().map(|draft| finish(draft, &mut warnings)).collect();
    let mut by_id = HashMap::new();
    for (index, message) in messages.iter().enumerate() {
        if let Some(earlier) = by_id.insert(message.id, index) {
            let (name, other) = (&message.name, &messages[earlier].name);
            let warning =
                format!("`{name}` has the identifier of `{other}`; the later one is used");
            warnings.add(message.line, warning);
        }
    }
    let warnings = warnings.located(&source.name);
    Ok(Dbc::new(source.name.clone(), messages, bit_rate, warnings))
}

/// `BO_ 256 Name: 8 Sender`. `None` for Vector's holder of signals that belong to no message.
fn message(statement: &mut Statement, warnings: &mut Warnings) -> Result<Option<Draft>, String> {
    let key: u32 = statement.number("a decimal identifier")?;
    let name = statement.word("the message's name")?.to_owned();
    statement.mark(":")?;
    let len = statement.number("a length")?;
    let sender = statement.word("a sender").ok().filter(|sender| !sender.starts_with("Vector__"));
    if name == "VECTOR__INDEPENDENT_SIG_MSG" {
        return Ok(None);
    }
    let bits = key & ExtendedId::MAX.as_raw();
    let standard = u16::try_from(key).ok().and_then(StandardId::new).map(Id::from);
    let id = standard.unwrap_or(ExtendedId::new(bits).unwrap_or(ExtendedId::MAX).into());
    let line = statement.line;
    if standard.is_none() && key != bits | EXTENDED_FLAG {
        let taken = format!("is taken as the extended identifier {bits:#X}");
        warnings.add(line, format!("`{name}`: {key:#X} is not bit 31 and 29 bits, and {taken}"));
    }
    let (signals, sender, receivers) = (Vec::new(), sender.map(str::to_owned), Default::default());
    let message = Message {
        name,
        id,
        len,
        signals,
        period_s: None,
        fd: len > 8,
        j1939: None,
        sender,
        station: None,
        receivers,
        line,
    };
    Ok(Some(Draft { message, key, multiplexors: Vec::new(), multiplexed: Vec::new() }))
}

/// `SG_ Name m3 : 7|16@0- (0.1,0) [-100|100] "A" Receiver`
fn signal(statement: &mut Statement, draft: &mut Draft) -> Result<(), String> {
    let index = draft.message.signals.len();
    if index == MAX_SIGNALS {
        return Err(format!("a message may have {MAX_SIGNALS} signals at most"));
    }
    let name = statement.word("the signal's name")?.to_owned();
    let mut role = "";
    if !statement.skip(":") {
        role = statement.word("`:`")?;
        statement.mark(":")?;
    }
    let selected_by = match role {
        "" | "M" | "m" => None,
        _ => {
            let number = role.strip_prefix('m').and_then(|n| n.trim_end_matches('M').parse().ok());
            Some(number.ok_or_else(|| format!("`{role}` is none of M, m3 and m3M"))?)
        }
    };
    let (field, encoding) = layout(statement)?;
    let (factor, offset) = pair(statement, ["(", ",", ")"])?;
    if !(factor.is_finite() && offset.is_finite()) {
        return Err("its factor and offset must be finite".to_owned());
    }
    let (min, max) = match statement.peek() {
        Some(Token::Word("[")) => pair(statement, ["[", "|", "]"])?,
        _ => (0.0, 0.0),
    };
    draft.message.signals.push(Signal {
        name,
        unit: statement.text("a unit in quotes")?.trim().to_owned(),
        field,
        encoding,
        factor,
        offset,
        range: (min < max).then_some(min..=max),
        names: Vec::new(),
        start: None,
        condition: None,
        owns_name: true,
        line: statement.line,
    });
    while let Ok(receiver) = statement.word("a receiver") {
        draft.message.receivers.insert(receiver.to_owned());
        statement.skip(",");
    }
    draft.multiplexors.extend(matches!(role, "M" | "m").then_some(index));
    draft.multiplexed.extend(selected_by.map(|value| (index, value)));
    Ok(())
}

/// `7|16@0-`
fn layout(statement: &mut Statement) -> Result<(Field, Encoding), String> {
    let start = statement.number("a start bit")?;
    statement.mark("|")?;
    let bits = statement.number("a length")?;
    statement.mark("@")?;
    let mut form = statement.word("a byte order")?.to_owned();
    if form.len() == 1 {
        form += statement.word("`+` or `-`")?;
    }
    let encoding = match form.as_str() {
        "0+" | "1+" => Encoding::Unsigned,
        "0-" | "1-" => Encoding::Signed,
        _ => return Err(format!("`@{form}` is none of @0+, @0-, @1+ and @1-")),
    };
    let field = Field::new(start, bits, form.starts_with('0'))
        .ok_or_else(|| format!("{start}|{bits} is not 1 to 64 bits within 64 bytes"))?;
    Ok((field, encoding))
}

fn pair(
    statement: &mut Statement,
    [open, between, close]: [&str; 3],
) -> Result<(f64, f64), String> {
    statement.mark(open)?;
    let first = statement.number("a number")?;
    statement.mark(between)?;
    let second = statement.number("a number")?;
    statement.mark(close)?;
    Ok((first, second))
}

fn finish(draft: Draft, warnings: &mut Warnings) -> Message {
    let Draft { mut message, multiplexors, multiplexed, .. } = draft;
    for (index, value) in multiplexed {
        let signal = &mut message.signals[index];
        match (&signal.condition, multiplexors.first()) {
            (Some(_), _) => {}
            (None, Some(&multiplexor)) => {
                signal.condition = Some(Condition { multiplexor, values: vec![value..=value] });
            }
            (None, None) => {
                let name = &signal.name;
                warnings.add(
                    signal.line,
                    format!("`{name}` is multiplexed, but no signal is marked M"),
                );
            }
        }
    }
    for index in 0..message.signals.len() {
        if message.conditions(&message.signals[index]).nth(MAX_MULTIPLEX_DEPTH).is_some() {
            let signal = &mut message.signals[index];
            signal.condition = None;
            warnings
                .add(signal.line, format!("the multiplexors of `{}` form a circle", signal.name));
        }
    }
    for (index, signal) in message.signals.iter().enumerate() {
        let footprint = signal.field.footprint();
        let overlap = || {
            let clashes = |other: &&Signal| {
                other.field.get(&footprint) != 0 && message.together(signal, other)
            };
            let other =
                message.signals[index.saturating_sub(OVERLAP_REACH)..index].iter().find(clashes)?;
            Some(format!("`{}.{}` overlaps `{}`", message.name, signal.name, other.name))
        };
        if let Some(warning) = message.defect(signal).or_else(overlap) {
            warnings.add(signal.line, warning);
        }
    }
    settle_names(&mut message, warnings);
    message
}

/// Of signals with one name in one frame, the first in Intel order keeps it, or else the last in
/// Motorola order. That is the one whose value cantools gives.
fn settle_names(message: &mut Message, warnings: &mut Warnings) {
    let rank = |Signal { field, .. }: &Signal| {
        let end = field.bytes_needed();
        (field.is_intel(), if field.is_intel() { !end } else { end }, !field.shift())
    };
    let mut owners = HashMap::new();
    for index in 0..message.signals.len() {
        let signal = &message.signals[index];
        let owner = owners.entry((signal.name.clone(), signal.condition.clone())).or_insert(index);
        if *owner != index {
            let again = format!("`{}` has another signal named `{}`", message.name, signal.name);
            warnings.add(signal.line, again);
            let wins = rank(signal) >= rank(&message.signals[*owner]);
            let loser = if wins { std::mem::replace(owner, index) } else { index };
            message.signals[loser].owns_name = false;
        }
    }
}
