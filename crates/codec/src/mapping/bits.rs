//! A frame's data while it is packed or unpacked. Eight bytes in Intel order stay in a register.

use crate::Frame;
use crate::dbc::{Field, Message, Payload};

pub trait Bits: Copy {
    fn of(frame: &Frame) -> Self;

    /// Overwrites the frame's data, keeping its length.
    fn store(self, frame: &mut Frame);

    fn get(&self, field: &Field) -> u64;

    /// Writes a field that is zero so far.
    fn fill(&mut self, field: &Field, raw: u64);

    /// Writes a field, whatever it holds.
    fn replace(&mut self, field: &Field, raw: u64);

    /// The data, if it is sure to be eight bytes.
    fn classic(&self) -> Option<[u8; 8]>;

    fn payload(self) -> Payload;
}

/// Serves only the messages that it [`Self::holds`], and frames of their length.
#[derive(Clone, Copy)]
pub struct Word(u64);

impl Word {
    pub const BYTES: usize = 8;

    pub fn holds(message: &Message) -> bool {
        let within = |field: Field| field.is_intel() && field.bytes_needed() <= Self::BYTES;
        message.len == Self::BYTES && message.signals.iter().all(|signal| within(signal.field))
    }
}

impl Bits for Word {
    #[inline]
    fn of(frame: &Frame) -> Self {
        Self(frame.data().first_chunk().copied().map_or(0, u64::from_le_bytes))
    }

    #[inline]
    fn store(self, frame: &mut Frame) {
        if let Some(data) = frame.data_mut().first_chunk_mut() {
            *data = self.0.to_le_bytes();
        }
    }

    #[inline]
    fn get(&self, field: &Field) -> u64 {
        self.0 >> field.shift() & field.mask()
    }

    #[inline]
    fn fill(&mut self, field: &Field, raw: u64) {
        self.0 |= (raw & field.mask()) << field.shift();
    }

    fn replace(&mut self, field: &Field, raw: u64) {
        self.0 &= !(field.mask() << field.shift());
        self.fill(field, raw);
    }

    #[inline]
    fn classic(&self) -> Option<[u8; 8]> {
        Some(self.0.to_le_bytes())
    }

    fn payload(self) -> Payload {
        Payload::new(&self.0.to_le_bytes())
    }
}

impl Bits for Payload {
    fn of(frame: &Frame) -> Self {
        Self::new(frame.data())
    }

    fn store(self, frame: &mut Frame) {
        let data = frame.data_mut();
        data.copy_from_slice(&self.bytes()[..data.len()]);
    }

    fn get(&self, field: &Field) -> u64 {
        field.get(self)
    }

    fn fill(&mut self, field: &Field, raw: u64) {
        field.set(self, raw);
    }

    fn replace(&mut self, field: &Field, raw: u64) {
        field.set(self, raw);
    }

    fn classic(&self) -> Option<[u8; 8]> {
        None
    }

    fn payload(self) -> Payload {
        self
    }
}
