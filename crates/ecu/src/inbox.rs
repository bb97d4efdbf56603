//! Gathers one tick's readings, and refuses frames with a wrong CRC or counter.

use bms::protection::LinkReading;
use bms::{MAX_MODULES, Reading, Sample};
use embedded_can::Id;
use wire::{
    Frame, LinkMeasurement, Message, ModuleMeasurement, ModuleTemperature, PackMeasurement, Tally,
};

const READINGS: [u16; 3] = [PackMeasurement::ID, ModuleMeasurement::ID, ModuleTemperature::ID];

/// The counter of one page of a message. It moves only when the tick is computed, so that a tick
/// that is sent again is not taken for a repeat.
#[derive(Clone, Copy)]
struct Counter {
    /// Counters are stored plus 1, and 0 is none.
    settled: u8,
    latest: u8,
}

impl Counter {
    const UNSEEN: Self = Self { settled: 0, latest: 0 };

    /// Refuses a repeat, and a frame up to three cycles older than the latest.
    #[inline]
    fn accepts(&mut self, frame: &Frame) -> bool {
        let counter = frame.counter() + 1;
        let fresh =
            self.latest == 0 || (1..=12).contains(&(counter.wrapping_sub(self.latest) % 16));
        if fresh {
            self.latest = counter;
        }
        fresh
    }
}

pub(crate) struct Inbox {
    sample: Sample,
    modules: usize,
    tally: Tally,
    pack: Counter,
    /// `None` for a pack without a DC link.
    link_counter: Option<Counter>,
    link: Option<LinkReading>,
    /// Of each module's measurement, and of the temperature page that begins with it.
    counters: [[Counter; 2]; MAX_MODULES],
}

impl Inbox {
    pub const fn new() -> Self {
        Self {
            sample: Sample::NONE,
            modules: 0,
            tally: Tally::EMPTY,
            pack: Counter::UNSEEN,
            link_counter: None,
            link: None,
            counters: [[Counter::UNSEEN; 2]; MAX_MODULES],
        }
    }

    pub fn start(&mut self, modules: usize, has_link: bool) {
        self.link_counter = has_link.then_some(Counter::UNSEEN);
        self.modules = modules.min(MAX_MODULES);
        self.pack = Counter::UNSEEN;
        self.counters.fill([Counter::UNSEEN; 2]);
        self.discard();
    }

    pub fn tally(&self) -> Tally {
        self.tally
    }

    /// Returns whether the frame has the identifier of a reading.
    #[inline]
    pub fn take(&mut self, frame: &Frame) -> bool {
        let taken = match frame.id {
            ModuleMeasurement::ID => self.take_module(frame),
            ModuleTemperature::ID => self.take_temperatures(frame),
            PackMeasurement::ID => self.take_pack(frame),
            _ => return false,
        };
        self.tally.add(frame);
        self.sample.bad_frames = self.sample.bad_frames.saturating_add(taken.is_none().into());
        true
    }

    /// Takes a frame with the identifier of `LinkMeasurement`. Most packs have none, so
    /// [`Self::take`] does not look for it.
    pub fn take_link(&mut self, frame: &Frame) {
        self.tally.add(frame);
        let Some(counter) = &mut self.link_counter else { return };
        match frame.decode::<LinkMeasurement>().filter(|_| counter.accepts(frame)) {
            Some(it) => {
                let closed = [it.minus_closed, it.precharge_closed, it.plus_closed];
                self.link = Some(LinkReading::new(it.voltage_v, closed, it.insulation_ohm));
            }
            None => self.sample.bad_frames = self.sample.bad_frames.saturating_add(1),
        }
    }

    pub fn note_misshapen(&mut self, frame: &impl embedded_can::Frame) {
        if matches!(frame.id(), Id::Standard(id) if READINGS.contains(&id.as_raw()))
            && !frame.is_remote_frame()
        {
            self.sample.bad_frames = self.sample.bad_frames.saturating_add(1);
        }
    }

    /// Accepts what has gathered as this tick's sample.
    pub fn close(&mut self, dt_ms: u32) -> (&mut Sample, &Option<LinkReading>) {
        self.each_counter(|counter| counter.settled = counter.latest);
        self.sample.dt_s = dt_ms as f32 / 1000.0;
        (&mut self.sample, &self.link)
    }

    /// Forgets what has gathered.
    pub fn discard(&mut self) {
        self.each_counter(|counter| counter.latest = counter.settled);
        (self.tally, self.link) = (Tally::EMPTY, None);
        let sample = &mut self.sample;
        (sample.key_on, sample.pack_voltage_v, sample.contactor_closed) = (None, None, None);
        sample.bad_frames = 0;
        sample.modules.iter_mut().take(self.modules).for_each(|reading| *reading = Reading::NONE);
    }

    fn each_counter(&mut self, change: impl Fn(&mut Counter)) {
        change(&mut self.pack);
        self.link_counter.iter_mut().for_each(&change);
        self.counters.iter_mut().take(self.modules).flatten().for_each(change);
    }

    /// The module, from 0, if it is one of ours and the frame is new.
    #[inline]
    fn admit(&mut self, frame: &Frame, module: u32, kind: usize) -> Option<usize> {
        let index = (module as usize).checked_sub(1).filter(|&index| index < self.modules)?;
        self.counters.get_mut(index)?[kind].accepts(frame).then_some(index)
    }

    #[inline]
    fn take_module(&mut self, frame: &Frame) -> Option<()> {
        let message: ModuleMeasurement = frame.decode()?;
        let index = self.admit(frame, message.module, 0)?;
        let reading = self.sample.modules.get_mut(index)?;
        reading.received = true;
        reading.voltage_v = message.voltage_v.unwrap_or(f32::NAN);
        reading.current_a = message.current_a.unwrap_or(f32::NAN);
        Some(())
    }

    fn take_temperatures(&mut self, frame: &Frame) -> Option<()> {
        let message: ModuleTemperature = frame.decode()?;
        let first = self.admit(frame, message.module, 1)?;
        let slots = [
            message.temperature_a_c,
            message.temperature_b_c,
            message.temperature_c_c,
            message.temperature_d_c,
        ];
        for (reading, slot) in
            self.sample.modules.iter_mut().take(self.modules).skip(first).zip(slots)
        {
            reading.temperature_c = Some(slot.unwrap_or(f32::NAN));
        }
        Some(())
    }

    fn take_pack(&mut self, frame: &Frame) -> Option<()> {
        let message = frame.decode::<PackMeasurement>().filter(|_| self.pack.accepts(frame))?;
        self.sample.key_on = Some(message.key_on);
        self.sample.pack_current_a = message.current_a.unwrap_or(f32::NAN);
        self.sample.pack_voltage_v = message.voltage_v;
        self.sample.contactor_closed = Some(message.contactor_closed);
        Some(())
    }
}
