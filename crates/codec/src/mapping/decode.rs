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
use super::groups::Groups;
use super::latch::Latch;
use super::pager::{Pager, with_fields};
use super::pins::Pin;
use super::sequence::{Sequence, Step};
use super::slots::{Carried, Role, Slot};
use super::units::Line;
use super::validity;
use crate::Frame;
use crate::dbc::{Condition, Encoding, Field, Payload};

/// Of a message's pages, so many have a count of their own at most.
const MAX_PAGES: usize = 4096;

#[derive(Clone, Debug)]
pub struct Decoder {
    /// A mapping has few enough messages that a scan beats any table.
    keys: Vec<u32>,
    receivers: Vec<Receiver>,
    /// The position of the latest frame's, since a message's frames tend to come together.
    latest: usize,
    /// What each pin that the device drives stands for.
    pins: HashMap<Arc<str>, Vec<Pin>>,
    groups: Groups,
    latches: Vec<Latch>,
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
    name: String,
    in_a_word: bool,
    min_len: usize,
    index: Option<Index>,
    counts: Option<Counts>,
    checksum: Option<Checksum>,
    /// By the index's value, from its first.
    indexed: Vec<Page>,
    /// Those that multiplexors select, or that every frame carries.
    others: Vec<Page>,
    errors: FrameErrors,
}

/// The values that come under the same conditions.
#[derive(Clone, Debug, Default)]
struct Page {
    conditions: Vec<(Field, Condition)>,
    taps: Vec<Tap>,
}

/// Where a message's counter stands.
#[derive(Clone, Debug)]
struct Counts {
    counter: Counter,
    /// From one count to the next; 0 for a message without a period.
    period_s: f64,
    /// The least time that a skipped count takes: that period, or 0 while frames may change places.
    pace_s: f64,
    /// `None` if all frames share one count.
    pager: Option<Pager>,
    /// By the page, for the pages with low numbers. The others are few, or wrong.
    low: Vec<Sequence>,
    high: HashMap<u64, Sequence>,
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

impl FrameErrors {
    pub fn refused(self) -> u64 {
        self.checksum + self.counter + self.length
    }
}

impl Binding {
    /// A decoder that has seen no frame yet.
    pub fn decoder(&self) -> Decoder {
        let received = self.streams.iter().filter(|stream| !stream.from_rig);
        let mut messages: Vec<_> = received.map(|stream| stream.message).collect();
        // A check may name any message, so every one is verified as far as the mapping says how.
        for (index, (message, framing)) in
            self.dbc.messages().iter().zip(&self.framings).enumerate()
        {
            let is_guarded = framing.counter.is_some() || framing.checksum.is_some();
            let is_free = self.streams.iter().all(|stream| stream.blank.id() != message.id);
            let owns_id = self.dbc.message(message.id).is_some_and(|it| std::ptr::eq(it, message));
            messages.extend(
                (is_guarded && is_free && owns_id && !self.traffic(index).from_rig)
                    .then_some(index),
            );
        }
        let receiver = |index: usize| {
            (Frame::key_of(self.dbc.messages()[index].id), Receiver::new(index, self))
        };
        let (keys, receivers) = messages.into_iter().map(receiver).unzip();
        let mut pins: HashMap<_, Vec<_>> = HashMap::new();
        for pin in self.pins.iter().filter(|pin| !pin.from_rig) {
            pins.entry(pin.name.clone()).or_default().push(pin.clone());
        }
        let (groups, latches) = (Groups::new(self), self.latches.clone());
        Decoder { keys, receivers, latest: 0, pins, groups, latches }
    }
}

impl Decoder {
    /// Gives each J1939 frame the identifier that its message has in the DBC, unless it is another
    /// node's. Call it before anything else looks at frames from the bus.
    #[inline]
    pub fn identify(&self, frames: &mut [Frame]) {
        self.groups.identify(frames);
    }

