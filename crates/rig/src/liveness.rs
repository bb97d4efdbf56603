//! Whether the device is alive throughout a run: its own frames keep coming, they are sound, and so
//! are its contactor commands.

use bus::Frame;
use embedded_can::Id;
use signals::Quantity;

use crate::result::seconds;
use crate::scenario::ecu::Ecu;
use crate::snapshot::Snapshot;
use crate::stop::Stop;

/// After so long a silence the run ends, unless the device's messages are slower still.
const STOP_AFTER_S: f64 = 3.0;
/// A message that the mapping does not receive may not be sent in every state, so it is given this.
const MIN_UNMAPPED_LIFE_S: f64 = 1.0;

/// A message of the device.
struct Message {
    id: Id,
    /// How long the device may be silent, once it has been heard to send this.
    life_s: f64,
}

/// A main contactor's command, and the messages that it comes from.
struct Command {
    quantity: Quantity,
    ids: Vec<Id>,
    signal: String,
    life_s: f64,
    /// When a fault of the scenario last stood in the way of one of its frames.
    disturbed_s: f64,
}

pub(crate) struct Liveness {
    /// By identifier.
    messages: Vec<Message>,
    /// How long the device may be silent.
    life_s: f64,
    startup_s: f64,
    /// When a sound frame last came, and when a fault last stood in the way of any.
    heard_s: f64,
    disturbed_s: f64,
    /// While it has not been heard since it woke: how long it has been awake since it was, and when that was.
    waking: (f64, f64),
    /// Whether the device also shows itself by its pins.
    is_wired: bool,
    commands: Vec<Command>,
    /// The first lapse, and when it began in the run's own time.
    pub lapse: Option<(f64, String)>,
}

impl Liveness {
    /// A device on a bus has only its frames to show that it is there.
    pub fn new(ecu: &Ecu, commands: impl Iterator<Item = Quantity>, is_on_bus: bool) -> Self {
        let binding = &ecu.binding;
        let life_s = |period_s: Option<f64>| period_s.map_or(f64::INFINITY, |it| ecu.life_s(it));
        let received: Vec<_> = binding.received_messages().map(|traffic| traffic.id).collect();
        let message = |traffic: bus::mapping::Traffic| {
            let floor_s = if received.contains(&traffic.id) { 0.0 } else { MIN_UNMAPPED_LIFE_S };
            Message { id: traffic.id, life_s: life_s(traffic.period_s).max(floor_s) }
        };
        let mut messages: Vec<_> = binding.device_messages().map(message).collect();
        messages.sort_by_key(|message| message.id);
        let lives_s = |wanted: &dyn Fn(Id) -> bool| {
            let cyclic = messages.iter().filter(|it| wanted(it.id) && it.life_s.is_finite());
            cyclic.map(|it| it.life_s).reduce(f64::min)
        };
        let unmapped_s = lives_s(&|_| true).or(is_on_bus.then_some(ecu.stale_after_s));
        let command = |quantity| {
            let (names, watches): (Vec<_>, Vec<_>) =
                binding.sources_of(quantity).into_iter().unzip();
            Some(Command {
                quantity,
                life_s: watches.iter().map(|watch| life_s(watch.period_s())).reduce(f64::max)?,
                ids: watches.iter().map(|watch| watch.id()).collect(),
                signal: names.join(" and "),
                disturbed_s: f64::NEG_INFINITY,
            })
        };
        Self {
            life_s: lives_s(&|id| received.contains(&id))
                .or(unmapped_s.map(|life_s| life_s.max(STOP_AFTER_S)))
                .unwrap_or(f64::INFINITY),
            messages,
            startup_s: ecu.startup_s,
            heard_s: f64::NEG_INFINITY,
            disturbed_s: f64::NEG_INFINITY,
            waking: (0.0, f64::NEG_INFINITY),
            is_wired: binding.pins().any(|(_, from_rig)| !from_rig),
            commands: commands.filter_map(command).collect(),
            lapse: None,
        }
    }

    pub fn is_devices(&self, frame: &Frame) -> bool {
        self.message(frame).is_some()
    }

    #[inline]
    fn message(&self, frame: &Frame) -> Option<&Message> {
        let found = self.messages.binary_search_by_key(&frame.id(), |message| message.id);
        found.ok().map(|index| &self.messages[index])
    }

    /// Takes the frames that the rig has accepted.
    #[inline]
    pub fn on_frames(&mut self, frames: &[Frame], time_s: f64) {
        for frame in frames {
            let Some(life_s) = self.message(frame).map(|message| message.life_s) else { continue };
            (self.heard_s, self.life_s) = (time_s, self.life_s.min(life_s));
            if self.life_s <= MIN_UNMAPPED_LIFE_S {
                return;
            }
        }
    }

