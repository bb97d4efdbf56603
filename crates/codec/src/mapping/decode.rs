//! From the ECU's frames to its estimates and commands. Nothing here allocates or looks a name up.

use std::collections::HashMap;
use std::sync::Arc;

use signals::{Dimension, Table};

use super::binding::{Binding, Stream};
use super::bits::{Bits, Word};
use super::checksum::Checksum;
use super::coding::{Coding, Plain};
use super::file::Per;
use super::framing::{Counter, Index};
use super::pins::Pin;
use super::slots::{Carried, Role, Slot};
use super::units::Line;
use crate::Frame;
use crate::dbc::{Condition, Encoding, Field, Message, Payload};

#[derive(Clone, Debug)]
pub struct Decoder {
    /// A mapping has few enough messages that a scan beats any table.
    keys: Vec<u32>,
    receivers: Vec<Receiver>,
    /// What each pin that the device drives stands for.
    pins: HashMap<Arc<str>, Vec<Pin>>,
}

/// Why a frame counts as missing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    Checksum,
    Counter,
    /// It is too short for its signals.
    Length,
}

/// How many frames were refused, by the cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FrameErrors {
    pub checksum: u64,
    pub counter: u64,
    pub length: u64,
    /// Frames that were taken although their counter had skipped some.
    pub jumps: u64,
}

#[derive(Clone, Debug)]
struct Receiver {
    in_a_word: bool,
    min_len: usize,
    index: Option<Index>,
    counter: Option<Counter>,
    checksum: Option<Checksum>,
    /// By the index's value, from its first.
    indexed: Vec<Page>,
    /// Those that multiplexors select, or that every frame carries.
    others: Vec<Page>,
    last_count: Option<u64>,
    errors: FrameErrors,
}

/// The values that come under the same conditions.
#[derive(Clone, Debug, Default)]
struct Page {
    conditions: Vec<(Field, Condition)>,
    taps: Vec<Tap>,
    last_count: Option<u64>,
}

#[derive(Clone, Debug)]
struct Tap {
    position: usize,
    field: Field,
    /// The sign's bit, or 0.
    sign: u64,
    /// From the number in the field to the rig's value.
    line: Line,
    plain: Plain,
    unusual: Box<Unusual>,
}

/// What it takes to read a number that is not plain.
#[derive(Clone, Debug)]
struct Unusual {
    coding: Coding,
    is_flag: bool,
    validity: Option<Coding>,
}

impl Binding {
    /// A decoder that has seen no frame yet.
    pub fn decoder(&self) -> Decoder {
        let received = self.streams.iter().filter(|stream| !stream.from_rig);
        let (keys, receivers) =
            received.map(|stream| (stream.blank.key(), Receiver::new(stream, self))).unzip();
        let mut pins: HashMap<_, Vec<_>> = HashMap::new();
        for pin in self.pins.iter().filter(|pin| !pin.from_rig) {
            pins.entry(pin.name.clone()).or_default().push(pin.clone());
        }
        Decoder { keys, receivers, pins }
    }
}

impl Decoder {
    /// Reports what the frame says to the table. A frame that the mapping does not receive is
    /// passed over.
    #[inline]
    pub fn receive(
        &mut self,
        frame: &Frame,
        time_s: f64,
        table: &mut Table,
    ) -> Result<(), Refusal> {
        let key = frame.key();
        let Some(found) = self.keys.iter().position(|&known| known == key) else { return Ok(()) };
        let receiver = &mut self.receivers[found];
        let received = if receiver.in_a_word && frame.data().len() == Word::BYTES {
            receiver.receive(Word::of(frame), time_s, table)
        } else if frame.data().len() >= receiver.min_len {
            receiver.receive(Payload::of(frame), time_s, table)
        } else {
            Err(Refusal::Length)
        };
        received.inspect_err(|refusal| match refusal {
            Refusal::Checksum => receiver.errors.checksum += 1,
            Refusal::Counter => receiver.errors.counter += 1,
            Refusal::Length => receiver.errors.length += 1,
        })
    }

    /// Reports a pin's level to the table. A pin that the mapping does not receive is passed over.
    pub fn receive_pin(&self, name: &str, level: f64, time_s: f64, table: &mut Table) {
        self.pins.get(name).into_iter().flatten().for_each(|pin| pin.receive(level, time_s, table));
    }

    /// Forgets where the counters stood, for a device that has restarted.
    pub fn restart(&mut self) {
        for receiver in &mut self.receivers {
            receiver.last_count = None;
            let pages = receiver.indexed.iter_mut().chain(&mut receiver.others);
            pages.for_each(|page| page.last_count = None);
        }
    }

    /// Of all messages together.
    pub fn errors(&self) -> FrameErrors {
        let each = self.receivers.iter().map(|receiver| receiver.errors);
        each.fold(FrameErrors::default(), |sum, own| FrameErrors {
            checksum: sum.checksum + own.checksum,
            counter: sum.counter + own.counter,
            length: sum.length + own.length,
            jumps: sum.jumps + own.jumps,
        })
    }
}

