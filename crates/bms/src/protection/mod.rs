//! Limits, timeouts and plausibility: decides which readings to believe, and when to open the contactor.
//!
//! [`Protection::screen`] runs before [`Bms::step`] in every tick. Faults stay latched until the key
//! is turned on again.

mod blind;
mod current;
mod debounce;
mod faults;
mod limits;
mod link;
mod power;
mod stuck;
mod voltage;

use heapless::Vec;

pub use faults::{Fault, Faults};
pub(crate) use limits::working_range_v;
pub use link::{Link, LinkFault, LinkReading, LinkState};
pub use power::StateOfPower;

use crate::number::at_least;
use crate::{Bms, MAX_MODULES, Reading, Sample};
use blind::BlindCharge;
use debounce::Debounce;
use limits::Limits;

/// What a working temperature sensor can read. An open or shorted thermistor reads beyond it.
const PLAUSIBLE_C: core::ops::Range<f32> = -45.0..150.0;
/// Temperatures come every third tick, so their timeout is this many times as long.
const TEMPERATURE_TIMEOUTS: f32 = 4.0;
/// An over-voltage counts once its readings' excess adds up to this many times their scatter. The noise on a
/// cell that a charger holds just below the limit does not get there.
const OVER_VOLTAGE_SCATTERS: f32 = 9.0;
/// Bad frames that are forgiven for each module, at once and then in each second.
const BAD_FRAMES_AT_ONCE: f32 = 4.0;
const BAD_FRAMES_PER_S: f32 = 2.0;

#[derive(Clone, Copy, Default)]
struct Module {
    silent_s: f32,
    temperature_silent_s: f32,
    over_voltage: Debounce,
    /// The running sum of the readings less the limit, which never falls below zero (CUSUM).
    over_sum_v: f32,
    under_voltage: Debounce,
    too_hot: Debounce,
    too_cold: Debounce,
    temperature_sensor: Debounce,
    voltage: voltage::Channel,
}

#[derive(Default)]
pub struct Protection {
    limits: Option<Limits>,
    modules: Vec<Module, MAX_MODULES>,
    currents: current::Sensors,
    sum: voltage::Sum,
    blind_charge: BlindCharge,
    faults: Faults,
    key_on: bool,
    close_contactor: bool,
    silent_s: f32,
    bad_frames: f32,
    over_current: Debounce,
    welded: Debounce,
}

impl Protection {
    /// Stopped, with the contactor open.
    pub const fn new() -> Self {
        Self {
            limits: None,
            modules: Vec::new(),
            currents: current::Sensors::new(),
            sum: voltage::Sum::new(),
            blind_charge: BlindCharge::NONE,
            faults: Faults::NONE,
            key_on: false,
            close_contactor: false,
            silent_s: 0.0,
            bad_frames: 0.0,
            over_current: Debounce::IDLE,
            welded: Debounce::IDLE,
        }
    }

    /// Takes its limits from a BMS that has started, and clears every fault.
    pub fn start(&mut self, bms: &Bms) {
        self.limits = Some(Limits::new(bms.calibration()));
        self.modules.clear();
        self.modules.extend((0..bms.modules()).map(|_| Module::default()));
        self.currents.start(bms.modules());
        (self.sum, self.blind_charge) = (voltage::Sum::new(), BlindCharge::NONE);
        self.faults = Faults::NONE;
        (self.key_on, self.close_contactor) = (false, false);
        (self.silent_s, self.bad_frames) = (0.0, 0.0);
        (self.over_current, self.welded) = (Debounce::IDLE, Debounce::IDLE);
    }

    /// Judges the sample, blanks the readings that cannot be believed, and says whether to balance.
    pub fn screen(&mut self, sample: &mut Sample, bms: &Bms) {
        let Some(limits) = self.limits else { return };
        let stuck = sample.contactor_closed.map(|closed| closed && !self.close_contactor);
        let welded = self.welded.holds(stuck, sample.dt_s, limits.debounce_s);
        if sample.key_on == Some(true) && !self.key_on {
            self.start(bms);
        }
        // A weld shows while the key is off, and must outlast the key-on that clears the faults.
        if welded {
            self.faults.latch(Fault::ContactorWelded, None);
        }
        self.key_on = sample.key_on.unwrap_or(self.key_on);
        if !self.key_on {
            (self.close_contactor, sample.may_balance) = (false, false);
            return;
        }
        self.watch_bus(sample, &limits);
        self.watch_voltages(sample, bms, &limits);
        self.watch_current(sample, bms, &limits);
        let blind = self.charges_blind(sample, bms, &limits)
            || self.currents.all_wrong()
            || limits.open_on_sensor_fault && self.faults.of_sensors();
        self.close_contactor = !blind && !self.faults.open_contactor();
        sample.may_balance = self.faults == Faults::NONE;
    }

    pub fn close_contactor(&self) -> bool {
        self.close_contactor
    }

    pub fn faults(&self) -> Faults {
        self.faults
    }

