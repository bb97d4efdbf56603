//! Lays a message's slots out as pages: the frames that make up one cycle.

use config::Invalid;

use super::framing::Framing;
use super::slots::{Role, Slot};
use crate::dbc::{Condition, Message};

#[derive(Clone, Debug, Default)]
pub struct Page {
    /// The raw value of each multiplexor and of the index, by position among the signals.
    pub selectors: Vec<(usize, u64)>,
    pub slots: Vec<Slot>,
}

impl Page {
    pub fn selector(&self, signal: usize) -> Option<u64> {
        self.selectors.iter().find(|(set, _)| *set == signal).map(|(_, raw)| *raw)
    }

    pub fn meets(&self, condition: &Condition) -> bool {
        self.selector(condition.multiplexor).is_some_and(|raw| condition.admits(raw))
    }

    /// Whether it meets the condition or has not decided yet.
    fn allows(&self, condition: &Condition) -> bool {
        self.selector(condition.multiplexor).is_none_or(|raw| condition.admits(raw))
    }
}

/// What must hold in a frame for it to carry the slot.
pub fn conditions(slot: &Slot, message: &Message, framing: &Framing) -> Vec<Condition> {
    let mut all: Vec<_> =
        message.conditions(&message.signals[slot.place.signal]).cloned().collect();
    if let (Some(index), Some(raw)) = (framing.index, slot.index) {
        all.push(Condition { multiplexor: index.signal, values: vec![raw..=raw] });
    }
    all
}

/// As few pages as carry every slot but the spare ones, and at least one.
pub fn lay_out(slots: &[Slot], message: &Message, framing: &Framing) -> Vec<Page> {
    let mut needs: Vec<_> =
        slots.iter().map(|slot| (slot, conditions(slot, message, framing))).collect();
    // The most particular first, so that the others can join their pages.
    needs.sort_by_key(|(_, conditions)| std::cmp::Reverse(conditions.len()));
    let mut pages = vec![Page::default()];
    for (_, conditions) in needs.iter().filter(|(slot, _)| !matches!(slot.role, Role::Spare(_))) {
        let fitting = |test: fn(&Page, &Condition) -> bool| {
            pages.iter().position(|page| conditions.iter().all(|condition| test(page, condition)))
        };
        let at = fitting(Page::meets).or_else(|| fitting(Page::allows)).unwrap_or(pages.len());
        if at == pages.len() {
            pages.push(Page::default());
        }
        for Condition { multiplexor, values } in conditions {
            if pages[at].selector(*multiplexor).is_none() {
                pages[at].selectors.push((*multiplexor, *values[0].start()));
            }
        }
    }
    for page in &mut pages {
        page.selectors.sort_unstable();
        let carried =
            needs.iter().filter(|(_, all)| all.iter().all(|condition| page.meets(condition)));
        page.slots = carried.map(|(slot, _)| (*slot).clone()).collect();
    }
    pages.sort_by(|a, b| a.selectors.cmp(&b.selectors));
    pages
}

/// Two things in use that claim the same bits of a frame that the rig sends.
pub fn clash(page: &Page, message: &Message, framing: &Framing) -> Option<Invalid> {
    let frame_key = framing.key.as_deref().unwrap_or_default();
    let selectors = page.selectors.iter().map(|(signal, _)| ("multiplexor", *signal));
    let own =
        selectors.filter(|(_, signal)| framing.index.is_none_or(|index| index.signal != *signal));
    let mut claims: Vec<_> = (framing.signals.iter().copied().chain(own))
        .map(|(part, signal)| {
            (frame_key, format!("the {part}"), signal, message.signals[signal].field)
        })
        .collect();
    let mut flags = Vec::new();
    for slot in page.slots.iter().filter(|slot| !matches!(slot.role, Role::Spare(_))) {
        // Several values may share one validity flag.
        if matches!(slot.role, Role::Validity(_)) {
            if flags.contains(&slot.place) {
                continue;
            }
            flags.push(slot.place);
        }
        claims.push((&slot.key, slot.key.clone(), slot.place.signal, slot.field));
    }
    claims.iter().enumerate().find_map(|(position, (key, _, signal, field))| {
        let (_, owner, other, _) =
            claims[..position].iter().find(|claim| claim.3.overlaps(field))?;
        let (name, other) = (&message.signals[*signal].name, &message.signals[*other].name);
        let how = if name == other {
            "is also".to_owned()
        } else {
            format!("overlaps `{other}`, which is")
        };
        Some(Invalid::new(*key, format!("`{}.{name}` {how} in use as {owner}", message.name)))
    })
}
