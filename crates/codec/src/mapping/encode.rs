//! From readings to the frames that are due. Nothing here allocates or looks a name up.

use std::sync::Arc;

use signals::Table;

use super::binding::{Binding, Stream};
use super::bits::{Bits, Word};
use super::checksum::Checksum;
use super::coding::{Coding, Plain};
use super::file::Per;
use super::forcing::{Forcing, Target};
use super::framing::{Counter, Framing};
use super::pages;
use super::pins::Pin;
use super::slots::Role;
use super::units::Line;
use crate::Frame;
use crate::dbc::{Field, Message, Payload};

/// Adding this rounds a number below 2^51, and leaves the result in the sum's low bits.
const ROUNDER: f64 = (3u64 << 51) as f64;

#[derive(Clone, Debug)]
pub struct Encoder {
    senders: Vec<Sender>,
    /// Those that the rig drives, each with any level that it is forced to.
    pins: Vec<(Pin, Option<f64>)>,
    saturated: u64,
}

/// One message, and how far its cycle has come.
#[derive(Clone, Debug)]
struct Sender {
    in_a_word: bool,
    pages: Vec<Page>,
    counter: Option<Counter>,
    checksum: Option<Checksum>,
    /// 0 for a message that goes out at every call.
    period_ms: u64,
    /// When the last page of this cycle is due.
    due_ms: u64,
    next_page: usize,
    count: u64,
}

#[derive(Clone, Debug)]
struct Page {
    /// Everything that never changes. The other bits are zero.
    template: Frame,
    feeds: Vec<Feed>,
    /// Validity flags, each with the positions of the values that it vouches for.
    flags: Vec<(Coding, Vec<usize>)>,
    /// Raw values that replace whatever else a field would hold.
    forced: Vec<(Field, u64)>,
    /// How long before the end of the cycle it is due.
    lead_ms: u64,
    /// When it was last sent.
    sent_ms: Option<u64>,
}

#[derive(Clone, Debug)]
struct Feed {
    position: usize,
    field: Field,
    line: Line,
    plain: Plain,
    /// For the numbers that are not plain. Boxed, so that a feed is no larger than a cache line.
    coding: Box<Coding>,
}

impl Binding {
    /// An encoder at the start of a run.
    pub fn encoder(&self) -> Encoder {
        let mut sent: Vec<_> = self.streams.iter().filter(|stream| stream.from_rig).collect();
        sent.sort_by_key(|stream| stream.blank.id());
        let senders = sent.into_iter().map(|stream| Sender::new(stream, self)).collect();
        let pins = self.pins.iter().filter(|pin| pin.from_rig).map(|pin| (pin.clone(), None));
        Encoder { senders, pins: pins.collect(), saturated: 0 }
    }
}

impl Encoder {
    /// Appends the frames that are due, in the order of their priority. A slow message's pages
    /// spread over its cycle, but the first call sends them all, unless the message has a gap. No page
    /// is sent twice in a call.
    pub fn send(&mut self, time_ms: u64, table: &Table, frames: &mut Vec<Frame>) {
        for sender in &mut self.senders {
            if sender.in_a_word {
                sender.send::<Word>(time_ms, table.values(), frames, &mut self.saturated);
            } else {
                sender.send::<Payload>(time_ms, table.values(), frames, &mut self.saturated);
            }
            if sender.period_ms > 0 && sender.due_ms <= time_ms {
                // A long tick has passed over whole cycles, which are not made up for.
                sender.due_ms +=
                    ((time_ms - sender.due_ms) / sender.period_ms + 1) * sender.period_ms;
            }
        }
    }

    /// The name and the level of each pin that the rig drives.
    #[inline]
    pub fn pins(&self, table: &Table) -> impl Iterator<Item = (&Arc<str>, f64)> {
        self.pins.iter().filter_map(|(pin, forced)| Some((&pin.name, forced.or(pin.level(table))?)))
    }