    /// Whether the pack has taken as much charge as it may without the voltage of every module.
    fn charges_blind(&mut self, sample: &Sample, bms: &Bms, limits: &Limits) -> bool {
        let lost = self.modules.iter().enumerate();
        let lost = lost.filter_map(|(m, module)| module.voltage.is_condemned().then_some(m));
        self.faults.has(Fault::VoltageSensor)
            && self.blind_charge.must_stop(lost, sample, bms, limits)
    }

    fn watch_bus(&mut self, sample: &Sample, limits: &Limits) {
        self.silent_s = if sample.key_on.is_some() { 0.0 } else { self.silent_s + sample.dt_s };
        if self.silent_s >= limits.timeout_s {
            self.faults.latch(Fault::Timeout, None);
        }
        let senders = self.modules.len() as f32 + 1.0;
        let left = self.bad_frames - BAD_FRAMES_PER_S * senders * sample.dt_s;
        self.bad_frames = f32::from(sample.bad_frames) + if left > 0.0 { left } else { 0.0 };
        if self.bad_frames > BAD_FRAMES_AT_ONCE * senders {
            self.faults.latch(Fault::BusErrors, None);
        }
    }

    fn watch_voltages(&mut self, sample: &mut Sample, bms: &Bms, limits: &Limits) {
        let dt_s = sample.dt_s;
        let readings = &mut sample.modules[..self.modules.len()];
        let excess_v = self.sum.excess_v(readings, sample.pack_voltage_v);
        if let Some(sign) = self.sum.disagrees(excess_v, sample.pack_voltage_v, dt_s, limits)
            && !self.faults.has(Fault::VoltageSensor)
        {
            // The sum cannot tell which sensor is off: blame the one that stands out that way.
            let outlier = self
                .modules
                .iter_mut()
                .map(|module| &mut module.voltage)
                .max_by(|a, b| (sign * a.level_v()).total_cmp(&(sign * b.level_v())));
            outlier.into_iter().for_each(voltage::Channel::condemn);
        }
        for (m, (module, reading)) in self.modules.iter_mut().zip(readings).enumerate() {
            let mut latch = |fault| self.faults.latch(fault, Some(m));
            module.watch_limits(reading, dt_s, limits, &mut latch);
            module
                .voltage
                .screen(reading, (bms, m), excess_v, dt_s, limits)
                .into_iter()
                .for_each(latch);
        }
    }

    fn watch_current(&mut self, sample: &mut Sample, bms: &Bms, limits: &Limits) {
        // The raw reading: too much current is too grave to wait for a second opinion.
        let current_a = sample.pack_current_a;
        let known = sample.key_on.is_some() && !current_a.is_nan();
        let beyond =
            known.then_some(current_a > limits.discharge_a || -current_a > limits.charge_a);
        if self.over_current.holds(beyond, sample.dt_s, limits.debounce_s) {
            self.faults.latch(Fault::OverCurrent, None);
        }
        self.currents.screen(sample, bms, limits, &mut self.faults);
    }
}

impl Module {
    #[inline]
    fn watch_limits(
        &mut self,
        reading: &mut Reading,
        dt_s: f32,
        limits: &Limits,
        latch: &mut impl FnMut(Fault),
    ) {
        self.silent_s = if reading.received { 0.0 } else { self.silent_s + dt_s };
        self.temperature_silent_s =
            if reading.temperature_c.is_some() { 0.0 } else { self.temperature_silent_s + dt_s };
        if self.silent_s >= limits.timeout_s
            || self.temperature_silent_s >= TEMPERATURE_TIMEOUTS * limits.timeout_s
        {
            latch(Fault::Timeout);
        }
        let voltage_v =
            Some(reading.voltage_v).filter(|&v| reading.received && limits.is_voltage(v));
        if let Some(voltage_v) = voltage_v {
            self.over_sum_v = at_least(self.over_sum_v + (voltage_v - limits.over_v), 0.0);
        }
        if self.over_voltage.holds(voltage_v.map(|v| v > limits.over_v), dt_s, limits.debounce_s)
            && self.over_sum_v >= OVER_VOLTAGE_SCATTERS * self.voltage.scatter_v()
        {
            latch(Fault::OverVoltage);
        }
        if self.under_voltage.holds(voltage_v.map(|v| v < limits.under_v), dt_s, limits.debounce_s)
        {
            latch(Fault::UnderVoltage);
        }
        let broken = reading.temperature_c.map(|t| !PLAUSIBLE_C.contains(&t));
        if self.temperature_sensor.holds(broken, dt_s, limits.sensor_debounce_s) {
            latch(Fault::TemperatureSensor);
        }
        reading.temperature_c = reading.temperature_c.filter(|_| broken == Some(false));
        let (temperature_c, debounce_s) = (reading.temperature_c, limits.temperature_debounce_s);
        if self.too_hot.holds(temperature_c.map(|t| t > limits.over_c), dt_s, debounce_s) {
            latch(Fault::OverTemperature);
        }
        if self.too_cold.holds(temperature_c.map(|t| t < limits.under_c), dt_s, debounce_s) {
            latch(Fault::UnderTemperature);
        }
    }
}

#[cfg(test)]
mod tests;
