//! The parts of a J1939 identifier: priority, parameter group, destination and source (J1939-21).

use embedded_can::{ExtendedId, Id};

use super::{Dbc, Message};

/// The null address. A DBC writes it where any node may stand.
pub const ANY: u8 = 0xFE;
/// The destination of a frame for all nodes.
pub const GLOBAL: u8 = 0xFF;
/// From this PDU format on, a group has no destination.
const FIRST_PDU2: u8 = 0xF0;

/// An identifier without its priority.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    /// The parameter group's number, with both data page bits.
    pub group: u32,
    /// `None` in PDU2.
    pub destination: Option<u8>,
    pub source: u8,
}

impl Header {
    /// `None` for an identifier of 11 bits.
    pub fn of(id: Id) -> Option<Self> {
        let Id::Extended(id) = id else { return None };
        let [pages, format, specific, source] = id.as_raw().to_be_bytes();
        let destination = (format < FIRST_PDU2).then_some(specific);
        let extension = if destination.is_some() { 0 } else { specific };
        let group = u32::from_be_bytes([0, pages & 3, format, extension]);
        Some(Self { group, destination, source })
    }
}

impl Message {
    /// `None` unless it is a parameter group.
    pub(crate) fn header(&self) -> Option<Header> {
        Header::of(self.id).filter(|_| self.j1939 == Some(true))
    }

    /// The addresses that the DBC gives its sender: in the identifier, and as a node.
    pub(crate) fn sources(&self) -> impl Iterator<Item = u8> {
        let written = self.header().into_iter().flat_map(|it| [Some(it.source), self.station]);
        written.flatten().filter(|&address| address < ANY)
    }

    /// How well a frame of its group fits it. The source counts for more than the destination.
    pub(crate) fn likeness(&self, frame: Header) -> (bool, bool, bool) {
        let is_same_destination =
            self.header().is_some_and(|own| own.destination == frame.destination);
        let is_same_source = self.sources().any(|source| source == frame.source);
        (is_same_source, self.sources().next().is_none(), is_same_destination)
    }

    /// Makes it a parameter group with these addresses.
    fn set_addresses(&mut self, source: Option<u8>, destination: Option<u8>) {
        let (Id::Extended(id), Some(header)) = (self.id, Header::of(self.id)) else { return };
        let [pages, format, specific, own] = id.as_raw().to_be_bytes();
        let specific = header.destination.and(destination).unwrap_or(specific);
        let raw = u32::from_be_bytes([pages, format, specific, source.unwrap_or(own)]);
        self.id = ExtendedId::new(raw).unwrap_or(id).into();
        (self.j1939, self.station) = (Some(true), self.station.filter(|_| source.is_none()));
    }
}

impl Dbc {
    /// The message of the frame's parameter group that fits its addresses best.
    pub(super) fn message_of_group(&self, id: Id) -> Option<&Message> {
        let header = Header::of(id)?;
        let members = self.by_group.get(&header.group)?.iter().map(|&index| &self.messages[index]);
        members.max_by_key(|message| message.likeness(header))
    }

    /// A copy in which each of these messages, by position, has this source and destination.
    pub(crate) fn with_addresses(&self, changes: &[(usize, Option<u8>, Option<u8>)]) -> Self {
        let mut messages = self.messages.clone();
        for &(index, source, destination) in changes {
            messages[index].set_addresses(source, destination);
        }
        Self::new(self.name.clone(), messages, self.bit_rate, self.warnings.clone())
    }
}
