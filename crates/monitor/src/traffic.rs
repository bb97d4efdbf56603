//! The latest frames of each message, their rates, and the load of the bus.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bus::Frame;
use bus::log::Direction;
use bus::mapping::Binding;
use bus::tap::Observer;
use embedded_can::Id;

/// Rates are taken over this long. Most messages have a cycle that divides it.
const WINDOW_S: f64 = 2.0;
/// Frames with further identifiers still count towards the load.
const MOST_IDS: usize = 2048;

#[derive(Clone, Default)]
pub struct Traffic {
    pub messages: BTreeMap<Id, Heard>,
    /// The share of the bus, with the most bit stuffing possible. `None` in the first window.
    pub load: Option<f64>,
    bit_times: u64,
    /// When the present window began.
    since_s: Option<f64>,
}

#[derive(Clone, Default)]
pub struct Heard {
    /// One whole cycle, the newest first.
    pub frames: VecDeque<Frame>,
    /// By this program.
    pub sent: bool,
    pub per_s: Option<f64>,
    count: u64,
}

/// Only the thread that ticks uses it; the lock is there because a run may be sent to another.
#[derive(Clone)]
pub struct Meter {
    traffic: Arc<Mutex<Traffic>>,
    frames_per_cycle: HashMap<Id, usize>,
    bit_rate: u32,
}

impl Meter {
    pub fn new(binding: &Binding) -> Self {
        let messages = binding.dbc().messages().iter();
        let known = messages.filter_map(|message| binding.message(&message.name).ok());
        Self {
            traffic: Arc::default(),
            frames_per_cycle: known.map(|it| (it.id, it.frames_per_cycle)).collect(),
            bit_rate: binding.bit_rate(),
        }
    }

    pub fn observer(&self) -> Observer {
        let meter = self.clone();
        Arc::new(move |direction, frames| meter.note(frames, direction == Direction::Tx))
    }

    /// Closes the window if it is due. What came before the first call counts towards no rate.
    pub fn advance(&self, now_s: f64) {
        let mut traffic = self.lock();
        let span_s = traffic.since_s.map(|since_s| now_s - since_s);
        if span_s.is_some_and(|span_s| span_s < WINDOW_S - 1e-6) {
            return;
        }
        let rate = |count: &mut u64| Some(std::mem::take(count) as f64).zip(span_s);
        let rate = |count: &mut u64| rate(count).map(|(count, span_s)| count / span_s);
        traffic.load = rate(&mut traffic.bit_times).map(|bits| bits / f64::from(self.bit_rate));
        traffic.messages.values_mut().for_each(|heard| heard.per_s = rate(&mut heard.count));
        traffic.since_s = Some(now_s);
    }

    pub fn read(&self) -> Traffic {
        self.lock().clone()
    }

    fn note(&self, frames: &[Frame], sent: bool) {
        let mut traffic = self.lock();
        for frame in frames {
            traffic.bit_times += u64::from(frame.bit_times());
            if traffic.messages.len() < MOST_IDS || traffic.messages.contains_key(&frame.id()) {
                let heard = traffic.messages.entry(frame.id()).or_default();
                heard.frames.truncate(
                    self.frames_per_cycle.get(&frame.id()).map_or(0, |n| n.saturating_sub(1)),
                );
                heard.frames.push_front(*frame);
                (heard.sent, heard.count) = (sent, heard.count + 1);
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, Traffic> {
        self.traffic.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
