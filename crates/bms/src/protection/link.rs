//! Precharges a DC link through three contactors, and finds what is wrong with them.

use super::{Debounce, Fault, Protection};
use crate::{Bms, Calibration, Key, Sample};

/// The order of the contactors, here and in a [`LinkReading`].
const MINUS: usize = 0;
const PRECHARGE: usize = 1;
const PLUS: usize = 2;

/// In time constants of the precharge: when the link must have begun to rise, when it is within
/// 0.1 % of its final voltage, and when it is given up.
const RISING_TAUS: f32 = 2.0;
const CHARGED_TAUS: f32 = 7.0;
const TIMEOUT_TAUS: f32 = 10.0;
/// No precharge is given up sooner, so that no single reading decides.
const MIN_PRECHARGE_S: f32 = 0.25;
/// A link that keeps this share of its first gap to the pack has not begun to rise.
const STALLED_GAP: f32 = 0.9;
/// A contactor may take this much longer than its operating time.
const FEEDBACK_MARGIN_S: f32 = 0.15;

/// What the sensors around the DC link report in one tick.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkReading {
    voltage_v: Option<f32>,
    closed: [bool; 3],
    insulation_ohm: Option<f32>,
}

impl LinkReading {
    /// `closed` are the feedback contacts of minus, precharge and plus.
    pub fn new(voltage_v: Option<f32>, closed: [bool; 3], insulation_ohm: Option<f32>) -> Self {
        Self { voltage_v, closed, insulation_ohm }
    }
}

/// Numbered as in the DBC's value table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkFault {
    MinusWelded = 1,
    PrechargeWelded = 2,
    PlusWelded = 3,
    MinusStuckOpen = 4,
    PrechargeStuckOpen = 5,
    PlusStuckOpen = 6,
    OpenResistor = 7,
    ShortedLink = 8,
    PrechargeTimeout = 9,
    LowInsulation = 10,
}

const WELDED: [LinkFault; 3] =
    [LinkFault::MinusWelded, LinkFault::PrechargeWelded, LinkFault::PlusWelded];
const STUCK_OPEN: [LinkFault; 3] =
    [LinkFault::MinusStuckOpen, LinkFault::PrechargeStuckOpen, LinkFault::PlusStuckOpen];

/// The steps from an open pack to a connected one, numbered as in the DBC's value table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkState {
    Open = 0,
    ClosingMinus = 1,
    Precharging = 2,
    ClosingPlus = 3,
    EndingPrecharge = 4,
    Connected = 5,
}

/// What has been seen since the precharge contactor closed.
#[derive(Clone, Copy, Debug)]
struct Precharge {
    /// From the link up to the pack, before it closed.
    first_gap_v: f32,
    lasted_s: f32,
    /// The sum of the currents, less half of what the gap should drive through the resistor.
    surplus_a: f32,
}

impl Precharge {
    const NEW: Self = Self { first_gap_v: 0.0, lasted_s: 0.0, surplus_a: 0.0 };
}

/// The contactors' sequence. [`Link::step`] runs after [`Protection::screen`] in every tick.
#[derive(Clone)]
pub struct Link {
    state: LinkState,
    fault: Option<LinkFault>,
    key_on: bool,
    silent_s: f32,
    disobeys: [Debounce; 3],
    leaks: Debounce,
    precharge: Precharge,
}

impl Link {
    /// With every contactor open. `None` unless the calibration is for a pack with a DC link.
    pub fn new(calibration: &Calibration) -> Option<Self> {
        calibration.flag(Key::LinkEnabled).then_some(Self {
            state: LinkState::Open,
            fault: None,
            key_on: false,
            silent_s: 0.0,
            disobeys: [Debounce::IDLE; 3],
            leaks: Debounce::IDLE,
            precharge: Precharge::NEW,
        })
    }

    pub fn state(&self) -> LinkState {
        self.state
    }

    /// The first fault since the key came on.
    pub fn fault(&self) -> Option<LinkFault> {
        self.fault
    }

    /// The commands of minus, precharge and plus.
    pub fn coils(&self) -> [bool; 3] {
        use LinkState::*;
        let state = self.state;
        [
            state != Open,
            matches!(state, Precharging | ClosingPlus),
            matches!(state, ClosingPlus | EndingPrecharge | Connected),
        ]
    }

