//! A mapping with its names resolved, for one DBC, one pack and one tick.

use std::collections::BTreeMap;

use config::Invalid;
use embedded_can::Id;
use signals::{Quantity, Source, Table};

use super::coding::Coding;
use super::file::{Mapping, Protocol};
use super::framing::{self, Framing, Freezer};
use super::latch::Latch;
use super::pages::{self, Page};
use super::pins::{self, Pin};
use super::slots::{Carried, Context, Role, Slot};
use super::{groups, names};
use crate::Frame;
use crate::dbc::{Dbc, Message};

/// A value is stale once this many periods of its message have passed without it.
pub const STALE_PERIODS: f64 = 3.0;
const DEFAULT_BIT_RATE: u32 = 500_000;
/// Pages are laid out in quadratic time. Packs of a few hundred cells are the largest built.
const MAX_MODULES: usize = 1024;

#[derive(Clone, Debug)]
pub struct Binding {
    pub(super) dbc: Dbc,
    /// One for each message of the DBC.
    pub(super) framings: Vec<Framing>,
    pub(super) streams: Vec<Stream>,
    pub(super) pins: Vec<Pin>,
    /// As they are before any frame.
    pub(super) latches: Vec<Latch>,
    pub(super) modules: usize,
    pub(super) tick_s: f64,
    pub(super) ticked: bool,
    pub(super) bit_rate: u32,
    pub(super) node: Option<String>,
    /// Messages that are not on the bus, unless an entry that counts uses them.
    pub(super) omitted: Vec<String>,
    pub(super) warnings: Vec<Invalid>,
}

/// A message that the mapping uses.
#[derive(Clone, Debug)]
pub struct Stream {
    pub message: usize,
    /// The key that findings about the whole message point to.
    pub key: String,
    pub from_rig: bool,
    pub period_s: f64,
    pub blank: Frame,
    pub slots: Vec<Slot>,
    pub pages: Vec<Page>,
}

/// How a message appears on the bus.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Traffic {
    pub id: Id,
    /// The time of a whole cycle. `None` if neither the mapping nor the DBC gives one.
    pub period_s: Option<f64>,
    pub frames_per_cycle: usize,
    pub from_rig: bool,
}

impl Mapping {
    /// Gives everything that is wrong, by the keys of the mapping file.
    pub fn bind(&self, dbc: &Dbc, modules: usize, tick_s: f64) -> Result<Binding, Vec<Invalid>> {
        if !(1..=MAX_MODULES).contains(&modules) {
            let why = format!("a mapping serves 1 to {MAX_MODULES} modules, not {modules}");
            return Err(vec![Invalid::new("", why)]);
        }
        let mut errors = Vec::new();
        let addressed = groups::addressed(&self.message, dbc, &mut errors);
        let dbc = &addressed;
        let framings = framing::resolve(&self.message, dbc, &mut errors);
        let (context, mut pins) = (Context { dbc, framings: &framings, modules }, Vec::new());
        let slots = self.slots(&context, &mut pins, &mut errors);
        errors.extend(pins::clashes(&pins));
        let bit_rate = self.bit_rate.or(dbc.bit_rate()).unwrap_or(DEFAULT_BIT_RATE);
        if !(10_000..=1_000_000).contains(&bit_rate) {
            errors.push(Invalid::new("bit_rate", "must be from 10000 to 1000000, in bit/s"));
        }
        let mut binding = Binding {
            dbc: addressed,
            framings,
            streams: Vec::new(),
            pins,
            latches: Vec::new(),
            modules,
            tick_s,
            ticked: self.protocol == Some(Protocol::Cellrig),
            bit_rate,
            node: self.node.clone(),
            omitted: self.omitted_messages(),
            warnings: Vec::new(),
        };
        for (message, slots) in slots {
            errors.extend(binding.framings[message].flaws.iter().cloned());
            match binding.stream(message, slots) {
                Ok(stream) => binding.streams.push(stream),
                Err(error) => errors.push(error),
            }
        }
        // These build on the streams, so they would only repeat what is wrong with those.
        if errors.is_empty() {
            errors.extend(binding.unfit_gaps(&self.message));
            binding.latches = binding.latches(&self.receive, &mut errors);
        }
        errors.extend(binding.received_twice().into_iter().chain(binding.unknown_node()));
        if errors.is_empty() && binding.streams.is_empty() && binding.pins.is_empty() {
            errors.push(Invalid::new("", "maps nothing; add a [[send]] or a [[receive]]"));
        }
        if !errors.is_empty() {
            return Err(errors);
        }
        let mut tabulated = Vec::new();
        let checksums = binding.framings.iter_mut().filter_map(|framing| framing.checksum.as_mut());
        checksums.for_each(|checksum| checksum.tabulate(&mut tabulated));
        binding.warnings = binding.review(self);
        Ok(binding)
    }

