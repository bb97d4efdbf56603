//! A message, and the signals that one of its frames carries.

use std::collections::BTreeSet;
use std::fmt;

use embedded_can::Id;

use super::{Condition, Payload, Signal, Value};
use crate::Frame;

/// A CAN FD frame's length for each length code.
pub const FD_LENGTHS: [usize; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64];

#[derive(Clone, Debug)]
pub struct Message {
    pub name: String,
    pub id: Id,
    /// In bytes.
    pub len: usize,
    pub signals: Vec<Signal>,
    /// The attribute `GenMsgCycleTime`, unless that is 0.
    pub period_s: Option<f64>,
    pub(crate) fd: bool,
    /// Whether it is a J1939 parameter group, if the file says.
    pub(super) j1939: Option<bool>,
    pub(crate) sender: Option<String>,
    /// The sender's attribute `NmStationAddress`.
    pub(super) station: Option<u8>,
    /// Of any of its signals.
    pub(crate) receivers: BTreeSet<String>,
    pub(super) line: usize,
}

/// One signal of one frame.
#[derive(Clone, Copy, Debug)]
pub struct Reading<'a> {
    pub signal: &'a Signal,
    raw: u64,
}

impl Message {
    /// The signals that the frame carries: those that its multiplexors select and its length holds.
    pub fn read<'a>(&'a self, frame: &Frame) -> impl Iterator<Item = Reading<'a>> + use<'a> {
        let (payload, len) = (Payload::new(frame.data()), frame.data().len());
        let raw = move |signal: &Signal| {
            (signal.field.bytes_needed() <= len).then(|| signal.field.get(&payload))
        };
        self.signals.iter().filter_map(move |signal| {
            let met = |condition: &Condition| {
                raw(&self.signals[condition.multiplexor]).is_some_and(|raw| condition.admits(raw))
            };
            self.conditions(signal).all(met).then_some(Reading { signal, raw: raw(signal)? })
        })
    }

    /// What the signal's multiplexor must say, then that one's multiplexor, and so on.
    pub(crate) fn conditions<'a>(
        &'a self,
        signal: &'a Signal,
    ) -> impl Iterator<Item = &'a Condition> {
        std::iter::successors(signal.condition.as_ref(), |condition| {
            self.signals[condition.multiplexor].condition.as_ref()
        })
    }

    /// Whether one frame can carry both signals.
    pub(crate) fn together(&self, a: &Signal, b: &Signal) -> bool {
        let exclusive = |a: &Condition, b: &Condition| {
            let meet = |x: &std::ops::RangeInclusive<u64>| {
                b.values.iter().any(|y| x.start() <= y.end() && y.start() <= x.end())
            };
            a.multiplexor == b.multiplexor && !a.values.iter().any(meet)
        };
        !self.conditions(a).any(|a| self.conditions(b).any(|b| exclusive(a, b)))
    }

    /// Why the signal cannot be used, if it cannot.
    pub fn defect(&self, signal: &Signal) -> Option<String> {
        let name = format_args!("`{}.{}`", self.name, signal.name);
        let needed = signal.field.bytes_needed();
        if needed > self.len {
            Some(format!("{name} needs {needed} bytes, but its message has {}", self.len))
        } else if signal.factor == 0.0 {
            Some(format!("{name} has the factor 0"))
        } else {
            None
        }
    }

    /// A frame of this message, padded to a length that CAN FD has. `None` beyond 64 bytes.
    pub(crate) fn blank_frame(&self) -> Option<Frame> {
        let len = FD_LENGTHS.into_iter().find(|&len| len >= self.len)?;
        Frame::new(self.id, &[0; 64][..len])
    }
}

impl<'a> Reading<'a> {
    pub fn value(&self) -> Value {
        self.signal.value(self.raw)
    }

    /// What the value table calls the value.
    pub fn name(&self) -> Option<&'a str> {
        self.signal.name_of(self.raw)
    }
}

impl fmt::Display for Reading<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Signal { name, unit, .. } = self.signal;
        match self.name() {
            Some(word) => write!(f, "{name} = {word}"),
            None if unit.is_empty() => write!(f, "{name} = {}", self.value()),
            None => write!(f, "{name} = {} {unit}", self.value()),
        }
    }
}
