//! Which J1939 frames stand for which of the DBC's messages.
//!
//! A frame is given its message's identifier as it comes in, so that all else can go by that.

use std::collections::{HashMap, HashSet};

use config::Invalid;

use super::binding::Binding;
use super::checksum::Checksum;
use super::file::MessageEntry;
use super::names;
use crate::Frame;
use crate::dbc::j1939::{ANY, GLOBAL, Header};
use crate::dbc::{Dbc, Message};

#[derive(Clone, Debug, Default)]
pub(super) struct Groups {
    /// The messages that the rig does not send, by parameter group.
    members: HashMap<u32, Vec<(Message, Option<Checksum>)>>,
    /// The keys of all the DBC's identifiers.
    known: HashSet<u32>,
    /// The nodes that the DBC gives each address.
    owners: HashSet<(u8, Option<String>)>,
}

/// The DBC with the addresses that the mapping gives its messages.
pub(super) fn addressed(entries: &[MessageEntry], dbc: &Dbc, errors: &mut Vec<Invalid>) -> Dbc {
    let mut changes = Vec::new();
    for (position, entry) in entries.iter().enumerate() {
        let (source, destination) = (entry.source_address, entry.destination_address);
        if source.or(destination).is_none() {
            continue;
        }
        // An unknown name is reported with the entry's other keys.
        let Ok(found) = names::messages(dbc, &entry.name) else { continue };
        let headers = || found.iter().filter_map(|&index| Header::of(dbc.messages()[index].id));
        let name = &entry.name;
        let objection = if source == Some(GLOBAL) {
            Some(("source_address", "0xFF is no source; write 0xFE for any node".to_owned()))
        } else if headers().next().is_none() {
            Some(("name", format!("`{name}` has no 29-bit identifier to hold a J1939 address")))
        } else if destination.is_some() && headers().all(|it| it.destination.is_none()) {
            let why = format!("`{name}` is a broadcast (PDU2), which has none; leave the key out");
            Some(("destination_address", why))
        } else {
            None
        };
        let key = format!("message[{position}]");
        errors.extend(objection.map(|(at, why)| Invalid::new(at, why).within(&key)));
        changes.extend(found.iter().map(|&index| (index, source, destination)));
    }
    dbc.with_addresses(&changes)
}

impl Groups {
    pub fn new(binding: &Binding) -> Self {
        let mut groups = Self::default();
        for (index, message) in binding.dbc.messages().iter().enumerate() {
            groups.known.insert(Frame::key_of(message.id));
            let Some(header) = message.header() else { continue };
            groups.owners.extend(message.sources().map(|source| (source, message.sender.clone())));
            if !binding.traffic(index).from_rig {
                let member = (message.clone(), binding.framings[index].checksum.clone());
                groups.members.entry(header.group).or_default().push(member);
            }
        }
        groups
    }

    #[inline]
    pub fn identify(&self, frames: &mut [Frame]) {
        if !self.members.is_empty() {
            frames.iter_mut().for_each(|frame| self.identify_one(frame));
        }
    }

    #[inline(never)]
    fn identify_one(&self, frame: &mut Frame) {
        let header = Header::of(frame.id()).filter(|_| !self.known.contains(&frame.key()));
        let Some(header) = header else { return };
        let members = self.members.get(&header.group).into_iter().flatten();
        let admitting = members.filter(|(message, _)| self.admits(message, header));
        let Some((message, checksum)) = admitting.max_by_key(|(it, _)| it.likeness(header)) else {
            return;
        };
        if let Some(checksum) = checksum {
            checksum.carry_over(frame);
        }
        frame.set_id(message.id);
    }

    /// Whether nothing in the DBC says that the frame is from another node, or for another.
    fn admits(&self, message: &Message, frame: Header) -> bool {
        let is_from_sender = if message.sources().next().is_some() {
            message.sources().any(|source| source == frame.source)
        } else {
            let mut owners = self.owners.iter().filter(|(address, _)| *address == frame.source);
            owners.clone().next().is_none() || owners.any(|(_, node)| *node == message.sender)
        };
        let destinations = message.header().and_then(|own| own.destination).zip(frame.destination);
        is_from_sender
            && destinations.is_none_or(|(own, to)| own >= ANY || to == own || to == GLOBAL)
    }
}