    /// The slots of each message that is in use.
    fn slots(
        &self,
        context: &Context,
        pins: &mut Vec<Pin>,
        errors: &mut Vec<Invalid>,
    ) -> BTreeMap<usize, Vec<Slot>> {
        let sent = context.framings.iter().enumerate().filter(|(_, framing)| framing.send);
        let mut by_message: BTreeMap<_, _> =
            sent.map(|(message, _)| (message, Vec::new())).collect();
        let mut add = |to: &mut BTreeMap<_, Vec<_>>,
                       key: &str,
                       made: Result<Vec<Slot>, Invalid>| match made {
            Ok(slots) => slots
                .into_iter()
                .for_each(|slot| to.entry(slot.place.message).or_default().push(slot)),
            Err(error) => errors.push(error.within(key)),
        };
        for (position, entry) in self.send.iter().enumerate().filter(|(_, it)| self.counts(it)) {
            let key = format!("send[{position}]");
            add(&mut by_message, &key, context.slots(entry, &key, pins));
        }
        for (position, entry) in self.receive.iter().enumerate().filter(|(_, it)| self.counts(it)) {
            let key = format!("receive[{position}]");
            let made = match entry.quantity {
                Some(_) if entry.has_rules() => context.tested_slots(entry, &key, &by_message),
                Some(_) => context.slots(entry, &key, pins),
                None => Err(Invalid::new("", "needs the key `quantity`")),
            };
            add(&mut by_message, &key, made);
        }
        // A message that only serves modules beyond the pack's is not on the bus.
        by_message.retain(|&message, slots| {
            context.framings[message].send
                || slots.iter().any(|slot| !matches!(slot.role, Role::Spare(_)))
        });
        by_message
    }
}

impl Binding {
    fn stream(&self, index: usize, slots: Vec<Slot>) -> Result<Stream, Invalid> {
        let (message, framing) = (&self.dbc.messages()[index], &self.framings[index]);
        let key = slots
            .first()
            .map(|slot| &slot.key)
            .or(framing.key.as_ref())
            .cloned()
            .unwrap_or_default();
        let refuse = |why: String| Invalid::new(&key, format!("`{}` {why}", message.name));
        let received = slots.iter().find(|slot| slot.key.starts_with("receive"));
        let from_rig = framing.send || key.starts_with("send");
        if let Some(slot) = received.filter(|_| from_rig) {
            return Err(refuse(format!("is sent by the rig, so {} cannot receive it", slot.key)));
        }
        if let Some(twin) = self.streams.iter().find(|stream| stream.blank.id() == message.id) {
            let twin = &self.message_of(twin).name;
            return Err(refuse(format!("has the identifier of `{twin}`, which is in use too")));
        }
        let blank = message
            .blank_frame()
            .ok_or_else(|| refuse(format!("has {} bytes; a frame holds 64", message.len)))?;
        let blank = if framing.fd { blank.into_fd() } else { blank };
        let period_s = self.period_s(framing, from_rig).map_err(refuse)?;
        let pages = pages::lay_out(&slots, message, framing);
        let sent = pages.iter().filter(|_| from_rig);
        match { sent }.find_map(|page| pages::clash(page, message, framing)) {
            Some(clash) => Err(clash),
            None => Ok(Stream { message: index, key, from_rig, period_s, blank, slots, pages }),
        }
    }