    /// Shows the conditions under `close` and `open` the frames that the rig has sent or accepted.
    #[inline]
    pub fn observe(&mut self, frames: &[Frame], time_s: f64) {
        self.latches.iter_mut().for_each(|latch| latch.on_frames(frames, time_s));
    }

    /// Reports the flags that follow those conditions, before [`Table::refresh`]. At the instant at
    /// which one changes, its time of arrival is that of the frame that caused it, plus the delay.
    #[inline]
    pub fn settle(&mut self, now_s: f64, table: &mut Table) {
        self.latches.iter_mut().for_each(|latch| latch.settle(now_s, table));
    }

    /// Verifies the frame, and reports to the table what the mapping takes from it.
    #[inline]
    pub fn receive(
        &mut self,
        frame: &Frame,
        time_s: f64,
        table: &mut Table,
    ) -> Result<(), Refusal> {
        let key = frame.key();
        if self.keys.get(self.latest) != Some(&key) {
            let Some(found) = self.keys.iter().position(|&known| known == key) else {
                return Ok(());
            };
            self.latest = found;
        }
        let receiver = &mut self.receivers[self.latest];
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

    /// Forgets where the counters stood and opens the flags that follow conditions, for a device
    /// that has restarted.
    pub fn restart(&mut self) {
        self.latches.iter_mut().for_each(Latch::restart);
        for counts in self.receivers.iter_mut().filter_map(|receiver| receiver.counts.as_mut()) {
            counts.low.clear();
            counts.high.clear();
        }
    }

    /// While frames are known to overtake each other, a counter may jump at any time.
    pub fn allow_disorder(&mut self, allowed: bool) {
        for counts in self.receivers.iter_mut().filter_map(|receiver| receiver.counts.as_mut()) {
            counts.pace_s = if allowed { 0.0 } else { counts.period_s };
        }
    }

    /// Of each message, by its name.
    pub fn errors_by_message(&self) -> impl Iterator<Item = (&str, FrameErrors)> {
        self.receivers.iter().map(|receiver| (receiver.name.as_str(), receiver.errors))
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
    fn new(index: usize, binding: &Binding) -> Self {
        let (message, framing) = (&binding.dbc.messages()[index], &binding.framings[index]);
        let stream = binding.stream_of(index);
        let (mut indexed, mut others) = (Vec::<Page>::new(), Vec::<Page>::new());
        for (stream, (slot, carried)) in
            stream.iter().flat_map(|it| it.values().map(move |value| (it, value)))
        {
            let tap = Tap::new(slot, carried, stream, binding.modules);
            let by_index =
                slot.index.zip(framing.index).map(|(raw, index)| (raw - index.first) as usize);
            if let (Some(at), None) = (by_index, &message.signals[slot.place.signal].condition) {
                indexed.resize(indexed.len().max(at + 1), Page::default());
                indexed[at].taps.push(tap);
                continue;
            }
            let conditions =
                with_fields(&super::pages::conditions(slot, message, framing), message);
            match others.iter_mut().find(|page| page.conditions == conditions) {
                Some(page) => page.taps.push(tap),
                None => others.push(Page { conditions, taps: vec![tap] }),
            }
        }
        let (slots, pages) = stream.map_or((&[][..], &[][..]), |it| (&it.slots, &it.pages));
        let used = slots.iter().filter(|slot| !matches!(slot.role, Role::Spare(_)));
        let selectors = pages.iter().flat_map(|page| &page.selectors).map(|(signal, _)| signal);
        let around = framing.signals.iter().map(|(_, signal)| signal).chain(selectors);
        let fields =
            used.map(|slot| slot.field).chain(around.map(|&signal| message.signals[signal].field));
        Self {
            name: message.name.clone(),
            in_a_word: Word::holds(message),
            min_len: fields.map(|field| field.bytes_needed()).max().unwrap_or(0),
            index: framing.index,
            counts: framing.counter.map(|counter| Counts::new(counter, index, binding)),
            checksum: framing.checksum.clone(),
            indexed,
            others,
            errors: FrameErrors::default(),
        }
    }

    #[inline(never)]
    fn receive(&mut self, bits: impl Bits, time_s: f64, table: &mut Table) -> Result<(), Refusal> {
        if self.checksum.as_ref().is_some_and(|checksum| !checksum.verify(bits)) {
            return Err(Refusal::Checksum);
        }
        match self.counts.as_mut().map(|counts| counts.follow(bits, time_s)) {
            Some(Step::Wrong) => return Err(Refusal::Counter),
            Some(Step::Jump) => self.errors.jumps += 1,
            Some(Step::Next) | None => {}
        }
        let at = self.index.as_ref().map(|index| bits.get(&index.field).wrapping_sub(index.first));
        if let Some(page) = at.and_then(|at| self.indexed.get(usize::try_from(at).ok()?)) {
            page.receive(bits, time_s, table);
        }
        for page in &self.others {
            if page.conditions.iter().all(|(field, condition)| condition.admits(bits.get(field))) {
                page.receive(bits, time_s, table);
            }
        }
        Ok(())
    }
}

impl Page {
    #[inline(always)]
    fn receive(&self, bits: impl Bits, time_s: f64, table: &mut Table) {
        table.report_all(self.taps.iter().map(|tap| (tap.position, tap.read(bits))), time_s);
    }
}

impl Counts {
    fn new(counter: Counter, message: usize, binding: &Binding) -> Self {
        let (traffic, pager) = (binding.traffic(message), Pager::new(binding, message));
        let frames = if counter.per == Per::Frame { traffic.frames_per_cycle } else { 1 };
        let period_s = traffic.period_s.unwrap_or(0.0) / frames as f64;
        Self {
            counter,
            period_s,
            pace_s: period_s,
            pager: (counter.per == Per::Page && pager.selectors() > 0).then_some(pager),
            low: Vec::new(),
            high: HashMap::new(),
        }
    }

    #[inline]
    fn follow(&mut self, bits: impl Bits, time_s: f64) -> Step {
        let page = self.pager.as_ref().map_or(0, |pager| pager.number(bits));
        let (counter, count) = (self.counter, bits.get(&self.counter.field));
        let pace_s = self.pace_s;
        let sequence = match usize::try_from(page).ok().and_then(|page| self.low.get_mut(page)) {
            Some(sequence) => sequence,
            None => self.other_sequence(page),
        };
        sequence.follow(&counter, count, time_s, pace_s)
    }

    #[cold]
    fn other_sequence(&mut self, page: u64) -> &mut Sequence {
        if page < MAX_PAGES as u64 {
            self.low.resize(page as usize + 1, Sequence::default());
            return &mut self.low[page as usize];
        }
        if self.high.len() >= MAX_PAGES {
            self.high.clear();
        }
        self.high.entry(page).or_default()
    }
}

impl Tap {
    fn new(slot: &Slot, carried: &Carried, stream: &Stream, modules: usize) -> Self {
        let Carried { quantity, module, coding } = carried;
        let validity = stream.validity(slot, *module);
        let (field, is_flag) = (coding.field, quantity.declaration().dimension == Dimension::Flag);
        let signed = coding.encoding == Encoding::Signed;
        let scales = !is_flag || field.bits() == 1 && !signed && coding.on.is_none();
        Self {
            position: quantity.row(modules).start + module,
            field,
            sign: u64::from(signed) << (field.bits() - 1),
            line: coding.line.inverse(),
            plain: if scales && validity.is_none() && !coding.has_offset {
                coding.plain()
            } else {
                Plain::default()
            },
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
            let number = coding.encoding.number(&self.field, raw);
            let is_allowed = !coding.bounded
                || validity::is_within(number, coding.limits, coding.encoding.is_float());
            // An offset comes off first, so that it costs the value no digits.
            let value = match coding.has_offset {
                true => (number - coding.line.bias) / coding.line.gain + 0.0,
                false => self.line.at(number),
            };
            if is_allowed && value.is_finite() { value } else { f64::NAN }
        }
    }
}
