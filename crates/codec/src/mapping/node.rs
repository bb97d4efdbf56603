//! Which of the DBC's messages are the device's own.

use std::collections::BTreeSet;

use config::Invalid;

use super::binding::{Binding, Traffic};

impl Binding {
    /// The messages that show the device to be there. Other nodes may be on its bus too.
    pub fn device_messages(&self) -> impl Iterator<Item = Traffic> {
        let nodes = self.nodes();
        let messages = self.dbc.messages().iter().enumerate();
        let own = messages.filter(move |(index, message)| match (&message.sender, &nodes) {
            (Some(sender), Some(nodes)) => nodes.contains(sender.as_str()),
            (None, Some(_)) => self.node.is_none() && self.stream_of(*index).is_some(),
            (_, None) => true,
        });
        own.map(|(index, _)| self.traffic(index)).filter(|traffic| !traffic.from_rig)
    }

    /// The messages from which the mapping takes something.
    pub fn received_messages(&self) -> impl Iterator<Item = Traffic> {
        let received = self.streams.iter().filter(|stream| !stream.from_rig);
        received.map(|stream| self.traffic(stream.message))
    }

    /// The mapping's `node`, or else the senders of what it receives, or else the receivers of what
    /// it sends. `None` if the DBC says nothing of those.
    fn nodes(&self) -> Option<BTreeSet<&str>> {
        if let Some(node) = &self.node {
            return Some([node.as_str()].into());
        }
        let messages = |from_rig| {
            let streams = self.streams.iter().filter(move |stream| stream.from_rig == from_rig);
            streams.map(|stream| self.message_of(stream))
        };
        if messages(false).next().is_some() {
            return Some(messages(false).filter_map(|message| message.sender.as_deref()).collect());
        }
        let receivers = messages(true).flat_map(|message| &message.receivers).map(String::as_str);
        let speaking: BTreeSet<_> =
            receivers.filter(|node| self.senders().any(|it| it == *node)).collect();
        (!speaking.is_empty()).then_some(speaking)
    }

    /// Of the messages that the rig does not send.
    fn senders(&self) -> impl Iterator<Item = &str> {
        let messages = self.dbc.messages().iter().enumerate();
        let theirs =
            messages.filter(|(index, _)| self.stream_of(*index).is_none_or(|it| !it.from_rig));
        theirs.filter_map(|(_, message)| message.sender.as_deref())
    }

    pub(super) fn unknown_node(&self) -> Option<Invalid> {
        let node =
            self.node.as_ref().filter(|node| self.senders().all(|sender| sender != *node))?;
        let senders: BTreeSet<_> = self.senders().collect();
        let hint = config::suggestion(node, senders);
        Some(Invalid::new(
            "node",
            format!("`{node}` sends no message that the rig leaves to it; {hint}"),
        ))
    }
}
