//! Starts and ends a run's faults, and applies them to the readings and the frames.

use bus::Frame;
use bus::mapping::{Binding, Encoder, Forcing};
use embedded_can::Id;
use plant::{Distortion, Pack};
use signals::{Quantity, Table};

use crate::events::Events;
use crate::meters::{Meters, derived_from};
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
    /// Whether it began, and changed no frame and no pin.
    fn is_ineffective(&self, span: &Span) -> bool {
        span.began_ms.is_some()
            && match &self.fault.action {
                // A steady reading may well stay what it was.
                Action::Sensor { distortion, .. } => {
                    !self.has_shown && *distortion != Distortion::Stuck(None)
                }
                Action::Force(_) => !self.has_shown,
                Action::Bus(injectors) => injectors.iter().flatten().all(|it| it.touched() == 0),
                _ => false,
            }
    }

    fn is_lasting(&self, span: &Span) -> bool {
        span.is_active() && !matches!(self.fault.action, Action::ShiftSoc { .. } | Action::Reset)
    }
}

/// What the device would be sent now.
fn trial(mut encoder: Encoder, time_ms: u64, table: &Table) -> (Vec<Frame>, Vec<f64>) {
    let mut frames = Vec::new();
    encoder.send(time_ms, table, &mut frames);
    (frames, encoder.pins(table).map(|(_, level)| level).collect())
}

/// What has just begun or ended.
#[derive(Clone, Copy, Default)]
pub(crate) struct Due {
    pub any: bool,
    pub reset: bool,
}

/// Each method that takes `spans` wants the snapshot's.
#[derive(Clone, Debug, Default)]
pub(crate) struct Faults {
    all: Vec<Scheduled>,
    /// Signals that were set, and hold until they are set again. A fault goes before them.
    held: Vec<Forcing>,
    meters: Option<Meters>,
}

impl Faults {
    pub fn new(binding: &Binding) -> Self {
        Self { meters: Meters::new(binding), ..Self::default() }
    }

    pub fn add(&mut self, fault: Fault, snapshot: &mut Snapshot) {
        let trigger = fault.when.as_ref().map(Tracker::new);
        self.all.push(Scheduled { fault, trigger, sensor: None, has_shown: false });
        snapshot.faults.push(Span::default());
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.all.iter().map(|it| it.fault.name.as_str())
    }

    /// The faults that have not begun.
    pub fn waiting(&self, spans: &[Span]) -> impl Iterator<Item = &str> {
        self.names().zip(spans).filter(|(_, span)| span.began_ms.is_none()).map(|(name, _)| name)
    }

    /// The faults that began and changed no frame and no pin, with their positions.
    pub fn ineffective(&self, spans: &[Span]) -> impl Iterator<Item = (usize, &str)> {
        let idle = self
            .all
            .iter()
            .zip(spans)
            .enumerate()
            .filter(|(_, (it, span))| it.is_ineffective(span));
        idle.map(|(index, (it, _))| (index, it.fault.name.as_str()))
    }

    /// What the faults that are at work do.
    pub fn actions(&self, spans: &[Span]) -> impl Iterator<Item = &Action> {
        self.all
            .iter()
            .zip(spans)
            .filter(|(_, span)| span.is_active())
            .map(|(it, _)| &it.fault.action)
    }

    /// Sets a signal from the next frame on.
    pub fn hold(&mut self, forcing: Forcing, encoder: &mut Encoder, spans: &[Span]) {
        self.held.retain(|held| !forcing.covers(held));
        self.held.push(forcing);
        self.force(encoder, spans, None);
    }

    /// Tells the encoder of every signal that is set, but by the fault at `except`. Of two faults on
    /// one signal the later wins.
    pub fn force(&self, encoder: &mut Encoder, spans: &[Span], except: Option<usize>) {
        let mut active: Vec<_> =
            (0..self.all.len()).filter(|&it| spans[it].is_active() && Some(it) != except).collect();
        active.sort_by_key(|&index| spans[index].began_ms);
        let by_faults = active.iter().filter_map(|&index| self.all[index].fault.action.forcing());
        encoder.force(self.held.iter().chain(by_faults));
    }

    /// Ends, with the next tick, the faults that force no more than `forcing` does.
    pub fn supersede(&mut self, forcing: &Forcing, spans: &[Span]) {
        for (it, _) in self.all.iter_mut().zip(spans).filter(|(_, span)| span.is_active()) {
            if it.fault.action.forcing().is_some_and(|own| forcing.covers(own)) {
                it.fault.duration_ms = Some(0);
            }
        }
    }