    /// Whether the call at `time_ms` sent the value that stands at `position` in the table.
    pub fn has_sent(&self, time_ms: u64, position: usize, table: &Table) -> bool {
        let pages = self.senders.iter().flat_map(|sender| &sender.pages);
        let mut feeds =
            pages.filter(|page| page.sent_ms == Some(time_ms)).flat_map(|page| &page.feeds);
        let mut wired = self.pins.iter().filter_map(|(pin, _)| pin.carries);
        feeds.any(|feed| feed.position == position)
            || wired.any(|(of, module)| table.position(of, module) == position)
    }

    /// Replaces the signals that are forced. Of two values for one signal, the later counts.
    /// Counters and checksums stay right.
    pub fn force<'a>(&mut self, forcings: impl IntoIterator<Item = &'a Forcing>) {
        let pages = self.senders.iter_mut().flat_map(|sender| &mut sender.pages);
        pages.for_each(|page| page.forced.clear());
        self.pins.iter_mut().for_each(|(_, forced)| *forced = None);
        for target in forcings.into_iter().flat_map(|forcing| &forcing.0) {
            match *target {
                Target::Signal { key, page, field, raw } => {
                    let pages = self.senders.iter_mut().filter_map(|it| it.pages.get_mut(page));
                    pages
                        .filter(|it| it.template.key() == key)
                        .for_each(|it| it.forced.push((field, raw)));
                }
                Target::Pin { ref name, level } => {
                    let pins = self.pins.iter_mut().filter(|(pin, _)| pin.name == *name);
                    pins.for_each(|(_, forced)| *forced = Some(level));
                }
            }
        }
    }

    /// How many values so far lay beyond their signal's range, and were sent as its limit.
    pub fn saturated(&self) -> u64 {
        self.saturated
    }
}

impl Sender {
    fn new(stream: &Stream, binding: &Binding) -> Self {
        let framing = &binding.framings[stream.message];
        // The cap, some 30 years, keeps sums of times from overflowing.
        let ms = |seconds: f64| (seconds.min(1e9) * 1e3).round() as u64;
        let (tick_ms, period_ms) = (ms(binding.tick_s).max(1), ms(stream.period_s));
        let period_ms = if period_ms <= tick_ms { 0 } else { period_ms };
        let (count, has_gap) = (stream.pages.len() as u64, binding.gap_s(stream).is_some());
        let page = |(later, page): (u64, _)| {
            let ticks = period_ms / tick_ms;
            let lead_ms = match has_gap {
                // Each page goes in the tick in which its share of the cycle begins.
                true => period_ms - (count - 1 - later) * ticks / count * tick_ms,
                false => later * ticks / count * tick_ms,
            };
            Page::new(page, stream, binding, lead_ms)
        };
        Self {
            in_a_word: Word::holds(binding.message_of(stream)),
            pages: (0..count).rev().zip(&stream.pages).map(page).collect(),
            counter: framing.counter,
            checksum: framing.checksum.clone(),
            period_ms,
            due_ms: if has_gap { period_ms } else { 0 },
            next_page: 0,
            count: 0,
        }
    }

    #[inline(never)]
    fn send<B: Bits>(
        &mut self,
        time_ms: u64,
        values: &[f64],
        frames: &mut Vec<Frame>,
        saturated: &mut u64,
    ) {
        let count = self.pages.len();
        for _ in 0..count {
            let page = &mut self.pages[self.next_page];
            if time_ms + page.lead_ms < self.due_ms {
                break;
            }
            let mut bits: B = page.fill(values, saturated);
            (page.sent_ms, self.next_page) = (Some(time_ms), self.next_page + 1);
            let last = self.next_page == count;
            if last {
                (self.next_page, self.due_ms) = (0, self.due_ms + self.period_ms);
            }
            if let Some(counter) = &self.counter {
                bits.fill(&counter.field, self.count);
                if last || counter.per == Per::Frame {
                    self.count = counter.after(self.count);
                }
            }
            if let Some(checksum) = &self.checksum {
                checksum.seal(&mut bits);
            }
            // `push` would copy the template twice.
            let at = frames.len();
            frames.extend_from_slice(std::slice::from_ref(&page.template));
            bits.store(&mut frames[at]);
        }
    }
}

