//! The statements that add to messages and signals: types, multiplexing, value tables, attributes.

use std::collections::HashMap;

use super::parse::{Draft, Warnings};
use super::statement::{Statement, Token};
use super::{Condition, Encoding, Message, Signal};

/// They wait until every message is known, since files put them in any order.
#[derive(Default)]
pub struct Annotations<'a>(Vec<Statement<'a>>);

impl<'a> Annotations<'a> {
    pub fn note(&mut self, statement: Statement<'a>) {
        if !statement.is_done() && stage(statement.keyword).is_some() {
            self.0.push(statement);
        }
    }

    /// Returns the bit rate, if the file states one.
    pub fn apply(mut self, drafts: &mut [Draft], warnings: &mut Warnings) -> Option<u32> {
        let mut target = Target { drafts, ..Target::default() };
        for (index, draft) in target.drafts.iter().enumerate() {
            target.messages.insert(draft.key, index);
            for (position, signal) in draft.message.signals.iter().enumerate() {
                target.signals.insert((draft.key, signal.name.clone()), (index, position));
            }
        }
        self.0.sort_by_key(|statement| stage(statement.keyword));
        for mut statement in self.0 {
            if let Err(why) = target.apply(&mut statement) {
                warnings.add(statement.line, format!("`{}` is skipped: {why}", statement.keyword));
            }
        }
        for Draft { message, .. } in target.drafts {
            message.j1939.get_or_insert(target.is_j1939);
            message.station =
                message.sender.as_ref().and_then(|it| target.stations.get(it)).copied();
        }
        target.bit_rate
    }
}

/// What a statement builds on comes in an earlier stage. `None` for one that changes no frame.
fn stage(keyword: &str) -> Option<u8> {
    match keyword {
        "SIG_VALTYPE_" | "SG_MUL_VAL_" | "VAL_TABLE_" | "BA_DEF_" => Some(0),
        "VAL_" | "BA_DEF_DEF_" => Some(1),
        "BA_" => Some(2),
        _ => None,
    }
}

#[derive(Default)]
struct Target<'d> {
    drafts: &'d mut [Draft],
    messages: HashMap<u32, usize>,
    signals: HashMap<(u32, String), (usize, usize)>,
    tables: HashMap<String, Vec<(i128, String)>>,
    /// The choices of the attribute `VFrameFormat`.
    frame_formats: Vec<String>,
    defaulted: Vec<String>,
    bit_rate: Option<u32>,
    /// By the attribute `ProtocolType`, for the messages that have no `VFrameFormat`.
    is_j1939: bool,
    /// Each node's `NmStationAddress`.
    stations: HashMap<String, u8>,
}

