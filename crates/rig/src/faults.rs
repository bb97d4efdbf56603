//! Starts and ends a run's faults, and applies them to the plant, the readings and the frames.

use bus::Frame;
use plant::Pack;

use crate::events::Events;
use crate::result::EventKind;
use crate::scenario::fault::{Action, Fault, Way};
use crate::snapshot::{Snapshot, Span};
use crate::tracker::Tracker;

/// A fault of the scenario, with what changes as it runs. Its [`Span`] is in the snapshot.
#[derive(Clone, Debug)]
struct Scheduled {
    fault: Fault,
    trigger: Option<Tracker>,
    /// Of a sensor's fault: each channel's reading as it began.
    first: Vec<f64>,
}

impl Scheduled {
    fn is_lasting(&self, span: &Span) -> bool {
        span.is_active() && !matches!(self.fault.action, Action::ShiftSoc { .. } | Action::Reset)
    }
}

/// Each method that takes `spans` wants the snapshot's.
#[derive(Clone, Debug, Default)]
pub(crate) struct Faults(Vec<Scheduled>);

impl Faults {
    pub fn add(&mut self, fault: Fault, snapshot: &mut Snapshot) {
        let trigger = fault.when.as_ref().map(Tracker::new);
        self.0.push(Scheduled { fault, trigger, first: Vec::new() });
        snapshot.faults.push(Span::default());
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|it| it.fault.name.as_str())
    }

    /// The faults that have not begun.
    pub fn waiting(&self, spans: &[Span]) -> impl Iterator<Item = &str> {
        self.names().zip(spans).filter(|(_, span)| span.began_ms.is_none()).map(|(name, _)| name)
    }

    /// The faults that are at work, and so can be ended.
    pub fn lasting(&self, spans: &[Span]) -> impl Iterator<Item = &str> {
        let lasting = self.0.iter().zip(spans).filter(|(it, span)| it.is_lasting(span));
        lasting.map(|(it, _)| it.fault.name.as_str())
    }

    /// Ends a lasting fault with the next tick.
    pub fn end(&mut self, name: &str, spans: &[Span]) {
        for (it, span) in self.0.iter_mut().zip(spans) {
            if it.fault.name == name && it.is_lasting(span) {
                it.fault.duration_ms = Some(0);
            }
        }
    }

    #[inline]
    pub fn triggers(&mut self) -> impl Iterator<Item = &mut Tracker> {
        self.0.iter_mut().filter_map(|it| it.trigger.as_mut())
    }

    /// Starts and ends what is due. A defect acts from the plant's next step. Returns whether the
    /// device is to be reset.
    #[inline]
    pub fn schedule(
        &mut self,
        snapshot: &mut Snapshot,
        mut pack: Option<&mut Pack>,
        events: &mut Events,
    ) -> bool {
        let (now_ms, mut changed, mut reset) = (snapshot.elapsed_ms, false, false);
        for (index, Scheduled { fault, trigger, .. }) in self.0.iter_mut().enumerate() {
            let verb = match (snapshot.faults[index], fault.duration_ms) {
                (Span { began_ms: None, .. }, _)
                    if trigger.as_mut().is_none_or(|when| when.fires(snapshot))
                        && now_ms >= fault.at_ms =>
                {
                    (snapshot.faults[index].began_ms, *trigger) = (Some(now_ms), None);
                    reset |= matches!(fault.action, Action::Reset);
                    if let (Action::ShiftSoc { modules, by }, Some(pack)) =
                        (&fault.action, &mut pack)
                    {
                        modules.iter().for_each(|&module| pack.shift_soc(module, *by));
                    }
                    "begins"
                }
                (Span { began_ms: Some(began_ms), ended_ms: None }, Some(duration_ms))
                    if now_ms - began_ms >= duration_ms =>
                {
                    snapshot.faults[index].ended_ms = Some(now_ms);
                    "ends"
                }
                _ => continue,
            };
            events.add(snapshot.time_s, EventKind::Fault, format!("fault `{}` {verb}", fault.name));
            changed = true;
        }
        if let Some(pack) = pack.filter(|_| changed) {
            self.damage(pack, &snapshot.faults);
        }
        reset
    }

    fn damage(&self, pack: &mut Pack, spans: &[Span]) {
        pack.repair();
        for (it, _) in self.0.iter().zip(spans).filter(|(_, span)| span.is_active()) {
            if let Action::Defect { defect, modules } = &it.fault.action {
                modules.iter().for_each(|&module| pack.inflict(module, *defect));
            }
        }
    }

    /// Applies the sensors' faults to the readings.
    #[inline]
    pub fn distort(&mut self, snapshot: &mut Snapshot, dt_s: f64) {
        let Snapshot { faults: spans, table, elapsed_ms: now_ms, .. } = snapshot;
        for (it, span) in self.0.iter_mut().zip(&*spans).filter(|(_, span)| span.is_active()) {
            let Action::Sensor { distortion, channels } = &it.fault.action else { continue };
            if it.first.is_empty() {
                it.first.extend(channels.iter().map(|&(reading, module)| table[reading][module]));
            }
            let since_s = (*now_ms - span.began_ms.unwrap_or(*now_ms)) as f64 / 1000.0;
            for (&(reading, module), &first) in channels.iter().zip(&it.first) {
                let value = &mut table[reading][module];
                *value = distortion.apply(*value, first, since_s, dt_s);
            }
        }
    }

    /// Applies the bus's faults to frames on their way.
    #[inline]
    pub fn disturb(&mut self, way: Way, frames: &mut Vec<Frame>, now_s: f64, spans: &[Span]) {
        for (it, span) in self.0.iter_mut().zip(spans) {
            if let Action::Bus(injectors) = &mut it.fault.action
                && let Some(injector) = &mut injectors[way as usize]
            {
                injector.apply(frames, now_s, span.is_active());
            }
        }
    }
}
