//! DBC files at run time: what messages a bus carries, and what a frame says.
//!
//! Real files are seldom clean, so a statement that cannot be read is a warning and costs only
//! itself. A signal that cannot be used says why in [`Message::defect`].

mod annotations;
mod field;
pub(crate) mod j1939;
mod merge;
mod message;
mod parse;
mod signal;
mod statement;

use std::collections::HashMap;

use config::{Error, Source};
use embedded_can::Id;

use crate::Frame;

pub(crate) use field::{Field, Payload};
pub(crate) use message::FD_LENGTHS;
pub use message::{Message, Reading};
pub(crate) use signal::{Condition, Encoding};
pub use signal::{Signal, Value};

/// The largest DBC that is read. A whole vehicle's is about 1 MiB.
const MAX_BYTES: usize = 32 << 20;

#[derive(Clone, Debug)]
pub struct Dbc {
    name: String,
    messages: Vec<Message>,
    by_id: HashMap<Id, usize>,
    /// The J1939 messages, by parameter group.
    by_group: HashMap<u32, Vec<usize>>,
    bit_rate: Option<u32>,
    warnings: Vec<Error>,
}

impl Dbc {
    /// Fails only on a file that is too large or is no DBC at all.
    pub fn parse(source: &Source) -> Result<Self, Error> {
        if source.text.len() > MAX_BYTES {
            let limit = format!("is larger than {} MiB, the limit for a DBC", MAX_BYTES >> 20);
            return Err(Error::new(&source.name, limit));
        }
        parse::parse(source)
    }

    /// One without messages, for a device that has only pins.
    pub fn empty(name: &str) -> Self {
        Self::new(name.to_owned(), Vec::new(), None, Vec::new())
    }

    fn new(
        name: String,
        messages: Vec<Message>,
        bit_rate: Option<u32>,
        warnings: Vec<Error>,
    ) -> Self {
        let (mut by_id, mut by_group) = (HashMap::new(), HashMap::<_, Vec<_>>::new());
        for (index, message) in messages.iter().enumerate() {
            by_id.insert(message.id, index);
            if let Some(header) = message.header() {
                by_group.entry(header.group).or_default().push(index);
            }
        }
        Self { name, messages, by_id, by_group, bit_rate, warnings }
    }

    /// How messages name the file.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn messages(&self) -> &[Message] {
        &self.messages
    }

    /// Of two messages with one identifier, the later. Without any, a J1939 message of the same
    /// parameter group.
    pub fn message(&self, id: Id) -> Option<&Message> {
        self.by_id
            .get(&id)
            .map(|&index| &self.messages[index])
            .or_else(|| self.message_of_group(id))
    }

    /// The attribute `Baudrate`.
    pub fn bit_rate(&self) -> Option<u32> {
        self.bit_rate
    }

    /// What is wrong with the file, in the order of its lines.
    pub fn warnings(&self) -> &[Error] {
        &self.warnings
    }

    /// One line: the message and its signals, or the bytes of a frame that the file does not know.
    pub fn describe(&self, frame: &Frame) -> String {
        let Some(message) = self.message(frame.id()) else {
            let bytes = frame.data().iter().map(|byte| format!(" {byte:02X}"));
            return format!("?{}", bytes.collect::<String>());
        };
        let readings: Vec<_> = message.read(frame).map(|reading| reading.to_string()).collect();
        let mut line = format!("{}  {}", message.name, readings.join(", "));
        if frame.data().len() < message.len {
            line += &format!(" (only {} of {} bytes)", frame.data().len(), message.len);
        }
        line.trim_end().replace(char::is_control, " ")
    }
}

#[cfg(test)]
pub(crate) mod tests;