impl Target<'_> {
    fn apply(&mut self, statement: &mut Statement) -> Result<(), String> {
        match statement.keyword {
            "SIG_VALTYPE_" => self.value_type(statement),
            "SG_MUL_VAL_" => self.multiplexing(statement),
            "VAL_TABLE_" => {
                let name = statement.word("the table's name")?.to_owned();
                self.tables.insert(name, value_names(statement)?);
                Ok(())
            }
            "VAL_" => self.value_table(statement),
            "BA_DEF_" => {
                self.definition(statement);
                Ok(())
            }
            "BA_DEF_DEF_" => self.default_value(statement),
            _ => self.attribute(statement),
        }
    }

    /// Takes `256 Name`. Files keep statements about signals that are long gone, which is harmless.
    fn signal(&mut self, statement: &mut Statement) -> Result<Option<&mut Signal>, String> {
        let key = (statement.number("an identifier")?, statement.word("a signal")?.to_owned());
        let found = self.signals.get(&key);
        Ok(found.map(|&(index, position)| &mut self.drafts[index].message.signals[position]))
    }

    /// `SIG_VALTYPE_ 256 Name : 1;`
    fn value_type(&mut self, statement: &mut Statement) -> Result<(), String> {
        let Some(signal) = self.signal(statement)? else { return Ok(()) };
        statement.skip(":");
        signal.encoding = match (statement.number("0, 1 or 2")?, signal.field.bits()) {
            (0u8, _) => signal.encoding,
            (_, 32) => Encoding::F32,
            (_, 64) => Encoding::F64,
            (_, bits) => {
                return Err(format!("a float has 32 or 64 bits; `{}` has {bits}", signal.name));
            }
        };
        Ok(())
    }

    /// `SG_MUL_VAL_ 256 Name Multiplexor 0-0, 2-5;`
    fn multiplexing(&mut self, statement: &mut Statement) -> Result<(), String> {
        let key = statement.number("an identifier")?;
        let mut find = || {
            let name = statement.word("a signal")?;
            let found = self.signals.get(&(key, name.to_owned()));
            found.copied().ok_or_else(|| format!("message {key} has no signal `{name}`"))
        };
        let ((index, position), (other, multiplexor)) = (find()?, find()?);
        if index != other {
            return Err(format!("two messages have the identifier {key}"));
        }
        let mut ranges = String::new();
        while !statement.is_done() {
            ranges += statement.value()?;
        }
        let range = |text: &str| {
            let (low, high) = text.split_once('-').unwrap_or((text, text));
            Some(low.parse().ok()?..=high.parse().ok()?).filter(|range| !range.is_empty())
        };
        let values: Option<Vec<_>> = ranges.split(',').map(range).collect();
        let values = values.ok_or("its ranges are not of the form 0-0, 2-5")?;
        if values.len() > 256 {
            return Err("it has more than 256 ranges".to_owned());
        }
        self.drafts[index].message.signals[position].condition =
            Some(Condition { multiplexor, values });
        Ok(())
    }

    /// `VAL_ 256 Name 0 "Off" 1 "On";`, or with the name of a `VAL_TABLE_` in place of the list.
    fn value_table(&mut self, statement: &mut Statement) -> Result<(), String> {
        // An environment variable has a name in place of the identifier.
        let Ok(key) = statement.number("an identifier") else { return Ok(()) };
        let found = self.signals.get(&(key, statement.word("a signal")?.to_owned()));
        let Some(&(index, position)) = found else { return Ok(()) };
        let names = match statement.peek() {
            Some(Token::Word(table)) if self.tables.contains_key(table) => {
                self.tables[table].clone()
            }
            _ => value_names(statement)?,
        };
        let signal = &mut self.drafts[index].message.signals[position];
        let by_bits = |(number, name)| Some((signal.raw_of(number)?, name));
        signal.names = names.into_iter().filter_map(by_bits).collect();
        Ok(())
    }

    /// `BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN";`
    fn definition(&mut self, statement: &mut Statement) {
        statement.skip("BO_");
        if statement.value() == Ok("VFrameFormat") && statement.skip("ENUM") {
            while let Ok(choice) = statement.text("a choice") {
                self.frame_formats.push(choice);
                statement.skip(",");
            }
        }
    }

    /// `BA_DEF_DEF_ "GenMsgCycleTime" 100;`
    fn default_value(&mut self, statement: &mut Statement) -> Result<(), String> {
        let (name, value) = (statement.value()?, statement.value()?);
        match name {
            "Baudrate" => self.set_bit_rate(value),
            "ProtocolType" => self.is_j1939 = value == "J1939",
            "GenMsgCycleTime" | "VFrameFormat"
                if !self.defaulted.iter().any(|done| done == name) =>
            {
                self.defaulted.push(name.to_owned());
                for draft in self.drafts.iter_mut() {
                    set_attribute(&mut draft.message, name, value, &self.frame_formats)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// `BA_ "GenMsgCycleTime" BO_ 256 100;`
    fn attribute(&mut self, statement: &mut Statement) -> Result<(), String> {
        let name = statement.value()?;
        if statement.skip("BO_") {
            if let Some(&index) = self.messages.get(&statement.number("an identifier")?) {
                let message = &mut self.drafts[index].message;
                set_attribute(message, name, statement.value()?, &self.frame_formats)?;
            }
        } else if statement.skip("SG_") {
            match (name, self.signal(statement)?) {
                ("SystemSignalLongSymbol", Some(signal)) => {
                    signal.name = statement.text("a name")?
                }
                ("GenSigStartValue", Some(signal)) if signal.encoding.is_float() => {
                    let number = statement.number("a number")?;
                    signal.start = Some(signal.encoding.raw(&signal.field, number));
                }
                ("GenSigStartValue", Some(signal)) => {
                    signal.start = whole(statement.value()?).and_then(|raw| signal.raw_of(raw));
                }
                _ => {}
            }
        } else if name == "NmStationAddress" && statement.skip("BU_") {
            let node = statement.word("a node")?.to_owned();
            self.stations.extend(statement.value()?.parse().ok().map(|address| (node, address)));
        } else if name == "ProtocolType" {
            self.is_j1939 = statement.value() == Ok("J1939");
        } else if name == "Baudrate" {
            self.set_bit_rate(statement.value()?);
        }
        Ok(())
    }

    /// Some tools write 0 or 1000 for "not set", and some write kbit/s.
    fn set_bit_rate(&mut self, value: &str) {
        self.bit_rate = value.parse().ok().filter(|rate| (10_000..=1_000_000).contains(rate));
    }
}

fn set_attribute(
    message: &mut Message,
    name: &str,
    value: &str,
    formats: &[String],
) -> Result<(), String> {
    match name {
        "SystemMessageLongSymbol" => message.name = value.to_owned(),
        "GenMsgCycleTime" => {
            let ms: f64 = value.parse().map_err(|_| "the cycle time is not a number")?;
            message.period_s = (ms > 0.0 && ms.is_finite()).then_some(ms / 1e3);
        }
        "VFrameFormat" => {
            let format = match value.parse::<usize>() {
                // Vector's numbers.
                Ok(3) if formats.is_empty() => "J1939PG",
                Ok(14) if formats.is_empty() => "StandardCAN_FD",
                Ok(15) if formats.is_empty() => "ExtendedCAN_FD",
                Ok(number) => formats.get(number).map_or("", String::as_str),
                Err(_) => value,
            };
            message.fd = format.ends_with("_FD") || message.len > 8;
            message.j1939 = (!format.is_empty()).then(|| format.starts_with("J1939"));
        }
        _ => {}
    }
    Ok(())
}

fn value_names(statement: &mut Statement) -> Result<Vec<(i128, String)>, String> {
    let mut names = Vec::new();
    while !statement.is_done() {
        let number = statement.take("a whole number", |token| match token {
            Token::Word(word) => whole(word),
            Token::Text(_) => None,
        })?;
        names.push((number, statement.text("a name in quotes")?));
    }
    Ok(names)
}

/// Tools also write whole numbers as `1.0` or `1E+003`.
fn whole(word: &str) -> Option<i128> {
    let real = || word.parse().ok().filter(|x: &f64| x.fract() == 0.0).map(|x| x as i128);
    word.parse().ok().or_else(real)
}
