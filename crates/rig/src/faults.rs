//! Starts and ends a run's faults, and applies them to the plant, the readings and the frames.

use bus::Frame;
use bus::mapping::Encoder;
use embedded_can::Id;
use plant::{Distortion, Pack};
use signals::Table;

use crate::events::Events;
use crate::result::EventKind;
use crate::scenario::fault::{Action, Fault, Way};
use crate::sensor_fault::SensorFault;
use crate::snapshot::{Snapshot, Span};
use crate::tracker::Tracker;

/// A fault of the scenario, with what changes as it runs. Its [`Span`] is in the snapshot.
#[derive(Clone, Debug)]
struct Scheduled {
    fault: Fault,
    trigger: Option<Tracker>,
    /// Of a sensor's fault, once it has begun.
    sensor: Option<SensorFault>,
    /// Whether what the device is sent has differed because of it.
    has_shown: bool,
}

impl Scheduled {
    /// Compares what is about to be sent with what would be without this fault.
    #[cold]
    fn prove(&mut self, encoder: &Encoder, time_ms: u64, table: &Table) {
        let mut healthy = table.clone();
        self.sensor.iter().for_each(|sensor| sensor.undo(&mut healthy));
        let [with, without] = [table, &healthy].map(|table| {
            let mut frames = Vec::new();
            encoder.clone().send(time_ms, table, &mut frames);
            (frames, Vec::from_iter(encoder.pins(table)))
        });
        self.has_shown = with != without;
    }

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
        self.0.push(Scheduled { fault, trigger, sensor: None, has_shown: false });
        snapshot.faults.push(Span::default());
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|it| it.fault.name.as_str())
    }

    /// The faults that have not begun.
    pub fn waiting(&self, spans: &[Span]) -> impl Iterator<Item = &str> {
        self.names().zip(spans).filter(|(_, span)| span.began_ms.is_none()).map(|(name, _)| name)
    }

    /// The first fault that began, and changed no frame and no pin.
    pub fn ineffective(&self, spans: &[Span]) -> Option<&str> {
        let is_ineffective = |it: &Scheduled| match &it.fault.action {
            // A steady reading may well stay what it was.
            Action::Sensor { distortion, .. } => {
                !it.has_shown && *distortion != Distortion::Stuck(None)
            }
            Action::Bus(injectors) => injectors.iter().flatten().all(|it| it.touched() == 0),
            _ => false,
        };
        let mut begun = self.0.iter().zip(spans).filter(|(_, span)| span.began_ms.is_some());
        begun.find(|(it, _)| is_ineffective(it)).map(|(it, _)| it.fault.name.as_str())
    }

    /// Whether frames of this message from the device may be lost now, as the scenario wants.
    pub fn may_lose(&self, id: Id, spans: &[Span]) -> bool {
        self.0.iter().zip(spans).any(|(it, span)| match &it.fault.action {
            Action::Bus(injectors) if span.is_active() => {
                injectors[Way::FromDevice as usize].as_ref().is_some_and(|it| it.can_lose(id))
            }
            _ => false,
        })
    }

    /// Whether the device's frames may come out of order now, as the scenario wants.
    pub fn disorder(&self, spans: &[Span]) -> bool {
        self.0.iter().zip(spans).any(|(it, span)| match &it.fault.action {
            Action::Bus(injectors) => injectors[Way::FromDevice as usize]
                .as_ref()
                .is_some_and(|it| it.disorders(span.is_active())),
            _ => false,
        })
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
                    if trigger.as_mut().is_none_or(|when| when.fires(snapshot).is_some())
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

    /// Applies the sensors' faults to the readings, and appends the frames that are due at `time_ms`.
    #[inline]
    pub fn encode(
        &mut self,
        snapshot: &mut Snapshot,
        dt_s: f64,
        (encoder, time_ms): (&mut Encoder, u64),
        frames: &mut Vec<Frame>,
    ) {
        let Snapshot { faults: spans, table, elapsed_ms: now_ms, .. } = snapshot;
        let mut unproven = Vec::new();
        for (index, (it, span)) in self.0.iter_mut().zip(&*spans).enumerate() {
            let (Action::Sensor { distortion, channels }, true) =
                (&it.fault.action, span.is_active())
            else {
                continue;
            };
            let sensor =
                it.sensor.get_or_insert_with(|| SensorFault::new(*distortion, channels, table));
            let since_s = (*now_ms - span.began_ms.unwrap_or(*now_ms)) as f64 / 1000.0;
            unproven
                .extend((sensor.distort(table, since_s, dt_s) && !it.has_shown).then_some(index));
        }
        for index in unproven {
            self.0[index].prove(encoder, time_ms, table);
        }
        encoder.send(time_ms, table, frames);
        for sensor in self.0.iter_mut().filter_map(|it| it.sensor.as_mut()) {
            sensor.note_sent(table, |position| encoder.has_sent(time_ms, position, table));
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