    fn period_s(&self, framing: &Framing, from_rig: bool) -> Result<f64, String> {
        let tick_s = self.tick_s;
        match framing.period_s {
            _ if framing.every_tick => Ok(tick_s),
            None => {
                Err("has no cycle time in the DBC; give it a [[message]] with period_s".to_owned())
            }
            // Under the reference protocol nothing happens between ticks.
            Some(period_s) if self.ticked => Ok(period_s.max(tick_s)),
            Some(period_s) if from_rig && period_s < tick_s * 0.999 => Err(format!(
                "is due every {period_s} s, but the rig ticks every {tick_s} s; shorten the scenario's tick_s, or give it a [[message]] with a longer period_s"
            )),
            Some(period_s) => Ok(period_s),
        }
    }

    fn received_twice(&self) -> Vec<Invalid> {
        let mut sources = BTreeMap::new();
        let mut errors = Vec::new();
        for (key, quantity, module) in self.carried() {
            if quantity.declaration().source == Source::Device
                && let Some(other) = sources.insert((quantity, module), key)
            {
                let why = format!("{} already comes from {other}", quantity.mapping_name());
                errors.push(Invalid::new(key, why));
            }
        }
        errors.dedup();
        errors
    }

    /// Each value that a signal, a pin or a latch carries: its entry's key, its quantity and its module.
    fn carried(&self) -> impl Iterator<Item = (&str, Quantity, usize)> {
        let framed = self.values().map(|(slot, it)| (slot.key.as_str(), it.quantity, it.module));
        let wired = self.pins.iter().filter_map(|pin| {
            pin.carries.map(|(quantity, module)| (pin.key.as_str(), quantity, module))
        });
        let latched = self.latches.iter().map(|latch| (latch.key.as_str(), latch.quantity, 0));
        framed.chain(wired).chain(latched)
    }

    pub(super) fn values(&self) -> impl Iterator<Item = (&Slot, &Carried)> {
        self.streams.iter().flat_map(Stream::values)
    }

    pub(super) fn message_of(&self, stream: &Stream) -> &Message {
        &self.dbc.messages()[stream.message]
    }

    pub(super) fn stream_of(&self, message: usize) -> Option<&Stream> {
        self.streams.iter().find(|stream| stream.message == message)
    }

    pub fn dbc(&self) -> &Dbc {
        &self.dbc
    }

    /// A table for this pack, in which no report is stale before it is `min_life_s` old.
    pub fn table(&self, min_life_s: f64) -> Table {
        let mut table = Table::new(self.modules);
        for stream in self.streams.iter().filter(|stream| !stream.from_rig) {
            for (_, carried) in stream.values() {
                table.expect(
                    carried.quantity,
                    carried.module,
                    self.life_s(stream.period_s, min_life_s),
                );
            }
        }
        for latch in &self.latches {
            table.expect(latch.quantity, 0, latch.life_s().max(self.life_s(0.0, min_life_s)));
        }
        self.reset_pins(0.0, &mut table);
        table
    }

    /// How long a frame of a message with this period holds.
    pub fn life_s(&self, period_s: f64, min_life_s: f64) -> f64 {
        // The rig looks at the bus once a tick, so nothing can be fresher than that. The margin
        // keeps the rounding of sums of ticks from deciding.
        min_life_s.max(STALE_PERIODS * period_s.max(self.tick_s)) + 1e-6
    }

    /// Puts the pins that the device drives as they are while it has no power.
    pub fn reset_pins(&self, time_s: f64, table: &mut Table) {
        self.pins.iter().for_each(|pin| pin.power_on(time_s, table));
    }