    /// The device sent this frame, and a fault of the scenario may lose it.
    pub fn on_disturbed(&mut self, frame: &Frame, time_s: f64) {
        if self.is_devices(frame) {
            self.disturbed_s = time_s;
        }
        for command in self.commands.iter_mut().filter(|command| command.ids.contains(&frame.id()))
        {
            command.disturbed_s = time_s;
        }
    }

    /// Tells the checks what cannot be trusted at this instant. A lapse that a fault of the scenario
    /// explains counts only against the checks that look meanwhile.
    #[inline]
    pub fn observe(&mut self, snapshot: &mut Snapshot, interval_ms: u64) -> Result<(), Stop> {
        let (now_s, woke_s) = (snapshot.elapsed_s(), snapshot.woke_ms as f64 / 1000.0);
        // A device may sleep while the key is off, and has its time to wake.
        let life_s = self.life_s.max(interval_ms as f64 * 0.002);
        let last_s = self.heard_s.max(self.disturbed_s);
        if last_s < woke_s {
            // Its time to wake is not granted anew with each turn of the key.
            let before_s = if self.waking.1 == last_s { self.waking.0 } else { 0.0 };
            let awake_s = if now_s > woke_s { interval_ms as f64 / 1000.0 } else { 0.0 };
            self.waking = (before_s + awake_s, last_s);
        }
        let overdue_s = |heard_s: f64| match heard_s >= woke_s {
            true => now_s - heard_s - life_s,
            false if last_s < woke_s => self.waking.0 - life_s.max(self.startup_s) - 1e-6,
            false => now_s - woke_s - life_s.max(self.startup_s),
        };
        let (is_unheard, silent_s) =
            (overdue_s(self.heard_s) > 0.0, self.heard_s.max(self.disturbed_s));
        let is_up = now_s - woke_s >= self.startup_s && snapshot.is_powered;
        let mut commands = self.commands.iter().map(|command| command.quantity);
        // A device may fall asleep, but the contactor that it left closed then shows nothing of it.
        let left_closed = |it| snapshot.table.latest(it)[0] > 0.0;
        let stale =
            commands.find(|&it| snapshot.table.get(it, 0).is_none() && (is_up || left_closed(it)));
        (snapshot.is_device_unheard, snapshot.stale_command) =
            (is_unheard && !self.is_wired, stale);
        if overdue_s(silent_s) > 0.0 {
            return self.note_silence(snapshot, silent_s.max(woke_s), life_s);
        }
        if is_up && stale.is_some() && self.lapse.is_none() {
            self.note_stale_command(snapshot);
        }
        Ok(())
    }

    /// For a run that is over before the device's time to start is.
    pub fn end(&mut self, last: &Snapshot) {
        if self.heard_s.max(self.disturbed_s).is_infinite() && self.life_s.is_finite() {
            self.lapse.get_or_insert((
                last.time_s,
                "the ECU did not answer: no sound frame of its own came".to_owned(),
            ));
        }
    }

    #[cold]
    fn note_silence(&mut self, snapshot: &Snapshot, since_s: f64, life_s: f64) -> Result<(), Stop> {
        let silent_s = snapshot.elapsed_s() - since_s;
        let why = match self.heard_s.is_finite() {
            true if self.heard_s < snapshot.woke_ms as f64 / 1000.0 => format!(
                "the ECU did not wake within `ecu.startup_s`: its last sound frame came at {}",
                seconds(snapshot.shown_s(self.heard_s))
            ),
            true => format!(
                "the ECU did not answer for {silent_s:.1} s from {}; its frames are stale after {} (`ecu.stale_after_s`)",
                seconds(snapshot.time_s - silent_s),
                seconds(life_s)
            ),
            false => format!(
                "the ECU did not answer for {silent_s:.1} s: no sound frame of its own came within `ecu.startup_s`"
            ),
        };
        if silent_s >= STOP_AFTER_S {
            return Err(Stop::unanswered(why));
        }
        // While the same silence lasts, its length is brought up to date.
        match &mut self.lapse {
            Some((time_s, earlier)) if *time_s >= snapshot.time_s - silent_s => *earlier = why,
            lapse => drop(lapse.get_or_insert((snapshot.time_s, why))),
        }
        Ok(())
    }

    #[cold]
    fn note_stale_command(&mut self, snapshot: &Snapshot) {
        let now_s = snapshot.elapsed_s();
        let is_own = |it: &&Command| {
            snapshot.table.get(it.quantity, 0).is_none() && now_s - it.disturbed_s > it.life_s
        };
        let Some(command) = self.commands.iter().find(is_own) else { return };
        let how = snapshot.why_invalid(command.quantity, 0);
        self.lapse = Some((
            snapshot.time_s,
            format!("the ECU's contactor command, {}, {how}", command.signal),
        ));
    }
}