impl Receiver {
    fn new(stream: &Stream, binding: &Binding) -> Self {
        let (message, framing) = (binding.message_of(stream), &binding.framings[stream.message]);
        let (mut indexed, mut others) = (Vec::<Page>::new(), Vec::<Page>::new());
        for (slot, carried) in stream.values() {
            let tap = Tap::new(slot, carried, stream, binding.modules);
            let by_index =
                slot.index.zip(framing.index).map(|(raw, index)| (raw - index.first) as usize);
            if let (Some(at), None) = (by_index, &message.signals[slot.place.signal].condition) {
                indexed.resize(indexed.len().max(at + 1), Page::default());
                indexed[at].taps.push(tap);
                continue;
            }
            let conditions = with_fields(super::pages::conditions(slot, message, framing), message);
            match others.iter_mut().find(|page| page.conditions == conditions) {
                Some(page) => page.taps.push(tap),
                None => others.push(Page { conditions, taps: vec![tap], last_count: None }),
            }
        }
        // The most particular page of a frame is the one whose counter is followed.
        others.sort_by_key(|page| std::cmp::Reverse(page.conditions.len()));
        let used = stream.slots.iter().filter(|slot| !matches!(slot.role, Role::Spare(_)));
        let selectors =
            stream.pages.iter().flat_map(|page| &page.selectors).map(|(signal, _)| signal);
        let around = framing.signals.iter().map(|(_, signal)| signal).chain(selectors);
        let fields =
            used.map(|slot| slot.field).chain(around.map(|&signal| message.signals[signal].field));
        Self {
            in_a_word: Word::holds(message),
            min_len: fields.map(|field| field.bytes_needed()).max().unwrap_or(0),
            index: framing.index,
            counter: framing.counter,
            checksum: framing.checksum.clone(),
            indexed,
            others,
            last_count: None,
            errors: FrameErrors::default(),
        }
    }

    #[inline(never)]
    fn receive(&mut self, bits: impl Bits, time_s: f64, table: &mut Table) -> Result<(), Refusal> {
        if self.checksum.as_ref().is_some_and(|checksum| !checksum.verify(bits)) {
            return Err(Refusal::Checksum);
        }
        // It is followed once: for the message, or for the first page that the frame belongs to.
        let (mut counter, jumps) = (self.counter.as_ref(), &mut self.errors.jumps);
        if let Some(counter) = counter.take_if(|counter| counter.per == Per::Frame) {
            follow(counter, bits, &mut self.last_count, jumps)?;
        }
        let mut receive = |page: &mut Page| {
            if let Some(counter) = counter.take() {
                follow(counter, bits, &mut page.last_count, jumps)?;
            }
            page.taps.iter().for_each(|tap| table.report(tap.position, tap.read(bits), time_s));
            Ok(())
        };
        let at = self.index.as_ref().map(|index| bits.get(&index.field).wrapping_sub(index.first));
        if let Some(page) = at.and_then(|at| self.indexed.get_mut(usize::try_from(at).ok()?)) {
            receive(page)?;
        }
        for page in &mut self.others {
            if page.conditions.iter().all(|(field, condition)| condition.admits(bits.get(field))) {
                receive(page)?;
            }
        }
        Ok(())
    }
}

#[inline]
fn follow(
    counter: &Counter,
    bits: impl Bits,
    last: &mut Option<u64>,
    jumps: &mut u64,
) -> Result<(), Refusal> {
    let count = bits.get(&counter.field);
    match last.replace(count) {
        Some(before) if count == before => return Err(Refusal::Counter),
        Some(before) => *jumps += u64::from(count != counter.after(before)),
        None => {}
    }
    Ok(())
}

fn with_fields(conditions: Vec<Condition>, message: &Message) -> Vec<(Field, Condition)> {
    let field = |condition: &Condition| message.signals[condition.multiplexor].field;
    conditions.into_iter().map(|condition| (field(&condition), condition)).collect()
}

impl Tap {
    fn new(slot: &Slot, carried: &Carried, stream: &Stream, modules: usize) -> Self {
        let Carried { quantity, module, coding } = carried;
        let validity = stream.slots.iter().find_map(|other| match &other.role {
            Role::Validity(flag) if other.key == slot.key && flag.module == *module => {
                Some(flag.coding.clone())
            }
            _ => None,
        });
        let (field, is_flag) = (coding.field, quantity.declaration().dimension == Dimension::Flag);
        let signed = coding.encoding == Encoding::Signed;
        let scales = !is_flag || field.bits() == 1 && !signed && coding.on.is_none();
        Self {
            position: quantity.row(modules).start + module,
            field,
            sign: u64::from(signed) << (field.bits() - 1),
            line: coding.line.inverse(),
            plain: if scales && validity.is_none() { coding.plain() } else { Plain::default() },
            unusual: Box::new(Unusual { coding: coding.clone(), is_flag, validity }),
        }
    }

    #[inline]
    fn read(&self, bits: impl Bits) -> f64 {
        let number = (bits.get(&self.field) ^ self.sign).wrapping_sub(self.sign).cast_signed();
        if self.plain.contains(number) {
            self.line.at(number as f64)
        } else {
            self.read_unusual(bits)
        }
    }

    #[cold]
    fn read_unusual(&self, bits: impl Bits) -> f64 {
        let Unusual { coding, is_flag, validity } = &*self.unusual;
        let raw = bits.get(&self.field);
        let disowned = validity.as_ref().is_some_and(|flag| !flag.is_on(bits.get(&flag.field)));
        if disowned || coding.missing.contains(&raw) {
            f64::NAN
        } else if *is_flag {
            coding.is_on(raw).into()
        } else {
            // An infinite float is no estimate, and no command to obey.
            let value = self.line.at(coding.encoding.number(&self.field, raw));
            if value.is_finite() { value } else { f64::NAN }
        }
    }
}
