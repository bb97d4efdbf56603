//! Faults of the bus. They act on frames on their way to or from any link.

use std::collections::VecDeque;

use embedded_can::Id;
use rand::RngExt;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Frame;
use crate::mapping::Freezer;

#[derive(Clone, Debug)]
pub enum Effect {
    Drop,
    Delay {
        delay_s: f64,
    },
    Duplicate,
    /// A frame falls behind the next tick's, and the frames of each tick are shuffled.
    Reorder,
    /// Flips one bit of the data, as a faulty gateway would: the bus's own CRC is right.
    Corrupt,
    FreezeCounter(Vec<Freezer>),
    /// Adds a stranger's frames.
    Flood {
        id: Id,
        bits_per_s: f64,
    },
}

/// One fault in one direction.
#[derive(Clone, Debug)]
pub struct Injector {
    effect: Effect,
    /// The messages that it hits; all of them if empty.
    ids: Vec<Id>,
    /// The chance that it hits each of their frames.
    share: f64,
    random: Xoshiro256PlusPlus,
    /// Frames that are held back, and when each is due.
    held: VecDeque<(f64, Frame)>,
    /// How far the flood has got.
    flooded_s: Option<f64>,
    touched: u64,
}

impl Injector {
    /// `share` must lie from 0 to 1.
    pub fn new(effect: Effect, ids: Vec<Id>, share: f64, random: Xoshiro256PlusPlus) -> Self {
        Self { effect, ids, share, random, held: VecDeque::new(), flooded_s: None, touched: 0 }
    }

    /// How many frames it has lost, held back, changed or added so far.
    pub fn touched(&self) -> u64 {
        self.touched
    }

    /// Whether frames of this message may go missing by it.
    pub fn can_lose(&self, id: Id) -> bool {
        !matches!(self.effect, Effect::Duplicate | Effect::Flood { .. })
            && (self.ids.is_empty() || self.ids.contains(&id))
    }

    /// Whether frames may overtake each other now. Those that it still holds will.
    pub fn disorders(&self, active: bool) -> bool {
        matches!(self.effect, Effect::Reorder | Effect::Delay { .. })
            && (active || !self.held.is_empty())
    }

    /// Call it for every batch, also while the fault is not `active`: held frames still come out.
    pub fn apply(&mut self, frames: &mut Vec<Frame>, now_s: f64, active: bool) {
        // Times that are sums of ticks differ in their last bits.
        const SOON_S: f64 = 1e-6;
        let Self { effect, ids, share, random, held, flooded_s, touched } = self;
        let mut hits = |frame: &Frame, random: &mut Xoshiro256PlusPlus| {
            let hits = (ids.is_empty() || ids.contains(&frame.id())) && random.random_bool(*share);
            *touched += u64::from(hits);
            hits
        };
        let overtaken = matches!(effect, Effect::Reorder);
        match effect {
            _ if !active => *flooded_s = None,
            Effect::Drop => frames.retain(|frame| !hits(frame, random)),
            Effect::Delay { delay_s } => {
                held.extend(
                    frames
                        .extract_if(.., |frame| hits(frame, random))
                        .map(|frame| (now_s + *delay_s, frame)),
                );
            }
            Effect::Reorder => {
                frames.shuffle(random);
                held.extend(
                    frames
                        .extract_if(.., |frame| hits(frame, random))
                        .map(|frame| (now_s + 2.0 * SOON_S, frame)),
                );
                *touched += u64::from(frames.len() > 1);
            }
            Effect::Duplicate => {
                let copies = |frame: &Frame| {
                    std::iter::repeat_n(*frame, 1 + usize::from(hits(frame, random)))
                };
                *frames = frames.iter().flat_map(copies).collect();
            }
            Effect::Corrupt => {
                for frame in frames.iter_mut().filter(|frame| !frame.data().is_empty()) {
                    if hits(frame, random) {
                        let bit = random.random_range(0..8 * frame.data().len());
                        frame.data_mut()[bit / 8] ^= 1 << (bit % 8);
                    }
                }
            }
            Effect::FreezeCounter(freezers) => {
                for frame in frames.iter_mut() {
                    let before = *frame;
                    freezers.iter_mut().for_each(|freezer| freezer.apply(frame));
                    *touched += u64::from(*frame != before);
                }
            }
            Effect::Flood { id, bits_per_s } => {
                // A long gap in a replay does not pile up frames.
                let reached_s = flooded_s.insert(flooded_s.unwrap_or(now_s).max(now_s - 1.0));
                while let Some(frame) =
                    Frame::new(*id, &random.random::<[u8; 8]>()).filter(|_| *reached_s < now_s)
                {
                    *reached_s += f64::from(frame.bit_times()) / *bits_per_s;
                    frames.insert(random.random_range(0..=frames.len()), frame);
                    *touched += 1;
                }
            }
        }
        let due = held.iter().take_while(|(due_s, _)| *due_s <= now_s + SOON_S).count();
        let at = if overtaken { frames.len() } else { 0 };
        frames.splice(at..at, held.drain(..due).map(|(_, frame)| frame));
    }
}

#[cfg(test)]
mod tests {
    use embedded_can::StandardId;
    use rand::SeedableRng;

    use super::*;

    fn id(raw: u16) -> Id {
        StandardId::new(raw).unwrap().into()
    }

    /// What comes out in each of 100 ticks with the messages 1 and 2, when message 1 is hit.
    fn ticks(effect: Effect, share: f64) -> Vec<Vec<Frame>> {
        let mut injector = Injector::new(effect, vec![id(1)], share, SeedableRng::seed_from_u64(0));
        let tick = |tick: u8| {
            let mut frames = [1, 2].map(|raw| Frame::new(id(raw), &[tick]).unwrap()).to_vec();
            injector.apply(&mut frames, 0.1 * f64::from(tick), tick < 90);
            frames
        };
        (0..100).map(tick).collect()
    }

    fn of(frames: &[Frame], raw: u16) -> Vec<u8> {
        frames.iter().filter(|frame| frame.id() == id(raw)).map(|frame| frame.data()[0]).collect()
    }

    #[test]
    fn drops_and_duplicates_only_the_chosen_message() {
        let dropped = ticks(Effect::Drop, 0.5).concat();
        assert!((40..70).contains(&of(&dropped, 1).len()));
        assert_eq!(of(&dropped, 2).len(), 100);
        assert_eq!(of(&ticks(Effect::Duplicate, 1.0)[7], 1), [7, 7]);
    }

    #[test]
    fn a_delay_keeps_the_order_and_loses_nothing() {
        let delayed = ticks(Effect::Delay { delay_s: 0.3 }, 1.0);
        assert_eq!(of(&delayed[10], 1), [7]);
        assert_eq!(of(&delayed.concat(), 1).len(), 100);
    }

    #[test]
    fn reordering_puts_a_frame_behind_a_newer_one() {
        let mut values = of(&ticks(Effect::Reorder, 0.2).concat(), 1);
        assert!(!values.is_sorted());
        values.sort_unstable();
        assert!(values.into_iter().eq(0..100));
    }

    #[test]
    fn corruption_flips_one_bit() {
        let values = of(&ticks(Effect::Corrupt, 1.0).concat(), 1);
        assert!((0..90).zip(values).all(|(tick, value)| (tick ^ value).count_ones() == 1));
    }

    #[test]
    fn a_flood_fills_its_share_of_the_bus() {
        let frames = ticks(Effect::Flood { id: id(9), bits_per_s: 135_000.0 }, 1.0).concat();
        assert!(of(&frames, 9).len().abs_diff(8900) <= 1);
    }
}