    /// Connects the pack while `protection` allows it. Afterwards [`Protection::close_contactor`]
    /// says whether both main contactors are told to close.
    pub fn step(
        &mut self,
        reading: Option<LinkReading>,
        sample: &mut Sample,
        protection: &mut Protection,
        bms: &Bms,
    ) {
        let Some(limits) = &protection.limits else { return };
        let (calibration, dt_s) = (bms.calibration(), sample.dt_s);
        if !core::mem::replace(&mut self.key_on, protection.key_on) && self.key_on {
            (self.fault, self.silent_s) = (None, 0.0);
        }
        self.silent_s = if reading.is_some() { 0.0 } else { self.silent_s + dt_s };
        if self.key_on && self.silent_s >= limits.timeout_s {
            protection.faults.latch(Fault::Timeout, None);
            protection.close_contactor = false;
        }

        let coils = self.coils();
        let allowed_s = calibration.value(Key::LinkOperatingS) + FEEDBACK_MARGIN_S;
        for it in [MINUS, PRECHARGE, PLUS] {
            let differs = reading.map(|reading| reading.closed[it] != coils[it]);
            if self.disobeys[it].holds(differs, dt_s, allowed_s) {
                self.fault.get_or_insert(if coils[it] { STUCK_OPEN[it] } else { WELDED[it] });
                if !coils[it] {
                    protection.faults.latch(Fault::ContactorWelded, None);
                }
            }
        }
        // The modules' sum stands in for a pack voltage that is missing.
        let pack_v = sample.pack_voltage_v.unwrap_or(bms.inputs.pack_voltage_v);
        let min_ohm = calibration.value(Key::LinkInsulationOhmPerV) * pack_v;
        let leaks = reading.and_then(|it| it.insulation_ohm).map(|ohm| ohm < min_ohm);
        if self.leaks.holds(leaks, dt_s, limits.sensor_debounce_s) {
            self.fault.get_or_insert(LinkFault::LowInsulation);
        }

        if let Some(reading) = reading.filter(|it| it.closed == coils && pack_v > 0.0) {
            // Without its voltage, the link counts as empty.
            let gap_v = (pack_v - reading.voltage_v.unwrap_or(0.0)).abs();
            self.advance(gap_v, pack_v, sample, calibration);
        }
        if self.fault.is_some() || !protection.close_contactor {
            self.state = LinkState::Open;
        }
        let next = self.coils();
        for ((disobeys, before), now) in self.disobeys.iter_mut().zip(coils).zip(next) {
            if before != now {
                *disobeys = Debounce::IDLE;
            }
        }
        protection.close_contactor = next[PLUS];
        sample.may_balance &= self.fault.is_none();
    }

    /// Every contactor is where it was told to be.
    fn advance(&mut self, gap_v: f32, pack_v: f32, sample: &Sample, calibration: &Calibration) {
        use LinkState::*;
        let is_precharged =
            self.state == Precharging && self.is_precharged(gap_v, pack_v, sample, calibration);
        self.state = match self.state {
            Open if self.leaks.is_running() => Open,
            Open => ClosingMinus,
            ClosingMinus => {
                self.precharge = Precharge { first_gap_v: gap_v, ..Precharge::NEW };
                Precharging
            }
            Precharging if is_precharged => ClosingPlus,
            Precharging => Precharging,
            ClosingPlus => EndingPrecharge,
            EndingPrecharge | Connected => Connected,
        };
    }

    /// Latches a fault if the link never will be.
    fn is_precharged(
        &mut self,
        gap_v: f32,
        pack_v: f32,
        sample: &Sample,
        calibration: &Calibration,
    ) -> bool {
        let resistor_ohm = calibration.value(Key::LinkPrechargeOhm);
        let tau_s = resistor_ohm * calibration.value(Key::LinkCapacitanceF);
        // It closed at some time in the tick before its first reading, which therefore counts as 0.
        let Precharge { first_gap_v, lasted_s, surplus_a } = self.precharge;
        self.precharge.lasted_s += sample.dt_s;
        if sample.key_on.is_some() && !sample.pack_current_a.is_nan() {
            self.precharge.surplus_a += sample.pack_current_a - 0.5 * gap_v / resistor_ohm;
        }
        if gap_v <= calibration.value(Key::LinkPrechargeGap) * pack_v {
            return lasted_s >= CHARGED_TAUS * tau_s;
        }
        let is_stalled = gap_v > STALLED_GAP * first_gap_v;
        let taus = if is_stalled { RISING_TAUS } else { TIMEOUT_TAUS };
        if lasted_s >= taus * tau_s && lasted_s >= MIN_PRECHARGE_S {
            self.fault.get_or_insert(match is_stalled {
                true if surplus_a > 0.0 => LinkFault::ShortedLink,
                true => LinkFault::OpenResistor,
                false => LinkFault::PrechargeTimeout,
            });
        }
        false
    }
}