    /// Whether a signal or a pin carries the quantity, for any module.
    pub fn maps(&self, quantity: Quantity) -> bool {
        self.mapped_modules(quantity).next().is_some()
    }

    /// The modules, from 0, for which a signal or a pin carries the quantity.
    pub fn mapped_modules(&self, quantity: Quantity) -> impl Iterator<Item = usize> {
        self.carried().filter(move |(_, own, _)| *own == quantity).map(|(.., module)| module)
    }

    /// The names of the messages that carry the quantity.
    pub fn messages_of(&self, quantity: Quantity) -> impl Iterator<Item = &str> {
        let carries = move |stream: &&Stream| stream.values().any(|it| it.1.quantity == quantity);
        self.streams.iter().filter(carries).map(|stream| self.message_of(stream).name.as_str())
    }

    /// The pins in use, each with whether the rig drives it.
    pub fn pins(&self) -> impl Iterator<Item = (&str, bool)> {
        self.pins.iter().map(|pin| (&*pin.name, pin.from_rig))
    }

    /// The pin that `signal` names, if it has the form `pin.NAME`.
    pub fn pin<'a>(&self, signal: &'a str) -> Option<Result<&'a str, String>> {
        pins::named(signal, &self.dbc)
    }

    /// The mapping's, or else the DBC's, or else 500 kbit/s.
    pub fn bit_rate(&self) -> u32 {
        self.bit_rate
    }

    /// Whether any message in use is CAN FD.
    pub fn is_fd(&self) -> bool {
        self.streams.iter().any(|stream| stream.blank.is_fd())
    }

    /// Any message of the DBC, mapped or not.
    pub fn message(&self, name: &str) -> Result<Traffic, String> {
        Ok(self.traffic(self.one_message(name)?))
    }

    pub fn freezer(&self, name: &str) -> Result<Freezer, String> {
        let index = self.one_message(name)?;
        Freezer::new(self.dbc.messages()[index].id, &self.framings[index])
            .ok_or_else(|| format!("the mapping gives `{name}` no counter that could freeze"))
    }

    pub(super) fn traffic(&self, index: usize) -> Traffic {
        let (message, stream) = (&self.dbc.messages()[index], self.stream_of(index));
        let as_the_rig =
            |sent: &Stream| sent.from_rig && self.message_of(sent).sender == message.sender;
        Traffic {
            id: message.id,
            period_s: self.period_s(&self.framings[index], false).ok(),
            frames_per_cycle: stream.map_or(1, |stream| stream.pages.len()),
            from_rig: match stream {
                Some(stream) => stream.from_rig,
                None => self.ticked && self.streams.iter().any(as_the_rig),
            },
        }
    }

    /// Refuses a message whose counter or checksum the mapping asks for and cannot give it.
    pub(super) fn verifiable(&self, index: usize) -> Result<(), String> {
        let flaw = self.framings[index].flaws.first();
        flaw.map_or(Ok(()), |flaw| {
            Err(format!("its frames cannot be verified, for the mapping's {flaw}"))
        })
    }

    pub(super) fn one_message(&self, name: &str) -> Result<usize, String> {
        match names::messages(&self.dbc, name)?[..] {
            [only] => Ok(only),
            ref several => Err(format!("`{name}` fits {} messages; name one", several.len())),
        }
    }
}

impl Stream {
    /// The flag that says whether a slot's value is valid, if the mapping gives it one.
    pub fn validity(&self, slot: &Slot, module: usize) -> Option<Coding> {
        self.slots.iter().find_map(|other| match &other.role {
            Role::Validity(flag) if other.key == slot.key && flag.module == module => {
                Some(flag.coding.clone())
            }
            _ => None,
        })
    }

    pub fn values(&self) -> impl Iterator<Item = (&Slot, &Carried)> {
        self.slots.iter().filter_map(|slot| match &slot.role {
            Role::Value(carried) => Some((slot, carried)),
            _ => None,
        })
    }
}
