//! Whether the current readings agree: each module's is the pack's plus its equalizers' and its resistor's.

use heapless::Vec;

use super::{Debounce, Fault, Faults, Limits};
use crate::{Bms, MAX_MODULES, Reading, Sample};

/// The share of a reading that gain errors and noise may explain.
const READING_DOUBT: f32 = 0.1;
/// The share of an equalizer's command that its losses may explain.
const EQUALIZER_DOUBT: f32 = 0.25;
/// A step of the current that moves the voltage the right way makes up for this many wrong ones.
const POLARITY_PARDON: u8 = 3;
/// This many unpardoned wrong steps prove the polarity wrong. Pure noise gets there once in millions.
const POLARITY_PROOF: u8 = 24;
/// A change that takes longer is no step: as a charger's current tapers, the voltage does rise.
const POLARITY_STEP_S: f32 = 2.0;

#[derive(Clone, Copy, Default)]
struct Channel {
    /// The reading less what it should be, and whether that is more than its doubts explain.
    surplus_a: f32,
    beyond: bool,
    wrong: Debounce,
    condemned: bool,
}

#[derive(Default)]
pub(super) struct Sensors {
    channels: Vec<Channel, MAX_MODULES>,
    pack_absent: Debounce,
    pack_condemned: bool,
    polarity: Polarity,
}

impl Sensors {
    pub const fn new() -> Self {
        Self {
            channels: Vec::new(),
            pack_absent: Debounce::IDLE,
            pack_condemned: false,
            polarity: Polarity::UNKNOWN,
        }
    }

    pub fn start(&mut self, modules: usize) {
        self.channels.clear();
        self.channels.extend((0..modules).map(|_| Channel::default()));
        (self.pack_absent, self.pack_condemned) = (Debounce::IDLE, false);
        self.polarity = Polarity::UNKNOWN;
    }

    /// Whether no current sensor is left to believe.
    pub fn all_wrong(&self) -> bool {
        self.pack_condemned && self.channels.iter().all(|channel| channel.condemned)
    }

    pub fn screen(&mut self, sample: &mut Sample, bms: &Bms, limits: &Limits, faults: &mut Faults) {
        let (dt_s, equalizers_a) = (sample.dt_s, bms.equalizers_a());
        let absent = sample.key_on.map(|_| sample.pack_current_a.is_nan());
        self.pack_condemned |= self.pack_absent.holds(absent, dt_s, limits.sensor_debounce_s);
        let pack_a =
            Some(sample.pack_current_a).filter(|_| absent == Some(false) && !self.pack_condemned);
        if self.polarity.is_reversed(pack_a.zip(sample.pack_voltage_v), dt_s, limits) {
            self.pack_condemned = true;
            // Those that agree with the pack's sensor are reversed too.
            let agrees = |reading: &Reading| pack_a.is_some_and(|a| a * reading.current_a > 0.0);
            for (channel, reading) in self.channels.iter_mut().zip(&sample.modules) {
                channel.condemned |= !channel.beyond || agrees(reading);
            }
        }

        let (mut below_a, mut lasting) = (0.0, None);
        for (m, (channel, reading)) in self.channels.iter_mut().zip(&sample.modules).enumerate() {
            let above_a = equalizers_a.get(m).copied().unwrap_or(0.0);
            let mut wrong = (reading.received && reading.current_a.is_nan()).then_some(true);
            if let Some(pack_a) = pack_a.filter(|_| reading.received && wrong.is_none()) {
                let surplus_a = reading.current_a - (pack_a + above_a - below_a);
                let doubt_a = READING_DOUBT * pack_a.abs()
                    + EQUALIZER_DOUBT * (above_a.abs() + f32::abs(below_a));
                // The resistance is not calibrated, so a bleeding module may give any current more.
                let bleeds = || surplus_a > 0.0 && bms.bleeding(m) == Some(true);
                wrong = Some(surplus_a.abs() > limits.current_error_a + doubt_a && !bleeds());
                (channel.surplus_a, channel.beyond) = (surplus_a, wrong == Some(true));
            }
            if channel.wrong.holds(wrong, dt_s, limits.sensor_debounce_s) && !channel.condemned {
                lasting = lasting.or(Some(m));
            }
            below_a = above_a;
        }
        if let Some(module) = lasting {
            self.explain(module, faults);
        }

        if self.pack_condemned {
            faults.latch(Fault::CurrentSensor, None);
            sample.pack_current_a = f32::NAN;
        }
        for (channel, reading) in self.channels.iter().zip(&mut sample.modules) {
            if channel.condemned {
                reading.current_a = f32::NAN;
            }
        }
    }

    /// Finds what makes `module` disagree: the pack's sensor, an equalizer, or its own sensor.
    #[cold]
    fn explain(&mut self, module: usize, faults: &mut Faults) {
        let surplus_a = |m: usize| self.channels.get(m).map_or(0.0, |channel| channel.surplus_a);
        let own_a = surplus_a(module);
        let alike = self.channels.iter().filter(|c| c.beyond && c.surplus_a * own_a > 0.0).count();
        // What a wayward equalizer takes from one module, it gives to the neighbour.
        let opposite =
            |m: usize| surplus_a(m) * surplus_a(m.wrapping_add(1)) < -0.5 * own_a * own_a;
        if alike > 1 && 2 * alike > self.channels.len() {
            self.pack_condemned = true;
        } else if let Some(equalizer) =
            [module, module.wrapping_sub(1)].into_iter().find(|&m| opposite(m))
        {
            faults.latch(Fault::Equalizer, Some(equalizer));
            self.channels
                .iter_mut()
                .skip(equalizer)
                .take(2)
                .for_each(|channel| channel.wrong = Debounce::IDLE);
        } else if let Some(channel) = self.channels.get_mut(module) {
            channel.condemned = true;
            faults.latch(Fault::CurrentSensor, Some(module));
        }
    }
}

/// More discharge current lowers the voltage. If every sensor is reversed, only this shows it.
#[derive(Clone, Copy, Default)]
struct Polarity {
    last: Option<(f32, f32)>,
    since_last_s: f32,
    wrong_steps: u8,
}

impl Polarity {
    const UNKNOWN: Self = Self { last: None, since_last_s: 0.0, wrong_steps: 0 };

    fn is_reversed(&mut self, now: Option<(f32, f32)>, dt_s: f32, limits: &Limits) -> bool {
        let Some(((current_a, voltage_v), (last_a, last_v))) = now.zip(self.last) else {
            self.last = now;
            return false;
        };
        self.since_last_s += dt_s;
        let stepped = (current_a - last_a).abs() >= limits.current_error_a;
        if stepped || self.since_last_s >= POLARITY_STEP_S {
            (self.last, self.since_last_s) = (now, 0.0);
        }
        if !stepped {
            return false;
        }
        // Only the sign counts, so that no single step decides.
        if (current_a - last_a) * (voltage_v - last_v) > 0.0 {
            self.wrong_steps = self.wrong_steps.saturating_add(1);
        } else {
            self.wrong_steps = self.wrong_steps.saturating_sub(POLARITY_PARDON);
        }
        self.wrong_steps >= POLARITY_PROOF
    }
}
