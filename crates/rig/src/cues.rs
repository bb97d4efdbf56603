//! Sends what each phase says, and watches for the condition that ends it.

use bus::mapping::Forcing;

use crate::scenario::cue::Cue;
use crate::snapshot::Snapshot;
use crate::tracker::Tracker;

#[derive(Clone, Debug)]
struct Awaited {
    phase: usize,
    /// It follows its signal in every phase, since a slow message's latest value may be older than its own.
    tracker: Tracker,
    only_waits: bool,
    held: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Cues {
    /// Each with its phase's position, in rising order.
    sends: Vec<(usize, Vec<Forcing>)>,
    awaited: Vec<Awaited>,
    phases_begun: Option<u64>,
}

impl Cues {
    pub fn add(&mut self, phase: usize, Cue { send, until, only_waits }: Cue) {
        self.sends.push((phase, send));
        let awaited = |it| Awaited { phase, tracker: Tracker::new(&it), only_waits, held: false };
        self.awaited.extend(until.map(awaited));
    }

    pub fn sent_in(&self, phase: usize) -> &[Forcing] {
        let found = self.sends.binary_search_by_key(&phase, |(own, _)| *own);
        found.map_or(&[], |index| &self.sends[index].1)
    }

    /// What is to be sent from this tick on, if a phase has just begun.
    #[inline]
    pub fn due(&mut self, snapshot: &Snapshot) -> &[Forcing] {
        let is_new =
            self.phases_begun.replace(snapshot.phases_begun) != Some(snapshot.phases_begun);
        if is_new { self.sent_in(snapshot.phase) } else { &[] }
    }

    #[inline]
    pub fn trackers(&mut self) -> impl Iterator<Item = &mut Tracker> {
        self.awaited.iter_mut().map(|it| &mut it.tracker)
    }

    /// If the present phase's condition holds: whether the phase can be said to have waited for it.
    #[inline]
    pub fn observe(&mut self, snapshot: &Snapshot) -> Option<bool> {
        let mut end = None;
        for it in &mut self.awaited {
            let holds = it.tracker.fires(snapshot).is_some();
            if holds && it.phase == snapshot.phase && snapshot.elapsed_ms > snapshot.phase_began_ms
            {
                end = Some(it.only_waits || !it.held);
            }
            it.held = holds;
        }
        end
    }
}