impl Page {
    fn new(page: &pages::Page, stream: &Stream, binding: &Binding, lead_ms: u64) -> Self {
        let (mut feeds, mut flags) = (Vec::new(), Vec::<(Coding, Vec<usize>)>::new());
        for slot in &page.slots {
            let (Role::Value(carried) | Role::Validity(carried)) = &slot.role else { continue };
            let position = carried.quantity.row(binding.modules).start + carried.module;
            let coding = carried.coding.clone();
            let Coding { field, line, .. } = coding;
            match (&slot.role, flags.iter_mut().find(|(flag, _)| flag.field == field)) {
                (Role::Validity(_), Some((_, vouched))) => vouched.push(position),
                (Role::Validity(_), None) => flags.push((coding, vec![position])),
                _ => {
                    let (plain, coding) = (coding.plain(), Box::new(coding));
                    feeds.push(Feed { position, field, line, plain, coding });
                }
            }
        }
        // A flag that every page has speaks only for the values beside it.
        for (_, vouched) in &mut flags {
            vouched.retain(|&position| feeds.iter().any(|feed| feed.position == position));
        }
        let mut template = stream.blank;
        let framing = &binding.framings[stream.message];
        unchanging(page, binding.message_of(stream), framing).store(&mut template);
        Self { template, feeds, flags, forced: Vec::new(), lead_ms, sent_ms: None }
    }

    #[inline]
    fn fill<B: Bits>(&self, values: &[f64], saturated: &mut u64) -> B {
        let mut bits = B::of(&self.template);
        for Feed { position, field, line, plain, coding } in &self.feeds {
            let number = line.at(values[*position]);
            let mut raw = (number + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits());
            if !plain.contains(raw.cast_signed()) {
                raw = unusual(coding, number, saturated);
            }
            bits.fill(field, raw);
        }
        for (flag, vouched) in &self.flags {
            bits.fill(&flag.field, validity(flag, vouched, values));
        }
        self.forced.iter().for_each(|(field, raw)| bits.replace(field, *raw));
        bits
    }
}

/// Start values, constants, spare slots and selectors, with zeros where the rest will go.
fn unchanging(page: &pages::Page, message: &Message, framing: &Framing) -> Payload {
    let mut payload = Payload::default();
    for signal in &message.signals {
        let idle = signal.start.or_else(|| super::validity::not_available(signal).first().copied());
        if message.conditions(signal).all(|condition| page.meets(condition)) {
            signal.field.set(&mut payload, idle.unwrap_or(0));
        }
    }
    // Spare slots first: a validity flag that they share with a real value is the latter's.
    let (spare, real): (Vec<_>, Vec<_>) =
        page.slots.iter().partition(|slot| matches!(slot.role, Role::Spare(_)));
    for slot in spare.into_iter().chain(real) {
        let raw = if let Role::Constant(raw) | Role::Spare(raw) = slot.role { raw } else { 0 };
        slot.field.set(&mut payload, raw);
    }
    let around = framing.signals.iter().map(|&(_, signal)| (signal, 0));
    for (signal, raw) in around.chain(page.selectors.iter().copied()) {
        message.signals[signal].field.set(&mut payload, raw);
    }
    payload
}

#[cold]
fn validity(flag: &Coding, vouched: &[usize], values: &[f64]) -> u64 {
    let valid = vouched.iter().all(|&position| !values[position].is_nan());
    flag.encoding.raw(&flag.field, flag.line.at(valid.into()))
}

/// The raw value for NaN, for a float, for a number out of range, or for one that may fall on a
/// reserved value.
#[cold]
fn unusual(coding: &Coding, number: f64, saturated: &mut u64) -> u64 {
    if number.is_nan() {
        return coding.absent();
    }
    *saturated += u64::from(!coding.holds(number));
    let (low, high) = coding.limits;
    let held = number.clamp(low, high);
    let nearest = held.round_ties_even();
    let (toward, away) = if held < nearest { (-1.0, 1.0) } else { (1.0, -1.0) };
    let candidates = [held, nearest + toward, nearest + away].into_iter();
    let mut raws =
        candidates.map(|number| coding.encoding.raw(&coding.field, number.clamp(low, high)));
    raws.find(|raw| !coding.missing.contains(raw)).unwrap_or(coding.absent())
}
