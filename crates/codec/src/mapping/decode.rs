//! From the ECU's frames to its estimates and commands. Nothing here allocates or looks a name up.

use super::Response;
use super::binding::{Binding, Stream};
use super::bits::{Bits, Word};
use super::checksum::Checksum;
use super::coding::{Coding, Plain};
use super::file::Per;
use super::framing::{Counter, Index};
use super::slots::{Carried, Role, Slot};
use super::units::{Dimension, Line};
use crate::Frame;
use crate::dbc::{Condition, Encoding, Field, Message, Payload};

#[derive(Clone, Debug)]
pub struct Decoder {
    /// A mapping has few enough messages that a scan beats any table.
    keys: Vec<u32>,
    receivers: Vec<Receiver>,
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

impl Decoder {
    pub(super) fn new(binding: &Binding) -> Self {
        let received = binding.streams.iter().filter(|stream| !stream.from_rig);
        let (keys, receivers) =
            received.map(|stream| (stream.blank.key(), Receiver::new(stream, binding))).unzip();
        Self { keys, receivers }
    }

    /// Notes what the frame says. `false` if it is refused: too short, with a wrong checksum, or
    /// with the same counter as last time. A frame that the mapping does not receive is passed over.
    #[inline]
    pub fn decode(&mut self, frame: &Frame, time_s: f64, response: &mut Response) -> bool {
        let key = frame.key();
        let Some(found) = self.keys.iter().position(|&known| known == key) else { return true };
        let receiver = &mut self.receivers[found];
        if receiver.in_a_word && frame.data().len() == Word::BYTES {
            receiver.receive(Word::of(frame), time_s, response)
        } else if frame.data().len() >= receiver.min_len {
            receiver.receive(Payload::of(frame), time_s, response)
        } else {
            response.length_errors += 1;
            false
        }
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
        }
    }

    #[inline(never)]
    fn receive(&mut self, bits: impl Bits, time_s: f64, response: &mut Response) -> bool {
        if self.checksum.as_ref().is_some_and(|checksum| !checksum.verify(bits)) {
            response.checksum_errors += 1;
            return false;
        }
        // It is followed once: for the message, or for the first page that the frame belongs to.
        let mut counter = self.counter.as_ref();
        if let Some(counter) = counter.take_if(|counter| counter.per == Per::Frame)
            && !advances(counter, bits, &mut self.last_count, response)
        {
            return false;
        }
        let at = self.index.as_ref().map(|index| bits.get(&index.field).wrapping_sub(index.first));
        if let Some(page) = at.and_then(|at| self.indexed.get_mut(usize::try_from(at).ok()?))
            && !page.receive(bits, counter.take(), time_s, response)
        {
            return false;
        }
        for page in &mut self.others {
            if page.conditions.iter().all(|(field, condition)| condition.admits(bits.get(field)))
                && !page.receive(bits, counter.take(), time_s, response)
            {
                return false;
            }
        }
        true
    }
}

impl Page {
    #[inline(always)]
    fn receive(
        &mut self,
        bits: impl Bits,
        counter: Option<&Counter>,
        time_s: f64,
        response: &mut Response,
    ) -> bool {
        if counter.is_some_and(|counter| !advances(counter, bits, &mut self.last_count, response)) {
            return false;
        }
        let values = &mut response.values[..];
        let arrivals_s = &mut response.arrivals_s[..values.len()];
        for tap in &self.taps {
            let position = tap.position;
            (values[position], arrivals_s[position]) = (tap.read(bits), time_s);
        }
        true
    }
}

#[inline]
fn advances(
    counter: &Counter,
    bits: impl Bits,
    last: &mut Option<u64>,
    response: &mut Response,
) -> bool {
    let count = bits.get(&counter.field);
    match last.replace(count) {
        Some(before) if count != counter.after(before) => {
            response.counter_errors += 1;
            count != before
        }
        _ => true,
    }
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
        let (field, is_flag) = (coding.field, quantity.dimension() == Dimension::Flag);
        let signed = coding.encoding == Encoding::Signed;
        let scales = !is_flag || field.bits() == 1 && !signed && coding.on.is_none();
        Self {
            position: quantity.position(modules, *module),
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
