//! What surrounds a message's values: its period, index, counter and checksum.

use config::Invalid;
use embedded_can::Id;

use super::bits::Bits;
use super::checksum::Checksum;
use super::file::{Counts, MessageEntry, Per};
use super::names;
use crate::Frame;
use crate::dbc::{Dbc, Field, Message, Payload};

#[derive(Clone, Debug, Default)]
pub struct Framing {
    /// The last `[[message]]` that applies, for findings.
    pub key: Option<String>,
    pub period_s: Option<f64>,
    pub gap_s: Option<f64>,
    pub every_tick: bool,
    pub send: bool,
    pub fd: bool,
    pub index: Option<Index>,
    pub counter: Option<Counter>,
    pub checksum: Option<Checksum>,
    /// The signals that those three take, by key.
    pub signals: Vec<(&'static str, usize)>,
    /// What a pattern could not give this message. It matters once the message is used.
    pub flaws: Vec<Invalid>,
}

#[derive(Clone, Copy, Debug)]
pub struct Index {
    pub signal: usize,
    pub field: Field,
    pub first: u64,
    pub counts: Counts,
}

#[derive(Clone, Copy, Debug)]
pub struct Counter {
    pub field: Field,
    max: u64,
    pub per: Per,
}

impl Counter {
    #[inline]
    pub fn after(&self, count: u64) -> u64 {
        if count >= self.max { 0 } else { count + 1 }
    }

    /// How far it counts forwards from one value to another. `None` for a value that it never has.
    pub fn steps(&self, from: u64, to: u64) -> Option<u64> {
        let wrapped = || self.max.saturating_sub(from) + to + 1;
        (to <= self.max).then(|| to.checked_sub(from).unwrap_or_else(wrapped))
    }
}

/// A framing for each message of the DBC. A later entry overrides an earlier one.
pub fn resolve(entries: &[MessageEntry], dbc: &Dbc, errors: &mut Vec<Invalid>) -> Vec<Framing> {
    let plain = |message: &Message| Framing {
        period_s: message.period_s,
        fd: message.fd,
        ..Framing::default()
    };
    let mut framings: Vec<_> = dbc.messages().iter().map(plain).collect();
    for (position, entry) in entries.iter().enumerate() {
        let key = format!("message[{position}]");
        let found = match names::messages(dbc, &entry.name) {
            Ok(found) => found,
            Err(why) => {
                errors.push(Invalid::new("name", why).within(&key));
                continue;
            }
        };
        // With a pattern, a signal need only be in some of the messages.
        for (part, signal) in parts(entry) {
            if let Err(why) = names::matches(dbc, &format!("{}.{signal}", entry.name)) {
                errors.push(Invalid::new(format!("{part}.signal"), why).within(&key));
            }
        }
        for index in found {
            let framing = &mut framings[index];
            framing.apply(entry, &dbc.messages()[index], &key);
            if !names::is_pattern(&entry.name) {
                errors.append(&mut framing.flaws);
            }
        }
    }
    framings
}

fn parts(entry: &MessageEntry) -> impl Iterator<Item = (&'static str, &String)> {
    let index = entry.index.iter().map(|index| ("index", &index.signal));
    let counter = entry.counter.iter().map(|counter| ("counter", &counter.signal));
    index.chain(counter).chain(entry.checksum.iter().map(|sum| ("checksum", &sum.signal)))
}

impl Framing {
    fn apply(&mut self, entry: &MessageEntry, message: &Message, key: &str) {
        self.key = Some(key.to_owned());
        self.period_s = entry.period_s.or(self.period_s);
        self.every_tick = entry.every_tick.unwrap_or(self.every_tick && entry.period_s.is_none());
        self.gap_s = entry.gap_s.or(self.gap_s);
        self.send = entry.send.unwrap_or(self.send);
        self.fd = entry.fd.unwrap_or(self.fd) || message.len > 8;
        for (part, pattern) in parts(entry) {
            self.flaws.retain(|flaw| !flaw.key.ends_with(part));
            if let Err(why) = self.take(part, pattern, entry, message) {
                self.flaws.push(Invalid::new(part, why).within(key));
            }
        }
    }

    fn take(
        &mut self,
        part: &'static str,
        pattern: &str,
        entry: &MessageEntry,
        message: &Message,
    ) -> Result<(), String> {
        let Some(signal) = names::signal_in(message, pattern)? else { return Ok(()) };
        let found = &message.signals[signal];
        let (field, name) = (found.field, format!("{}.{}", message.name, found.name));
        if let Some(defect) = message.defect(found) {
            return Err(defect);
        }
        if found.condition.is_some() || found.encoding.is_float() {
            return Err(format!("`{name}` must be a whole number that is in every frame"));
        }
        match (part, entry) {
            ("index", MessageEntry { index: Some(index), .. }) => {
                let (first, counts) = (index.first.into(), index.counts);
                self.index = Some(Index { signal, field, first, counts });
            }
            ("counter", MessageEntry { counter: Some(counter), .. }) => {
                let max = counter.max.unwrap_or(field.mask());
                if !(1..=field.mask()).contains(&max) {
                    return Err(format!("for `{name}`, max must be from 1 to {}", field.mask()));
                }
                self.counter = Some(Counter { field, max, per: counter.per });
            }
            (_, MessageEntry { checksum, .. }) => {
                let made = checksum.as_ref().map(|sum| Checksum::new(sum, field, message));
                self.checksum = made.transpose().map_err(|why| format!("`{name}`: {why}"))?;
            }
        }
        self.signals.retain(|(taken_by, _)| *taken_by != part);
        self.signals.push((part, signal));
        Ok(())
    }
}

/// Holds a message's counter still, as a sender that hangs would, and keeps its checksum right.
#[derive(Clone, Debug)]
pub struct Freezer {
    id: Id,
    counter: Field,
    checksum: Option<Checksum>,
    held: Option<u64>,
}

impl Freezer {
    pub(super) fn new(id: Id, framing: &Framing) -> Option<Self> {
        let checksum = framing.checksum.clone();
        Some(Self { id, counter: framing.counter?.field, checksum, held: None })
    }

    /// Gives the frame the counter of the first one that passed. Other messages are left alone.
    pub fn apply(&mut self, frame: &mut Frame) {
        if frame.id() != self.id {
            return;
        }
        let mut payload = Payload::of(frame);
        let held = *self.held.get_or_insert(self.counter.get(&payload));
        self.counter.set(&mut payload, held);
        if let Some(checksum) = &self.checksum {
            checksum.seal(&mut payload);
        }
        payload.store(frame);
    }
}
