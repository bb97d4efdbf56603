//! Tells the frames of one cycle of a multiplexed or indexed message apart.

use std::collections::BTreeSet;

use super::binding::Binding;
use super::bits::Bits;
use crate::Frame;
use crate::dbc::{Condition, Field, Message, Payload};

/// Gives each frame of a message a number that is the same in every cycle.
#[derive(Clone, Debug)]
pub struct Pager {
    key: u32,
    /// The index and the multiplexors, each with what must hold for a frame to carry it.
    selectors: Vec<(Field, Vec<(Field, Condition)>)>,
    mapped: Vec<u64>,
}

pub(super) fn with_fields<'a>(
    conditions: impl IntoIterator<Item = &'a Condition>,
    message: &Message,
) -> Vec<(Field, Condition)> {
    let field = |condition: &Condition| message.signals[condition.multiplexor].field;
    conditions.into_iter().map(|condition| (field(condition), condition.clone())).collect()
}

impl Binding {
    /// For any message of the DBC, mapped or not.
    pub fn pager(&self, name: &str) -> Result<Pager, String> {
        let index = self.one_message(name)?;
        self.verifiable(index).map(|()| Pager::new(self, index))
    }
}

impl Pager {
    pub(super) fn new(binding: &Binding, index: usize) -> Self {
        let message = &binding.dbc.messages()[index];
        let multiplexors =
            message.signals.iter().filter_map(|it| Some(it.condition.as_ref()?.multiplexor));
        let selectors: BTreeSet<_> =
            multiplexors.chain(binding.framings[index].index.map(|it| it.signal)).collect();
        let selector = |signal: usize| {
            let signal = &message.signals[signal];
            (signal.field, with_fields(message.conditions(signal), message))
        };
        let key = Frame::key_of(message.id);
        let mut pager = Self {
            key,
            selectors: selectors.iter().copied().map(selector).collect(),
            mapped: Vec::new(),
        };
        // A page that leaves a selector open may come under any value of it.
        let pages = binding.stream_of(index).into_iter().flat_map(|stream| &stream.pages);
        let exact = |signal: usize, raw: u64| {
            let conditions = message.signals.iter().filter_map(|it| it.condition.as_ref());
            let mut admitting = conditions.filter(|it| it.multiplexor == signal && it.admits(raw));
            admitting.all(|it| it.values == [raw..=raw])
        };
        let whole = pages.filter(|page| {
            page.selectors.len() == selectors.len()
                && page.selectors.iter().all(|&(it, raw)| exact(it, raw))
        });
        let number = |page: &super::pages::Page| {
            let mut payload = Payload::default();
            page.selectors
                .iter()
                .for_each(|&(it, raw)| message.signals[it].field.set(&mut payload, raw));
            pager.number(payload)
        };
        pager.mapped = whole.map(number).collect();
        pager
    }

    /// `None` for a frame of another message.
    #[inline]
    pub fn page(&self, frame: &Frame) -> Option<u64> {
        (frame.key() == self.key).then(|| self.number(Payload::of(frame)))
    }

    /// The pages that carry what the mapping uses, and so must come.
    pub fn mapped(&self) -> &[u64] {
        &self.mapped
    }

    pub(super) fn selectors(&self) -> usize {
        self.selectors.len()
    }

    #[inline]
    pub(super) fn number(&self, bits: impl Bits) -> u64 {
        if let [(field, _)] = &self.selectors[..] {
            return bits.get(field);
        }
        let carried = |conditions: &[(Field, Condition)]| {
            conditions.iter().all(|(field, condition)| condition.admits(bits.get(field)))
        };
        let present = self.selectors.iter().filter(|(_, conditions)| carried(conditions));
        present.fold(0, |page, (field, _)| page.rotate_left(field.bits()) ^ bits.get(field))
    }
}