    /// Whether frames of this message from the device may be lost now, as the scenario wants.
    pub fn may_lose(&self, id: Id, spans: &[Span]) -> bool {
        self.all.iter().zip(spans).any(|(it, span)| match &it.fault.action {
            Action::Bus(injectors) if span.is_active() => {
                injectors[Way::FromDevice as usize].as_ref().is_some_and(|it| it.can_lose(id))
            }
            _ => false,
        })
    }

    /// Whether the device's frames may come out of order now, as the scenario wants.
    pub fn disorder(&self, spans: &[Span]) -> bool {
        self.all.iter().zip(spans).any(|(it, span)| match &it.fault.action {
            Action::Bus(injectors) => injectors[Way::FromDevice as usize]
                .as_ref()
                .is_some_and(|it| it.disorders(span.is_active())),
            _ => false,
        })
    }

    /// The faults that are at work, and so can be ended.
    pub fn lasting(&self, spans: &[Span]) -> impl Iterator<Item = &str> {
        let lasting = self.all.iter().zip(spans).filter(|(it, span)| it.is_lasting(span));
        lasting.map(|(it, _)| it.fault.name.as_str())
    }

    /// Ends a lasting fault with the next tick.
    pub fn end(&mut self, name: &str, spans: &[Span]) {
        for (it, span) in self.all.iter_mut().zip(spans) {
            if it.fault.name == name && it.is_lasting(span) {
                it.fault.duration_ms = Some(0);
            }
        }
    }

    #[inline]
    pub fn triggers(&mut self) -> impl Iterator<Item = &mut Tracker> {
        self.all.iter_mut().filter_map(|it| it.trigger.as_mut())
    }

    /// Starts and ends what is due.
    #[inline]
    pub fn schedule(
        &mut self,
        snapshot: &mut Snapshot,
        mut pack: Option<&mut Pack>,
        events: &mut Events,
    ) -> Due {
        let (now_ms, mut due) = (snapshot.elapsed_ms, Due::default());
        for (index, Scheduled { fault, trigger, .. }) in self.all.iter_mut().enumerate() {
            let verb = match (snapshot.faults[index], fault.duration_ms) {
                (Span { began_ms: None, .. }, _)
                    if trigger.as_mut().is_none_or(|when| when.fires(snapshot).is_some())
                        && now_ms >= fault.at_ms =>
                {
                    (snapshot.faults[index].began_ms, *trigger) = (Some(now_ms), None);
                    due.reset |= matches!(fault.action, Action::Reset);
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
            due.any = true;
        }
        due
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
        for (index, (it, span)) in self.all.iter_mut().zip(&*spans).enumerate() {
            let (distortion, channels) = match &it.fault.action {
                _ if !span.is_active() => continue,
                Action::Sensor { distortion, channels } => (distortion, channels),
                Action::Force(_) if !it.has_shown => {
                    unproven.push(index);
                    continue;
                }
                _ => continue,
            };
            let sensor =
                it.sensor.get_or_insert_with(|| SensorFault::new(*distortion, channels, table));
            let since_s = (*now_ms - span.began_ms.unwrap_or(*now_ms)) as f64 / 1000.0;
            unproven
                .extend((sensor.distort(table, since_s, dt_s) && !it.has_shown).then_some(index));
        }
        let meters = self.meters;
        self.meters = meters.map(|meters| meters.read(table, dt_s));
        for index in unproven {
            let (mut healthy, mut unforced) = (table.clone(), encoder.clone());
            self.all[index].sensor.iter().for_each(|sensor| sensor.undo(&mut healthy));
            if let Some(meters) = meters {
                meters.read(&mut healthy, dt_s);
            }
            self.force(&mut unforced, spans, Some(index));
            self.all[index].has_shown =
                trial(encoder.clone(), time_ms, table) != trial(unforced, time_ms, &healthy);
        }
        encoder.send(time_ms, table, frames);
        for sensor in self.all.iter_mut().filter_map(|it| it.sensor.as_mut()) {
            let has_sent =
                |it: Quantity, module| encoder.has_sent(time_ms, table.position(it, module), table);
            sensor.note_sent(|reading, module| {
                has_sent(reading, module) || derived_from(reading).any(|it| has_sent(it, 0))
            });
        }
    }

    /// Applies the bus's faults to frames on their way.
    #[inline]
    pub fn disturb(&mut self, way: Way, frames: &mut Vec<Frame>, now_s: f64, spans: &[Span]) {
        for (it, span) in self.all.iter_mut().zip(spans) {
            if let Action::Bus(injectors) = &mut it.fault.action
                && let Some(injector) = &mut injectors[way as usize]
            {
                injector.apply(frames, now_s, span.is_active());
            }
        }
    }
}
